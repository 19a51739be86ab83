"""Compare the P waves of neighbouring beats. Only their likeness is measured, so none has to be found."""

import math

import numpy as np

from beatlake.analysis.auto.ecg.bands import PADDING, WORKING_HZ, Singles
from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.dsp.running import running_mean, running_median
from beatlake.analysis.signals import Flags, Floats

_FIRST, _WIDTH = -36, 30  # in working samples from the beat: 270 to 60 ms before it
_PARTS = 6
_TINY = 1e-20


def _smoother(delay: int) -> Singles:
    """Give the matrix that turns slopes into the waveform's parts from 5 to 17 Hz, without level and trend."""
    time = np.clip((np.arange(_WIDTH) - delay + 0.5) / (_WIDTH - 1), 0, 1)
    curves = np.polynomial.legendre.legvander(2 * time - 1, _PARTS + 1) * (np.abs(time - 0.5) < 0.5)[:, np.newaxis]
    return np.cumsum(np.linalg.qr(curves)[0][::-1, 2:], axis=0)[::-1].astype(np.float32)


_SMOOTHERS = np.array([_smoother(0).T, _smoother(1).T], order="C")


def compare_p_waves(slopes: list[Singles], time_s: Floats, normal: Flags) -> tuple[Floats, Floats]:
    """Give the columns of `rhythm.PWaves` for each beat. Only `normal` beats are compared."""
    change, start = np.zeros(len(time_s)), time_s[normal] * WORKING_HZ + (PADDING + _FIRST)
    if len(start) < 5:
        return change, np.full(len(time_s), 0.5)
    waves, distance, likeness = np.empty((_PARTS, len(start))), np.empty(len(start)), np.empty(len(start) - 1)
    steadiness = np.array(-1.0)
    for slope in slopes:
        _cut_out(slope, start, _SMOOTHERS, waves)
        _compare(waves, running_mean(waves, 21), distance, likeness)
        change[normal] += distance / (running_median(distance, 31) + _TINY)
        steadiness = np.maximum(steadiness, running_median(likeness, 41))
    return change / len(slopes), steadiness.take(normal.cumsum() - 2, mode="clip")


@compiled_fastmath
def _cut_out(slope: Singles, start: Floats, smoothers: Singles, waves: Floats) -> None:
    """Fill `waves` with the smooth parts of the stretch at each `start`, which lies between samples."""
    for beat in range(len(start)):
        first, lateness = int(start[beat]), start[beat] - int(start[beat])
        for part in range(_PARTS):
            early = late = np.float32(0)
            for tap in range(_WIDTH):
                early += smoothers[0, part, tap] * slope[np.uintp(first + tap)]
                late += smoothers[1, part, tap] * slope[np.uintp(first + tap)]
            waves[part, beat] = early + lateness * (late - early)


@compiled_fastmath
def _compare(waves: Floats, usual: Floats, distance: Floats, likeness: Floats) -> None:
    """Fill in each wave's squared distance from the usual one, and its correlation with the next."""
    size_before = 0.0
    for beat in range(len(distance)):
        squares = misfit = shared = 0.0
        for part in range(_PARTS):
            squares += waves[part, beat] ** 2
            misfit += (waves[part, beat] - usual[part, beat]) ** 2
            shared += waves[part, beat] * waves[part, beat - 1]
        size = math.sqrt(squares) + _TINY
        if beat:
            likeness[beat - 1] = shared / (size * size_before)
        distance[beat], size_before = misfit, size
