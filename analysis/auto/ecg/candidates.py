"""Weigh leads and bands by their noise, and list every burst that could be a QRS complex."""

import math
from dataclasses import dataclass

import numpy as np

from beatlake.analysis.auto.ecg.bands import PADDING
from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.signals import Flags, Floats, Indices, Singles

CELL = 32  # working samples that share one estimate of noise and of beat height
_ENVELOPE_CELL = CELL // 2
_FLOOR_CELLS = 9  # the noise floor is a mean over this many cells
_TOP_CELLS = 8  # this many cells last 2 s, and so hold a beat at any heart rate
_LEVEL_TOPS = 7  # the height of beats is the median of the highest values of this many such stretches
_CLEAN = 0.1  # noise below this share of a beat earns a band no more weight
_LOWEST = 0.14  # a peak below this share of a beat's height is not a candidate
_LEAST_CLARITY = 0.25  # a lead is dropped below this share of the best lead's ratio of beat power to noise power
_SILENT = 1e-6  # stands in for zero in logarithms and divisions


@dataclass(frozen=True)
class Candidates:
    """The peaks of the bands' joint envelope. The first four arrays have the shape (candidates,).

    Attributes:
        position: In working samples, counted from the start of the padding.
        height: Relative to the beats nearby, so that a usual beat has 1.
        upper: The same in the upper band alone.
        floor: The height of what lies between the beats there.
        weights: The inverse of each band's noise power, of shape (2 * leads, cells).
        shares: Each lead's part in the joint envelope, summed over the record, of shape (leads,).
    """

    position: Indices
    height: Floats
    upper: Floats
    floor: Floats
    weights: Singles
    shares: Floats


def find_candidates(envelopes: Singles, live: Flags) -> Candidates:
    """Join the bands' envelopes into one, and list its peaks.

    In every cell, each band's noise floor and the height of its beats are estimated. The cleaner a band is there, the
    more it counts in the joint envelope. Every peak that is not tiny beside the beats nearby is a candidate.

    Args:
        envelopes: `Bands.envelopes`.
        live: Whether each band has a signal in each cell, of shape (2 * leads, cells).
    """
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
    """Fill `level` with the height of one band's beats in each cell.

    The highest value of every 2 s that have a signal is taken for a beat. The level is a line through the running
    median of those values.
    """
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
    """Fill `out` with the logarithm of one band's noise floor in each cell.

    `logs` holds the envelope's logarithm at four points in each cell. Their running mean is the floor, because the
    brief peaks of beats hardly raise a mean of logarithms.
    """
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
    """Decide how much each band counts in each cell, from its noise `floor` and the `level` of its beats.

    This fills in the `weights` and `shares` of `Candidates`, and the `scales` that give a usual beat a height of 1 in
    the joint envelope.
    """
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
