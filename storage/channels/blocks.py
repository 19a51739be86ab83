"""Put the blocks of a recording that was stopped and started again on one clock."""

from collections.abc import Sequence

from beatlake.storage.channels.streams import Read, placed

_LONGEST_PAUSE_S = 86400.0
_SPACING_S = 10.0  # long enough that no interval is taken across it


def on_one_clock(
    parts: Sequence[tuple[float | None, int, Read]], fs_hz: float, notes: list[str]
) -> tuple[int, Read, list[float]]:
    """Give the length and the reader of all blocks together, and the second at which each starts.

    Each part is a block's start in seconds on any clock, or None, its count of samples, and its reader. A block keeps
    its distance from the one before. If that is unknown, negative or longer than a day, it follows after a short gap.
    """
    laid: list[tuple[int, int, Read]] = []
    end, before_s, moved = 0, None, 0
    for start_s, length, read in parts:
        first = 0
        if laid:
            first = (
                laid[-1][0] + round((start_s - before_s) * fs_hz)
                if start_s is not None and before_s is not None
                else -1
            )
            if not end <= first <= end + _LONGEST_PAUSE_S * fs_hz:
                first, moved = end + round(_SPACING_S * fs_hz), moved + 1
        laid.append((first, length, read))
        end, before_s = first + length, start_s
    if moved:
        notes.append(
            f"{moved} of its {len(parts)} blocks were put {_SPACING_S:g} s after the one before, not at their time"
        )
    return end, laid[0][2] if len(laid) == 1 else placed(laid), [first / fs_hz for first, _, _ in laid]
