"""Find the tops of waves, and time them between samples.

`wave` is always one channel without gaps, of shape (samples,). Peaks, centres, starts and stops are indices into it, of
shape (peaks,). Times are seconds from its first sample.
"""

import numpy as np
import scipy

from beatlake.analysis.dsp.stretches import FLAT_S
from beatlake.analysis.signals import Floats, Indices


def highest_in(wave: Floats, starts: Indices, stops: Indices) -> Indices:
    """Return the index of the highest sample from each start up to its stop."""
    ranges = zip(starts.tolist(), stops.tolist(), strict=True)
    return np.array([start + wave[start:stop].argmax() for start, stop in ranges], np.intp)


def highest_near(wave: Floats, centres: Indices, reach: int) -> Indices:
    """Move each centre to the highest sample within `reach` samples. Centres that meet become one."""
    return np.unique(highest_in(wave, np.maximum(centres - reach, 0), centres + reach + 1))


def peak_times(wave: Floats, peaks: Indices, fs_hz: float) -> Floats:
    """Time each peak by the parabola through its three samples, so that intervals do not come in steps."""
    before, top, after = wave[np.maximum(peaks - 1, 0)], wave[peaks], wave[np.minimum(peaks + 1, len(wave) - 1)]
    bend = 2 * top - before - after
    is_top = (top >= before) & (top >= after) & (bend > 0) & (peaks > 0) & (peaks < len(wave) - 1)
    shift = np.divide(after - before, 2 * bend, out=np.zeros(len(peaks)), where=is_top)
    return np.unique(peaks + shift) / fs_hz  # two samples of one height share their top


def tops_near(wave: Floats, times_s: Floats, reach_s: float, fs_hz: float) -> Floats:
    """Move each time to the top of the wave within `reach_s`."""
    centres = np.minimum(np.round(times_s * fs_hz).astype(np.intp), len(wave) - 1)
    return peak_times(wave, highest_near(wave, centres, round(reach_s * fs_hz)), fs_hz)


def standing_out(wave: Floats, peaks: Indices, share: float, reach: float) -> Indices:
    """Keep the peaks that reach `share` of the highest sample within `reach` samples."""
    return peaks[wave[peaks] >= share * scipy.ndimage.maximum_filter1d(wave, 2 * round(reach) + 1)[peaks]]


def usual_top(wave: Floats, fs_hz: float) -> float:
    """Return the usual height of a beat: the median of the highest samples of windows that each hold one."""
    return float(np.median(np.maximum.reduceat(wave, np.arange(0, len(wave), round(FLAT_S * fs_hz)))))
