"""Describe the waves around each complex for the judge: above all, whether a P wave leads it, and which.

No P wave is searched for. What is tied to the beats survives when neighbouring beats are averaged, while noise and
the ripple of fibrillation cancel. So the features are the energies of that average, and each beat's likeness to it.
"""

import math

import numpy as np

from beatlake.analysis.auto.ecg.bands import PADDING, WORKING_HZ
from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.dsp.running import running_median
from beatlake.analysis.signals import Floats, Singles

_POINTS = 40  # in a cut-out, at half the working rate
_PEAK = 26  # the point of the main peak, so a cut-out runs from 406 ms before it to 203 ms after
_SMOOTHING = np.array([1, 3, 5, 6, 5, 3, 1], np.float32) / 24  # passes a P wave, but little muscle noise and no hum
_ZONES = {  # by the middle of each, in ms from the main peak
    "-370": (1, 4),
    "-330": (4, 7),
    "-280": (7, 10),
    "-230": (10, 13),
    "-190": (13, 16),
    "-150": (16, 18),
    "-120": (18, 20),
    "-90": (20, 22),
    "-60": (22, 24),
    "+70": (29, 32),
    "+110": (32, 35),
    "+170": (35, 40),
}
_EDGES = np.array(list(_ZONES.values()))
_P_FIRST, _P_MIDDLE, _P_STOP, _QRS_STOP = 8, 14, 21, 32
_REACHES = np.array([4, 30, 250])  # beats on each side in the near, the usual and the lasting average
_COMPARISONS = (
    *("far_p_like_last", "near_p_like_last", "far_p_like_near", "near_p_like_near", "p_like_usual", "p_like_lasting"),
    *("near_p_like_lasting", "qrs_like_lasting", "p_gain", "blocked_p", "qrs_duration", "qrs_sharpness"),
)
_ENERGIES = ("own_p", "usual_p", "far_p_scatter", "near_p_scatter", "p_misfit", "t_misfit", "qrs_against_lasting")
_FAINT = 2e-5  # of the complex's energy
_TINY = 1e-12


def describe_waves(slopes: Singles, shares: Floats, time_s: Floats, match: Floats) -> dict[str, Floats]:
    """Give features of shape (beats,).

    Args:
        slopes: The slope of each lead at the working rate, of shape (leads, samples), with the padding of `Bands`.
        shares: How much each lead counts at each beat, of shape (leads, beats).
        time_s: The beats.
        match: Each beat's correlation with the usual shape. Beats of another shape hardly enter the averages.
    """
    position = (time_s * WORKING_HZ + PADDING).clip(PADDING - 6, slopes.shape[1] - PADDING)
    likeness = np.zeros((len(_COMPARISONS), len(time_s)))
    energy = np.zeros((len(_ENERGIES) + len(_ZONES), len(time_s)))
    for slope, share in zip(slopes, shares / shares.sum(axis=0), strict=True):
        smooth = np.convolve(slope, _SMOOTHING, "same").astype(np.float32, copy=False)
        cut, noise = np.empty((len(time_s), _POINTS), np.float32), np.empty(len(time_s))
        _cut_out(smooth, position, cut, noise)
        weight = (match.clip(0.3, 0.95) ** 8 / (noise / (running_median(noise, 15) + _TINY) + 1)).astype(np.float32)
        means = np.empty((len(_REACHES), *cut.shape), np.float32)
        for reach, mean in zip(_REACHES, means, strict=True):
            _average(cut, weight, reach, mean)
        _compare(slope, smooth, position, cut, means, share, likeness, energy)
    logs = np.log((energy + _FAINT).astype(np.float32))
    features = dict(
        zip((*_COMPARISONS, *_ENERGIES, *(f"energy_at_{ms}" for ms in _ZONES)), (*likeness, *logs), strict=True)
    )
    features["p_change"] = features["p_misfit"] - running_median(features["p_misfit"], 31)
    features["t_change"] = features["t_misfit"] - running_median(features["t_misfit"], 31)
    return features


@compiled_fastmath
def _cut_out(smooth: Singles, position: Floats, cut: Singles, noise: Floats) -> None:
    """Fill in each beat's cut-out, less the baseline's drift, and its energy where the P wave would be."""
    for beat in range(len(position)):
        first, lateness = int(position[beat]) - 2 * _PEAK, np.float32(position[beat] - int(position[beat]))
        near, row = smooth[first:], cut[beat]
        for point in range(_POINTS):
            row[point] = near[2 * point] + lateness * (near[2 * point + 1] - near[2 * point])
        drift = np.float32(0)
        for point in range(_P_FIRST, _P_STOP):
            drift += row[point] / np.float32(_P_STOP - _P_FIRST)
        for point in range(_POINTS):
            row[point] -= drift
        noise[beat] = _product(cut, beat, cut, beat, _P_FIRST, _P_STOP)


@compiled_fastmath
def _average(cut: Singles, weight: Singles, reach: int, mean: Singles) -> None:
    """Fill in the weighted mean of the `reach` cut-outs on each side of each beat, without its own."""
    beats = len(cut)
    total, count = np.zeros(_POINTS), 0.0
    for beat in range(-reach, beats):
        entering, leaving = min(beat + reach, beats - 1), max(beat - reach - 1, 0)
        enters, leaves = (
            np.float64(weight[entering]) * (beat + reach < beats),
            np.float64(weight[leaving]) * (beat > reach),
        )
        count += enters - leaves
        for point in range(_POINTS):
            total[point] += enters * cut[entering, point] - leaves * cut[leaving, point]
        if beat >= 0:
            own = np.float64(weight[beat])
            per_weight = 1 / max(count - own, _TINY)
            for point in range(_POINTS):
                mean[beat, point] = (total[point] - own * cut[beat, point]) * per_weight


@compiled_fastmath
def _product(ones: Singles, one: int, others: Singles, other: int, first: int, stop: int) -> float:
    total = np.float32(0)
    for point in range(np.uintp(first), np.uintp(stop)):
        total += ones[np.uintp(one), point] * others[np.uintp(other), point]
    return float(total)


@compiled_fastmath
def _distance(ones: Singles, others: Singles, beat: int, first: int, stop: int) -> float:
    total = np.float32(0)
    for point in range(np.uintp(first), np.uintp(stop)):
        total += (ones[np.uintp(beat), point] - others[np.uintp(beat), point]) ** 2
    return float(total)


@compiled_fastmath
def _correlation(ones: Singles, one: int, others: Singles, other: int, first: int, stop: int) -> float:
    both = own = theirs = np.float32(0)
    for point in range(np.uintp(first), np.uintp(stop)):
        a, b = ones[np.uintp(one), point], others[np.uintp(other), point]
        both, own, theirs = both + a * b, own + a * a, theirs + b * b
    return float(both) / math.sqrt(float(own) * float(theirs) + _TINY**2)


@compiled_fastmath
def _compare(
    slope: Singles,
    smooth: Singles,
    position: Floats,
    cut: Singles,
    means: Singles,
    shares: Floats,
    likeness: Floats,
    energy: Floats,
) -> None:
    """Add one lead's `shares` to the rows of `_COMPARISONS`, and to those of `_ENERGIES` and `_ZONES`."""
    near, usual, lasting = means[0], means[1], means[2]
    for beat in range(len(cut)):
        last, at, share = beat - 1 if beat else 1, int(position[beat]), shares[beat]
        likeness[0, beat] += share * _correlation(cut, beat, cut, last, _P_FIRST, _P_MIDDLE)
        likeness[1, beat] += share * _correlation(cut, beat, cut, last, _P_MIDDLE, _P_STOP)
        likeness[2, beat] += share * _correlation(cut, beat, near, beat, _P_FIRST, _P_MIDDLE)
        likeness[3, beat] += share * _correlation(cut, beat, near, beat, _P_MIDDLE, _P_STOP)
        likeness[4, beat] += share * _correlation(cut, beat, usual, beat, _P_FIRST, _P_STOP)
        likeness[5, beat] += share * _correlation(cut, beat, lasting, beat, _P_FIRST, _P_STOP)
        likeness[6, beat] += share * _correlation(near, beat, lasting, beat, _P_FIRST, _P_STOP)
        likeness[7, beat] += share * _correlation(cut, beat, lasting, beat, _P_STOP, _QRS_STOP)
        usual_p = _product(usual, beat, usual, beat, _P_FIRST, _P_STOP) + _TINY
        likeness[8, beat] += share * min(max(_product(cut, beat, usual, beat, _P_FIRST, _P_STOP) / usual_p, -2.0), 3.0)
        if beat:
            likeness[9, beat] += share * _blocked_p(smooth, int(position[last]), at, usual[beat], usual_p)
        size = power = _TINY
        for sample in range(at - 13, at + 15):
            size, power = size + abs(slope[sample]), power + slope[sample] ** 2
        own_qrs = _product(cut, beat, cut, beat, _P_STOP, _QRS_STOP) + _TINY
        likeness[10, beat] += share * size * size / power
        likeness[11, beat] += share * min(own_qrs / power, 1.0)

        per_qrs = share / (_product(near, beat, near, beat, _P_STOP, _QRS_STOP) + 0.05 * own_qrs)
        energy[0, beat] += per_qrs * _product(cut, beat, cut, beat, _P_FIRST, _P_STOP)
        energy[1, beat] += per_qrs * usual_p
        energy[2, beat] += per_qrs * _distance(cut, near, beat, _P_FIRST, _P_MIDDLE)
        energy[3, beat] += per_qrs * _distance(cut, near, beat, _P_MIDDLE, _P_STOP)
        energy[4, beat] += per_qrs * _distance(cut, usual, beat, _P_FIRST + 2, _P_STOP)
        energy[5, beat] += per_qrs * _distance(cut, usual, beat, _QRS_STOP, _POINTS)
        energy[6, beat] += (
            share * own_qrs / (_product(lasting, beat, lasting, beat, _P_STOP, _QRS_STOP) + 0.01 * own_qrs)
        )
        for zone in range(len(_EDGES)):
            energy[7 + zone, beat] += per_qrs * _product(near, beat, near, beat, _EDGES[zone, 0], _EDGES[zone, 1])


@compiled_fastmath
def _blocked_p(smooth: Singles, before: int, at: int, usual: Singles, usual_p: float) -> float:
    """Tell, from 0 to 1, how well the usual P wave fits the middle of a long interval, where a blocked one lies."""
    least = usual_p
    if 0.9 * WORKING_HZ < at - before < 4 * WORKING_HZ:
        middle = (before + at) // 2 - 2 * _PEAK
        for first in range(middle - 10, middle + 5):
            misfit = 0.0
            for point in range(_P_FIRST, _P_STOP):
                misfit += (smooth[np.uintp(first + 2 * point)] - usual[point]) ** 2
            least = min(least, misfit)
    return 1 - least / usual_p
