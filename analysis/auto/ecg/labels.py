"""Tell from their shapes which beats are normal, and how well each is timed."""

import math

import numpy as np

from beatlake.analysis.auto.ecg.bands import WORKING_HZ
from beatlake.analysis.auto.ecg.search import Complexes
from beatlake.analysis.compiled import compiled
from beatlake.analysis.detection import Codes, Label
from beatlake.analysis.dsp.running import running_mean, running_median
from beatlake.analysis.signals import Flags, Floats

_ECTOPIC, _DOUBTFUL = Label.ECTOPIC.value, Label.DOUBTFUL.value
_WORST_MISFIT = 0.3  # share of a beat's energy that its shape leaves; beyond it the fit slips by whole waves
_LARGEST_GAIN = 1.7  # a beat that differs more in size must fit the better
_NOISE_FREEDOM = 8  # independent values of the noise under one beat
_UNALIASED_HZ = 90
_HAPHAZARD = 0.3  # a median change of the logarithm; atrial fibrillation with ectopic beats stays near 0.2


def label_beats(found: Complexes) -> Codes:
    """Call a beat of another shape ectopic if it is early or its shape recurs, and else doubtful."""
    interval_s = np.empty(len(found.time_s))
    interval_s[1:] = found.time_s[1:] - found.time_s[:-1]
    interval_s[0] = interval_s[1]
    early = interval_s < np.maximum(0.945 * running_mean(interval_s, 3), 0.8 * running_mean(interval_s, 21))
    misfit = 1 - found.match**2
    better = np.minimum(misfit, np.concatenate((misfit[-1:], misfit[:-1])))  # of two, for bigeminy's sake
    label, by_noise = np.zeros(len(misfit), np.uint8), np.empty(len(misfit))
    _judge_shapes(
        found.match, found.other_match, found.gain, found.contrast, early, running_median(better, 21), label, by_noise
    )
    label[running_median(by_noise, 9) > _WORST_MISFIT] = _DOUBTFUL
    return label


def is_swamped(label: Codes) -> bool:
    """Tell whether doubtful beats are so many and so widespread that the others may be chance."""
    doubtful = (label == _DOUBTFUL).nonzero()[0]
    return bool(len(doubtful) > 0.4 * len(label) and np.diff(doubtful, prepend=-1, append=len(label)).max() <= 20)


def is_haphazard(ibi_ms: Floats, gain: Floats) -> bool:
    """Tell whether both the times and the sizes of the beats come by chance, as those of clicks do.

    All clicks have one shape, that of the filters. Ectopic beats change both as well, but in a pattern.
    """
    return all(
        len(logs) > 5 and all(np.median(np.abs(logs[lag:] - logs[:-lag])) > _HAPHAZARD for lag in (1, 2, 3, 4))
        for logs in (np.log(gain), np.log(ibi_ms))
    )


def timing_noise_s(found: Complexes, fs_hz: float) -> Floats:
    """Give the Cramér-Rao bound on the error of each beat's time, taking all that its shape leaves for noise."""
    match = np.maximum(found.match, 0.3)
    noise_s: Floats = np.sqrt((1 - match**2) / (_NOISE_FREEDOM * found.sharpness)) / match / WORKING_HZ
    if fs_hz >= _UNALIASED_HZ:
        return noise_s
    # Samples that hit or miss the R wave pull beats onto their grid. It shows as a flicker in the beats' size.
    flicker = running_median(np.abs(np.diff(np.log(found.gain), prepend=0)), 41)
    return np.hypot(noise_s, np.minimum(flicker / 0.2, 1) / (fs_hz * math.sqrt(12)))


@compiled
def _judge_shapes(
    match: Floats,
    other_match: Floats,
    gain: Floats,
    contrast: Floats,
    early: Flags,
    typical: Floats,
    label: Codes,
    by_noise: Floats,
) -> None:
    """Label the beats unlike the usual shape, and fill `by_noise` with the misfits that noise may explain."""
    for beat in range(len(label)):
        misfit = 1 - match[beat] ** 2
        recurs = other_match[beat] > 0.9 and 0 < match[beat] < 0.9
        explained = misfit * contrast[beat] ** 2 < _NOISE_FREEDOM or typical[beat] > _WORST_MISFIT / 3
        noisy = not recurs and (explained or not early[beat])
        worst = _WORST_MISFIT if 1 / _LARGEST_GAIN <= gain[beat] <= _LARGEST_GAIN else _WORST_MISFIT / 3
        if misfit > worst or (not noisy and misfit > 0.08 + 4 * typical[beat]):
            label[beat] = _DOUBTFUL if noisy else _ECTOPIC
        by_noise[beat] = misfit if noisy else 0.0
