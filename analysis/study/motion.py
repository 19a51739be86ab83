"""Tell rest from motion by the accelerometer's mean amplitude deviation (Vähä-Ypyä et al. 2015)."""

import numpy as np

from beatlake.analysis.dsp.stretches import runs
from beatlake.analysis.signals import Floats, Phase, Track

REST, MOTION, UNKNOWN = NAMES = ("acc rest", "acc motion", "acc unknown")
WHY_UNKNOWN = "rest and motion are not told apart: that needs three axes with gravity and no offset, at 5 Hz or more"

_BLOCK_S, _BLOCKS_IN_EPOCH = 5.0, 6
_BLOCKS_AT_ONCE = 120
_RESTING_G = 0.0225  # the limit of sedentary behaviour in Vähä-Ypyä et al. 2018
_SLOWEST_HZ = 5.0


def motion_phases(track: Track, duration_s: float) -> list[Phase]:
    """Give the stretches of rest and of motion, in epochs of 30 s. An epoch that is half missing is neither.

    The unit need not be known, since gravity gives the scale. If it cannot, the result is one marker, `UNKNOWN`.
    """
    if len(track.channels) < 3 or track.fs_hz < _SLOWEST_HZ:
        return [Phase(UNKNOWN, 0.0, 0.0)]
    size = round(_BLOCK_S * track.fs_hz)
    stop, step = track.length // size * size, size * _BLOCKS_AT_ONCE
    parts = [_of_blocks(track.read(start, min(start + step, stop))[:3], size) for start in range(0, stop, step)]
    blocks = np.hstack([np.empty((5, 0)), *parts])
    known = np.isfinite(blocks).all(axis=0)
    if not known.any():
        return []
    if not (gravity := _gravity(blocks[:, known])):
        return [Phase(UNKNOWN, 0.0, 0.0)]
    epoch, epoch_s = np.arange(blocks.shape[1]) // _BLOCKS_IN_EPOCH, _BLOCKS_IN_EPOCH * size / track.fs_hz
    counts = np.bincount(epoch, known)
    moving = np.bincount(epoch, np.where(known, blocks[0], 0)) > _RESTING_G * gravity * counts
    end_s = min(duration_s, track.duration_s)
    return [
        Phase(name, float(first * epoch_s), float(min(last * epoch_s, end_s)))
        for name, marked in ((REST, ~moving), (MOTION, moving))
        for first, last in runs(marked & (2 * counts > np.bincount(epoch)))
    ]


def _of_blocks(axes: Floats, size: int) -> Floats:
    """Give each block's deviation, its mean magnitude and its three mean axes, of shape (5, blocks)."""
    axes = axes.reshape(3, -1, size)
    magnitude = np.sqrt((axes**2).sum(axis=0))
    mean = magnitude.mean(axis=1)
    return np.vstack([np.abs(magnitude - mean[:, np.newaxis]).mean(axis=1), mean, axes.mean(axis=2)])


def _gravity(blocks: Floats) -> float:
    """Give 1 g in the sensor's unit, from its calmest blocks, or 0 if it was filtered out or has an offset added."""
    calm = blocks[:, blocks[0] <= np.quantile(blocks[0], 0.25)]
    gravity = float(np.median(np.sqrt((calm[2:] ** 2).sum(axis=0))))
    filtered = gravity < 0.6 * np.median(calm[1])
    offset = (blocks[2:].min(axis=0) > 0.6 * blocks[2:].max(axis=0)).all()  # unsigned counts, around their mid-scale
    return 0.0 if filtered or offset else gravity
