"""Turn the channels of a PPG upright, and blend their slopes into one."""

import numpy as np

from beatlake.analysis.auto.ppg.waveform import BLOCK, Indices, Waveform
from beatlake.analysis.compiled import compiled, compiled_fastmath
from beatlake.analysis.dsp.running import running_mean, running_median
from beatlake.analysis.signals import Flags, Floats

_BASELINE_REACH = 30  # slope that lasts longer than 1.2 s is breathing or drift
_ONSET_SAMPLES = 8  # from the steepest rise to the fall of systole
_ONSET_WEIGHT = 0.6  # any more would turn over the rounded pulse of an arm, which falls fastest just before it rises


def blend_slopes(waveform: Waveform, lags: Indices) -> tuple[Floats, Floats]:
    """Average the upright slopes of the channels, each in units of its usual upstroke.

    A channel counts for more where it repeats after one beat. It is upright if it rises faster than
    it falls. A device's high-pass filter can undo that, but not that the rise ends the quiet part of
    the beat. Channels that move together are turned together.
    """
    level, described = np.zeros(waveform.rows.shape, np.float32), np.zeros((len(waveform.rows), 5, len(lags)))
    for row, slope in enumerate(waveform.slopes):
        _take_out_baseline(slope, waveform.missing[row], level[row])
        _describe_blocks(level[row], lags, described[row])
    repeats, skew, onset, highest, lowest = described.swapaxes(0, 1)
    repeats = running_mean(repeats, 3).clip(0, 1)
    weights = (repeats + 0.05) ** 2 / (1.1 - repeats) * (highest > lowest)
    votes = (weights * (skew.clip(-1.5, 1.5) + _ONSET_WEIGHT * onset.clip(-2, 2))).sum(axis=1)
    if len(votes) > 1:
        signs = np.sign(level[:, ::7])
        votes = np.einsum("it,jt->ij", signs, signs) @ votes
    polarity = np.where(votes < 0, -1.0, 1.0)
    blend = np.zeros(len(level[0]), np.float32)
    for row, share in enumerate(weights / (weights.sum(axis=0) + 1e-12)):
        usual = usual_rise(highest[row] if polarity[row] > 0 else -lowest[row])
        _add_scaled(blend, level[row], polarity[row] * share / np.where(usual > 0, usual, np.inf))
    return blend, polarity


def usual_rise(highest: Floats) -> Floats:
    """Give the running median of the blocks' steepest rises, passing over blocks without any."""
    (live,) = (highest > 0).nonzero()
    if not len(live):
        return np.zeros(len(highest))
    return np.interp(np.arange(len(highest)), live, running_median(highest[live], 5))


@compiled
def _take_out_baseline(slope: Floats, missing: Flags, out: Floats) -> None:
    total, count = 0.0, len(slope)
    for i in range(-_BASELINE_REACH, count):
        entering = slope[np.uint64(i + _BASELINE_REACH)] if i + _BASELINE_REACH < count else np.float32(0)
        leaving = slope[np.uint64(i - _BASELINE_REACH - 1)] if i > _BASELINE_REACH else np.float32(0)
        total += np.float64(entering) - leaving
        if i >= 0 and not missing[np.uint64(i)]:
            out[np.uint64(i)] = slope[np.uint64(i)] - total * (1 / (2 * _BASELINE_REACH + 1))


@compiled_fastmath
def _describe_blocks(slope: Floats, lags: Indices, out: Floats) -> None:
    """Fill in rows of each block's autocorrelation at its lag, skew, onset, highest and lowest slope.

    Onset is how much more the signal moves after its rises than before them.
    """
    count = len(slope)
    for block in range(len(lags)):
        reach = min(_ONSET_SAMPLES, lags[block] // 4 + 1)
        start, stop = max(block * BLOCK, reach), min((block + 1) * BLOCK, count - reach)
        other = start + lags[block] if stop + lags[block] <= count else max(start - lags[block], 0)
        here, later, before, after = slope[start:], slope[other:], slope[start - reach :], slope[start + reach :]
        square = cube = product = later_square = onset = highest = lowest = 0.0
        for i in range(stop - start):
            now, then = np.float64(here[i]), np.float64(later[i])
            square, cube = square + now * now, cube + now * now * now
            product, later_square = product + now * then, later_square + then * then
            onset += now * abs(now) * (after[i] + before[i]) * (after[i] - before[i])
        for i in range(stop - start):
            highest, lowest = max(highest, here[i]), min(lowest, here[i])
        if square > 0 and later_square > 0:
            out[0, block] = product / np.sqrt(square * later_square)
            out[1, block] = cube / square / np.sqrt(square / (stop - start))
            out[2, block] = onset / square**2 * (stop - start)
        out[3, block], out[4, block] = highest, lowest


@compiled_fastmath
def _add_scaled(total: Floats, values: Floats, gain: Floats) -> None:
    """Add `values` times a gain that runs straight from the middle of one block to that of the next."""
    for block in range(-1, len(gain)):
        first, second, middle = gain[max(block, 0)], gain[min(block + 1, len(gain) - 1)], block * BLOCK + BLOCK // 2
        target, source = total[max(middle, 0) : middle + BLOCK], values[max(middle, 0) :]
        for i in range(len(target)):
            target[i] += source[i] * (first + (second - first) / BLOCK * i)
