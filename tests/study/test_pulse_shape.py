"""The pulse's shape is that of the formula that drew it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import argrelmax, argrelmin

import beatlake
from beatlake.analysis.measures.pulse import SHAPE_COLUMNS
from beatlake.analysis.signals import Signal, Track
from beatlake.analysis.study.pulses import pulse_table
from tests.study.series import beats_along, judged, sine

BEATS_S = beats_along(lambda t: 1000 + 20 * sine(t, 15), 60)
NAMES = [column.name for columns in SHAPE_COLUMNS.values() for column in columns]


def pulse(since_s):
    """A systolic wave with a late shoulder, and a diastolic wave."""
    waves = ((0.08, 0.06, 1), (0.21, 0.06, 0.55), (0.44, 0.08, 0.4))
    return 2 * sum(height * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2) for at_s, width_s, height in waves)


def drawn(fs_hz, noise=0.003, wander=0.1):
    time_s = np.arange(0, 60, 1 / fs_hz)
    samples = pulse(time_s[:, np.newaxis] - BEATS_S).sum(axis=1) + wander * sine(time_s, 12)
    return samples + np.random.default_rng(0).normal(0, noise, len(time_s))


def true_shape():
    """Read the landmarks off the formula, on a grid of 1 ms."""
    wave = pulse(np.arange(-200, 750) / 1000)
    slope = np.gradient(wave)
    bend, steepest = np.gradient(slope), slope.argmax()
    (peak, crest), (notch,) = argrelmax(wave)[0], argrelmin(wave)[0]
    foot, (a, c, e, *_), (b, d, *_) = (
        steepest - wave[steepest] / slope[steepest],
        argrelmax(bend)[0],
        argrelmin(bend)[0],
    )
    ratios = dict(zip("bcde", bend[[b, c, d, e]] / bend[a], strict=True))
    return {
        "pulse_amplitude": wave[peak],
        "rise_ms": peak - foot,
        "pulse_width_ms": np.count_nonzero(wave > wave[peak] / 2),
        "notch_ms": notch - foot,
        "reflection_ms": crest - peak,
        "reflection_index": wave[crest] / wave[peak],
        **{f"{name}_a_ratio": ratio for name, ratio in ratios.items()},
        "ageing_index": 2 * ratios["b"] - sum(ratios.values()),
        "arrival_ms": foot - 200 + 300,
    }


def groups(samples, fs_hz, ecg_s=BEATS_S - 0.3):
    track = Track.of(Signal("ppg", samples[np.newaxis], fs_hz, ("PPG",)))
    return pd.DataFrame(pulse_table(track, judged(BEATS_S), judged(ecg_s)))


@pytest.mark.parametrize("fs_hz", [64, 250])
def test_every_figure_is_the_formulas(fs_hz):
    medians = groups(drawn(fs_hz), fs_hz)[NAMES].median()
    for name, expected in true_shape().items():
        assert medians[name] == pytest.approx(expected, abs=6 if name.endswith("_ms") else 0.06, rel=0.03), name


def test_a_scope_has_them_on_request_whichever_way_the_pulse_points():
    assert beatlake.analyze(drawn(125), 125, "ppg").hrv[NAMES].isna().all(axis=None)
    for sign in (1, -1):
        row = beatlake.analyze(sign * drawn(125), 125, "ppg", hrv_parameters={"extra": ["pulse"]}).hrv.iloc[0]
        assert (row.rise_ms, row.notch_ms) == pytest.approx(
            [true_shape()[name] for name in ("rise_ms", "notch_ms")], abs=6
        )
        assert np.isnan(row.arrival_ms) and "arrival" not in row.reason


@pytest.mark.parametrize(("fs_hz", "withheld"), [(50, "second derivative"), (25, "reflection, second derivative")])
def test_a_slow_sampling_rate_withholds_what_it_cannot_carry(fs_hz, withheld):
    row = beatlake.analyze(drawn(fs_hz), fs_hz, "ppg", hrv_parameters={"extra": ["pulse"]}).hrv.iloc[0]
    assert row.reason.endswith(f"{withheld}: sampling rate too low") and np.isnan(row.b_a_ratio)
    assert row.rise_ms == pytest.approx(true_shape()["rise_ms"], abs=10)


def test_bad_pulses_do_not_count():
    samples = drawn(125)
    samples[round(125 * BEATS_S[18]) :][:60] += np.linspace(0, 4, 60)
    spoilt, clean = groups(samples, 125), groups(drawn(125), 125)
    assert spoilt.pulse_count.sum() < clean.pulse_count.sum()
    assert spoilt.pulse_amplitude.tolist() == pytest.approx(clean.pulse_amplitude.tolist(), rel=0.02)
    assert groups(drawn(125, wander=0).clip(max=1.5), 125).empty and groups(drawn(125, noise=3), 125).empty


@pytest.mark.parametrize("undershoot", [0, 0.3])
def test_a_pulse_without_a_diastolic_wave_has_no_reflection(undershoot):
    """After a device's high-pass filter, a pulse dips under its foot and then climbs until the next one."""
    since_s = (np.arange(0, 60, 1 / 125)[:, np.newaxis] - BEATS_S + 0.1).clip(0)
    waves = np.exp(-0.5 * ((since_s - 0.2) / 0.07) ** 2) - undershoot * (since_s / 0.4) ** 3 * np.exp(3 - 7.5 * since_s)
    table = groups(waves.sum(axis=1) + np.random.default_rng(0).normal(0, 0.001, 7500), 125)
    assert table.rise_ms.notna().all() and table[["reflection_ms", "reflection_index"]].isna().all(axis=None)


def test_an_ecg_that_is_out_of_step_gives_no_arrival_time():
    table = groups(drawn(125), 125, BEATS_S + 0.1)
    assert table.arrival_ms.isna().all() and table.reason.str.contains("out of step").all()


@pytest.mark.filterwarnings("ignore")
def test_the_systolic_peak_is_neurokits():
    neurokit = pytest.importorskip("neurokit2")
    samples = drawn(250, noise=0, wander=0)
    peaks = neurokit.ppg_findpeaks(samples, 250)["PPG_Peaks"][1:-1]
    r_waves_s = BEATS_S[BEATS_S.searchsorted(peaks / 250) - 1] - 0.3
    ours = groups(samples, 250).median(numeric_only=True)
    assert ours.arrival_ms + ours.rise_ms == pytest.approx(1000 * np.mean(peaks / 250 - r_waves_s), abs=3)
    assert ours.pulse_amplitude == pytest.approx(samples[peaks].mean(), rel=0.02)
