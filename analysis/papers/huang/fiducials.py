"""Candidate heartbeats: systolic peaks, maximum slopes and onsets (sections 3.1 and 4)."""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.signal import butter, find_peaks, sosfiltfilt

from beatlake.analysis.papers.huang.settings import Settings
from beatlake.analysis.signals import Floats

_BAND_PASS_ORDER = 2
# On an even grid a smoothing spline of degree 5 is the filter 1 / (1 + (f / cutoff)^6),
# which is a Butterworth low-pass of this order run forwards and backwards.
_SPLINE_ORDER = 3
_ALIAS_ORDER = 8
_ALIAS_CUTOFF = 0.45  # of the new sampling rate


def find_candidates(channels: Floats, fs_hz: float, settings: Settings) -> dict[str, Floats]:
    """Return the times of the local maxima of the PPG and of its two derivatives, merged over the channels."""
    fine_hz = settings.upsampled_fs_hz
    band_hz = settings.one_channel_band_hz if len(channels) == 1 else settings.two_channel_band_hz
    sections = np.vstack(
        [
            butter(_BAND_PASS_ORDER, band_hz, "bandpass", fs=fine_hz, output="sos"),
            butter(_SPLINE_ORDER, settings.spline_cutoff_hz, fs=fine_hz, output="sos"),
        ]
    )
    found: dict[str, list[Floats]] = {"peak": [], "slope": [], "onset": []}
    for samples in channels:
        wave = sosfiltfilt(sections, resample(samples, fs_hz, fine_hz))
        for times in found.values():
            times.append(find_peaks(wave)[0] / fine_hz)
            wave = np.gradient(wave)
    return {name: np.unique(np.concatenate(times)) for name, times in found.items()}


def resample(samples: Floats, fs_hz: float, new_fs_hz: float) -> Floats:
    """Spline the samples onto another grid that also starts at time 0, less their first value."""
    samples = samples - samples[0]
    if fs_hz > new_fs_hz:
        samples = sosfiltfilt(butter(_ALIAS_ORDER, _ALIAS_CUTOFF * new_fs_hz, fs=fs_hz, output="sos"), samples)
    positions = np.arange(int((len(samples) - 1) * new_fs_hz / fs_hz) + 1) * fs_hz / new_fs_hz
    return map_coordinates(samples, [positions], order=3, mode="nearest")
