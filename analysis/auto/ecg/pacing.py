"""Recognise a rhythm that a pacemaker sets: even, and with a spike ahead of each complex."""

import math

import numpy as np

from beatlake.analysis.compiled import compiled
from beatlake.analysis.dsp.running import running_median
from beatlake.analysis.signals import Flags, Floats

_LOWEST_FS_HZ = 100
_AMPLE_FS_HZ = 240  # below it a spike is hardly narrower than an R wave, so the rhythm must be even as a clock
_CLOCKWORK = 0.012
_RATES_BPM = (40, 130)
_EVEN = 0.05  # the step between intervals, as a share of one; a tape recorder's flutter is less
_SPIKE_S = 0.0055  # half the width of a spike that has passed a recorder's filters
_BEFORE_S, _AFTER_S = 0.3, 0.02  # where a spike is sought, around the main peak
_QUIET_S, _COMPLEX_S = 0.05, (0.045, 0.11)
_SLOT_S = 6.0


def find_paced(leads: Floats, fs_hz: float, time_s: Floats, normal: Flags) -> Flags:
    """Mark the `normal` beats of paced stretches. One in every few seconds is searched for a spike."""
    spiked = np.zeros(int(time_s[-1] / _SLOT_S) + 1, np.bool_)
    if fs_hz < _LOWEST_FS_HZ or not sum(_probe(lead, fs_hz, time_s, normal, spiked) for lead in leads):
        return np.zeros(len(normal), np.bool_)
    paced: Flags = normal & (running_median(spiked, 7)[(time_s / _SLOT_S).astype(np.intp)] > 0)
    return paced


@compiled
def _probe(samples: Floats, fs_hz: float, time_s: Floats, normal: Flags, spiked: Flags) -> int:
    """Mark and count the slots whose first beat in an even rhythm has a spike."""
    even = _EVEN if fs_hz >= _AMPLE_FS_HZ else _CLOCKWORK
    searched, count = -1, 0
    for beat in range(2, len(time_s)):
        slot, interval_s = int(time_s[beat] / _SLOT_S), time_s[beat] - time_s[beat - 1]
        if (
            slot > searched
            and normal[beat]
            and abs(interval_s - (time_s[beat - 1] - time_s[beat - 2])) < even * interval_s
            and _RATES_BPM[0] < 60 / interval_s < _RATES_BPM[1]
            and 2 * _BEFORE_S < time_s[beat] < len(samples) / fs_hz - _BEFORE_S
        ):
            searched = slot
            if _has_spike(samples, fs_hz, round(time_s[beat] * fs_hz)):
                spiked[slot], count = True, count + 1
    return count


@compiled
def _has_spike(samples: Floats, fs_hz: float, peak: int) -> bool:
    """Tell whether the sharpest point rises out of a quiet line, is brief, and has a slow deflection after it."""
    half, foot = round(_SPIKE_S * fs_hz), round(3 * _SPIKE_S * fs_hz)
    first, last = peak - round(_BEFORE_S * fs_hz), peak + round(_AFTER_S * fs_hz)
    spike, sharpest = peak, 0.0
    for at in range(first + half, last - half + 1):
        bend = abs(samples[at] - (samples[at - half] + samples[at + half]) / 2)
        if bend > sharpest:
            spike, sharpest = at, bend
    height = abs(samples[spike] - (samples[spike - foot] + samples[spike + foot]) / 2)
    if fs_hz < _AMPLE_FS_HZ:
        return bool(sharpest > height > 0.15 * _swing(samples, first, last))
    after = _swing(samples, spike + round(_COMPLEX_S[0] * fs_hz), spike + round(_COMPLEX_S[1] * fs_hz))
    return bool(
        sharpest > 0.5 * height * (half / fs_hz / _SPIKE_S) ** 2
        and _swing(samples, spike - round(_QUIET_S * fs_hz), spike - foot) < 0.25 * height
        and (after > 0.3 * height or (peak - spike) / fs_hz > _COMPLEX_S[1])
        and height > 0.15 * _swing(samples, first, last)
    )


@compiled
def _swing(samples: Floats, first: int, last: int) -> float:
    """Give the range of a stretch, or NaN if a sample is missing."""
    lowest, highest = math.inf, -math.inf
    for at in range(first, last + 1):
        if not math.isfinite(samples[at]):
            return math.nan
        lowest, highest = min(lowest, samples[at]), max(highest, samples[at])
    return highest - lowest
