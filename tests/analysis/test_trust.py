import math

import numpy as np
import pytest

from beatlake.analysis.measures.trust import too_noisy


@pytest.mark.parametrize(
    ("true_ms", "noise_ms", "withheld"),
    [(40, 0, False), (40, 5, False), (40, 14, True), (5, 2, False), (5, 7, True), (150, 25, False), (150, 50, True)],
)
def test_rmssd_is_withheld_when_noise_has_raised_it_far(true_ms, noise_ms, withheld):
    random = np.random.default_rng(0)
    ibi_ms = 1000 + true_ms / math.sqrt(2) * random.standard_normal(20000)
    beats_ms = np.cumsum(ibi_ms) + noise_ms * random.standard_normal(len(ibi_ms))
    rmssd_ms = float(np.sqrt(np.mean(np.diff(beats_ms, 2) ** 2)))
    assert too_noisy(rmssd_ms, noise_ms, 6) == withheld
    assert (rmssd_ms - true_ms > max(8, 0.2 * true_ms)) == withheld


def test_sdnn_bears_more_noise_than_rmssd():
    assert too_noisy(30, 10, 6)
    assert not too_noisy(30, 10, 2)


def test_an_unknown_noise_withholds_nothing():
    assert not too_noisy(30, math.nan, 6)
