import numpy as np
import pytest

from beatlake.analysis.dsp.running import running_mean, running_minimum


@pytest.mark.parametrize("size", [1, 3, 7, 31])
@pytest.mark.parametrize("count", [0, 1, 2, 7, 8, 31, 32, 100])
def test_windows_shrink_at_the_ends(count, size):
    values = np.random.default_rng(count).normal(size=count)
    windows = [values[max(at - size // 2, 0) : at + size // 2 + 1] for at in range(count)]
    means = np.array([window.mean() for window in windows])
    np.testing.assert_allclose(running_mean(np.array([values, -values]), size), [means, -means], atol=1e-12)
    np.testing.assert_array_equal(running_minimum(values, size), [window.min() for window in windows])
