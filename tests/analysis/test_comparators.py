"""The steps of the papers' comparators, and the filters that the papers share."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, freqz, sosfiltfilt

from beatlake.analysis.dsp.filters import band_pass, running_percentiles
from beatlake.analysis.dsp.peaks import peak_times, standing_out
from beatlake.analysis.papers.comparators import swt
from beatlake.analysis.papers.comparators.envelope_kmeans import envelope_filter, in_higher_cluster
from beatlake.analysis.papers.comparators.pan_tompkins import BAND_PASS, GRID_HZ
from beatlake.analysis.papers.comparators.thresholds import Thresholds, times_over_thresholds

TIME_S = np.arange(6000) / GRID_HZ
BEATS = {second + 0.5: 1.0 for second in range(30)}


def bumps(heights, width_s=0.03):
    return sum(height * np.exp(-0.5 * ((TIME_S - time_s) / width_s) ** 2) for time_s, height in heights.items())


def detect(wave, **settings):
    return times_over_thresholds(wave, wave, GRID_HZ, Thresholds(**settings)).round(1).tolist()


def test_the_band_pass_is_the_product_of_pan_and_tompkins_two_filters():
    frequency_hz = np.array([1.0, 5, 8, 12, 30, 60])
    z = np.exp(2j * np.pi * frequency_hz / GRID_HZ)
    expected = ((1 - z**-6) / (1 - z**-1)) ** 2 / 36 * (z**-16 - (1 - z**-32) / (1 - z**-1) / 32)
    assert freqz(BAND_PASS, worN=frequency_hz, fs=GRID_HZ)[1] == pytest.approx(expected)


def test_a_beat_between_the_two_thresholds_is_found_by_searching_back():
    wave = bumps(BEATS | {20.5: 0.4})
    assert detect(wave) == list(BEATS)
    assert 20.5 not in detect(wave, missed_ratio=5)


def test_a_peak_as_low_is_noise_where_no_beat_is_missing():
    assert detect(bumps(BEATS | {20.0: 0.4})) == list(BEATS)


def test_a_slow_wave_is_a_t_wave_only_within_360_ms_of_a_beat():
    assert detect(bumps(BEATS) + bumps({20.8: 0.45}, 0.07)) == list(BEATS)
    assert 21.0 in detect(bumps(BEATS) + bumps({21.0: 0.45}, 0.07))


def test_the_thresholds_follow_a_signal_that_fades():
    assert detect(bumps({time_s: 0.97**time_s for time_s in BEATS})) == list(BEATS)


def test_the_second_level_at_80_hz_passes_the_qrs_band_without_delay():
    def gain(frequency_hz):
        return swt.level_detail(np.sin(2 * np.pi * frequency_hz * np.arange(801) / 80), swt.Settings())[80:-80].std()

    assert gain(14) > 5 * max(gain(4), gain(32))
    detail = swt.level_detail(1.0 * (np.arange(101) == 50), swt.Settings())
    assert np.average(np.arange(101), weights=detail**2) == pytest.approx(50, abs=0.5)


def test_the_envelope_filter_takes_away_a_rippled_baseline_and_leaves_the_spikes():
    ripple = 0.02 * (np.arange(6000) % 2)
    spikes = bumps(BEATS, 0.01)
    assert envelope_filter(spikes + 3 + np.sin(0.3 * TIME_S) + ripple) == pytest.approx(spikes, abs=0.1)


def test_two_means_moves_its_border_to_between_the_clusters():
    heights = np.array([0, 0.5, 0.5, 0.6, 2, 2.2, 1.8])
    assert in_higher_cluster(heights, 0.9).tolist() == [False] * 4 + [True] * 3


def test_a_peak_is_compared_only_with_those_within_reach():
    wave = np.array([0, 10, 0, 3, 0, 0, 0, 3, 0])
    assert standing_out(wave, np.array([1, 3, 7]), 0.4, 2).tolist() == [1, 7]


def test_a_peak_is_timed_at_the_top_of_its_parabola():
    assert peak_times(-((np.arange(5) - 2.3) ** 2), np.array([2]), 10) == pytest.approx([0.23])
    assert peak_times(np.array([0, 1.0, 1, 0]), np.array([1]), 10) == pytest.approx([0.15])


def test_the_band_pass_equals_scipys():
    samples = np.random.default_rng(0).standard_normal(1000) + 5
    sections = butter(2, (0.5, 8), "bandpass", fs=100, output="sos")
    assert band_pass(samples, 100, 0.5, 8) == pytest.approx(sosfiltfilt(sections, samples, padtype="even", padlen=200))


@pytest.mark.parametrize("count", [1, 4, 60])
def test_running_percentiles_equal_those_of_pandas(count):
    values = np.random.default_rng(0).random(count)
    window = pd.Series(values).rolling(27, min_periods=1, center=True)
    np.testing.assert_allclose(running_percentiles(values, 13, 10, 50), [window.quantile(0.1), window.median()])
