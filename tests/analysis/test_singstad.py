"""The steps of Singstad et al., on cases worked from its rules."""

import numpy as np
import pytest

from beatlake.analysis.papers.singstad import (
    Settings,
    find_beats,
    outliers,
    pulse_times,
    repair_clipping,
    steep_enough,
    systolic,
)
from beatlake.analysis.simulate import Sensor, simulate_rhythm, simulate_signal

PAPER = Settings()
RHYTHM = simulate_rhythm(60)
SINE = np.sin(2 * np.pi * np.arange(5000) / 1000)


def test_clipped_tops_are_redrawn_to_about_their_true_height():
    repaired = repair_clipping(np.minimum(SINE, 0.7), PAPER.clipping_share)
    assert repaired == pytest.approx(SINE, abs=0.03)


def test_a_signal_that_does_not_saturate_is_left_alone():
    drifting = SINE + np.linspace(0, 30, len(SINE))
    for samples in (SINE, drifting):
        np.testing.assert_array_equal(repair_clipping(samples, PAPER.clipping_share), samples)


@pytest.mark.parametrize("fs_hz", [25, 1000])
def test_the_foot_is_the_valley_and_the_maximum_slope_the_steepest_point_after_it(fs_hz):
    samples = np.sin(2 * np.pi * np.arange(4.5 * fs_hz) / fs_hz)
    assert pulse_times(samples, fs_hz, Settings(fiducial="foot")) == pytest.approx([0.75, 1.75, 2.75, 3.75], abs=1e-3)
    assert pulse_times(samples, fs_hz, PAPER) == pytest.approx([1, 2, 3, 4], abs=1e-3)


def test_a_slope_must_pass_a_third_of_the_95th_percentile_of_the_10_s_before_it():
    slopes = np.array([9.0] * 12 + [2.9, 3.1] + [1.0] * 12)
    kept = steep_enough(np.arange(26.0), slopes, PAPER)
    assert kept[:15].tolist() == [True] * 12 + [False, True, False]
    assert kept[-1]


def test_a_rise_under_three_quarters_of_the_one_just_before_is_dropped():
    times_s, feet, tops = np.array([0, 0.3, 1, 1.3, 2.3]), np.array([0, 26, 0, 24, 60]), np.full(5, 100)
    assert systolic(times_s, feet, tops, PAPER).tolist() == [True, False, True, True, True]
    assert systolic(times_s, feet, tops, Settings(diastolic_s=60)).tolist() == [True, False, True, True, False]


def test_a_top_under_three_quarters_of_both_neighbours_is_dropped():
    tops = np.array([100, 74, 100, 76, 100, 70, 80])
    assert np.flatnonzero(~systolic(np.arange(7.0), np.zeros(7), tops, PAPER)).tolist() == [1]


@pytest.mark.parametrize(("middle_ms", "marked"), [(1059, []), (1061, [12]), (939, [12])])
def test_an_outlier_lies_over_three_interquartile_ranges_from_the_median(middle_ms, marked):
    usual_ms = [990.0, 1000.0, 1010.0] * 4
    assert np.flatnonzero(outliers(np.array([*usual_ms, middle_ms, *usual_ms]), PAPER)).tolist() == marked


def test_the_interval_over_a_lost_pulse_is_interpolated_and_marked_unless_correction_is_off():
    signal = simulate_signal("ppg", RHYTHM, 125.0, Sensor(noise=0.001, wander=0))
    start = round((RHYTHM.beats_s[30] - 0.15) * 125)
    signal.samples[0, start : start + 100] = signal.samples[0, start]
    raw, mended = (find_beats(signal, Settings(correct_outliers=on)).intervals for on in (False, True))
    assert raw.ibi_ms[29] > 1700 and not raw.corrected.any()
    assert np.flatnonzero(mended.corrected).tolist() == [29]
    assert mended.ibi_ms[29] == pytest.approx((raw.ibi_ms[28] + raw.ibi_ms[30]) / 2)


@pytest.mark.parametrize(("gap_s", "corrected", "lost"), [(0.08, [], 0), (0.15, [30], 0), (1.2, [], 2)])
def test_an_interval_that_holds_a_step_of_over_100_ms_is_interpolated(gap_s, corrected, lost):
    start_s = RHYTHM.beats_s[30] + 0.3
    signal = simulate_signal("ppg", RHYTHM, 125.0, Sensor(noise=0.001, gaps=((start_s, start_s + gap_s),)))
    intervals = find_beats(signal, Settings(correct_outliers=False)).intervals
    assert np.flatnonzero(intervals.corrected).tolist() == corrected
    assert len(intervals) == len(RHYTHM.ibi_ms) - lost
    for row in corrected:
        assert intervals.ibi_ms[row] == pytest.approx(intervals.ibi_ms[[row - 1, row + 1]].mean())
