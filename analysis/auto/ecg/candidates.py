"""Weigh leads and bands by their noise, and list every burst that could be a QRS complex."""

import math
from dataclasses import dataclass

import numpy as np

from beatlake.analysis.auto.ecg.bands import PADDING, Indices, Singles
from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.signals import Flags, Floats

CELL = 32  # working samples that share one estimate of noise and of beat height
_ENVELOPE_CELL = CELL // 2
_FLOOR_CELLS = 9
_TOP_CELLS = 8  # 2 s hold a beat at any rate
_LEVEL_TOPS = 7
_CLEAN = 0.1  # noise below this share of a beat earns a band no more weight
_LOWEST = 0.14  # of a beat's height
_LEAST_CLARITY = 0.25
_SILENT = 1e-6


@dataclass(frozen=True)
class Candidates:
    """Peaks of the bands' joint envelope. Heights are relative to the beats nearby."""

    position: Indices  # in working samples
    height: Floats
    upper: Floats  # the height in the upper band alone
    floor: Floats  # the height of what lies between beats
    weights: Singles  # per band of each lead, and per cell: the inverse of the noise power
    shares: Floats  # per lead, its part in the joint envelope over the whole record


def find_candidates(envelopes: Singles, live: Flags) -> Candidates:
    """`live` tells for each row of `envelopes` the cells in which it has a signal."""
    log_floor, level = np.empty(live.shape), np.empty(live.shape)
    quarters = envelopes[:, :: _ENVELOPE_CELL // 4] + np.float32(_SILENT)
    logs = np.log(quarters, out=quarters)
    for row, envelope in enumerate(envelopes):
        _fill_log_floor(logs[row], live[row], log_floor[row])
        _fill_level(envelope, live[row], np.empty((2, live.shape[1] // _TOP_CELLS + 1)), level[row])
    floor = np.exp(log_floor)
    weights, scales = np.empty(live.shape, np.float32), np.empty(live.shape, np.float32)
    shares = np.zeros(len(live) // 2)
    _weigh(floor, level, live, weights, scales, shares)
    position = np.empty(envelopes.shape[1] // 3, np.intp)
    position = position[: _peaks(envelopes, scales, np.zeros(envelopes.shape[1], np.float32), position)]
    heights = np.empty((3, len(position)))
    _measure(envelopes, scales, floor, level, position, heights)
    return Candidates(2 * position, heights[0], heights[1], heights[2], weights, shares)


@compiled_fastmath
def _fill_level(envelope: Singles, live: Flags, work: Floats, level: Floats) -> None:
    """Draw a line through a running median of the highest peaks, over the time that has a signal."""
    tops, middles, count = work[0], work[1], 0
    for start in range(PADDING // CELL, len(live), _TOP_CELLS):
        top, used = np.float32(_SILENT), False
        for cell in range(start, min(start + _TOP_CELLS, len(live))):
            used |= live[cell]
            for step in range(_ENVELOPE_CELL):
                top = max(top, envelope[np.uintp(cell * _ENVELOPE_CELL + step)])
        tops[count], middles[count] = top, start + _TOP_CELLS // 2
        count += used
    reach, last = min(_LEVEL_TOPS // 2, (count - 1) // 2), count - 1
    cell, median = 0, 1.0
    for index in range(count):
        before, median = median, 0.0
        for one in range(index - reach, index + reach + 1):  # mirrored at the ends
            value, below = tops[last - abs(last - abs(one))], 0
            for other in range(index - reach, index + reach + 1):
                below += tops[last - abs(last - abs(other))] < value
            median = max(median, value * (below <= reach))
        slope = (median - before) / (middles[index] - middles[index - 1]) if index else 0.0
        while cell < min(middles[index], len(live)):
            level[cell], cell = median + slope * (cell - middles[index]), cell + 1
    for rest in range(cell, len(live)):
        level[rest] = median


@compiled_fastmath
def _fill_log_floor(logs: Singles, live: Flags, out: Floats) -> None:
    """Take a running mean of four logarithms a cell, which the brief peaks of beats hardly raise."""
    reach, total, count = _FLOOR_CELLS // 2, 0.0, 0
    for cell in range(len(live) + reach):
        for edge, sign in ((cell, 1), (cell - _FLOOR_CELLS, -1)):
            if 0 <= edge < len(live) and live[edge]:
                total += sign * (logs[4 * edge] + logs[4 * edge + 1] + logs[4 * edge + 2] + logs[4 * edge + 3])
                count += sign * 4
        if cell >= reach:
            out[cell - reach] = total / max(count, 1)


@compiled_fastmath
def _weigh(floor: Floats, level: Floats, live: Flags, weights: Singles, scales: Singles, shares: Floats) -> None:
    """Fill in `weights`, `shares`, and the `scales` that give a beat a height of 1 in the joint envelope."""
    rows = len(live)
    for cell in range(live.shape[1]):
        clearest, total = _SILENT, 0.0
        for row in range(rows):
            weights[row, cell] = live[row, cell] / (floor[row, cell] ** 2 + (_CLEAN * level[row, cell]) ** 2)
        for row in range(0, rows, 2):
            clearest = max(clearest, _lead_power(weights, level, row, cell))
        for row in range(0, rows, 2):
            # Play down a lead that is noisier than the best, since its noise comes in bursts. Drop a far worse one.
            clarity = _lead_power(weights, level, row, cell)
            trust = min(max((clarity / clearest - _LEAST_CLARITY) / (1 - 2 * _LEAST_CLARITY), 0.0), 1.0)
            weights[row, cell] *= trust
            weights[row + 1, cell] *= trust
            total += trust * clarity
        for row in range(rows):
            scales[row, cell] = weights[row, cell] / max(total, _SILENT)
            shares[row // 2] += scales[row, cell] * level[row, cell] ** 2


@compiled_fastmath
def _lead_power(weights: Singles, heights: Floats, row: int, cell: int) -> float:
    """Add the weighted squares in the two bands of the lead that starts at `row`."""
    return float(weights[row, cell] * heights[row, cell] ** 2 + weights[row + 1, cell] * heights[row + 1, cell] ** 2)


@compiled_fastmath
def _measure(envelopes: Singles, scales: Singles, floor: Floats, level: Floats, position: Indices, out: Floats) -> None:
    """Fill in the `height`, `upper` and `floor` of each peak."""
    for peak in range(len(position)):
        at, cell = position[peak], position[peak] // _ENVELOPE_CELL
        height = upper_power = upper_share = floor_power = 0.0
        for row in range(0, len(scales), 2):
            lower = scales[row, cell] * envelopes[row, at] ** 2
            upper = scales[row + 1, cell] * envelopes[row + 1, at] ** 2
            # A mean of the leads' heights, not of their squares, since a burst in one lead is mostly an artefact.
            height += math.sqrt(_lead_power(scales, level, row, cell) * (lower + upper))
            upper_power += upper
            upper_share += scales[row + 1, cell] * level[row + 1, cell] ** 2
            floor_power += _lead_power(scales, floor, row, cell)
        out[0, peak] = height
        out[1, peak] = math.sqrt(upper_power / max(upper_share, _SILENT))
        out[2, peak] = math.sqrt(floor_power)


@compiled_fastmath
def _peaks(envelopes: Singles, scales: Singles, power: Singles, position: Indices) -> int:
    """Fill `power` with the joint envelope's square and `position` with its peaks, and count them."""
    for row in range(len(envelopes)):
        for cell in range(scales.shape[1]):
            scale = scales[row, cell]
            for step in range(_ENVELOPE_CELL):
                at = np.uintp(cell * _ENVELOPE_CELL + step)
                power[at] += scale * envelopes[row, at] * envelopes[row, at]
    count = 0
    for index in range(len(power) - 6):
        top = power[index + 3]
        if top > _LOWEST**2 and top > power[index + 2] and top >= power[index + 4]:
            position[count] = index + 3
            count += (
                (top > power[index]) & (top > power[index + 1]) & (top >= power[index + 5]) & (top >= power[index + 6])
            )
    return count
