"""Find the landmarks of one averaged pulse (Elgendi 2012; Takazawa et al. 1998)."""

from typing import NamedTuple

import numpy as np

from beatlake.analysis.signals import Floats, Indices

GRID_HZ = 500.0
_MS = 1000 / GRID_HZ
_LEVEL = 0.05  # of the steepest slope; a slower rise belongs to the diastole before
_FAST_SYSTOLE_S = 0.36
_FAINTEST = 0.03  # of the wave a; a smaller turn of the second derivative is no wave
_LOWEST_CREST = 0.03  # of the pulse's height


class Contour(NamedTuple):
    """`figures` are by the names of their columns, without those whose landmark is not seen."""

    foot_s: float  # from the first sample
    figures: dict[str, float]


def measure_contour(wave: Floats, beat: int, cycle: int) -> Contour | None:
    """Measure a smooth pulse that points up, or give None if it has no clear rise.

    Args:
        wave: Shape (samples,), at `GRID_HZ`. It reaches from well before the pulse's foot until after the next one's.
        beat: The sample at which the method placed the beat, anywhere from the foot to the peak.
        cycle: The samples from one beat to the next.
    """
    slope, first = np.gradient(wave), max(beat - int(0.3 * cycle), 1)
    steepest = first + int(slope[first : beat + int(0.25 * cycle)].argmax())
    first = max(steepest - int(0.3 * cycle), 0)
    falling = np.flatnonzero(slope[first:steepest] <= _LEVEL * slope[steepest])
    onset = first + int(falling[-1] if len(falling) else 0)
    end = min(onset + cycle, len(wave) - 1)
    peak = steepest + int(wave[steepest : onset + int(0.55 * cycle) + 1].argmax())
    height = float(wave[peak] - wave[onset])
    if height <= 0 or slope[steepest] <= 0 or not steepest < peak < onset + int(0.55 * cycle):
        return None
    level, bend = (wave - wave[onset]) / height, np.gradient(slope)
    foot = steepest - level[steepest] * height / slope[steepest]
    figures = {"pulse_amplitude": height, "rise_ms": (peak - foot) * _MS}
    if len(below := np.flatnonzero(level[peak:end] < 0.5)):
        fall = peak + below[0]
        half_up = np.interp(0.5, np.maximum.accumulate(level[onset : peak + 1]), np.arange(onset, peak + 1))
        figures["pulse_width_ms"] = (fall - (0.5 - level[fall]) / (level[fall - 1] - level[fall]) - half_up) * _MS
    a = onset + int(bend[onset:steepest].argmax()) if steepest > onset else onset
    last = onset + int(0.9 * cycle)  # what comes later may belong to the next pulse
    tops, troughs = (_turns(sign * bend, steepest, last) for sign in (1, -1))
    if bend[a] <= 0 or not len(troughs):
        return Contour(foot / GRID_HZ, figures)
    ratios, b = bend / bend[a], troughs[0]
    figures["b_a_ratio"] = ratios[b]
    # The notch ends the systole, which takes a quarter to 60 % of the cycle, and more at a fast rate.
    latest = onset + max(0.6 * cycle, min(0.75 * cycle, _FAST_SYSTOLE_S * GRID_HZ))
    late = tops[(tops > max(peak, b, onset + 0.25 * cycle)) & (tops < latest) & (ratios[tops] > _FAINTEST)]
    if len(late):
        e = int(late[ratios[late].argmax()])
        figures |= _systolic_waves(ratios, b, e, tops, troughs)
        figures |= _reflection(level, slope[:last], e, troughs[ratios[troughs] < -_FAINTEST / 3], foot, peak)
    return Contour(foot / GRID_HZ, figures)


def _turns(values: Floats, start: int, stop: int) -> Indices:
    """Give the samples from `start` until `stop` at which the values peak."""
    part = values[start:stop]
    return start + 1 + np.flatnonzero((part[1:-1] > part[:-2]) & (part[1:-1] >= part[2:]))


def _systolic_waves(ratios: Floats, b: int, e: int, tops: Indices, troughs: Indices) -> dict[str, float]:
    """c and d are the highest peak between b and e and the lowest trough after it. In many pulses they have merged."""
    figures = {"e_a_ratio": ratios[e]}
    if len(inner := tops[(tops > b) & (tops < e)]):
        c = inner[ratios[inner].argmax()]
        if len(after := troughs[(troughs > c) & (troughs < e)]):
            d = after[ratios[after].argmin()]
            figures |= {"c_a_ratio": ratios[c], "d_a_ratio": ratios[d]}
            figures["ageing_index"] = ratios[b] - ratios[c] - ratios[d] - ratios[e]
    return figures


def _reflection(level: Floats, slope: Floats, e: int, bends: Indices, foot: float, peak: int) -> dict[str, float]:
    """The notch is the dip that follows e, or e itself if the pulse only flattens there.

    The diastolic wave is the peak after that dip, or else the shoulder, where the pulse falls most slowly. Either needs
    one of the `bends` after it, at which the pulse curves downwards again, and must stand above the foot. A pulse that
    only levels off has none, nor has one that climbs back from the undershoot of a device's filter.
    """
    without = {"notch_ms": (e - foot) * _MS}
    if not len(after := bends[bends > e]):
        return without
    flattest = e + int(slope[e : after[0] + 1].argmax())
    notch, crest = e, flattest
    if slope[flattest] > 0:
        if not len(falling := np.flatnonzero(slope[flattest:] <= 0)):
            return without
        notch, crest = peak + int(level[peak : flattest + 1].argmin()), flattest + int(falling[0])
    elif flattest - e > (len(slope) - foot) / 4:  # so late a shoulder is a ripple in the diastole
        return without
    if level[crest] < _LOWEST_CREST:
        return without
    return {"notch_ms": (notch - foot) * _MS, "reflection_ms": (crest - peak) * _MS, "reflection_index": level[crest]}
