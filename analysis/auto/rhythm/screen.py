"""Judge beats and intervals by their timing.

A step counts against the steps that the same heart takes nearby, so a child's sinus arrhythmia
survives while a slightly early beat stands out from an even rhythm.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from beatlake.analysis.auto.rhythm.steps import judge_steps, list_steps
from beatlake.analysis.detection import Codes, Detection, Intervals, Label, Reason
from beatlake.analysis.dsp.running import running_mean, running_median
from beatlake.analysis.signals import Flags, Floats

_REASON_OF_LABEL = np.array([Reason.KEPT] * len(Label), np.uint8)
_REASON_OF_LABEL[[Label.ECTOPIC, Label.INFERRED]] = Reason.ECTOPIC, Reason.INFERRED
_REASON_OF_LABEL[[Label.DOUBTFUL, Label.PACED]] = Reason.LOW_QUALITY, Reason.PACED
_KEPT, _ECTOPIC = Reason.KEPT.value, Reason.ECTOPIC.value
_OUT_OF_RANGE, _IRREGULAR = Reason.OUT_OF_RANGE.value, Reason.IRREGULAR_RHYTHM.value
_RANGE_SLACK = 1.2  # single intervals swing around a rate that is just in range
_NEARBY = 41  # intervals
_APART = 5  # steps so far apart are not from one ectopic beat
# The largest sinus step, as a share of the interval, lies between one of the first three and the last.
_LIMIT_NEW_P, _LIMIT_UNKNOWN_P, _LIMIT_SAME_P, _WIDEST_LIMIT = 0.11, 0.15, 0.21, 0.25
_STRICT_LIMIT = 0.07  # a beat less early is never suspect
_NEW_P = (4, 10)  # a P wave's change from where it begins to count to where it is certain
_UNEVEN = 0.05  # a median step this large between frequent early beats shows that more of them were missed
_RESTLESS = 0.17  # no sinus rhythm takes a step this large at seven beats in ten


@dataclass(frozen=True)
class PWaves:
    """What an ECG adds to the timing: for each interval, the P wave at its end."""

    change: Floats  # its squared distance from its neighbours, in units of their own scatter
    steadiness: Floats  # correlation of successive P waves nearby


def screen_rhythm(detection: Detection, hr_range_bpm: tuple[float, float], p_waves: PWaves | None = None) -> Detection:
    """Label early beats and reject the intervals that are not from sinus beat to sinus beat.

    Labels and reasons that are already set stay. Intervals that do not touch are not compared.
    """
    beats, intervals = detection.beats, detection.intervals
    if not len(intervals):
        return detection
    first, last = _beats_of(intervals, beats.time_s)
    label = beats.label.copy()
    kept, by_label = intervals.kept, _REASON_OF_LABEL.take(label)
    given = np.where(kept, np.maximum(by_label[first], by_label[last]), intervals.reason)
    ibi_ms = np.array(intervals.ibi_ms, np.float64)
    given[(given == _KEPT) & ~(np.isfinite(ibi_ms) & (ibi_ms > 0))] = _OUT_OF_RANGE
    slowest_ms, fastest_ms = 60000 * _RANGE_SLACK / hr_range_bpm[0], 60000 / _RANGE_SLACK / hr_range_bpm[1]
    in_range = (ibi_ms <= slowest_ms) & (ibi_ms >= fastest_ms)
    reason, odd = _judge(ibi_ms, given, in_range, np.concatenate(([False], intervals.touching)), p_waves)
    odd &= label[last] == Label.NORMAL.value
    label[last[odd]] = Label.DOUBTFUL.value
    label[last[odd & (reason == _ECTOPIC)]] = Label.ECTOPIC.value
    vague = (reason == _KEPT) | (reason == Reason.OUTLIER.value)
    reason[vague & ~in_range & kept] = _OUT_OF_RANGE
    return replace(detection, beats=replace(beats, label=label), intervals=replace(intervals, reason=reason))


def _beats_of(intervals: Intervals, time_s: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give the index of the beat at which each interval begins, and of that at which it ends."""
    if len(time_s) == len(intervals) + 1:
        return np.arange(len(intervals)), np.arange(1, len(time_s))
    between_s = (time_s[1:] + time_s[:-1]) / 2
    return np.searchsorted(between_s, intervals.start_s), np.searchsorted(between_s, intervals.end_s)


def _judge(ibi_ms: Floats, given: Codes, in_range: Flags, joined: Flags, p_waves: PWaves | None) -> tuple[Codes, Flags]:
    """Give the reasons, and mark the intervals that end at a beat out of time."""
    usable = (given == _KEPT) & in_range
    if not np.count_nonzero(usable):
        return given.copy(), np.zeros(len(given), np.bool_)
    usual_ms = _to_all(running_median(running_mean(ibi_ms[usable], 3), 11), usable)
    least = _least_limit(p_waves)

    def judged(limit: Floats, least: Floats | float) -> tuple[Codes, Flags]:
        reason, odd = given.copy(), np.zeros(len(given), np.bool_)
        bounded = np.minimum(np.maximum(limit, least), _WIDEST_LIMIT)
        judge_steps(ibi_ms, usual_ms, bounded, joined, p_waves is not None, reason, odd)
        return reason, odd

    # Ectopic beats can make most steps large, so the first look goes by the small ones.
    small = _nearby_step(ibi_ms, usable, joined, smaller_of_two=True)
    reason, _ = judged(7 * small, least)
    sinus_step = _nearby_step(ibi_ms, usable & (reason == _KEPT), joined)
    limit = 4.5 * sinus_step
    reason, odd = judged(limit, least)
    random, restless = _irregular(ibi_ms, usable, small, p_waves)
    if np.count_nonzero(sinus_step > _UNEVEN):
        restless |= (sinus_step > _UNEVEN) & (running_mean(usable & (reason == _ECTOPIC), _NEARBY) > 0.3)
    if p_waves is not None and np.count_nonzero((strict := judged(limit, _STRICT_LIMIT))[1]):
        lenient = np.where(p_waves.change > _NEW_P[1], least, _WIDEST_LIMIT)
        restless |= _undecided(ibi_ms, joined, strict, judged(limit, lenient))
    reason[usable & (random | (restless & (reason != _ECTOPIC)))] = _IRREGULAR
    return reason, odd & (reason != _IRREGULAR)


def _least_limit(p_waves: PWaves | None) -> Floats | float:
    """An early beat with the usual P wave may well be a sinus beat. One with a new P wave is not."""
    if p_waves is None:
        return _LIMIT_UNKNOWN_P
    unchanged = np.interp(p_waves.steadiness, (0.6, 0.9), (_LIMIT_UNKNOWN_P, _LIMIT_SAME_P))
    limit: Floats = unchanged + (_LIMIT_NEW_P - unchanged) * np.interp(p_waves.change, _NEW_P, (0, 1))
    return limit


def _undecided(ibi_ms: Floats, joined: Flags, strict: tuple[Codes, Flags], lenient: tuple[Codes, Flags]) -> Flags:
    """Mark where beats that may or may not be ectopic keep coming, and the variability hangs on which they are."""
    span = 2 * _NEARBY - 1
    marginal = strict[1] & ~lenient[1]
    marginal[1:] &= ~strict[1][:-1]
    frequent: Flags = running_mean(marginal, span) > 2.5 / span
    if not np.count_nonzero(frequent):
        return frequent
    kept = np.array([strict[0], lenient[0]]) == _KEPT
    paired = kept & joined
    paired[:, 1:] &= kept[:, :-1]
    steps_ms = np.concatenate(([0], ibi_ms[1:] - ibi_ms[:-1]))
    squares, counts = running_mean(np.array([paired * steps_ms**2, paired]), span)
    least_ms, most_ms = np.sqrt(np.abs(squares) / np.maximum(counts, 1e-6))
    return np.logical_and(frequent, most_ms > np.maximum(1.5 * least_ms, least_ms + 10))


def _to_all(values: Floats, present: Flags) -> Floats:
    """Give each interval the value of the latest one that has a value."""
    return values.take(present.cumsum() - 1, mode="clip")


def _nearby_step(ibi_ms: Floats, usable: Flags, joined: Flags, smaller_of_two: bool = False) -> Floats:
    """Give a running median of the step between successive usable intervals, as a share of the later one.

    The median of the smaller of two steps is about the 30th percentile.
    """
    steps, latest = np.empty(len(ibi_ms)), np.empty(len(ibi_ms), np.intp)
    steps = steps[: list_steps(ibi_ms, usable, joined, steps, latest)]
    if not len(steps):
        return np.zeros(len(ibi_ms))
    if smaller_of_two:
        steps[_APART:] = np.minimum(steps[_APART:], steps[:-_APART])
    return running_median(steps, _NEARBY)[latest]


def _irregular(ibi_ms: Floats, usable: Flags, small: Floats, p_waves: PWaves | None) -> tuple[Flags, Flags]:
    """Mark the stretches whose intervals come at random, and those in which hardly a step is small.

    Breathing and patterns of ectopic beats repeat, so some intervals lie closer to each other than others.
    In a random rhythm an interval is as far from the next as from any of the following few.
    """
    # Without P waves a little randomness is enough, and with steady ones it takes more.
    steadiness = 0.6 if p_waves is None else p_waves.steadiness
    uneven = small > np.interp(steadiness, (0.4, 0.6, 0.8), (0.03, 0.045, 0.06))
    if not np.count_nonzero(uneven) or np.count_nonzero(usable) < 12:
        return np.zeros(len(uneven), np.bool_), np.zeros(len(uneven), np.bool_)
    logs = np.log(ibi_ms[usable])
    padded = np.concatenate((logs[3:0:-1], logs, logs[-2:-5:-1]))
    spans = [padded[3 + (lag + 1) // 2 :][: len(logs)] - padded[3 - lag // 2 :][: len(logs)] for lag in range(1, 7)]
    means = running_mean(np.minimum(np.abs(spans), 0.5), 61)
    randomness = _to_all(means.min(axis=0) / np.maximum(means.max(axis=0), 1e-9), usable)
    at_random = uneven & (randomness > np.interp(steadiness, (0.4, 0.6), (0.62, 0.73)))
    votes = np.array([at_random, small > _RESTLESS])
    random, restless = running_mean(votes, _NEARBY) > 0.4
    return random, restless
