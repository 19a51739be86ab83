"""The Python interface."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import beatlake
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal
from tests.support.cohorts import FS_HZ, write_record
from tests.support.warehouses import fill

RHYTHM = simulate_rhythm(120)
ECG = simulate_signal("ecg", RHYTHM, 250).samples[0]


def test_the_public_names_are_few_and_all_there():
    released = {"Analysis", "BeatStream", "BeatlakeError", "RunResult", "analyze", "connect", "detect", "hrv", "run"}
    assert released <= set(beatlake.__all__) and len(beatlake.__all__) <= 15
    assert all(getattr(beatlake, name).__doc__ for name in beatlake.__all__)


@pytest.mark.parametrize("shaped", [list, pd.Series, lambda x: np.array([x, x]), lambda x: pd.DataFrame({1: x, 2: x})])
def test_detect_takes_samples_in_the_usual_containers(shaped):
    assert beatlake.detect(shaped(ECG), 250, "ecg") == pytest.approx(RHYTHM.beats_s, abs=0.005)


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_analyze_gives_the_rows_of_the_views(kind, tmp_path, warehouse):
    write_record(tmp_path / "study", "one", kind=kind, heart=Heart(ectopic_share=0.05), sensor=Sensor(gaps=((40, 44),)))
    fill(tmp_path / "study", warehouse, window_s=30)
    samples = wfdb.rdrecord(str(tmp_path / "study" / "one")).p_signal
    analysis = beatlake.analyze(samples, FS_HZ, kind, window_s=30)
    with beatlake.connect(warehouse) as connection:
        for view in ("beats", "intervals", "hrv"):
            ours, stored = getattr(analysis, view), connection.sql(f"FROM {view}").df()
            of_a_cohort = {"cohort", "record", "clock_time", "edited", "stale", "missing", "run_id"}
            assert set(stored) - set(ours) <= of_a_cohort
            order = [name for name in ("time_s", "end_s", "start_s") if name in ours]
            both = [frame[list(ours)].sort_values(order, ignore_index=True).astype(object) for frame in (ours, stored)]
            pd.testing.assert_frame_equal(*(frame.where(frame.notna(), None) for frame in both), rtol=1e-6)


def test_intervals_are_screened_by_analyze_and_taken_as_given_by_hrv():
    ibi_ms = RHYTHM.ibi_ms.copy()
    assert beatlake.hrv(ibi_ms)["rmssd_ms"] == pytest.approx(RHYTHM.rmssd_ms)
    ibi_ms[[30, 60]] = 2 * ibi_ms[30], np.nan
    analysis = beatlake.analyze(ibi_ms, None, "rr")
    assert not analysis.intervals.kept[[30, 60]].any()
    assert analysis.hrv.rmssd_ms[0] == pytest.approx(RHYTHM.rmssd_ms, rel=0.05)


def test_the_bounds_of_hrv_widen_with_what_is_left_out():
    whole = beatlake.hrv(RHYTHM.ibi_ms)
    part = beatlake.hrv(RHYTHM.ibi_ms, np.arange(len(RHYTHM.ibi_ms)) > 12)
    assert whole["rmssd_low_ms"] < RHYTHM.rmssd_ms < whole["rmssd_high_ms"]
    assert part["rmssd_high_ms"] / part["rmssd_low_ms"] > whole["rmssd_high_ms"] / whole["rmssd_low_ms"]


@pytest.mark.parametrize("samples", [[], [1.0], np.zeros(9000), np.full(9000, np.nan), np.full(9000, np.inf)])
@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_no_heartbeat_is_a_result(samples, kind):
    analysis = beatlake.analyze(samples, 100, kind)
    assert analysis.status == "unusable" and analysis.message in analysis.hrv.reason[0]
    assert analysis.beats.empty and analysis.hrv.rmssd_ms.isna().all()


@pytest.mark.parametrize(
    ("arguments", "keywords", "says"),
    [
        ((ECG, None, "ecg"), {}, "never guessed"),
        ((ECG, 250, "eeg"), {}, "ppg, ecg or rr"),
        ((ECG, 250, "ecg", "neshitov"), {}, "neshitov is for ppg"),
        ((ECG, 250, "ecg", "best"), {}, "Unknown method"),
        ((["a"], 250, "ecg"), {}, "must hold numbers"),
        (([0.8, 0.9, 0.8], None, "rr"), {}, "in milliseconds"),
        ((ECG, 250, "ppg"), {"acc": np.zeros((3, 500))}, "acc_fs_hz"),
        ((ECG, 250, "ecg"), {"parameters": {"hr_range": (1, 2)}}, "Did you mean hr_range_bpm"),
    ],
)
def test_a_wrong_argument_is_explained(arguments, keywords, says):
    with pytest.raises(beatlake.BeatlakeError, match=says):
        beatlake.detect(*arguments, **keywords)
