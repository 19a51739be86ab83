"""The steps of Neshitov et al. 2021, on cases worked from its formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from beatlake.analysis.detection import Reason
from beatlake.analysis.papers.neshitov import Settings, find_beats
from beatlake.analysis.papers.neshitov.preprocess import preprocess
from beatlake.analysis.papers.neshitov.quality import outliers, quality_cutoff, ridge_quality, similarity_quality
from beatlake.analysis.papers.neshitov.rate import continuity_filter, follow_peaks, rate_curve, rough_rates, spectrogram
from beatlake.analysis.papers.neshitov.ridges import choose_ridges, link_points, ridge_lines, scalogram, tops
from beatlake.analysis.simulate import Sensor, simulate_rhythm, simulate_signal

PAPER = Settings()
TIME_S = np.arange(3000) / 100


def wave(frequency_hz):
    return np.cos(2 * np.pi * frequency_hz * TIME_S)


def line(time_s, levels):
    return np.where(np.arange(50) < levels, time_s, np.nan)


def test_a_step_and_a_flat_part_are_zeroed_with_the_short_chunk_between_them():
    samples = wave(1) + 20 * (TIME_S >= 10)
    samples[1200:1600] = samples[1200]
    filtered, zeroed = preprocess(samples, 100, PAPER)
    assert zeroed[960:1600].all() and not filtered[zeroed].any()
    assert not zeroed[:940].any() and not zeroed[1610:].any()
    assert filtered[1800:2800].mean() == pytest.approx(0, abs=0.1)


def test_the_spectrogram_is_equation_8():
    samples = np.random.default_rng(0).standard_normal(700)
    starts, power = spectrogram(samples, PAPER)
    frequency_hz = 0.5 + 2.8 * 30 / 79
    assert starts.tolist() == [0, 50, 100, 150, 200]
    assert power[2, 30] == pytest.approx(
        abs(samples[100:600] @ np.exp(-2j * np.pi * frequency_hz * TIME_S[100:600])) ** 2
    )


def test_the_continuity_filter_is_a_bow_tie_of_10_s_by_a_third_of_a_hertz():
    inside = continuity_filter(PAPER) > 0
    assert inside.shape == (21, 9)
    assert inside[0].all() and inside[-1].all() and inside[10].sum() == 1


def test_algorithm_1_takes_the_peak_nearest_the_counted_rate_not_the_highest():
    assert rough_rates(wave(1.1), np.array([0]), np.array([[2.2, 1.1, 0.6]]), PAPER) == [1.1]


def test_algorithm_2_follows_a_near_peak_and_otherwise_drifts_to_the_rough_rate():
    peaks_hz = np.array([[1.0, 2.0, 3.0], [2.1, 1.05, 3.0], [2.0, 1.5, 3.0]])
    curve_hz = follow_peaks(peaks_hz, np.array([1.0, 2.1, 2.0]), PAPER)
    assert curve_hz == pytest.approx([1.0, 1.05, 0.95 * 1.05 + 0.05 * 2.0])


def test_the_rate_curve_follows_a_rising_rate():
    time_s, rate_hz = rate_curve(np.cos(2 * np.pi * (1.2 * TIME_S + 0.005 * TIME_S**2)), PAPER)
    assert rate_hz == pytest.approx(1.2 + 0.01 * time_s, abs=0.05)


@pytest.mark.parametrize(("level", "sample"), [(0, 0), (20, 3280), (49, 4999)])
def test_the_scalogram_is_equation_10(level, sample):
    samples, scale_s = np.random.default_rng(0).standard_normal(5000), 0.05 * 1.0376**level
    t = (np.arange(5000) - sample) / 100 / scale_s
    wavelet = 2 / (np.sqrt(3) * np.pi**0.25) * (1 - t**2) * np.exp(-(t**2) / 2) / np.sqrt(scale_s)
    assert list(scalogram(samples, PAPER))[level][sample] == pytest.approx(samples @ wavelet / 100, abs=1e-6)


def test_ridge_lines_stand_on_the_peaks_of_the_signal_and_of_its_negative():
    lines = ridge_lines(wave(0.9), PAPER)
    for sign, first_s in ((1, 5 / 0.9), (-1, 4.5 / 0.9)):
        row = np.abs(tops(lines[sign]) - first_s).argmin()
        assert lines[sign][row] == pytest.approx(np.full(50, first_s), abs=1e-3)


def test_of_two_ridge_lines_that_meet_the_nearer_goes_on_and_none_leaps():
    points_s = [np.array([1.0, 1.05, 2.0]), np.array([1.04, 2.2]), np.array([1.03, 2.0])]
    expected = [[1.0, np.nan, np.nan], [1.05, 1.04, 1.03], [2.0, np.nan, np.nan]]
    np.testing.assert_array_equal(link_points(points_s, 0, [0.05] * len(points_s)), expected)


def test_algorithm_3_adds_a_short_line_only_where_a_beat_is_missing():
    lines = np.array([line(0, 50), line(1, 50), line(1.4, 30), line(2, 50), line(3, 12), line(4, 44)])
    chosen = choose_ridges(lines, np.array([0.0]), np.array([1.0]), PAPER)
    assert tops(chosen).tolist() == [0, 1, 2, 3, 4]


def test_similarity_falls_with_the_ratio_of_amplitudes_as_in_equations_14_to_16():
    samples = np.sin(2 * np.pi * TIME_S) * np.where(TIME_S < 2, 1, 4)
    same, fourfold = np.sqrt(expit(2 * (3.5 - 1))), np.sqrt(expit(2 * (3.5 - 4)))
    mixed = np.sqrt(same * fourfold)
    assert similarity_quality(samples, np.arange(5.0), PAPER) == pytest.approx([same, mixed, mixed, same], abs=1e-3)


def test_an_interval_of_opposite_shape_has_no_similarity():
    samples = np.sin(2 * np.pi * TIME_S) * np.where(TIME_S < 1, 1, -1)
    assert similarity_quality(samples, np.arange(3.0), PAPER).tolist() == [0, 0]


def test_ridge_quality_is_a_half_at_a_spread_of_50_ms_and_rises_as_it_falls():
    lines = np.array([[0, 0, 0], [1, 1, np.nan], [1.95, 2.05, 2.5]])
    assert ridge_quality(lines, PAPER) == pytest.approx([expit(10), 0.5])


def test_the_threshold_maximises_rank_times_quality():
    assert quality_cutoff(np.array([0.99] * 9 + [0.85, 0.5]), 0.8) == 0.99  # 9 x 0.99 is more than 10 x 0.85
    assert quality_cutoff(np.array([0.99] * 3 + [0.85, 0.5]), 0.8) == 0.85
    assert quality_cutoff(np.array([0.8, 0.5]), 0.8) == np.inf


@pytest.mark.parametrize(
    ("middle_ms", "marked"),
    [
        ([900, 1100], [0, 1]),
        ([960, 1040], []),
        ([900, 1000], []),
        ([500, 500], [0, 1]),
        ([1700], [0]),
        ([1500], []),
        ([650], [0]),
    ],
)
def test_algorithm_4_marks_misplaced_extra_and_missed_beats(middle_ms, marked):
    usual_ms = [980.0, 1000.0, 1020.0] * 5
    assert (np.flatnonzero(outliers(np.array(usual_ms + middle_ms + usual_ms), PAPER)) - 15).tolist() == marked


def test_the_channel_that_discards_least_is_chosen_and_its_noisy_part_is_not_kept():
    signal, random = simulate_signal("ppg", simulate_rhythm(60), 100.0, Sensor()), np.random.default_rng(0)
    good = signal.samples[0].copy()
    good[2000:3000] = 0.7 * random.standard_normal(1000)
    samples = np.array([random.standard_normal(6000), good])
    detection = find_beats(replace(signal, samples=samples, channels=("blue", "red")), PAPER)
    intervals = detection.intervals
    assert detection.channel == "red"
    assert set(intervals.reason[(intervals.start_s > 20) & (intervals.end_s < 30)]) == {Reason.LOW_QUALITY}
    assert intervals.kept[(intervals.end_s < 18) | (intervals.start_s > 32)].mean() > 0.9
