"""Choose one upstroke for each heartbeat."""

from dataclasses import dataclass

import numpy as np

from beatlake.analysis import stages
from beatlake.analysis.auto.ppg.blend import blend_slopes, usual_rise
from beatlake.analysis.auto.ppg.waveform import BLOCK, WORK_HZ, Indices, Waveform
from beatlake.analysis.auto.rate.track import RateTrack
from beatlake.analysis.compiled import compiled
from beatlake.analysis.signals import Flags, Floats

_SHORTEST_SAMPLES = 11  # an early beat at the highest rate
_ENTRY_COST = 0.1  # in usual upstrokes: a weaker rise is a beat only where the rhythm needs one
_STIFFNESS = 5.0  # cost of an interval per square of its relative distance from the expected one
_DEAREST = 0.8  # no interval costs as much as a clear upstroke earns, so any rhythm can be followed
_DICROTIC_S = 0.39  # the dicrotic wave rises within this time of the upstroke, times the root of the interval
_PREMATURE_HEIGHT = 0.2  # in usual upstrokes
_EARLY_HEIGHT = 0.3  # an early pulse stands this far above the slope on both sides


@dataclass(frozen=True)
class Upstrokes:
    """One steepest rise for each supposed beat. Noise has them too."""

    position: Indices  # in samples at `WORK_HZ`
    period_s: Floats  # the interval that the rate track expects
    rival: Floats  # the highest rise passed over since the last upstroke, relative to the usual upstroke
    early: Flags  # a small pulse that follows its predecessor too late to be its dicrotic wave
    polarity: Floats  # per row of the waveform


def find_upstrokes(waveform: Waveform, track: RateTrack) -> Upstrokes:
    """Choose the series of rises that best combines steepness with the intervals that the track expects."""
    centres = np.arange(0, waveform.rows.shape[1], BLOCK) + BLOCK / 2
    knots, periods = track.time_s * WORK_HZ, 60 * WORK_HZ / track.rate_bpm
    slope, polarity = blend_slopes(waveform, np.interp(centres, knots, periods).round().astype(np.intp))
    peaks = 1 + ((slope[1:-1] > slope[:-2]) & (slope[1:-1] >= slope[2:]) & (slope[1:-1] > 0)).nonzero()[0]
    usual = usual_rise(np.maximum.reduceat(slope, np.arange(0, len(slope), BLOCK)))
    height, period = slope[peaks] / np.maximum(np.interp(peaks, centres, usual), 1e-3), np.interp(peaks, knots, periods)
    on_path, early = np.zeros((2, len(peaks)), np.bool_)
    _mark_best_path(peaks, height, period, np.empty(len(peaks)), np.empty_like(peaks), on_path)
    _take_premature(peaks, height, period, on_path)
    _mark_early_pulses(slope, peaks, height, on_path, early)
    if early.any():
        pair = np.cumsum(on_path)[early]  # one such pulse alone is more often an artefact
        early[early] = np.isin(pair - 1, pair) | np.isin(pair + 1, pair)
    (chosen,) = (on_path | early).nonzero()
    if stages.wanted():
        stages.wave("slope", "slope of the blended channels", slope, WORK_HZ)
        stages.marks("candidates", "slope", peaks / WORK_HZ)
        stages.marks("upstrokes", "slope", peaks[chosen] / WORK_HZ)
    height[chosen] = 0
    rival = np.maximum.reduceat(height, np.concatenate([[0], chosen]))[:-1] if len(chosen) else height[:0]
    return Upstrokes(peaks[chosen], period[chosen] / WORK_HZ, rival, early[chosen], polarity)


@compiled
def _mark_best_path(
    position: Indices, height: Floats, period: Floats, score: Floats, previous: Indices, chosen: Flags
) -> None:
    """Mark the rises on the path of highest score, which may leap any distance at the dearest cost."""
    nearest, leap_from, end = 0, -1, -1
    for rise in range(len(position)):
        while position[rise] - position[nearest] > 1.8 * period[rise]:
            if leap_from < 0 or score[nearest] > score[leap_from]:
                leap_from = nearest
            nearest += 1
        best, previous[rise] = score[leap_from] - _DEAREST if leap_from >= 0 else 0.0, leap_from
        for before in range(nearest, rise):
            interval = position[rise] - position[before]
            if interval < _SHORTEST_SAMPLES:
                break
            strain = _STIFFNESS * (interval - period[rise]) ** 2
            value = score[before] - strain / (interval * period[rise] + strain / _DEAREST)
            if value > best:
                best, previous[rise] = value, before
        score[rise] = best + min(height[rise], 1.0) - _ENTRY_COST
        if end < 0 or score[rise] > score[end]:
            end = rise
    while end >= 0:
        chosen[end], end = True, previous[end]


@compiled
def _mark_early_pulses(slope: Floats, peaks: Indices, height: Floats, chosen: Flags, early: Flags) -> None:
    """Mark the small pulses that a rhythm of pairs hides from the path: in bigeminy the pairs are what repeats."""
    before = -1
    for after in range(len(peaks)):
        if not chosen[after]:
            continue
        best = before + 1
        for rise in range(before + 1, after):
            if height[rise] > height[best]:
                best = rise
        if before >= 0 and best < after:
            top, delay, interval = peaks[best], peaks[best] - peaks[before], peaks[after] - peaks[before]
            if _DICROTIC_S * np.sqrt(max(interval, 1.15 * WORK_HZ) * WORK_HZ) < delay < 0.55 * interval:
                left = right = slope[top]
                for step in range(1, 9):
                    left, right = min(left, slope[max(top - step, 0)]), min(right, slope[min(top + step, peaks[after])])
                early[best] = slope[top] - max(left, right) > _EARLY_HEIGHT * slope[peaks[before]]
        before = after


@compiled
def _take_premature(peaks: Indices, height: Floats, period: Floats, chosen: Flags) -> None:
    """Mend the path at premature pulses. Weak and out of step, they are leapt or lose to their dicrotic wave."""
    before = -1
    for rise in range(len(peaks)):
        if not chosen[rise]:
            continue
        if before >= 0:
            leaps, best = peaks[rise] - peaks[before] > 1.7 * period[rise], -1
            dicrotic = _DICROTIC_S * np.sqrt(period[rise] * WORK_HZ)
            for other in range(before + 1, rise):
                if peaks[other] - peaks[before] > 1.15 * dicrotic and (best < 0 or height[other] > height[best]):
                    best = other
            if best >= 0 and height[best] > _PREMATURE_HEIGHT:
                if leaps and peaks[rise] - peaks[best] > 0.6 * period[rise]:
                    chosen[best] = True
                elif height[best] > 1.5 * height[rise] and height[rise] < 0.4:
                    chosen[best], chosen[rise] = True, False
        before = rise
