"""Decide which upstrokes are heartbeats, and which of those are timed well enough for variability."""

from dataclasses import dataclass

import numpy as np

from beatlake.analysis.auto.ppg.delay import shape_delay_s
from beatlake.analysis.auto.ppg.scatter import given_rhythm, within_scatter
from beatlake.analysis.auto.ppg.timing import Timing
from beatlake.analysis.auto.ppg.upstrokes import Upstrokes
from beatlake.analysis.auto.rate.track import RateTrack
from beatlake.analysis.detection import Codes, Label
from beatlake.analysis.dsp.running import differences, running_mean, running_median
from beatlake.analysis.dsp.stretches import runs
from beatlake.analysis.signals import Flags, Floats

_NEAR, _AROUND, _WIDELY = 15, 31, 61  # beats

# Timing noise of one beat, as its shape suggests.
_FINE_S = 0.003  # up to here a beat is kept, however much better its neighbours are
_KEEP_S = 0.01
_FAIR_S = 0.02  # beyond this, agreeing with the rhythm is luck
_SEEN_S = 0.03  # beyond this, the rate track places a beat better
_WORSE_THAN_USUAL = 2.5
_SIZE_POWER = 0.7  # a pulse of odd height has met an artefact, or left the heart at another pressure
_UNSEEN_NOISE = 1.25  # the pulse's travel time varies too, which leaves no trace in its shape

_MOST_DISORDER = 0.016  # unlikeness times unsteadiness: noise has both, a heart at most one
_MOST_SIZE_CHANGE = 0.4  # knocks and steps share a shape, but not a height
_LEAST_SIZE = -1.3
_OFF_PACE = 0.25  # logarithm of an interval over the track's
_LEAST_CONFIDENCE = 0.2
_SHORTEST_TRACK_S = 30.0  # noise can look periodic for less

_EXERCISE_G = 0.4
_EXERCISE_SHARE = 0.8
_CHANCE_SHARE = 0.2  # an accelerometer explains this much of any signal
_SHAKING_G = 0.5  # this much movement doubles the timing noise that the shape shows


@dataclass(frozen=True)
class Pulses:
    """The verdict on each upstroke."""

    time_s: Floats
    noise_s: Floats  # standard deviation of the error of that time
    likeness: Floats
    seen: Flags  # a heartbeat, measured better than the rate track would place it
    label: Codes  # as far as its shape tells
    rough: Flags  # timed too roughly for variability
    tracked: Flags  # per step of the rate track: it follows a pulse


def judge_pulses(upstrokes: Upstrokes, timing: Timing, track: RateTrack) -> Pulses:
    """An upstroke is seen if it is one of a clear series, or if it falls where a trusted rate track expects it."""
    steps_s = np.maximum(differences(timing.time_s), 0.01)
    log_interval = np.log(np.concatenate([steps_s[:1], steps_s]))
    pace = log_interval - np.log(upstrokes.period_s)
    exercising, shaking = _motion(timing, track, pace)
    # A dicrotic wave rivals the upstroke only at slow rates. Otherwise rivals are beats too fast for the range.
    rivalled = running_median(upstrokes.rival, _NEAR) > np.interp(upstrokes.period_s, (0.34, 0.5), (0.4, 0.8))
    plausible = ~exercising & ~rivalled
    clear = plausible & _stands_out(timing, log_interval)
    confident = track.confidence > _LEAST_CONFIDENCE
    clear &= (np.interp(timing.time_s, track.time_s, confident) > 0.5) | (running_mean(clear, _AROUND) > 0.5)
    tracked = _borne_out(track.time_s, confident, timing.time_s[clear | exercising])

    expected_s = timing.noise_s * np.exp(_SIZE_POWER * np.minimum(np.abs(timing.size), 1.5))
    fair = clear & (expected_s < _FAIR_S)
    time_s = timing.time_s - shape_delay_s(timing, fair)
    noise_s = given_rhythm(time_s, expected_s)
    sure = fair & (noise_s < (_WORSE_THAN_USUAL * running_median(noise_s, _WIDELY)).clip(_FINE_S, _KEEP_S))
    sure &= running_mean(sure, 7) > 0.4

    paced = np.abs(pace) < _OFF_PACE
    paced[:-1] &= paced[1:]
    paced &= (running_mean(paced, 9) > 0.7) & plausible & (np.interp(time_s, track.time_s, tracked) > 0.5)
    seen = (clear | paced) & (timing.noise_s < _SEEN_S) & (timing.size > _LEAST_SIZE) | (clear & upstrokes.early)
    seen &= sure | (shaking < 0.2)
    seen &= running_mean(seen, _NEAR) > 0.4
    plain = clear & (timing.noise_s < _FAIR_S) & (sure | (running_mean(timing.noise_s < _KEEP_S, 5) > 0.5))
    label = np.where(plain, np.uint8(Label.NORMAL.value), np.uint8(Label.DOUBTFUL.value))
    label[upstrokes.early] = Label.ECTOPIC.value
    noise_s = (1 + shaking) * within_scatter(time_s, _UNSEEN_NOISE * noise_s, sure)
    return Pulses(time_s, noise_s, timing.likeness, seen, label, ~sure, tracked)


def _motion(timing: Timing, track: RateTrack, pace: Floats) -> tuple[Flags, Floats]:
    """Mark the beats in sustained exercise, and give the share by which lesser movement adds to their noise.

    Strides repeat, so they move a pulse, or pass for one, without spoiling its shape.
    """
    if not track.movement_g.any():
        return np.zeros(len(pace), np.bool_), np.zeros(len(pace))
    share, force_g = (
        np.interp(timing.time_s, track.time_s, running_median(values, 7)) for values in (track.motion, track.movement_g)
    )
    unaffected = (share < _CHANCE_SHARE) & (timing.noise_s < _FINE_S)
    exercising = np.hypot(share / _EXERCISE_SHARE, force_g / _EXERCISE_G) > 1
    on_strides = (share > 1.5 * _CHANCE_SHARE) & (np.abs(running_median(pace, _NEAR)) > _OFF_PACE / 3)
    shaking = np.maximum(force_g / _SHAKING_G * (share > _CHANCE_SHARE / 2), 3 * (share - _CHANCE_SHARE))
    return (exercising | on_strides) & ~unaffected, shaking * ~unaffected


def _stands_out(timing: Timing, log_interval: Floats) -> Flags:
    """Mark the series that noise does not imitate. A faint pulse is steady, and an irregular one keeps its shape."""
    disorder = (1 - running_median(timing.likeness, _NEAR)) * (_usual_change(log_interval, _NEAR) + 0.03)
    return (disorder < _MOST_DISORDER) & (_usual_change(timing.size, _AROUND) < _MOST_SIZE_CHANGE)


def _usual_change(values: Floats, size: int) -> Floats:
    """Give the running median change to the next value or, as in bigeminy, to the one after."""
    single, double = np.abs(values[1:] - values[:-1]), np.abs(values[2:] - values[:-2])
    return np.minimum(
        running_median(np.concatenate([single[:1], single]), size),
        running_median(np.concatenate([double[:2], double]), size),
    )


def _borne_out(time_s: Floats, confident: Flags, pulses_s: Floats) -> Flags:
    """Mark the confident stretches of the track that are long, or that hold one of these pulses."""
    if len(pulses_s) and confident.all():
        return confident
    spans, tracked = runs(confident), confident.copy()
    start_s, end_s = time_s[spans[:, 0]], time_s[spans[:, 1] - 1]
    bare = np.searchsorted(pulses_s, start_s) == np.searchsorted(pulses_s, end_s)
    for start, stop in spans[bare & (end_s - start_s < _SHORTEST_TRACK_S)]:
        tracked[start:stop] = False
    return tracked
