"""Learn the two commonest shapes of beat in each block of half a minute."""

import math
from dataclasses import dataclass

import numpy as np

from beatlake.analysis.auto.ecg.bands import PADDING, WORKING_HZ, Bands
from beatlake.analysis.auto.ecg.candidates import CELL, Candidates
from beatlake.analysis.auto.ecg.fit import GROUPS, WIDTH, fit_shapes, group_beats
from beatlake.analysis.compiled import compiled, compiled_fastmath
from beatlake.analysis.signals import Flags, Floats, Indices, Singles

_BLOCK = 30 * WORKING_HZ
_REACH = 4  # a block in noise borrows the shapes of a cleaner one up to so many blocks away
_AMPLE_SHARE = 0.75  # a block borrows nothing if this share of its beats have one of its two shapes
_LEAST_SHARE = 0.45  # below this share the shapes are not a heartbeat's; noise alone seldom reaches it
_LEAST_CONTRAST = 1.9  # beats must be this many times higher than the floor; steady noise has 1.5 and hum has 1
_LEAST_STEPS = 2.5  # a beat must be higher than this many steps of the converter
_FINE = 4  # points per working sample at which a shape's peak is sought
_FINE_TIME = np.arange(_FINE * (WIDTH - 1) + 1) / _FINE
_DISTANCE = np.arange(WIDTH)[:, np.newaxis] - _FINE_TIME
_TAPER = np.minimum(np.minimum(_FINE_TIME, _FINE_TIME[::-1]) / 6, 1)  # at a high rate, a T wave reaches the edges
_TO_FINE = 0.6 * np.sinc(0.6 * _DISTANCE) * np.sinc(np.clip(_DISTANCE / 6, -1, 1)) * _TAPER  # it also keeps out hum
_TINY = 1e-30


@dataclass(frozen=True)
class Shapes:
    """The shapes to look for in each block.

    Attributes:
        usual: The commonest shape, of shape (blocks, rows of `Bands.waves`, WIDTH).
        other: The second commonest, which is zero where there is none.
        sound: Whether a block's shapes are those of a heartbeat, of shape (blocks,).
        peak: Where the usual shape has its main peak, in working samples after its middle, of shape (blocks,).
        drift: How many working samples later a block's shape puts the peak of one and the same beat than the shape of
            the block before does, of shape (blocks + 1,). It is zero at both ends.
        polarity: Positive where the main peak points up, of shape (blocks, leads).
    """

    usual: Singles
    other: Singles
    sound: Flags
    peak: Floats
    drift: Floats
    polarity: Floats

    def locate(self, position: Indices) -> tuple[Indices, Floats]:
        """Give the block of each position, and how many working samples after a fitted shape's middle its peak lies.

        The drift between two blocks is spread over both, so that the interval across their border does not take it all.
        """
        block = _block_of(position, len(self.sound))
        phase = np.minimum(np.maximum((position - PADDING) / _BLOCK - block, 0), 1)
        at_start, slope = self.peak - self.drift[:-1] / 2, (self.drift[:-1] + self.drift[1:]) / 2
        return block, at_start[block] + phase * slope[block]


def learn_shapes(bands: Bands, candidates: Candidates, beats: Indices) -> Shapes:
    """Group each block's beats by their shape, and keep the two largest groups.

    A block in which few beats share a shape is noisy, and borrows the shapes of a cleaner block nearby. `beats` are the
    indices of the candidates that were taken for beats by their height alone.
    """
    blocks = max(round((bands.waves.shape[1] - 3 * PADDING) / _BLOCK), 1)
    position = candidates.position[beats]
    block = _block_of(position, blocks)
    means, member = group_beats(bands.waves, candidates.weights, position, block, blocks)
    groups, worth = np.empty((2, blocks), np.intp), np.empty(blocks)
    contrast = np.log(candidates.height[beats] / candidates.floor[beats])
    _choose_groups(position, block, member, contrast, np.zeros((2, blocks * GROUPS)), groups, worth)
    usual, other = means.take(groups, axis=0)
    other[groups[1] < 0] = 0

    weights = np.add.reduceat(candidates.weights, np.arange(blocks) * (_BLOCK // CELL) + PADDING // CELL, axis=1)
    trace = usual[:, len(weights) :].cumsum(axis=2)
    trace = (trace - np.sort(trace)[:, :, WIDTH // 2, np.newaxis]) @ _TO_FINE
    peak, resolved, polarity = np.empty(blocks), np.zeros(blocks, np.bool_), np.zeros(trace.shape[:2])
    _main_peaks(trace, usual, weights, bands.resolution, peak, resolved, polarity)
    worth *= resolved

    source = _sources(worth)
    usual, peak = usual.take(source, axis=0), peak[source]
    drift = _drift(usual, peak, weights)
    return Shapes(usual, other.take(source, axis=0), worth[source] >= _LEAST_SHARE, peak, drift, polarity[source])


def _block_of(position: Indices, blocks: int) -> Indices:
    return np.minimum(np.maximum(position - PADDING, 0) // _BLOCK, blocks - 1)


@compiled
def _choose_groups(
    position: Indices,
    block: Indices,
    member: Indices,
    log_contrast: Floats,
    work: Floats,
    groups: Indices,
    worth: Floats,
) -> None:
    """Fill in `groups`, of shape (2, blocks), with each block's two best groups. The second is -1 if it is rare.

    `worth` gets the share of the block's beats in those groups, or 0 if the beats do not stand out from the floor.
    """
    votes, counts, beat, last = work[0], work[1], 0, len(position) - 1
    for now in range(len(worth)):
        total, margin = 0, 0.0
        while beat <= last and block[beat] == now:
            if member[beat] >= 0:
                before = position[beat] - position[beat - 1] if beat else WORKING_HZ
                after = position[beat + 1] - position[beat] if beat < last else WORKING_HZ
                votes[member[beat]] += min(before / after, 1.0)  # an early beat counts less, which settles bigeminy
                counts[member[beat]] += 1
            total, margin, beat = total + 1, margin + log_contrast[beat] - math.log(_LEAST_CONTRAST), beat + 1
        best, second = now * GROUPS, now * GROUPS + 1
        for group in range(now * GROUPS + 1, (now + 1) * GROUPS):
            if votes[group] > votes[best]:
                best, second = group, best
            elif votes[group] > votes[second]:
                second = group
        recurs = counts[second] >= 3
        groups[0, now], groups[1, now] = best, second if recurs else -1
        share = (counts[best] + recurs * counts[second]) / (total + 1)
        worth[now] = min(share, _AMPLE_SHARE) if counts[best] > 1 and margin > 0 else 0.0


def _sources(worth: Floats) -> Indices:
    """Give the block whose shapes each block takes."""
    own = np.arange(len(worth))
    if worth.min() == _AMPLE_SHARE:
        return own
    away = np.arange(-_REACH, _REACH + 1)
    near = np.minimum(np.maximum(own[:, np.newaxis] + away, 0), len(worth) - 1)
    source: Indices = near[own, (worth[near] - 0.02 * np.abs(away)).argmax(axis=1)]
    return source


@compiled_fastmath
def _main_peaks(
    trace: Floats, usual: Singles, weights: Singles, resolution: Floats, peak: Floats, resolved: Flags, polarity: Floats
) -> None:
    """Fill in each block's `peak` and `polarity`, and whether its beat is `resolved` by the converter's steps.

    `trace` is the usual shape as an ECG, of shape (blocks, leads, fine points). The peak is the centre of mass of its
    eighth power. Unlike a maximum, that cannot jump between an R and an S wave of nearly one height.
    """
    for block in range(len(trace)):
        moment, total = 0.0, _TINY
        for lead in range(trace.shape[1]):
            lowest = highest = power = 0.0  # a trace tapers to 0
            for point in range(trace.shape[2]):
                lowest, highest = min(lowest, trace[block, lead, point]), max(highest, trace[block, lead, point])
            resolved[block] |= highest - lowest > _LEAST_STEPS * resolution[lead]
            for row in range(2 * lead, 2 * lead + 2):
                for tap in range(usual.shape[2]):
                    power += weights[row, block] * usual[block, row, tap] ** 2
            for point in range(trace.shape[2]):
                scaled = trace[block, lead, point] / max(highest, -lowest, _TINY)
                mass = scaled**8
                moment, total = moment + power * mass * point / _FINE, total + power * mass
                polarity[block, lead] += mass * scaled
        peak[block] = moment / total - WIDTH // 2


def _drift(usual: Singles, peak: Floats, weights: Singles) -> Floats:
    """Give `Shapes.drift`, by fitting each block's shape to that of the block before.

    `fit_shapes` works on a record, so the shapes are laid out as one, in which each block takes two cells.
    """
    blocks, rows = usual.shape[:2]
    record = np.zeros((rows, blocks, 2 * CELL), np.float32)
    record[:, :, CELL - WIDTH // 2 : CELL + WIDTH // 2] = usual.transpose(1, 0, 2)
    middle, following = np.arange(CELL, 2 * CELL * (blocks - 1), 2 * CELL), np.arange(1, blocks)
    fits = fit_shapes(record.reshape(rows, -1), weights.repeat(2, axis=1), middle, usual, following)
    drift = np.zeros(blocks + 1)
    drift[1:-1] = (fits.match > 0.7) * (fits.position - middle + peak[1:] - peak[:-1])
    return drift
