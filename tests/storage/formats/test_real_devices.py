"""Files from other people's projects, in the formats of scanners, clinics and watches."""

import shutil
from datetime import date, time

import edfio
import numpy as np
import pytest

from tests.support.files import read_record, write_edf
from tests.support.recordings import data_folder


def real(name, folder):
    shutil.copy(data_folder("formats") / "hard" / "real" / name, folder)
    return folder


@pytest.mark.parametrize(
    ("name", "kind", "channels", "fs_hz", "duration_s"),
    [
        ("Physio_PULS.log", "ppg", 1, 200, 47.1),
        ("sample_VB15A.puls", "ppg", 1, 50, 3313.2),
        ("holter.ecg", "ecg", 3, 128, 4667),
        ("SampleECG.h5", "ecg", 1, 1000, 22.35),
        ("waveform_ecg.dcm", "ecg", 12, 1000, 10),
        ("subject1_0.xml", "ecg", 12, 500, 10),
    ],
)
def test_a_waveform_has_the_channels_rate_and_length_of_its_header(tmp_path, name, kind, channels, fs_hz, duration_s):
    recording = read_record(real(name, tmp_path))
    assert (len(recording.tracks[kind].channels), recording.tracks[kind].fs_hz) == (channels, fs_hz)
    assert recording.duration_s == pytest.approx(duration_s, abs=0.05) and not recording.notes


def test_a_garmin_run_has_no_gap(tmp_path):
    intervals = read_record(real("garmin-fenix-5-run.fit", tmp_path)).rr.intervals
    assert intervals.ibi_ms[:3].tolist() == [1093, 1165, 1063] and intervals.touching.all()


def test_a_sleep_edf_hypnogram_falls_on_a_recording_that_was_started_later(tmp_path):
    start = {"recording": edfio.Recording(startdate=date(1989, 4, 25)), "starttime": time(0, 40)}
    write_edf(tmp_path / "SC4001E0-PSG.edf", {"ECG": (np.arange(30_000.0) % 10, 10)}, **start)
    phases = read_record(real("SC4001EC-Hypnogram.edf", tmp_path)).phases
    assert [(it.name, it.end_s) for it in phases[:4]] == [("W", 210), ("N1", 330), ("N2", 720), ("N3", 750)]
