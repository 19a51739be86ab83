"""Walk along a series of intervals and find the steps that a sinus node does not take."""

import numpy as np
from numpy.typing import NDArray

from beatlake.analysis.compiled import compiled
from beatlake.analysis.detection import Codes, Reason
from beatlake.analysis.signals import Flags, Floats

_KEPT, _ECTOPIC, _OUTLIER = Reason.KEPT.value, Reason.ECTOPIC.value, Reason.OUTLIER.value
_MISSED, _EXTRA = Reason.MISSED_BEAT.value, Reason.EXTRA_BEAT.value
_STALE_AFTER = 6  # rejected intervals, after which the last kept one no longer tells what to expect
_LONGEST_RUN_MS = 45_000
_PAUSE = 1.35  # times the expected interval
_DOUBLED = 1.9


@compiled
def list_steps(ibi_ms: Floats, usable: Flags, joined: Flags, steps: Floats, latest: NDArray[np.intp]) -> int:
    """Fill in and count the `steps` between successive usable intervals, and note each interval's `latest` one."""
    count = 0
    for now in range(len(ibi_ms)):
        if joined[now] and usable[now] and usable[now - 1]:
            steps[count] = abs(1 - ibi_ms[now - 1] / ibi_ms[now])
            count += 1
        latest[now] = max(count - 1, 0)
    return count


@compiled
def judge_steps(
    ibi_ms: Floats, usual_ms: Floats, limit: Floats, joined: Flags, seen: bool, reason: Codes, odd: Flags
) -> None:
    """Fill in `reason` where it is `KEPT`, and mark in `odd` the intervals that end at a beat out of time.

    `limit` is the largest sinus step, as a share of the interval. `joined` marks the intervals that begin
    where the one before ends, and `seen` says that a waveform showed no beat to be missed, so a pause is real.
    """
    before_ms = mean_ms = 0.0
    rejected = _STALE_AFTER
    for now in range(len(ibi_ms)):
        if rejected >= _STALE_AFTER or not joined[now]:
            before_ms, mean_ms, rejected = usual_ms[now], usual_ms[now], 0
        if odd[now]:
            continue
        rejected += 1
        if reason[now] > _ECTOPIC:
            continue
        this_ms, expected_ms = ibi_ms[now], (before_ms + mean_ms) / 2
        limit_ms = limit[now] * expected_ms
        followed = now + 1 < len(ibi_ms) and joined[now + 1] and reason[now + 1] <= _ECTOPIC
        next_ms = ibi_ms[now + 1] if followed else expected_ms
        last, why = now - 1, _ECTOPIC
        if this_ms < min(expected_ms, before_ms + limit_ms / 2) - limit_ms / 2:
            if reason[now] == _ECTOPIC and joined[now] and ibi_ms[now - 1] + this_ms < 1.3 * expected_ms:
                continue  # the sinus beat after an ectopic one that left the rhythm as it was
            resumes = now + 2 >= len(ibi_ms) or 0.7 < ibi_ms[now + 2] / expected_ms < 1.3
            if (
                followed
                and resumes
                and reason[now] == _KEPT
                and abs(this_ms + next_ms - expected_ms) < 0.2 * expected_ms
            ):
                last, why = now, _EXTRA
            else:
                last = _last_early(ibi_ms, joined, now, before_ms, expected_ms, next_ms, limit_ms)
        elif reason[now] == _KEPT:
            late_ms = this_ms - expected_ms
            if min(late_ms, expected_ms - next_ms) > limit_ms and abs(late_ms + next_ms - expected_ms) < late_ms / 2:
                last, why = now, _OUTLIER  # one beat is misplaced
            elif late_ms > 2 * limit_ms and this_ms > _PAUSE * max(expected_ms, min(next_ms, usual_ms[now])):
                if this_ms > _DOUBLED * expected_ms or not seen:
                    reason[now] = _MISSED if this_ms > 1.75 * expected_ms else _OUTLIER
                continue
        if last >= now:
            for index in range(now, min(last + 2, len(ibi_ms))):
                odd[index] = index <= last
                if reason[index] == _KEPT and (index <= last or joined[index]):
                    reason[index] = why
        elif reason[now] == _KEPT:
            before_ms, rejected = min(this_ms, expected_ms + 1.5 * limit_ms), 0
            mean_ms += 0.3 * (before_ms - mean_ms)


@compiled
def _last_early(
    ibi_ms: Floats, joined: Flags, now: int, before_ms: float, expected_ms: float, next_ms: float, limit_ms: float
) -> int:
    """Give the last interval of the early beats that start at `now`, or the one before it if there are none.

    The sinus node speeds up and slows down over some beats. An ectopic focus starts and stops at once.
    """
    drop_ms, rebound_ms = min(expected_ms, before_ms + limit_ms / 2) - ibi_ms[now], next_ms - ibi_ms[now]
    recovered = next_ms > expected_ms - max(limit_ms, drop_ms / 2)
    if recovered and rebound_ms > limit_ms / 2 and drop_ms + rebound_ms > 2 * limit_ms:
        return now
    end, run_ms = now + 1, ibi_ms[now]
    while end < len(ibi_ms) and joined[end] and run_ms < _LONGEST_RUN_MS and ibi_ms[end] < expected_ms - drop_ms / 2:
        run_ms += ibi_ms[end]
        end += 1
    drop_ms = min(drop_ms, before_ms - ibi_ms[now])
    cut_off = end == len(ibi_ms) or not joined[end]
    abrupt = drop_ms > limit_ms and not cut_off and ibi_ms[end] - ibi_ms[end - 1] > limit_ms
    if end - now < 5:
        early = abrupt or drop_ms > 1.5 * limit_ms
    else:  # a tachycardia may take a beat or two to reach its rate
        fast = expected_ms - max(ibi_ms[now + 1], ibi_ms[now + 2]) > max(0.3 * expected_ms, 1.4 * limit_ms)
        early = fast or (abrupt and drop_ms > max(0.25 * before_ms, 1.4 * limit_ms))
    return end - 1 if early else now - 1
