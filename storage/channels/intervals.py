"""From a list of intervals, with or without their times, to beats. Only consecutive intervals share a beat."""

from dataclasses import replace

import numpy as np

from beatlake.analysis.detection import Beats, Detection, Label, Reason
from beatlake.analysis.recognise import interval_unit
from beatlake.analysis.signals import Flags, Floats
from beatlake.storage.channels.limits import UnreadableError, check_duration
from beatlake.storage.channels.names import SECONDS

_EXACT_S = 0.02  # times that follow the intervals this closely are the beats' own, not those of their arrival
_NEIGHBOURS = 15


def from_intervals(
    values: Floats, notes: list[str], unit: str | None = None, time_s: Floats | None = None, bad: Flags | None = None
) -> Detection:
    """Turn a list of intervals into beats, the first at time 0.

    Args:
        values: Shape (rows,), in ms or s. A NaN, zero or negative value is a missing interval, and leaves a gap.
        notes: What the user should know about the reading is appended to it.
        unit: The unit that the file states. It is used only if the values' size does not tell.
        time_s: Shape (rows,): each row's time, if the file has it. Time that no interval accounts for is a gap.
        bad: Shape (rows,): the rows that the device marked as bad.
    """
    valid = values > 0
    ibi_s = values[valid] * SECONDS[_unit(values[valid], unit)]
    if time_s is None:
        lost_s = (np.diff(np.flatnonzero(valid)) - 1) * np.median(ibi_s)
        if lost_s.any():
            notes.append(f"the list breaks off in {np.count_nonzero(lost_s)} places; later beat times are estimates")
    else:
        lost_s = _lost_time(time_s[valid], ibi_s)
    edges_s = np.cumsum(np.c_[np.r_[0, lost_s], ibi_s].ravel())
    check_duration(edges_s[-1])
    start_s, end_s = edges_s[::2], edges_s[1::2]
    reason = Reason.KEPT if bad is None else np.where(bad[valid], Reason.DEVICE, Reason.KEPT)
    joined = Detection.from_beats(np.r_[0, end_s], ibi_ms=(1000 * ibi_s).round(6), reason=reason)
    beats_s = np.unique(edges_s)
    beats = Beats(beats_s, np.full(len(beats_s), Label.NORMAL, np.uint8))
    return Detection(beats, replace(joined.intervals, start_s=start_s))


def _unit(values: Floats, stated: str | None) -> str:
    if not len(values):
        raise UnreadableError("holds no intervals. Export it again.")
    if found := interval_unit(values):
        return found
    if stated and 0.05 <= np.median(values) * SECONDS[stated] <= 5:
        return stated
    raise UnreadableError(
        f"its intervals, typically {np.median(values):g}, are not a heart's in ms or s. "
        "Name the right column as rr in cohort.toml."
    )


def _lost_time(time_s: Floats, ibi_s: Floats) -> Floats:
    """Give the time between each interval and the next. A row's time may be its interval's end, start or arrival."""
    if len(ibi_s) < 2:
        return np.zeros(0)
    steps_s = np.diff(time_s)
    spare_s = min((steps_s - ibi_s[1:], steps_s - ibi_s[:-1]), key=lambda spare: np.quantile(np.abs(spare), 0.3))
    if np.mean(np.abs(spare_s) < _EXACT_S) >= 0.3 and np.mean(spare_s < -0.1) < 0.02:
        return np.where(spare_s > 0.1, spare_s, 0)
    is_steady = len(steps_s) > 20 and np.ptp(steps_s) < 1e-3
    if is_steady or ibi_s[1:].sum() > 1.15 * steps_s.sum() + 10:
        raise UnreadableError(
            "its intervals do not add up to its times, so they are resampled or repeated. Export one row per beat, "
            'or set time_column = "" in cohort.toml if the times are wrong.'
        )
    return _lasting_delays(np.r_[0, np.cumsum(steps_s - ibi_s[1:])], float(np.median(ibi_s)))


def _lasting_delays(late_s: Floats, usual_s: float) -> Floats:
    """Give the time lost between each row and the next, from how late each row arrived, in seconds.

    After a packet that was only slow, later rows are on time again. After lost beats they all stay late.
    """
    from scipy.ndimage import maximum_filter1d

    padded = np.pad(late_s, _NEIGHBOURS - 1, "reflect")
    level_s = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
    shift_s, jump_s = level_s[_NEIGHBOURS:] - level_s[:-_NEIGHBOURS], np.diff(late_s)
    least_s = max(0.6 * usual_s, 4 * float(np.median(np.abs(shift_s - np.median(shift_s)))))
    suspect_s = np.where((shift_s > least_s) & (jump_s > 0.5 * usual_s), jump_s, 0)
    # The jitter hides which row follows the loss, so every likely one is cut.
    breaks = np.flatnonzero((suspect_s > 0.5 * maximum_filter1d(suspect_s, _NEIGHBOURS)) | (jump_s > 10))
    parts, lost_s = np.split(late_s, breaks + 1), np.zeros(len(jump_s))
    for at, before, after in zip(breaks, parts, parts[1:], strict=False):
        lost_s[at] = max(float(np.median(after[:_NEIGHBOURS]) - np.median(before[-_NEIGHBOURS:])), 0.001)
    return lost_s
