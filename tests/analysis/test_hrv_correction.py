import numpy as np
import pytest

from beatlake.analysis.detection import Detection, Reason
from beatlake.analysis.measures import HrvSettings, hrv_metrics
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
    mended = correct(Detection.from_beats(beats_s).intervals, "lipponen-tarvainen")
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
    mended = correct(given, rule)
    assert np.flatnonzero(~mended.kept).tolist() == [100, 101, *range(200, 210)]
    assert given.ibi_ms == pytest.approx(RHYTHM.ibi_ms)
