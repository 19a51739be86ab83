"""Fill short gaps for a spectrum, without adding power to it or taking power from it.

A spline through a gap overshoots, a straight line flattens, and an open gap spreads slow power over all bands. So an
autoregressive model is fitted to the intervals nearby, and each missing one gets its likeliest value under that
model. Likeliest values vary less than real ones. The model also tells by how much, and that power is added back.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.measures.estimators import burg
from beatlake.analysis.signals import Floats, Indices

_ORDER = 12  # beats
_BEATS_PER_COEFFICIENT = 5  # a short stretch gets a lower order
_BEATS_PER_MODEL = 400
_PASSES = 2  # the first model is fitted with straight lines in the gaps


@dataclass(frozen=True)
class Bridged:
    """A stretch with its missing intervals put in.

    Attributes:
        time_s: The end of each interval, of shape (intervals,).
        ibi_ms: Their lengths, of the same shape.
        filled_s: The ends of those that were put in, of shape (filled,).
        doubt_ms2: Of shape (filled, lags): the covariance of each one's error with that of the interval 0, 1, 2 and
            more beats later.
    """

    time_s: Floats
    ibi_ms: Floats
    filled_s: Floats
    doubt_ms2: Floats

    def unseen_power(self, span_s: tuple[float, float], tapered: bool, frequency_hz: Floats, mean_s: float) -> Floats:
        """Give the power, in ms² per bin, that the filled intervals of a segment are expected to lack.

        `mean_s` is the segment's mean interval, and `tapered` says whether its estimator uses a Hann taper.
        """
        rows, length_s = slice(*self.filled_s.searchsorted(span_s)), span_s[1] - span_s[0]
        place = (self.filled_s[rows] - span_s[0]) / length_s
        weights = 8 / 3 * np.sin(np.pi * place) ** 4 if tapered else np.ones(len(place))
        covariance_ms2 = mean_s / length_s * weights @ self.doubt_ms2[rows]
        power: Floats = 2 * mean_s * frequency_hz[1] * _density(covariance_ms2, frequency_hz * mean_s)
        return power


def bridge(time_s: Floats, ibi_ms: Floats, gap_s: Floats) -> Bridged | None:
    """Put into each gap as many intervals as fit, or give None if no gap holds one.

    `time_s` and `ibi_ms` have shape (intervals,), and `gap_s` is the time from each interval to the next.
    """
    missing = np.rint(2000 * gap_s / np.maximum(ibi_ms[1:] + ibi_ms[:-1], ibi_ms.mean())).astype(np.intp)
    if ibi_ms.min() <= 0 or missing.max(initial=0) <= 0:  # detrending around a dropout can leave lengths below zero
        return None
    missing = missing.clip(0)
    known = np.append(0, (missing + 1).cumsum())
    before = np.repeat(np.arange(len(missing)), missing)
    filled = before + 1 + np.arange(len(before))
    all_s = np.empty(known[-1] + 1)
    all_s[known], all_s[filled] = time_s, time_s[before] + gap_s[before] * (filled - known[before]) / missing[before]
    all_ms, doubt_ms2 = np.interp(all_s, time_s, ibi_ms), np.zeros((len(filled), _ORDER + 1))
    models = math.ceil(len(all_s) / _BEATS_PER_MODEL)
    for start, stop in pairwise(number * len(all_s) // models for number in range(models + 1)):
        first, last = max(start - 2 * _ORDER, 0), stop + 2 * _ORDER
        low, own_low, own_high, high = filled.searchsorted((first, start, stop, last))
        if own_low < own_high:
            values_ms, doubts_ms2 = _likeliest(all_ms[first:last], filled[low:high] - first)
            own = slice(own_low - low, own_high - low)
            all_ms[filled[own_low:own_high]], doubt_ms2[own_low:own_high] = values_ms[own], doubts_ms2[own]
    return Bridged(all_s, all_ms, all_s[filled], doubt_ms2)


def _likeliest(ibi_ms: Floats, filled: Indices) -> tuple[Floats, Floats]:
    """Give the values at `filled` that make the model's errors of prediction least, and their own errors by lag."""
    mean_ms = ibi_ms.sum() / len(ibi_ms)
    centred, order = ibi_ms - mean_ms, min(_ORDER, len(ibi_ms) // _BEATS_PER_COEFFICIENT)
    for _ in range(_PASSES):
        model = burg(centred, order)
        curvature, slope, squares = _normal_equations(centred, filled, model)
        inverse = np.linalg.inv(curvature)
        step = inverse @ slope
        centred[filled] -= step
    variance_ms2 = max(float(squares - slope @ step), 0.0) / max(len(centred) - len(model) + 1 - len(filled), 1)
    lags, by_lag = filled - filled[:, np.newaxis], np.zeros((len(filled), _ORDER + 1))
    rows, columns = ((lags >= 0) & (lags <= _ORDER)).nonzero()
    by_lag[rows, lags[rows, columns]] = variance_ms2 * inverse[rows, columns]
    return centred[filled] + mean_ms, by_lag


@compiled_fastmath
def _normal_equations(values: Floats, filled: Indices, model: Floats) -> tuple[Floats, Floats, float]:
    """Give the squared error of prediction, as the mean of forwards and backwards, and how it hangs on `filled`.

    The results are half its second derivatives, of shape (filled, filled), half its first ones, and itself.
    """
    order = len(model) - 1
    curvature, slope, squares = np.zeros((len(filled), len(filled))), np.zeros(len(filled)), 0.0
    low = high = 0
    for start in range(len(values) - order):
        forward = backward = 0.0
        for k in range(order + 1):
            forward += model[order - k] * values[start + k]
            backward += model[k] * values[start + k]
        squares += (forward * forward + backward * backward) / 2
        while low < len(filled) and filled[low] < start:
            low += 1
        while high < len(filled) and filled[high] <= start + order:
            high += 1
        for i in range(low, high):
            k = filled[i] - start
            slope[i] += (model[order - k] * forward + model[k] * backward) / 2
            for j in range(low, high):
                other = filled[j] - start
                curvature[i, j] += (model[order - k] * model[order - other] + model[k] * model[other]) / 2
    return curvature, slope, squares


@compiled_fastmath
def _density(covariance: Floats, cycles_per_beat: Floats) -> Floats:
    """Turn covariances by lag into a spectrum, by Clenshaw's sum of cosines. It is 0 above half the heart rate."""
    density = np.zeros(len(cycles_per_beat))
    for i in range(len(density)):
        if cycles_per_beat[i] <= 0.5:
            twice_cosine, near, far = 2 * math.cos(2 * math.pi * cycles_per_beat[i]), 0.0, 0.0
            for lag in range(len(covariance) - 1, 0, -1):
                near, far = covariance[lag] + twice_cosine * near - far, near
            density[i] = max(covariance[0] + twice_cosine * near - 2 * far, 0.0)
    return density
