"""Choose a channel and its polarity for the methods whose papers have one upright channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.fft import irfft, rfft

from beatlake.analysis.detection import Detection
from beatlake.analysis.dsp.filters import band_pass
from beatlake.analysis.dsp.stretches import in_stretches, live_stretches
from beatlake.analysis.parameters import parameter
from beatlake.analysis.signals import Floats, Signal

Polarity = Literal["auto", "up", "down"]

SHORTEST_S = 2.0  # holds a beat at any rate from 30 bpm
_BAND_HZ = {"ppg": (0.5, 8.0), "ecg": (2.0, 35.0)}
_PERIODS_S = (0.3, 2.0)


@dataclass(frozen=True)
class Upright:
    """The setting of every method that needs its waves to point up."""

    polarity: Literal["auto", "up", "down"] = parameter(
        "auto", "Whether R waves or pulses point up or down in the file; auto looks."
    )


def best_channel(signal: Signal) -> int:
    """Give the row of the channel to use.

    For ECG it is the first lead that is live at least half as long as any other. For PPG it is the most periodic
    channel.
    """
    rows = range(len(signal.samples))
    if len(rows) == 1:
        return 0
    if signal.kind == "ppg":
        return int(np.argmax([_periodicity(signal, row) for row in rows]))
    live = np.array([np.diff(live_stretches(lead, signal.fs_hz, SHORTEST_S)).sum() for lead in signal.samples])
    return int(np.argmax(2 * live >= live.max()))


def find_polarity(signal: Signal, row: int, polarity: Polarity) -> int:
    """Give 1 if the channel in `row` is upright, and -1 if it must be turned over.

    With `auto` it is upside down if in most windows an ECG's largest wave points down, or a PPG falls faster than it
    rises.
    """
    if polarity != "auto":
        return 1 if polarity == "up" else -1
    windows = _windows(signal, row, SHORTEST_S)
    if signal.kind == "ppg":
        windows = np.diff(windows)
    upright = windows.max(axis=1) >= -windows.min(axis=1)
    return 1 if 2 * upright.sum() >= len(upright) else -1


def on_best_channel(signal: Signal, find_times: Callable[[Floats], Floats], polarity: Polarity | None) -> Detection:
    """Run a detector for one clean, upright channel on a signal that may have several channels and gaps.

    Args:
        find_times: Takes the samples of one live stretch, of shape (samples,) and less their mean, and gives its beats
            in seconds from the first sample.
        polarity: Which way up the signal is, or None for a detector to which that does not matter.
    """
    row = best_channel(signal)
    sign = 1 if polarity is None else find_polarity(signal, row, polarity)

    def find(samples: Floats) -> Detection:
        return Detection.from_beats(find_times(sign * (samples - samples.mean())), polarity=sign)

    return require_intervals(in_stretches(signal, row, find, SHORTEST_S))


def require_intervals(detection: Detection) -> Detection:
    """Call a detection without a single interval unusable."""
    if detection.unusable or len(detection.intervals):
        return detection
    return replace(Detection.nothing("no two beats in a row were found"), channel=detection.channel)


def _windows(signal: Signal, row: int, window_s: float) -> Floats:
    """Cut the band-passed live stretches of a channel into rows of one length."""
    samples, width = signal.samples[row], int(window_s * signal.fs_hz)
    parts: list[Floats] = [np.empty((0, width))]
    for start, stop in live_stretches(samples, signal.fs_hz, window_s):
        wave = band_pass(samples[start:stop], signal.fs_hz, *_BAND_HZ[signal.kind])
        parts.append(wave[: len(wave) // width * width].reshape(-1, width))
    return np.concatenate(parts)


def _periodicity(signal: Signal, row: int) -> float:
    """Sum, over windows of two slowest beats, the highest autocorrelation at the length of a beat."""
    if not len(live_stretches(signal.samples[row], signal.fs_hz, SHORTEST_S)):
        return -np.inf
    shortest, longest = (round(period_s * signal.fs_hz) for period_s in _PERIODS_S)
    slopes = np.diff(_windows(signal, row, 2 * _PERIODS_S[1]))  # drift correlates with itself; its slope far less
    correlation = irfft(np.abs(rfft(slopes, 4 * longest)) ** 2)
    return float(np.sum(correlation[:, shortest:longest].max(axis=1) / correlation[:, 0]))
