"""Repeat Huang's Tables 3 and 4: HRV over whole records from PPG in exercise, against HRV from the ECG.

The paper took its band powers from pyHRV's autoregressive spectrum, which turns the density into decibels before it
sums a band. So they are given here both in that way and as powers in ms². Beside the method stand two other series.
"True rate" supplies it with the reference's average rate, as the paper did for Table 4. "No beats" is a control that
follows WFPV's average rate exactly, and holds no detected beat.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_toeplitz

from beatlake.analysis.papers import huang
from beatlake.analysis.papers.huang.wfpv import AverageRate, average_rate
from beatlake.analysis.papers.supplied_rate import Rates
from beatlake.analysis.signals import Floats, Signal
from benchmarks.recordings import DATASETS, Trial

_BANDS_HZ = {"VLF": (0.0, 0.04), "LF": (0.04, 0.15), "HF": (0.15, 0.4)}
_GRID_HZ, _ORDER, _BINS = 4, 16, 4096  # the defaults of pyHRV


def _density(ibi_ms: Floats, centred: bool) -> tuple[Floats, Floats]:
    """Give frequencies in Hz and the one-sided Yule-Walker density in ms²/Hz. pyHRV leaves the mean in."""
    time_s = (ibi_ms.cumsum() - ibi_ms[0]) / 1000
    even_ms = CubicSpline(time_s, ibi_ms)(np.arange(0, time_s[-1], 1 / _GRID_HZ))
    even_ms -= centred * even_ms.mean()
    lags = np.array([even_ms[lag:] @ even_ms[: len(even_ms) - lag] for lag in range(_ORDER + 1)]) / len(even_ms)
    weights = solve_toeplitz(lags[:-1], lags[1:])
    response = np.abs(np.fft.rfft(np.append(1, -weights), _BINS)) ** 2
    return np.fft.rfftfreq(_BINS, 1 / _GRID_HZ), 2 * (lags[0] - weights @ lags[1:]) / _GRID_HZ / response


def _band_sums(frequency_hz: Floats, values: Floats) -> dict[str, float]:
    sums = {
        band: float(values[(low <= frequency_hz) & (frequency_hz <= high)].sum() * frequency_hz[1])
        for band, (low, high) in _BANDS_HZ.items()
    }
    return sums | {"Total": sum(sums.values())}


def figures(ibi_ms: Floats) -> dict[str, float]:
    """Give the rows of the paper's table for one series of consecutive intervals, and the true powers after them."""
    rate_bpm = 60000 / ibi_ms
    row = {"Mean RR": ibi_ms.mean(), "Mean HR": rate_bpm.mean()}
    row |= {"SDNN": ibi_ms.std(ddof=1), "STD HR": rate_bpm.std(ddof=1)}
    frequency_hz, density = _density(ibi_ms, centred=False)
    row |= {f"{band} as pyHRV": value for band, value in _band_sums(frequency_hz, 1e4 * np.log10(density)).items()}
    row |= {f"{band} in ms²": value for band, value in _band_sums(*_density(ibi_ms, centred=True)).items()}
    return row | {"RMSSD": np.sqrt(np.mean(np.diff(ibi_ms) ** 2))}


def _without_beats(rate: AverageRate, duration_s: float) -> Floats:
    """Give the intervals, in ms, of a heart that follows the average rate exactly."""
    time_s = np.arange(0, duration_s, 0.1)
    cycles = np.cumsum(0.1 / rate.interval_s(time_s))
    return 1000 * np.diff(np.interp(np.arange(1, cycles[-1]), cycles, time_s))


def _true_rate(beats_s: Floats, duration_s: float) -> Rates:
    """Give the mean rate of each 8 s, every 2 s, as the datasets publish it."""
    middles_s = np.arange(4, duration_s - 4, 2)
    windows = [beats_s[np.abs(beats_s - middle_s) <= 4] for middle_s in middles_s]
    return tuple((at_s, 60 / np.diff(own).mean()) for at_s, own in zip(middles_s, windows, strict=True) if len(own) > 1)


def _series(signal: Signal, beats_s: Floats) -> dict[str, Floats]:
    settings = huang.Settings()
    guided = huang.Settings(supplied_rate=_true_rate(beats_s, signal.duration_s))
    return {
        "huang": huang.find_beats(signal, settings).intervals.ibi_ms,
        "true rate": huang.find_beats(signal, guided).intervals.ibi_ms,
        "no beats": _without_beats(average_rate(signal, settings), signal.duration_s),
    }


def table(trials: Sequence[Trial]) -> pd.DataFrame:
    """Give, for each figure and series, Pearson's r over the records and the mean and median error in %."""
    true = pd.DataFrame([figures(1000 * np.diff(trial.truth.beats_s)) for trial in trials if trial.truth])
    series = [_series(trial.signal, trial.truth.beats_s) for trial in trials if trial.truth]
    parts = {}
    for name in series[0]:
        found = pd.DataFrame([figures(each[name]) for each in series])
        error_pct = 100 * (found / true - 1).abs()
        parts[name] = pd.DataFrame({"r": found.corrwith(true), "mean": error_pct.mean(), "median": error_pct.median()})
    return pd.concat(parts, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument(
        "datasets", nargs="*", default=["spcup-ppg1", "spcup", "wrist"], help="as in benchmarks.accuracy"
    )
    options = parser.parse_args()
    for dataset in options.datasets:
        trials = [trial for trial in DATASETS[dataset](options.data) if trial.truth] if dataset in DATASETS else []
        if not trials:
            parser.error(f"{options.data} has no recording of {dataset} with true beats")
        print(f"{dataset}, {len(trials)} records\n{table(trials).round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
