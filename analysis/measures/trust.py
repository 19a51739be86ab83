"""When a metric is withheld although there are enough intervals to compute it."""

import math

LEAST_COVERAGE = 0.5  # the lesser part of a window, such as the rest before a run, does not speak for the whole
_MOST_EXCESS_MS = 8.0
_MOST_EXCESS_SHARE = 0.2


def too_noisy(value_ms: float, noise_ms: float, variance_gain: float) -> bool:
    """Tell whether timing noise raises a root-mean-square metric by more than 8 ms and more than a fifth.

    Independent errors of `noise_ms` in the beat times add `variance_gain` times their variance to
    the metric's square: 2 for SDNN and 6 for RMSSD. An unknown noise, NaN, withholds nothing.
    """
    without_noise_ms = math.sqrt(max(value_ms**2 - variance_gain * noise_ms**2, 0.0))
    return value_ms - without_noise_ms > max(_MOST_EXCESS_MS, _MOST_EXCESS_SHARE * without_noise_ms)
