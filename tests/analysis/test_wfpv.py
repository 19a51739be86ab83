from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from beatlake.analysis.papers.huang import Settings
from beatlake.analysis.papers.huang.wfpv import (
    AverageRate,
    average_rate,
    phase_vocoder,
    track_offline,
    track_online,
    wiener_filters,
)
from beatlake.analysis.signals import Signal
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal
from tests.support.recordings import data_folder

AXES = ("ACC_X", "ACC_Y", "ACC_Z")
BINS_BPM = 60 + 60 * 25 / 1024 * np.arange(80)


def running():
    rhythm = simulate_rhythm(120, Heart(hr_bpm=110, lf_ms=5, hf_ms=5, jitter_ms=2))
    return simulate_signal("ppg", rhythm, 125, Sensor(motion=((20, 120),)))


def error_bpm(ppg, true_bpm, **settings):
    return np.abs(average_rate(ppg, Settings(**settings)).rate_bpm - true_bpm).mean()


def peaks_at(bins):
    return np.eye(len(BINS_BPM))[bins], np.tile(BINS_BPM, (len(bins), 1))


def test_the_wiener_filters_follow_their_formulas():
    spectra, noise = np.array([[4.0, 2.0, 1.0], [1.0, 2.0, 2.0]]), np.array([[0.5, 1.0, 0.0], [0.0, 0.4, 1.0]])
    # Window 1: P = Q = (1, 0.5, 0.25). Window 2: P = (1, 1, 5/6); Q = nrm((1, 0.25, 0.375) + (0.5, 1, 1)).
    first = spectra * [[0.5, -1, 1], [1, 0.6, -1]]
    second = spectra * [[2 / 3, 1 / 3, 1], [1, (5 / 6) / (5 / 6 + 0.4), (11 / 12) / (11 / 12 + 1)]]
    expected = first / first.std(axis=1, keepdims=True) + second / second.std(axis=1, keepdims=True)
    assert wiener_filters(spectra, noise, 15) == pytest.approx(expected)


def test_the_vocoder_finds_a_frequency_between_bins():
    bins_hz = np.array([1.20, 1.225, 1.25])
    spectra = np.exp(2j * np.pi * 1.234 * np.array([[0.0], [2.0]])) * np.ones(3)
    assert phase_vocoder(spectra, bins_hz, 2.0)[1] == pytest.approx(1.234)


def test_online_tracking_ignores_a_higher_peak_out_of_reach():
    cleaned, refined_bpm = peaks_at([10] * 4)
    cleaned[2:, 40] = 5
    assert track_online(cleaned, refined_bpm) == pytest.approx(BINS_BPM[10])


def test_online_tracking_blends_a_large_step_with_the_forecast():
    rate_bpm = track_online(*peaks_at([10, 11, 12, 13, 14, 25]))
    assert rate_bpm[-1] == pytest.approx(0.8 * BINS_BPM[25] + 0.2 * BINS_BPM[15])


def test_offline_tracking_ignores_a_false_start():
    evidence, refined_bpm = peaks_at([60] * 2 + [10] * 10)
    assert track_offline(evidence, refined_bpm, 1.6) == pytest.approx(BINS_BPM[10])


def test_a_time_gets_the_interval_of_the_nearest_window():
    rate = AverageRate(np.array([4.0, 6.0]), np.array([60.0, 120.0]))
    assert rate.interval_s(np.array([0, 4.9, 5.1, 20])).tolist() == [1, 1, 0.5, 0.5]


@pytest.mark.parametrize("tracking", ["offline", "online"])
def test_the_accelerometer_keeps_the_rate_off_the_cadence(tracking):
    assert error_bpm(running(), 110, tracking=tracking) < 1


def test_without_the_accelerometer_the_cadence_wins():
    assert error_bpm(running(), 110, use_accelerometer=False) > 10


def test_the_accelerometer_may_have_its_own_rate_an_offset_and_gaps():
    ppg = running()
    counts = np.round(256 * ppg.motion.samples[:, ::4] + 2048)
    counts[:, 1000:1010] = np.nan
    assert error_bpm(replace(ppg, motion=Signal("acc", counts, 125 / 4, AXES)), 110) < 1


@pytest.mark.parametrize("noise", [0.0, 1.0, np.nan])
def test_a_still_or_missing_accelerometer_changes_nothing(noise):
    ppg = simulate_signal("ppg", simulate_rhythm(60), 125)
    still = Signal("acc", 512 + noise * np.random.default_rng(0).standard_normal((3, 60 * 32)), 32, AXES)
    with_it, without = (average_rate(replace(ppg, motion=motion), Settings()) for motion in (still, None))
    assert with_it.rate_bpm == pytest.approx(without.rate_bpm)


def test_a_sleeper_is_not_doubled():
    assert error_bpm(simulate_signal("ppg", simulate_rhythm(60, Heart(hr_bpm=46)), 125), 46) < 1


@pytest.mark.parametrize("tracking", ["offline", "online"])
def test_the_treadmill_runs_are_within_1_3_bpm(tracking):
    errors_bpm = []
    for trace in sorted(data_folder("spcup").glob("DATA_*_BPMtrace.mat")):
        rows = loadmat(trace.with_name(trace.name.replace("_BPMtrace", "")))["sig"]
        ppg = Signal("ppg", rows[1:3], 125, ("PPG1", "PPG2"), Signal("acc", rows[3:], 125, AXES))
        found_bpm, true_bpm = average_rate(ppg, Settings(tracking=tracking)).rate_bpm, loadmat(trace)["BPM0"].ravel()
        count = min(len(found_bpm), len(true_bpm))
        errors_bpm.append(np.abs(found_bpm[:count] - true_bpm[:count]).mean())
    assert np.mean(errors_bpm) < 1.3
