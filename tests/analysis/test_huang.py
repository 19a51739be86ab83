from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

from beatlake.analysis.papers.huang import Settings, find_beats
from beatlake.analysis.papers.huang.fiducials import find_candidates
from beatlake.analysis.papers.huang.graph import fuse, shortest_path
from beatlake.analysis.signals import Signal
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal


def path(vertices_s, power=2):
    return shortest_path(np.array(vertices_s, float), np.ones(len(vertices_s)), 1.5, power).tolist()


def relative_error(detection, rhythm):
    middles_s = (detection.intervals.start_s + detection.intervals.end_s) / 2
    partner = np.clip(np.searchsorted(rhythm.beats_s, middles_s) - 1, 0, len(rhythm.ibi_ms) - 1)
    return np.mean(np.abs(detection.intervals.ibi_ms / rhythm.ibi_ms[partner] - 1))


def two_channels(rhythm, second_gaps=()):
    first = simulate_signal("ppg", rhythm, 125, seed=1)
    second = simulate_signal("ppg", rhythm, 125, Sensor(gaps=second_gaps), seed=2)
    return Signal("ppg", np.vstack([first.samples, second.samples]), 125, ("PPG1", "PPG2"))


def test_fiducials_of_a_sine_are_its_top_its_rise_and_its_bottom():
    time_s = np.arange(20 * 125) / 125
    found = find_candidates(Signal("ppg", np.sin(2 * np.pi * time_s)[np.newaxis], 125, ("PPG",)), Settings())
    for name, expected_s in (("peak", 10.25), ("slope", 10.0), ("onset", 9.75)):
        assert found[name][np.abs(found[name] - 10) < 0.5] == pytest.approx([expected_s], abs=0.002)


def test_candidates_of_two_channels_are_merged_in_order_of_time():
    time_s = np.arange(20 * 125) / 125
    two = Signal("ppg", np.sin(2 * np.pi * np.array([time_s, time_s + 0.1])), 125, ("PPG1", "PPG2"))
    peaks_s = find_candidates(two, Settings())["peak"]
    assert peaks_s[(peaks_s > 9) & (peaks_s < 11)] == pytest.approx([9.15, 9.25, 10.15, 10.25], abs=0.002)


def test_the_path_leaves_out_false_candidates_also_at_both_ends():
    assert path([0.0, 0.4, 1.4, 1.7, 2.4, 3.1, 3.4, 3.6]) == [0.4, 1.4, 2.4, 3.4]


def test_the_convex_penalty_prefers_several_small_errors_to_one_large():
    # Through 2 the errors are 0 and 0.3, through 1.9 they are 0.1 and 0.2: squared, 0.09 against 0.05.
    assert path([0, 1, 1.9, 2, 2.7, 3.7, 4.7])[:4] == [0, 1, 1.9, 2.7]


@pytest.mark.parametrize("power", [1, 2, 3])
def test_the_path_is_the_lightest_of_all_paths(power):
    vertices_s = np.cumsum(np.random.default_rng(power).uniform(0.2, 0.6, 12))

    def weight(chain):
        steps = np.diff(chain)
        whole = chain[0] - vertices_s[0] < 1 <= chain[1] - vertices_s[0] and vertices_s[-1] - chain[-1] < 1.5
        return np.sum(np.abs(steps - 1) ** power) if whole and steps.max() < 1.5 else np.inf

    lightest = min(weight(chain) for count in range(2, 8) for chain in combinations(vertices_s, count))
    assert weight(path(vertices_s, power)) == pytest.approx(lightest)


def test_the_path_goes_on_after_a_vertex_without_neighbours():
    assert path([0, 1, 2, 5, 6, 7, 8]) == [0, 1, 2, 5, 6, 7, 8]


def test_fusion_takes_the_three_candidates_that_minimise_equation_4():
    onsets_s = np.array([0.0, 0.7, 2.0, 3.0])
    others_s = [np.array([0.1, 1.01, 2.2, 2.95, 4.07]), np.array([0.2, 1.0, 2.03, 3.5])]
    average_s = np.array([0.9, 1.0, 1.1])
    candidates_s = np.concatenate([np.diff(times_s) for times_s in (onsets_s, *others_s)])
    best = min(permutations(candidates_s, 3), key=lambda three: np.abs(three - average_s).sum())
    assert fuse(onsets_s, others_s, average_s, 3) == pytest.approx(best)
    assert best == pytest.approx([0.91, 1.0, 1.12])


def test_fusion_uses_a_candidate_once_and_only_in_the_segment_where_it_starts():
    onsets_s = np.array([0.0, 0.8, 2.2, 2.9, 4.3])
    fused_s = fuse(onsets_s, [np.array([1.0, 2.0])], np.ones(4), 3)
    assert sorted(fused_s[:3]) == pytest.approx([0.7, 0.8, 1.0])
    assert fused_s[3] == pytest.approx(1.4)


@pytest.mark.parametrize("fiducial", ["fusion", "onset", "slope", "peak"])
def test_each_fiducial_gives_the_intervals_of_a_clean_pulse(fiducial):
    rhythm = simulate_rhythm(60, Heart(hr_bpm=75, lf_ms=20, hf_ms=10))
    detection = find_beats(simulate_signal("ppg", rhythm, 125, Sensor(noise=0.002)), Settings(fiducial=fiducial))
    assert abs(len(detection.beats) - len(rhythm.beats_s)) <= 2
    assert relative_error(detection, rhythm) < 0.02


def test_fusion_beats_the_onsets_alone_in_motion():
    rhythm = simulate_rhythm(120, Heart(hr_bpm=110, lf_ms=10, hf_ms=5, jitter_ms=2))
    ppg = simulate_signal("ppg", rhythm, 125, Sensor(noise=0.05, motion=((20, 120),)))
    fused, onsets = (relative_error(find_beats(ppg, Settings(fiducial=name)), rhythm) for name in ("fusion", "onset"))
    assert fused < min(0.03, onsets)


@pytest.mark.parametrize(("channel_count", "used"), [(1, "PPG1"), (2, "PPG1+PPG2")])
def test_the_channels_in_use_are_reported(channel_count, used):
    assert find_beats(two_channels(simulate_rhythm(30)), Settings(channel_count=channel_count)).channel == used


def test_one_channel_carries_on_where_the_other_is_missing():
    rhythm = simulate_rhythm(90)
    detection = find_beats(two_channels(rhythm, second_gaps=((30, 60),)), Settings())
    assert np.sum((detection.beats.time_s > 30) & (detection.beats.time_s < 60)) >= 30
    assert relative_error(detection, rhythm) < 0.03


def test_a_flat_channel_is_passed_over():
    ppg = two_channels(simulate_rhythm(30))
    assert find_beats(replace(ppg, samples=ppg.samples * [[0], [1]]), Settings(channel_count=1)).channel == "PPG2"


@pytest.mark.parametrize(
    "wrong",
    [
        {"fiducial": "foot"},
        {"tracking": "live"},
        {"channel_count": 3},
        {"neighbour_reach": 1.0},
        {"rate_window_s": 1.0},
        {"motion_discount": 2.0},
        {"spline_cutoff_hz": 300.0},
        {"one_channel_band_hz": (15.0, 0.5)},
        {"hr_range_bpm": (70.0, 260.0)},
    ],
)
def test_a_wrong_setting_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Settings(**wrong)
