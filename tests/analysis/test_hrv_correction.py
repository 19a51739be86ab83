from dataclasses import replace

import numpy as np
import pytest

from beatlake.analysis.detection import Detection, Reason
from beatlake.analysis.measures import PRESETS, HrvSettings, hrv_metrics, hrv_table
from beatlake.analysis.measures.correction import correct
from beatlake.analysis.simulate import Heart, simulate_rhythm

RHYTHM = simulate_rhythm(600)

by_each_rule = pytest.mark.parametrize("rule", ["lipponen-tarvainen", "singstad"])


@by_each_rule
@pytest.mark.parametrize("ibi_ms", [RHYTHM.ibi_ms, [800] * 50 + [808] + [800] * 50], ids=["sinus", "coarse"])
def test_good_intervals_stay_as_they_are(rule, ibi_ms):
    found = hrv_metrics(ibi_ms, settings=HrvSettings(correction=rule))
    assert found == hrv_metrics(ibi_ms) and found["rmssd_ms"] > 0


@by_each_rule
def test_ectopic_beats_are_mended_and_counted(rule):
    rhythm = simulate_rhythm(600, Heart(ectopic_share=0.02))
    found = hrv_metrics(rhythm.ibi_ms, settings=HrvSettings(correction=rule))
    assert hrv_metrics(rhythm.ibi_ms)["rmssd_ms"] > 2 * rhythm.rmssd_ms
    assert found["rmssd_ms"] == pytest.approx(rhythm.rmssd_ms, rel=0.05)
    assert found["corrected_share"] == pytest.approx(1 - rhythm.normal.mean(), abs=0.015)


def test_a_missed_beat_is_put_back_and_an_extra_one_removed():
    beats_s = np.delete(np.insert(RHYTHM.beats_s, 300, RHYTHM.beats_s[299] + 0.4), 100)
    mended = correct(Detection.from_beats(beats_s).intervals, HrvSettings(correction="lipponen-tarvainen"))
    assert mended.end_s == pytest.approx(RHYTHM.beats_s[1:], abs=0.04)
    assert mended.ibi_ms == pytest.approx(RHYTHM.ibi_ms, abs=40)
    assert mended.touching.all()
    assert {99, 100, 299} <= set(np.flatnonzero(mended.corrected))
    assert mended.corrected.sum() <= 5


@by_each_rule
def test_poor_waveforms_and_long_runs_are_not_filled_in(rule):
    reason = np.zeros(len(RHYTHM.ibi_ms), np.uint8)
    reason[100:102], reason[200:210], reason[300:302] = Reason.MOTION, Reason.ECTOPIC, Reason.ECTOPIC
    given = Detection.from_beats(RHYTHM.beats_s, reason=reason).intervals
    mended = correct(given, HrvSettings(correction=rule))
    assert np.flatnonzero(~mended.kept).tolist() == [100, 101, *range(200, 210)]
    assert given.ibi_ms == pytest.approx(RHYTHM.ibi_ms)


def record_row(beats_s, settings, **columns):
    table = hrv_table(Detection.from_beats(beats_s, **columns).intervals, beats_s[-1], settings)
    return {name: column[0] for name, column in table.items()}


def with_deep_breaths():
    ibi_ms = RHYTHM.ibi_ms
    for first in range(30, len(ibi_ms) - 30, 60):
        ibi_ms[first : first + 4] += (-60, 230, 120, 30)
    return np.append(0, ibi_ms.cumsum()) / 1000


@by_each_rule
def test_what_the_judge_is_sure_of_is_left_alone(rule):
    beats_s, settings = with_deep_breaths(), HrvSettings(correction=rule)
    true_ms = record_row(beats_s, HrvSettings())["rmssd_ms"]
    sure, unsure, unjudged = (record_row(beats_s, settings, sinus_chance=chance) for chance in (0.95, 0.78, np.nan))
    assert (sure["rmssd_ms"], sure["corrected_share"]) == (true_ms, 0)
    assert unsure["corrected_share"] == unjudged["corrected_share"] > 0
    assert unjudged["rmssd_ms"] < 0.8 * true_ms


@by_each_rule
def test_the_kubios_preset_corrects_as_published_whatever_the_judge_says(rule):
    beats_s, settings = with_deep_breaths(), replace(PRESETS["kubios"], correction=rule)
    judged, unjudged = (record_row(beats_s, settings, sinus_chance=chance) for chance in (1.0, np.nan))
    names = ("corrected_share", "rmssd_ms", "hf_ms2", "sampen", "dfa_alpha1")
    assert [judged[name] for name in names] == [unjudged[name] for name in names]
    assert judged["corrected_share"] > 0


@by_each_rule
def test_replaced_intervals_do_not_flatten_a_judged_series(rule):
    beats_s = simulate_rhythm(1800, Heart(jitter_ms=12)).beats_s
    lost = np.arange(len(beats_s) - 1) % 16 >= 14
    reason, settings = np.where(lost, Reason.ECTOPIC, Reason.KEPT), HrvSettings(correction=rule, withhold=False)
    whole = record_row(beats_s, HrvSettings())
    judged, unjudged = (record_row(beats_s, settings, reason=reason, sinus_chance=x) for x in (1.0 - lost, np.nan))
    assert judged["corrected_share"] == pytest.approx(1 / 8, abs=0.002)
    for name, tolerance in (("rmssd_ms", 0.02), ("hf_ms2", 0.04), ("sampen", 0.03)):
        assert judged[name] == pytest.approx(whole[name], rel=tolerance), name
        assert unjudged[name] < (1 - tolerance) * whole[name], name


@pytest.mark.filterwarnings("error")
def test_a_window_of_replaced_intervals_alone_has_no_beat_to_beat_figures():
    reason = np.where(np.arange(len(RHYTHM.ibi_ms)) % 12 >= 8, Reason.ECTOPIC, Reason.KEPT)
    intervals = Detection.from_beats(RHYTHM.beats_s[:61], reason=reason[:60], sinus_chance=reason[:60] == 0).intervals
    settings = HrvSettings(window_s=3, least_intervals=2, correction="singstad", withhold=False)
    table = hrv_table(intervals, RHYTHM.beats_s[60], settings)
    replaced = table["corrected_share"] == 1
    assert replaced.any() and np.isnan(table["rmssd_ms"][replaced]).all()
