"""Metrics from the intervals, their differences and their histogram."""

import math

import numpy as np
from numpy.typing import NDArray

from beatlake.analysis.detection import Intervals
from beatlake.analysis.measures.series import Series, standard_deviation
from beatlake.analysis.signals import Floats

_BEATS_IN_EXTREME_RATE = 5
_TRIANGLE_BIN_MS = 1000 / 128
_STRESS_BIN_MS = 50.0
_ROUNDING_MS = 1e-5  # an exact 50 ms that comes from beat times must not exceed 50 ms


def extreme_rates(intervals: Intervals) -> dict[str, float]:
    """Give the lowest and highest rate over a few touching intervals, or nothing if no such run exists."""
    count = _BEATS_IN_EXTREME_RATE
    if len(intervals) < count:
        return {}
    unbroken = np.convolve(intervals.touching, np.ones(count - 1), "valid") == count - 1
    sums_ms = np.convolve(intervals.ibi_ms, np.ones(count), "valid")[unbroken]
    if not len(sums_ms):
        return {}
    return {"min_hr_bpm": 60000 * count / sums_ms.max(), "max_hr_bpm": 60000 * count / sums_ms.min()}


def overall_variability(series: Series) -> dict[str, float]:
    return {"sdnn_ms": series.sdnn_ms, "sd_hr_bpm": standard_deviation(60000 / series.ibi_ms)}


def beat_to_beat_variability(series: Series) -> dict[str, float]:
    differences, count = series.differences_ms, len(series.differences_ms)
    sizes, sdsd_ms = np.abs(differences) - _ROUNDING_MS, standard_deviation(differences)
    return {
        "rmssd_ms": math.sqrt(differences @ differences / count),
        "sdsd_ms": sdsd_ms,
        "pnn20_pct": 100 * np.count_nonzero(sizes > 20) / count,
        "pnn50_pct": 100 * np.count_nonzero(sizes > 50) / count,
        "sd1_ms": sdsd_ms / math.sqrt(2),
        "sd2_ms": standard_deviation((series.ibi_ms[1:] + series.ibi_ms[:-1])[series.touching]) / math.sqrt(2),
    }


def segment_variability(raw_ms: Floats, detrended_ms: Floats, segment: NDArray[np.intp]) -> dict[str, float]:
    """Give SDANN and the SDNN index, or nothing without two segments. `segment` numbers each interval's."""
    counts = np.bincount(segment)
    filled = counts > 1
    if np.count_nonzero(filled) < 2:
        return {}
    centred = detrended_ms - (np.bincount(segment, detrended_ms) / counts.clip(1))[segment]
    return {
        "sdann_ms": standard_deviation(np.bincount(segment, raw_ms)[filled] / counts[filled]),
        "sdnn_index_ms": float(np.sqrt(np.bincount(segment, centred**2)[filled] / (counts[filled] - 1)).mean()),
    }


def histogram_metrics(series: Series) -> dict[str, float]:
    """Give the geometric metrics of intervals that are not all equal."""
    ordered_ms = np.sort(series.ibi_ms)
    count = len(ordered_ms)
    heights = _histogram(ordered_ms, _TRIANGLE_BIN_MS)
    top = heights.argmax()
    fullest_pct = 100 * _histogram(ordered_ms, _STRESS_BIN_MS).max() / count
    median_s = (ordered_ms[(count - 1) // 2] + ordered_ms[count // 2]) / 2000
    return {
        "triangular_index": count / heights[top],
        "tinn_ms": _TRIANGLE_BIN_MS * (_flank_bins(heights[top::-1]) + _flank_bins(heights[top:])),
        "stress_index": math.sqrt(fullest_pct / (2 * median_s * (ordered_ms[-1] - ordered_ms[0]) / 1000)),
    }


def _histogram(ordered_ms: Floats, bin_ms: float) -> NDArray[np.intp]:
    """Centre the bins on the range, so that intervals sampled at the bins' own width fall on no edge."""
    count = (ordered_ms[-1] - ordered_ms[0] + _ROUNDING_MS) // bin_ms + 1
    first_edge_ms = (ordered_ms[0] + ordered_ms[-1] - count * bin_ms) / 2
    return np.bincount(((ordered_ms - first_edge_ms) / bin_ms).astype(np.intp))


def _flank_bins(heights: NDArray[np.intp]) -> int:
    """Find how many bins from the first and highest the best straight flank takes to reach zero."""
    widths = np.arange(1, len(heights) + 1)
    overlap = heights.cumsum() - (heights * (widths - 1)).cumsum() / widths
    energy = (widths + 1) * (2 * widths + 1) / (6 * widths)
    return int((heights[0] * energy - 2 * overlap).argmin()) + 1
