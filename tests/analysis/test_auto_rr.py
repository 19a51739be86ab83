"""`auto` on lists of intervals, where timing is all there is."""

import numpy as np
import pytest

from beatlake.analysis.auto import Settings, screen_intervals
from beatlake.analysis.detection import Detection, Label, Reason
from beatlake.analysis.simulate import Heart, simulate_rhythm

pytestmark = pytest.mark.filterwarnings("error")


def sinus_ms(heart=None):
    return simulate_rhythm(300, heart or Heart(hr_bpm=75, lf_ms=20, hf_ms=15)).ibi_ms


def screen(ibi_ms, hr_range_bpm=(30.0, 220.0), **given):
    listed = Detection.from_beats(np.r_[0, np.cumsum(ibi_ms)] / 1000, **given)
    found = screen_intervals(listed, Settings(hr_range_bpm))
    assert len(found.intervals) == len(listed.intervals)  # or "all are kept" would hold for an empty answer
    return found


def rejected(found):
    return {int(index): Reason(found.intervals.reason[index]) for index in np.flatnonzero(~found.intervals.kept)}


def with_event(*event_ms):
    """Put intervals into a sinus rhythm of 800 ms, from index 100."""
    return np.insert(sinus_ms(), 100, event_ms)


@pytest.mark.parametrize(
    "heart",
    [
        Heart(),
        Heart(32),
        Heart(50, 60, 120, 15),
        Heart(80, 50, 140, 20),
        Heart(70, 250, 20),
        Heart(200, 2, 2, 1),
        Heart(60, 0, 0, 0),
    ],
    ids=["resting", "slow", "athlete", "child", "deep breathing", "exercise", "even"],
)
def test_a_clean_series_stays_whole(heart):
    found = screen(sinus_ms(heart))
    assert found.intervals.kept.all() and np.all(found.beats.label == Label.NORMAL)


@pytest.mark.parametrize(
    "event_ms",
    [(520, 1080), (600, 820), (680, 900), (500, 450, 1200), (450, 1150, 450, 1150), (*[400] * 40, 950)],
    ids=["compensated", "not compensated", "slightly early", "couplet", "bigeminy", "tachycardia"],
)
def test_early_beats_are_labelled_and_their_intervals_rejected(event_ms):
    found = screen(with_event(*event_ms))
    assert list(rejected(found)) == list(range(100, 100 + len(event_ms)))
    assert set(rejected(found).values()) <= {Reason.ECTOPIC, Reason.OTHER_RHYTHM if len(event_ms) > 5 else None}
    early = [101 + index for index, ibi_ms in enumerate(event_ms) if ibi_ms < 700]
    assert np.flatnonzero(found.beats.label == Label.ECTOPIC).tolist() == early


LONG, SHORT = {Reason.MISSED_BEAT, Reason.PAUSE}, {Reason.EXTRA_BEAT, Reason.ECTOPIC, Reason.OUTLIER}


@pytest.mark.parametrize(
    ("event_ms", "reasons"),
    [
        ((1600,), LONG),
        ((2400,), LONG),
        ((1600, 1600), LONG),
        ((6400,), {Reason.MISSED_BEAT}),
        ((300, 500), SHORT),
        ((740, 60), {Reason.EXTRA_BEAT, Reason.OUTLIER}),
        ((1000, 600), LONG | SHORT),
        ((1250,), {Reason.PAUSE}),
    ],
)
def test_faults_are_rejected_whether_a_detector_or_the_heart_made_them(event_ms, reasons):
    found = rejected(screen(with_event(*event_ms)))
    assert list(found) == list(range(100, 100 + len(event_ms))) and set(found.values()) <= reasons


@pytest.mark.parametrize("ibi_ms", [[800, 810] * 150, [800, 840] * 150, np.random.default_rng(0).normal(800, 30, 300)])
def test_small_steps_in_any_order_are_no_arrhythmia(ibi_ms):
    assert screen(ibi_ms).intervals.kept.mean() > 0.99


@pytest.mark.parametrize("index", [0, -1])
@pytest.mark.parametrize("ibi_ms", [450, 1600])
def test_the_first_and_last_interval_are_judged_too(index, ibi_ms):
    series_ms = sinus_ms()
    series_ms[index] = ibi_ms
    kept = screen(series_ms).intervals.kept
    assert not kept[index] and np.count_nonzero(~kept) <= 2


def test_frequent_ectopic_beats_leave_the_sinus_intervals():
    rhythm = simulate_rhythm(600, Heart(ectopic_share=0.2))
    np.testing.assert_array_equal(screen(rhythm.ibi_ms).intervals.kept, rhythm.normal)


def test_lasting_bigeminy_keeps_no_interval_and_is_not_taken_for_missed_beats():
    swing_ms = np.r_[np.linspace(0, 300, 40), np.full(100, 300)]
    found = screen(900 + np.column_stack([-swing_ms, swing_ms]).ravel())
    assert set(found.intervals.reason[60:]) <= {Reason.ECTOPIC, Reason.IRREGULAR_RHYTHM}


def test_standing_up_is_no_tachycardia():
    ibi_ms = np.r_[
        np.full(50, 1050), np.linspace(1050, 620, 7), np.full(30, 620), np.linspace(620, 900, 5), np.full(50, 900)
    ]
    assert screen(ibi_ms + np.random.default_rng(0).normal(0, 12, len(ibi_ms))).intervals.kept.all()


@pytest.mark.parametrize("spread", [0.15, 0.25])
def test_a_random_stretch_is_flagged_and_the_rest_kept(spread):
    random_ms = 650 * np.exp(np.random.default_rng(0).normal(0, spread, 300))
    found = screen(with_event(*random_ms))
    assert np.mean(found.intervals.reason[100:400] == Reason.IRREGULAR_RHYTHM) > 0.8
    assert found.intervals.kept[:80].all() and found.intervals.kept[420:].all()


def test_given_labels_and_reasons_stay():
    ibi_ms = sinus_ms()
    label, reason = np.zeros(len(ibi_ms) + 1), np.zeros(len(ibi_ms))
    label[[10, 20, 30]], reason[40] = (Label.ECTOPIC, Label.PACED, Label.ADDED), Reason.DEVICE
    found = screen(ibi_ms, label=label, reason=reason)
    np.testing.assert_array_equal(found.beats.label, label)
    assert rejected(found) == {
        9: Reason.ECTOPIC,
        10: Reason.ECTOPIC,
        19: Reason.PACED,
        20: Reason.PACED,
        40: Reason.DEVICE,
    }


def test_intervals_are_not_compared_across_a_gap():
    ibi_ms = np.r_[sinus_ms(), 60_000, 0.6 * sinus_ms()]
    found = screen(ibi_ms, spans_gap=ibi_ms > 10_000)
    assert len(found.intervals) == len(ibi_ms) - 1 and found.intervals.kept.all()


def test_the_range_of_rates_is_a_setting():
    mouse_ms = sinus_ms() / 8
    assert "hr_range_bpm" in screen_intervals(Detection.from_beats(mouse_ms.cumsum() / 1000), Settings()).unusable
    assert screen(mouse_ms, (250, 900)).intervals.kept.all()


@pytest.mark.parametrize("count", [1, 2, 3, 12])
def test_a_few_intervals_are_kept(count):
    assert screen(sinus_ms()[:count]).intervals.kept.all()


def test_no_intervals_is_a_result():
    assert screen([]).unusable == "no intervals"


def test_an_interval_of_no_length_is_rejected():
    assert rejected(screen(with_event(0))) == {100: Reason.OUT_OF_RANGE}
