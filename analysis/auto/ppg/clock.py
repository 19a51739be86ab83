"""Notice a recorder whose clock slips and catches up, which puts a sawtooth into the intervals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from beatlake.analysis.dsp.running import running_mean
from beatlake.analysis.signals import Flags, Floats

_GRID_HZ = 8
_HOP, _FRAME = 16 * _GRID_HZ, 48 * _GRID_HZ
_HZ = fft.rfftfreq(2 * _FRAME, 1 / _GRID_HZ)
_BREATH, _SLIP = slice(*_HZ.searchsorted((0.05, 0.44))), slice(*_HZ.searchsorted((0.46, 1.05)))
_SWING_MS = (25.0, 200.0)  # less does no harm; more is a pattern of early beats
_LEAST_SHARE = 0.3  # of the variance of the steps
_OVER_BREATH = 1.5  # a steady breath has a mirror image at the heart's rate less its own, but never a stronger one
_FEWEST_STEPS = 35
_REACH_FRAMES = 19  # five minutes


def clock_slips(time_s: Floats, ibi_ms: Floats) -> Flags:
    """Mark the beats near which the steps between intervals keep time with the recorder's clock.

    They then hold a line that is faster than breathing and stays in phase for most of a minute, whatever the rate
    does. Both arguments have the shape (beats,); `ibi_ms` is the interval that ends at each, or NaN if unsure.
    """
    step_ms = np.diff(ibi_ms)
    known = np.abs(step_ms) < 1.5 * _SWING_MS[1]
    at, step_ms = (time_s[:-1][known].clip(0) * _GRID_HZ).astype(np.intp), step_ms[known]
    length = (int(time_s[-1] * _GRID_HZ) // _HOP + 1) * _HOP + _FRAME
    hops = np.array([np.bincount(at // _HOP, each, length // _HOP) for each in (None, step_ms**2)])
    count, energy = sliding_window_view(hops, _FRAME // _HOP, axis=1).sum(axis=2)
    (uneven,) = ((count >= _FEWEST_STEPS) & (2 * energy > count * _SWING_MS[0] ** 2)).nonzero()
    if not len(uneven):
        return np.zeros(len(time_s), np.bool_)
    frames = sliding_window_view(np.bincount(at, step_ms, length).astype(np.float32), _FRAME)[uneven * _HOP]
    swing_ms = 2 * np.abs(fft.rfft(frames, 2 * _FRAME)[:, : _SLIP.stop]) / count[uneven, np.newaxis]
    slip_ms, slipping = swing_ms[:, _SLIP].max(axis=1), np.zeros(len(count))
    slipping[uneven] = (
        (slip_ms > np.maximum(_SWING_MS[0], _OVER_BREATH * swing_ms[:, _BREATH].max(axis=1)))
        & (slip_ms < _SWING_MS[1])
        & (slip_ms**2 / 2 > _LEAST_SHARE * energy[uneven] / count[uneven])
    )
    slipping[1:] *= slipping[:-1].copy()  # chance can fill one frame
    slipping[0] = 0
    near = running_mean(slipping, _REACH_FRAMES) > 0
    return near.take((time_s * (_GRID_HZ / _HOP)).astype(np.intp) - 1, mode="clip")
