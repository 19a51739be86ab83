"""Running statistics over a few beats. They cost a fraction of SciPy's, which matters on short records."""

import numpy as np

from beatlake.analysis.compiled import compiled
from beatlake.analysis.signals import Flags, Floats


def running_median(values: Floats | Flags, size: int) -> Floats:
    """Give the median of an odd number of finite values around each, mirrored at the ends."""
    out = np.empty(len(values))
    if len(values):
        size = min(size, (len(values) - 1) // 2 * 2 + 1)
        _fill_medians(np.ascontiguousarray(values, np.float64), np.empty((2, size + 1)), out)
    return out


def running_mean(values: Floats | Flags, size: int) -> Floats:
    """Give the mean of an odd number of values around each along the last axis, and of fewer at the ends."""
    out = np.empty(values.shape)
    _fill_means(np.ascontiguousarray(values, np.float64).ravel(), values.shape[-1], size // 2, out.ravel())
    return out


def running_minimum(values: Floats, size: int) -> Floats:
    """Give the least of an odd number of values around each, and of fewer at the ends."""
    out = np.empty(len(values))
    _fill_minima(np.ascontiguousarray(values, np.float64), size // 2, out)
    return out


def differences(values: Floats, order: int = 1) -> Floats:
    """Give what `np.diff` does along the first axis."""
    for _ in range(order):
        values = values[1:] - values[:-1]
    return values


@compiled
def _fill_minima(values: Floats, reach: int, out: Floats) -> None:
    for i in range(len(values)):
        least = values[i]
        for value in values[max(i - reach, 0) : i + reach + 1]:
            least = min(least, value)
        out[i] = least


@compiled
def _fill_medians(values: Floats, work: Floats, out: Floats) -> None:
    """Keep the window sorted. Taking one value out and putting one in needs no branch, so it vectorises."""
    size, last = work.shape[1] - 1, len(values) - 1
    window, rest, reach = work[0], work[1], size // 2
    for i in range(size):
        window[i] = rest[i] = -np.inf
    rest[size] = np.inf
    for step in range(-2 * reach, last + 1):
        entering = values[last - abs(last - abs(step + reach))]
        leaving = values[abs(step - reach - 1)] if step > 0 else -np.inf
        for i in range(size - 1):
            lower, upper = window[i], window[i + 1]
            rest[i + 1] = lower if lower < leaving else upper
        for i in range(size):
            window[i] = max(rest[i], min(rest[i + 1], entering))
        if step >= 0:
            out[step] = window[reach]


@compiled
def _fill_means(values: Floats, length: int, reach: int, out: Floats) -> None:
    for start in range(0, len(values), length):
        total, count = 0.0, 0
        for i in range(-reach, length):
            if i + reach < length:
                total, count = total + values[np.uint64(start + i + reach)], count + 1
            if i > reach:
                total, count = total - values[np.uint64(start + i - reach - 1)], count - 1
            if i >= 0:
                out[np.uint64(start + i)] = total / count
