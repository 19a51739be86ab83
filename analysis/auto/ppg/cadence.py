"""Recognise from the PPG alone where the steps of a walk, a run or a ride may pass for the pulse."""

import numpy as np

from beatlake.analysis.auto.ppg.timing import Timing
from beatlake.analysis.auto.ppg.waveform import WORK_HZ, Waveform
from beatlake.analysis.auto.rate.spectra import BINS_BPM, TILT, power_of, prominence, slope_of, spectra_of
from beatlake.analysis.auto.rate.track import RateTrack
from beatlake.analysis.dsp.running import running_mean
from beatlake.analysis.signals import Flags, Floats

_MOMENT, _MINUTE = 9, 31  # steps of the rate track
_ROUGH_S, _CALM_S = 0.005, 0.004  # timing noise: two rhythms at once cannot give pulses that are all alike
_FELT_G = 0.03  # where an accelerometer shows more, the rate track has already taken the movement out
_LINE_BPM = 10.0  # half the width of a line in the spectrum
_SLOWEST_BPM = 35.0  # below lies breathing
_RIVAL_LINE = 1.2  # logarithm of one plus a line's power over its noise, which noise does not keep up
_STEPS_OVER_STRIDE = 1.5
_NOISE_SHARE = 0.1  # of its power, broad noise puts less into the width of one line
_SLOW_BPM = 60.0  # a slower pulse has a strong second harmonic of its own, so it takes rougher pulses to doubt it


def cadence_suspected(waveform: Waveform, timing: Timing, track: RateTrack) -> Flags:
    """Mark the steps of the track at which nothing tells the heart from a rhythmic movement.

    The pulses are rough for most of a minute, and either a second line lasts in the spectrum or twice the rate is
    stronger than the rate, as two steps are than their stride. The doubt extends to rough pulses within a minute.
    """
    noise_s = np.interp(track.time_s, timing.time_s, timing.noise_s)
    unexplained = track.movement_g < _FELT_G
    rough = unexplained & (noise_s > _ROUGH_S)
    if np.count_nonzero(rough) < _MINUTE / 2 or not (rough := _mostly(rough)).any():
        return np.zeros(len(rough), np.bool_)
    spectra = [spectra_of(slope_of(row, WORK_HZ, len(rough))) for row in waveform.rows]
    rate_bpm = track.rate_bpm[:, np.newaxis]
    harmonic = np.maximum(np.round(BINS_BPM / rate_bpm), 1)
    harmonic[np.abs(BINS_BPM - harmonic * rate_bpm) > _LINE_BPM] = 0
    lines = running_mean(np.log1p(np.mean([prominence(each)[0] for each in spectra], axis=0)).T, _MOMENT).T
    rivalled = (lines * ((harmonic == 0) & (BINS_BPM > _SLOWEST_BPM))).max(axis=1) > _RIVAL_LINE
    power = np.array([power_of(each) * TILT for each in spectra])
    striding = _share(power, harmonic == 2) > np.maximum(
        _STEPS_OVER_STRIDE * _share(power, harmonic == 1), _NOISE_SHARE
    )
    striding &= (track.rate_bpm > _SLOW_BPM) | (noise_s > 2 * _ROUGH_S)
    plain = rough & (_mostly(rivalled) | _mostly(striding))
    uneasy = running_mean(unexplained & (noise_s > _CALM_S), _MOMENT) > 0.5
    return plain | uneasy & (running_mean(plain, 2 * _MINUTE - 1) > 0)


def _mostly(flags: Flags) -> Flags:
    """Mark where flags fill over half of the minute around. What lies outside the record counts against them."""
    outside = np.zeros(_MINUTE, np.bool_)
    return running_mean(np.concatenate([outside, flags, outside]), _MINUTE)[_MINUTE:-_MINUTE] > 0.5


def _share(power: Floats, bins: Flags) -> Floats:
    """Give each frame's share of power in these bins, in the channel where it is largest."""
    return np.asarray(((power * bins).sum(axis=2) / (power.sum(axis=2) + 1e-30)).max(axis=0))
