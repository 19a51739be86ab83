"""What the shapes of the complexes tell: how well each is timed, and features for the judge."""

import math

import numpy as np

from beatlake.analysis.auto.ecg.bands import WORKING_HZ
from beatlake.analysis.auto.ecg.search import Complexes
from beatlake.analysis.dsp.running import running_median
from beatlake.analysis.signals import Floats

_NOISE_FREEDOM = 8  # independent values of the noise under one beat
UNALIASED_HZ = 90


def timing_noise_s(found: Complexes, fs_hz: float) -> Floats:
    """Give the Cramér-Rao bound on the error of each beat's time, taking all that its shape leaves for noise."""
    match = np.maximum(found.match, 0.3)
    noise_s: Floats = np.sqrt((1 - match**2) / (_NOISE_FREEDOM * found.sharpness)) / match / WORKING_HZ
    if fs_hz >= UNALIASED_HZ:
        return noise_s
    # Samples that hit or miss the R wave pull beats onto their grid. It shows as a flicker in the beats' size.
    flicker = running_median(np.abs(np.diff(np.log(found.gain), prepend=0)), 41)
    return np.hypot(noise_s, np.minimum(flicker / 0.2, 1) / (fs_hz * math.sqrt(12)))


def describe_complexes(found: Complexes, noise_s: Floats, fs_hz: float) -> dict[str, Floats | float]:
    """Give features of shape (beats,): how each beat fits the shapes nearby, and how clear of noise it stands."""
    misfit, size = np.log(1.003 - found.match**2), np.log(found.gain.clip(0.1, 10))
    better = np.minimum(misfit, np.append(misfit[-1], misfit[:-1]))  # of two, since every other beat may be ectopic
    return {
        "match": found.match,
        "misfit": misfit,
        "misfit_change": misfit - running_median(better, 21),
        "other_shape_match": found.other_match,
        "size": size,
        "size_off_usual": np.abs(size),
        "contrast": np.log(found.contrast.clip(1, 100)),
        "beat_evidence": found.evidence.clip(-4, 6),
        "passed_over_evidence": found.passed_over,
        "timing_noise": np.log(noise_s + 0.0003),
        "sampling_rate": math.log(min(fs_hz, 360)),
    }
