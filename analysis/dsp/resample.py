"""Put samples that carry their own time stamps on an even grid.

Stamps that are an even rate, though rounded, repeated or given per packet, keep their samples at the
fitted rate. Truly uneven ones, such as a phone camera's, go by spline to a finer grid. Gaps become NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from beatlake.analysis.errors import RecordError
from beatlake.analysis.signals import Floats

ReadRows = Callable[[int, int], tuple[Floats, Floats]]
"""Gives the stamps in seconds, which never decrease, and the samples (a row per channel) from start to stop."""

_UNEVEN_HZ = 100.0
_BLOCK_ROWS = 1 << 18
_MARGIN_ROWS = 64  # beyond this, a row has no effect on the spline or on the smoothed stamps
_LONGEST_BRIDGE_S = 0.2  # a few lost camera frames; more would hide a whole upstroke
_LONGEST_BRIDGE_STEPS = 3.5  # two lost samples of an even rate
_MOST_DRIFT_S = 0.5  # a sensor that strays further from the stamps' clock is resampled to follow it


@dataclass(frozen=True)
class Grid:
    """An even grid that starts at the first stamp. It holds no samples, so a gap costs nothing.

    `_rows` are some of the file's rows, the first and the last among them, and `_positions` their places on the grid.
    The rows between them are placed by interpolation or by their own stamps, as `_clock` says.
    """

    fs_hz: float
    length: int
    recorded_fs_hz: float | None  # the device's mean rate, if its samples were unevenly timed
    _read_rows: ReadRows
    _clock: Literal["even", "drifting", "stamps", "smoothed stamps"]
    _rows: Floats
    _positions: Floats

    def read(self, start: int, stop: int) -> Floats:
        """Give the grid's samples from `start` to `stop`, of shape (channels, samples). Only rows nearby are read."""
        before, after = np.interp([start, stop], self._positions, self._rows)
        if self.recorded_fs_hz:
            before = self._rows[max(int(np.searchsorted(self._rows, before)) - 1, 0)]
            after = self._rows[np.searchsorted(self._rows, after)]
        first, last = max(int(before) - _MARGIN_ROWS, 0), int(min(after + _MARGIN_ROWS, self._rows[-1]))
        time_s, samples = self._read_rows(first, last + 1)
        if self.recorded_fs_hz:
            time_s = _without_jitter(time_s) if self._clock == "smoothed stamps" else time_s
            position = (time_s - self._read_rows(0, 1)[0][0]) * self.fs_hz
            bridge = max(_LONGEST_BRIDGE_S, 2.5 / self.recorded_fs_hz) * self.fs_hz
        else:
            position, bridge = np.interp(np.arange(first, last + 1), self._rows, self._positions), _LONGEST_BRIDGE_STEPS
            if self._clock == "even" and position[-1] - position[0] == last - first and position[0] <= start:
                shift = int(position[0])
                if stop - shift <= len(position):
                    return np.asarray(samples[:, start - shift : stop - shift], np.float64)
        wanted = np.arange(start, stop, dtype=np.float64)
        return np.array([_interpolate(position, row, wanted, bridge, self._clock != "even") for row in samples])


def fit_grid(count: int, read_rows: ReadRows) -> Grid:
    """Choose the grid for `count` stamped rows, in one pass and a block at a time.

    A straight line is fitted to the stamps of each run between gaps. If the stamps scatter around it only because they
    were rounded or sent in packets, the samples are kept as they are, at the line's rate. If the scatter is real, or if
    single frames are lost, the samples are interpolated at their own stamps onto a grid of at least 100 Hz.
    """
    origin_s = read_rows(0, 1)[0][0] if count else 0.0
    if not count or not read_rows(count - 1, count)[0][0] > origin_s:
        raise RecordError("the time stamps do not advance. Check the time column, or give the sampling rate.")
    blocks, rough = [], np.zeros(2)
    bounds = np.linspace(0, count - 1, count // _BLOCK_ROWS + 2).astype(int)
    for start, stop in pairwise(bounds):
        time_s, samples = read_rows(start, stop + 1)
        blocks.append(_summarise(time_s - origin_s, start, stop == count - 1))
        time_s, samples = time_s[:4096] - origin_s, samples[:, :4096]
        rough += _roughness(time_s, samples), _roughness(_without_jitter(time_s), samples)
    first, size, stamp_s, mean_s, covariance, lost_s, bunched = np.concatenate(blocks, axis=1)
    run, middle = np.cumsum(np.r_[0, lost_s[:-1] > 0]), first + (size - 1) / 2

    def run_mean(values: Floats) -> Floats:
        return (np.bincount(run, size * values) / np.bincount(run, size))[run]

    row, time_s = middle - run_mean(middle), mean_s - run_mean(mean_s)
    step_s = (covariance.sum() + size @ (row * time_s)) / (size @ (row**2 + (size**2 - 1) / 12))
    stray_s = time_s - row * step_s
    slips = np.any((np.abs(np.diff(stray_s)) > 0.5 * step_s) & (lost_s[:-1] == 0))
    slips |= np.any((lost_s > 0) & (lost_s < _LONGEST_BRIDGE_S))
    exact = rough[0] < 0.7 * rough[1]  # the stamps' scatter is real if the waveform is smoother with it
    if bunched.sum() < 0.15 * count and (exact or (slips and step_s * _UNEVEN_HZ > 1.1)):
        end_s = read_rows(count - 1, count)[0][0] - origin_s
        recorded_fs_hz = float((count - 1) / (end_s - lost_s[lost_s > _LONGEST_BRIDGE_S].sum()))
        fs_hz = max(_UNEVEN_HZ, float(np.ceil(recorded_fs_hz)))
        rows, positions = np.r_[first, count - 1], np.r_[stamp_s, end_s] * fs_hz
        clock: Literal["stamps", "smoothed stamps"] = "stamps" if exact else "smoothed stamps"
        return Grid(fs_hz, int(end_s * fs_hz) + 1, recorded_fs_hz, read_rows, clock, rows, positions)
    fs_hz, drifts = _plainest(1 / step_s, 0.2 / count), np.abs(stray_s).max() > _MOST_DRIFT_S
    ahead = (mean_s * fs_hz - middle) if drifts else run_mean(mean_s * fs_hz - middle)
    rows, positions = _knots(first, size, run, ahead - ahead[0], drifts)
    return Grid(fs_hz, int(positions[-1]) + 1, None, read_rows, "drifting" if drifts else "even", rows, positions)


def _knots(first: Floats, size: Floats, run: NDArray[np.intp], ahead: Floats, drifts: bool) -> tuple[Floats, Floats]:
    """Give the rows that begin and end each run, with those between if the clock drifts, and their grid positions.

    `first`, `size` and `run` give each part's first row, its count of rows and the number of its run. `ahead` is how
    many samples the part lies later on the grid than its row numbers say.
    """
    ends = np.diff(run, append=-1) != 0
    wanted = np.c_[np.roll(ends, 1) | drifts, ends & (size > 1)].ravel()
    rows, ahead = np.c_[first, first + size - 1].ravel()[wanted], np.repeat(ahead, 2)[wanted]
    if drifts:
        return rows, np.maximum.accumulate(rows + ahead - 0.5 * rows) + 0.5 * rows
    return rows, rows + np.maximum.accumulate(ahead.round())


def _summarise(time_s: Floats, offset: int, is_last: bool) -> Floats:
    """Cut a block of stamps at its gaps and about every 2 s, and describe the parts in an array of shape (7, parts).

    Its rows are a part's first row in the file, its count of rows, its first stamp, its mean stamp, the sum of products
    of stamps and centred row numbers, the time lost after it, and how many of its stamps share their time with the
    next. The block's last stamp belongs to the next block, if there is one.
    """
    steps_s = np.diff(time_s)
    lost_s, step_s = _lost_time(time_s, steps_s)
    count = len(time_s) - (not is_last)
    part = max(64, int(2 / step_s))
    first = np.union1d(np.arange(0, max(count - part // 2, 1), part), np.flatnonzero(lost_s[: count - 1]) + 1)
    size = np.diff(first, append=count)
    elapsed_s = time_s[:count] - np.repeat(time_s[first], size)
    covariance = np.add.reduceat(elapsed_s * (np.arange(count) - np.repeat(first + (size - 1) / 2, size)), first)
    mean_s = time_s[first] + np.add.reduceat(elapsed_s, first) / size
    bunched = np.add.reduceat(np.r_[steps_s < 0.05 * step_s, False][:count], first, dtype=np.float64)
    return np.array(
        [first + offset, size, time_s[first], mean_s, covariance, np.r_[lost_s, 0][first + size - 1], bunched]
    )


def _lost_time(time_s: Floats, steps_s: Floats) -> tuple[Floats, float]:
    """Give the seconds lost after each stamp but the last, and the mean step in seconds without those losses.

    A step is a gap if it is much longer than the longest steps nearby, which are those between packets, and if the
    following stamps do not make up for it.
    """
    lost_s, ticks = np.zeros(len(steps_s)), np.flatnonzero(steps_s > 0)
    if not len(ticks):
        return lost_s, 1.0
    width = min(128, max(len(ticks) // 8, 1))
    longest_s = np.maximum.reduceat(steps_s[ticks], np.arange(0, len(ticks), width))
    # Stamps that are rounded to significant digits grow coarser along the record, so what comes later counts.
    nearby_s = np.lib.stride_tricks.sliding_window_view(np.pad(longest_s, 4, "reflect"), 9)
    usual_s = np.repeat(np.median(nearby_s, axis=1), width)[: len(ticks)]
    suspects = ticks[steps_s[ticks] > 1.6 * usual_s]
    step_s = float(np.delete(steps_s, suspects).mean()) or float(steps_s.mean())
    late_s = time_s - step_s * np.arange(len(time_s))
    for at, before, after in zip(suspects, np.r_[-1, suspects][:-1], np.r_[suspects, len(steps_s)][1:], strict=True):
        reach = int(min(4 * steps_s[at], 5) / step_s) + 4
        delay_s = late_s[at + 1 : min(at + reach, after) + 1].min() - late_s[max(at - reach, before + 1) : at + 1].min()
        if delay_s > max(0.6 * step_s, 0.3 * steps_s[at]):
            lost_s[at] = delay_s
    return lost_s, step_s


def _plainest(value: float, tolerance: float) -> float:
    """Give the number with the fewest decimals that is within a relative tolerance."""
    return next(
        (plain for digits in range(9) if abs((plain := round(float(value), digits)) / value - 1) < tolerance), value
    )


def _without_jitter(time_s: Floats) -> Floats:
    """Estimate when frames were taken from when they arrived.

    Frames are taken at an even rate, so a late one that the next make up for was only delayed. A running
    median removes such delays and keeps the lasting steps of lost frames.
    """
    from scipy.ndimage import median_filter

    if len(time_s) < 16:
        return time_s
    span_s = (time_s[6:] - time_s[:-6]) / 6
    even_s = np.r_[0, np.cumsum(np.pad(median_filter(span_s, 41, mode="mirror"), (3, 2), "edge"))]
    return np.maximum.accumulate(even_s + median_filter(time_s - even_s, 11, mode="nearest"))


def _roughness(time_s: Floats, samples: Floats) -> float:
    """Give the mean distance of a sample from the line through its neighbours, relative to the mean step."""
    if len(time_s) < 16:
        return 0.0
    share = (time_s[1:-1] - time_s[:-2]) / np.maximum(time_s[2:] - time_s[:-2], 1e-9)
    steps = np.diff(np.where(np.isfinite(samples), samples, np.nan), axis=1)
    miss = steps[:, :-1] - share * (steps[:, :-1] + steps[:, 1:])
    return float(np.sum(np.nansum(np.abs(miss), axis=1) / (np.nansum(np.abs(steps), axis=1) + 1e-300)))


def _interpolate(position: Floats, values: Floats, wanted: Floats, bridge: float, smooth: bool) -> Floats:
    """Interpolate one channel. Beside a missing value, and between rows further apart than `bridge`, it is NaN."""
    distinct = np.diff(position, prepend=-np.inf) > 1e-3
    position, values = position[distinct], np.asarray(values[distinct], np.float64)
    present = np.isfinite(values)
    out = np.interp(wanted, position, np.where(present, values, np.nan))
    breaks = np.flatnonzero(np.diff(position) > bridge)
    for low, high in zip(
        np.searchsorted(wanted, position[breaks], "right"), np.searchsorted(wanted, position[breaks + 1]), strict=True
    ):
        out[low:high] = np.nan
    if smooth and present.sum() > 3:
        from scipy.interpolate import CubicSpline

        # Between equal samples the line stays, so that a flat or saturated stretch is still seen as one.
        level = np.interp(wanted, position, np.convolve(np.r_[True, np.diff(values) != 0], np.ones(4))[2:-1]) == 0
        curved = np.isfinite(out) & ~level
        out[curved] = CubicSpline(position[present], values[present])(
            np.clip(wanted[curved], position[0], position[-1])
        )
    return out
