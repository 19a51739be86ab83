"""Candidate heartbeats: systolic peaks, maximum slopes and onsets (sections 3.1 and 4)."""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.signal import butter, find_peaks, sosfiltfilt

from beatlake.analysis import stages
from beatlake.analysis.papers.huang.settings import Settings
from beatlake.analysis.signals import Floats, Indices, Signal

# Each kind of fiducial is a local maximum of the next derivative.
_PANELS = {"peak": "filtered wave", "slope": "first derivative", "onset": "second derivative"}
_BAND_PASS_ORDER = 2
# On an even grid a smoothing spline of degree 5 is the filter 1 / (1 + (f / cutoff)^6),
# which is a Butterworth low-pass of this order run forwards and backwards.
_SPLINE_ORDER = 3
_ALIAS_ORDER = 8
_ALIAS_CUTOFF = 0.45  # of the new sampling rate


def find_candidates(ppg: Signal, settings: Settings) -> dict[str, Floats]:
    """Give the times in seconds of the candidates of each kind: `peak`, `slope` and `onset`.

    They are the local maxima of the filtered PPG, of its first derivative and of its second, merged over the channels.
    `ppg` must have no gaps.
    """
    fine_hz = settings.upsampled_fs_hz
    band_hz = settings.one_channel_band_hz if len(ppg.samples) == 1 else settings.two_channel_band_hz
    sections = np.vstack(
        [
            butter(_BAND_PASS_ORDER, band_hz, "bandpass", fs=fine_hz, output="sos"),
            butter(_SPLINE_ORDER, settings.spline_cutoff_hz, fs=fine_hz, output="sos"),
        ]
    )
    peaks: dict[str, list[Indices]] = {name: [] for name in _PANELS}
    heights: dict[str, list[Floats]] = {name: [] for name in _PANELS}
    for channel, samples in zip(ppg.channels, ppg.samples, strict=True):
        wave = sosfiltfilt(sections, resample(samples, ppg.fs_hz, fine_hz))
        for order, (name, panel) in enumerate(_PANELS.items()):
            wave = np.gradient(wave) if order else wave
            peaks[name].append(find_peaks(wave)[0])
            heights[name].append(wave[peaks[name][-1]])
            stages.wave(f"{panel} of {channel}", panel, wave, fine_hz)
    candidates_s: dict[str, Floats] = {}
    for name, panel in _PANELS.items():
        merged, first = np.unique(np.concatenate(peaks[name]), return_index=True)
        candidates_s[name] = merged / fine_hz
        stages.points(f"{name} candidates", panel, candidates_s[name], np.concatenate(heights[name])[first])
    return candidates_s


def resample(samples: Floats, fs_hz: float, new_fs_hz: float) -> Floats:
    """Spline one channel, of shape (samples,), onto another grid that also starts at time 0.

    The first value is subtracted, so that the filters that follow start without a step.
    """
    samples = samples - samples[0]
    if fs_hz > new_fs_hz:
        samples = sosfiltfilt(butter(_ALIAS_ORDER, _ALIAS_CUTOFF * new_fs_hz, fs=fs_hz, output="sos"), samples)
    positions = np.arange(int((len(samples) - 1) * new_fs_hz / fs_hz) + 1) * fs_hz / new_fs_hz
    return map_coordinates(samples, [positions], order=3, mode="nearest")
