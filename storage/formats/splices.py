"""Put streams together from parts: above all, those that were paused or cut and are stored end to end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from beatlake.analysis.signals import Floats, Phase
from beatlake.storage.channels.limits import check_duration
from beatlake.storage.channels.streams import Contents, Reading, Stream, from_row, placed

_UNKNOWN_PAUSE_S = 10.0  # longer than any interval, so that none spans it


@dataclass(frozen=True)
class Spliced(Contents):
    """Contents in which each pause has been opened into a gap.

    `cuts_s` are the places of the pauses among the stored samples. `lost_s` is the time lost before the first stretch,
    which is 0, and in all before each later one.
    """

    cuts_s: Sequence[float] = ()
    lost_s: Sequence[float] = (0.0,)

    def moved(self, events: Iterable[Phase]) -> list[Phase]:
        """Move events that count only the stored samples to the clock that has the gaps."""
        moved = []
        for event in events:
            start_s = event.start_s + self.lost_s[bisect_right(self.cuts_s, event.start_s)]
            end_s = event.end_s + self.lost_s[bisect_left(self.cuts_s, event.end_s)]
            moved.append(replace(event, start_s=start_s, end_s=max(start_s, end_s)))
        return moved


def with_pauses(contents: Contents, pauses: Iterable[tuple[float, float | None]], reading: Reading) -> Contents:
    """Open a gap in every stream at each pause, so that no interval joins beats from both sides.

    A pause is its place among the stored samples and its length, both in seconds. The length is None if it is unknown.
    """
    end_s = max(stream.length / (stream.fs_hz or 1) for stream in contents.streams)
    lengths_s = {at_s: lost_s for at_s, lost_s in pauses if 0 < at_s < end_s and lost_s != 0}
    if not (cuts_s := sorted(lengths_s)):
        return contents
    if unknown := list(lengths_s.values()).count(None):
        reading.notes.append(
            f"it has pauses of unknown length ({unknown}), which became gaps of {_UNKNOWN_PAUSE_S:g} s; later times "
            "are estimates"
        )
    lost_s = [0.0, *accumulate(lengths_s[at_s] or _UNKNOWN_PAUSE_S for at_s in cuts_s)]
    check_duration(end_s + lost_s[-1])
    streams = [_opened(stream, cuts_s, lost_s) for stream in contents.streams]
    spliced = Spliced(streams, started_at=contents.started_at, cuts_s=cuts_s, lost_s=lost_s)
    return replace(spliced, events=spliced.moved(contents.events))


def side_by_side(channels: Sequence[Stream]) -> Stream:
    """Join streams of one channel each and one rate into one stream, which is as long as the shortest."""

    def read(columns: Sequence[int], start: int, stop: int) -> Floats:
        return np.concatenate([channels[column].read([0], start, stop) for column in columns])

    return Stream(
        tuple(channel.names[0] for channel in channels),
        min(channel.length for channel in channels),
        read,
        channels[0].fs_hz,
        tuple(channel.unit(0) for channel in channels),
        faults={column: channel.faults[0] for column, channel in enumerate(channels) if channel.faults},
    )


def _opened(stream: Stream, cuts_s: Sequence[float], lost_s: Sequence[float]) -> Stream:
    fs_hz = stream.fs_hz or 1
    firsts = [0, *(min(round(at_s * fs_hz), stream.length) for at_s in cuts_s)]
    parts = [
        (first + round(late_s * fs_hz), last - first, from_row(stream.read, first))
        for first, last, late_s in zip(firsts, [*firsts[1:], stream.length], lost_s, strict=True)
    ]
    return replace(stream, length=parts[-1][0] + parts[-1][1], read=placed(parts))
