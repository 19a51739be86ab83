from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from tests.support.files import intervals_ms, read_record, refusal, samples_of, waveform

FS_HZ = 100
PPG, ECG = waveform("ppg", FS_HZ, 10), waveform("ecg", FS_HZ, 10)
TIME_S = np.arange(len(PPG)) / FS_HZ
START = datetime(2024, 3, 5, 13)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T


SAVERS = {
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"ppg": PPG, "ecg": ECG, "Fs": FS_HZ, "age": 40}, {}),
        ({"t": TIME_S, "x": PPG}, {}),
        ({"sig": np.array([ECG, PPG]), "other": np.ones((2, 2000))}, {"variable": "sig", "columns": ("ecg", "ppg")}),
        ({"sig": np.c_[ECG, PPG]}, {"ppg": 2}),
    ],
)
def test_arrays_take_roles_from_their_names_their_data_or_the_user(tmp_path, name, variables, options):
    SAVERS[name](tmp_path / name, variables)
    recording = read_record(tmp_path, **options, fs_hz=FS_HZ if options else None)
    assert recording.tracks["ppg"].fs_hz == FS_HZ
    np.testing.assert_array_equal(samples_of(recording, "ppg"), [PPG])


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_arrays_say_so(tmp_path, name):
    SAVERS[name](tmp_path / name, {"ppg": PPG})
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-900])
    assert "truncated" in refusal(tmp_path, fs_hz=FS_HZ)


def test_each_field_of_a_struct_has_its_own_rate(tmp_path):
    savemat(tmp_path / "a.mat", {"data": {"ppg": {"v": PPG[::2], "fs": 50}, "ekg": {"v": ECG, "fs": 100}}})
    assert {kind: track.fs_hz for kind, track in read_record(tmp_path).tracks.items()} == {"ppg": 50, "ecg": 100}


def test_a_plain_array_is_a_waveform_or_a_list_of_intervals(tmp_path):
    np.save(tmp_path / "a.npy", (1000 * PPG).astype(np.int16))
    np.save(tmp_path / "b.npy", intervals_ms())
    np.save(tmp_path / "c.npy", np.rec.fromarrays([TIME_S, PPG], names="time,ppg"))
    np.save(tmp_path / "d.npy", np.zeros((5, 6, 700)))
    np.testing.assert_array_equal(
        samples_of(read_record(tmp_path, "a", fs_hz=FS_HZ), "ppg"), [(1000 * PPG).astype(int)]
    )
    np.testing.assert_array_equal(read_record(tmp_path, "b").rr.intervals.ibi_ms, intervals_ms())
    assert read_record(tmp_path, "c").tracks["ppg"].fs_hz == FS_HZ
    assert "shape (5, 6, 700)" in refusal(tmp_path, "d")


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (TIME_S, None),
        (pd.to_timedelta(TIME_S, "s"), None),
        (pd.date_range(START, periods=len(PPG), freq="10ms"), "2024-03-05T13:00:00"),
        (pd.date_range(START, periods=len(PPG), freq="10ms", tz="Europe/Oslo"), "2024-03-05T13:00:00+01:00"),
        (pd.date_range(START, periods=len(PPG), freq="10ms").astype(str), "2024-03-05T13:00:00"),
    ],
)
def test_parquet(tmp_path, times, start):
    pd.DataFrame({"time": times, "label": "rest", "ppg": PPG}).to_parquet(tmp_path / "a.parquet", row_group_size=300)
    recording = read_record(tmp_path)
    assert (recording.tracks["ppg"].fs_hz, recording.started_at and recording.started_at.isoformat()) == (FS_HZ, start)
    np.testing.assert_array_equal(samples_of(recording, "ppg"), [PPG])


def test_a_workbook_is_read_from_its_one_sheet_of_data(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Age", 40])
    sheet = workbook.create_sheet("Rest")
    for row in (["Pulse study"], [], ["Time", "PPG"]):
        sheet.append(row)
    for at, value in zip(TIME_S, PPG, strict=True):
        sheet.append([START + timedelta(seconds=at), value])
    workbook.save(tmp_path / "a.xlsx")
    recording = read_record(tmp_path)
    assert (recording.tracks["ppg"].fs_hz, recording.started_at) == (FS_HZ, START)
    np.testing.assert_array_equal(samples_of(recording, "ppg"), [PPG])
    workbook.copy_worksheet(sheet).title = "Stress"
    workbook.save(tmp_path / "a.xlsx")
    assert "Rest, Stress. Name the one" in refusal(tmp_path)
    assert read_record(tmp_path, variable="stress").tracks["ppg"].length == len(PPG)
