"""`auto` on public recordings with known beats."""

import numpy as np
import pytest
from scipy.io import loadmat

from beatlake.analysis.auto import Settings, find_beats, screen_intervals
from beatlake.analysis.detection import Detection, Label, Reason
from beatlake.analysis.signals import Signal
from tests.support.recordings import data_folder

pytestmark = pytest.mark.slow

wfdb = pytest.importorskip("wfdb")


def detect(folder, name, leads=(0,)):
    """Give the detection, and the time and symbol of each annotated beat."""
    base = str(data_folder(folder) / name)
    record, notes = wfdb.rdrecord(base, channels=list(leads)), wfdb.rdann(base, "atr")
    beat = np.isin(notes.symbol, list("NLRAaJSVFejE/fQ"))
    found = find_beats(Signal("ecg", record.p_signal.T, record.fs, tuple(record.sig_name)), Settings())
    return found, notes.sample[beat] / record.fs, np.array(notes.symbol)[beat]


def nearest(time_s, others_s):
    return np.searchsorted((others_s[1:] + others_s[:-1]) / 2, time_s)


@pytest.mark.parametrize(
    ("folder", "name", "leads", "least_pct"),
    [
        ("mitdb", "104", (0,), 99.9),
        ("mitdb", "108", (0,), 99.7),
        ("mitdb", "201", (0,), 99.7),
        ("mitdb", "203", (0,), 98.0),
        ("mitdb", "208", (0, 1), 99.6),
        ("svdb", "865", (0,), 99.5),
        ("nstdb", "118e00", (0,), 98.5),
    ],
)
def test_finds_the_beats_of_hard_records(folder, name, leads, least_pct):
    found, true_s, _ = detect(folder, name, leads)
    found_s = found.beats.time_s
    hits = np.count_nonzero(np.abs(found_s[nearest(true_s, found_s)] - true_s) <= 0.15)
    assert 200 * hits / (len(found_s) + len(true_s)) >= least_pct


@pytest.mark.parametrize(
    ("name", "symbol", "label"),
    [("119", "V", Label.ECTOPIC), ("100", "A", Label.ECTOPIC), ("102", "/", Label.PACED), ("115", "N", Label.NORMAL)],
)
def test_labels_agree_with_the_annotations(name, symbol, label):
    found, true_s, symbols = detect("mitdb", name)
    assert np.mean(found.beats.label[nearest(true_s[symbols == symbol], found.beats.time_s)] == label) > 0.95


def test_fibrillation_is_flagged_and_keeps_no_interval():
    intervals = detect("mitdb", "203")[0].intervals
    assert intervals.kept.mean() < 0.01 and np.mean(intervals.reason == Reason.IRREGULAR_RHYTHM) > 0.5


def test_a_detached_sensor_has_no_heartbeat():
    samples = np.loadtxt(data_folder("formats") / "no_heartbeat" / "sdlog_sync_slave.csv", skiprows=3, usecols=1)
    assert "no heartbeat" in find_beats(Signal("ecg", samples[np.newaxis], 511.841, ("A",)), Settings()).unusable


@pytest.mark.parametrize("name", ["kubios_rest_rr.txt", "kubios_exercise_rr.txt"])
def test_a_clean_list_of_intervals_stays_whole(name):
    beats_s = np.r_[0, np.loadtxt(data_folder("hrv") / name).cumsum()]
    assert screen_intervals(Detection.from_beats(beats_s), Settings()).intervals.kept.sum() == len(beats_s) - 1


@pytest.mark.parametrize("name", ["DATA_06_TYPE02", "DATA_07_TYPE02", "DATA_10_TYPE02"])
def test_a_runners_tachycardia_is_sinus(name):
    ecg = loadmat(data_folder("spcup") / f"{name}.mat")["sig"][:1].astype(float)
    assert find_beats(Signal("ecg", ecg, 125, ("ECG",)), Settings()).intervals.kept.mean() > 0.85
