import gzip
import json
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import fastavro
import numpy as np
import pytest

from beatlake.analysis.signals import Phase
from tests.support.files import grouped, read_record, refusal, samples_of, waveform, write_table

ECG = (900 * waveform("ecg", 512, 4)).round(3)
PULSE = waveform("ppg", 64)


def column(values):
    return "".join(f"{value}\n" for value in values)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (
            'Name,Ann Lee\nRecorded Date,{}\nDevice,"Watch5,1"\nSample Rate,512.5 hertz\n\n\nLead,Lead I\nUnit,µV\n\n',
            "{}",
        ),
        (
            'Name,Ann Lee\nDatum,{}\nGerät,"Watch6,7"\nMessrate,512,5 Hertz\n\n\nAbleitung,Ableitung I\nEinheit,µV\n\n',
            "{}",
        ),
        ('Nom;Ann Lee\nDate;{}\nAppareil;Watch6,7\nFréquence;"512,5\xa0hertz"\n\nDérivation;I\nUnité;µV\n\n', '"{}"'),
        ('姓名,Ann Lee\n记录日期,{}\n设备,"Watch6,7"\n采样率,512.5赫兹\n\n\n导联,导联 I\n单位,µV\n\n', "{}"),
    ],
    ids=["English", "German", "French", "Chinese"],
)
def test_apple_watch_in_any_language(tmp_path, header, form):
    body = column(map(form.format, ECG))
    text = header.format("2024-01-24 07:04:49 +0800") + (body.replace(".", ",") if "512,5" in header else body)
    (tmp_path / "ecg.csv").write_text(text, encoding="utf-8")
    recording = read_record(tmp_path)
    assert (recording.tracks["ecg"].fs_hz, recording.tracks["ecg"].channels) == (512.5, ("Lead I",))
    assert recording.started_at == datetime(2024, 1, 24, 7, 4, 49, tzinfo=timezone(timedelta(hours=8)))
    np.testing.assert_array_equal(samples_of(recording, "ecg"), [ECG])


@pytest.mark.parametrize("start", ["1635148245.000000", "2021-10-25 07:50:45"])
@pytest.mark.parametrize("packed", [False, True])
def test_an_e4_session_is_one_record_as_a_folder_or_a_zip(tmp_path, start, packed):
    files = {
        "BVP.csv": column([start, "64.000000", *PULSE]),
        "ACC.csv": column([f"{start}, {start}, {start}", "32.000000, 32.000000, 32.000000", *["-21,4,60"] * 960]),
        "IBI.csv": column([f"{start}, IBI", "9.187500,0.718750", "9.796875,0.609375", "25.593750,0.687500"]),
        "HR.csv": column([start, "1.000000", 60, 61]),
        "EDA.csv": column([start, "4.000000", 0.1, 0.2]),
        "tags.csv": "",
        "info.txt": "About these files",
    }
    with zipfile.ZipFile(tmp_path / ("s.zip" if packed else ".unused"), "w") as archive:
        for name, text in files.items():
            archive.writestr(f"session/{name}", text) if packed else (tmp_path / name).write_text(text)
    recording = read_record(tmp_path)
    np.testing.assert_array_equal(samples_of(recording, "ppg"), [PULSE])
    assert [recording.tracks[kind].fs_hz for kind in ("ppg", "acc")] == [64, 32]
    assert recording.rr.intervals.end_s.tolist() == [9.1875, 9.796875, 25.59375]
    assert recording.rr.intervals.touching.tolist() == [True, False]
    assert recording.started_at == datetime(2021, 10, 25, 7, 50, 45, tzinfo=UTC)


@pytest.mark.parametrize("codec", ["null", "deflate"])
def test_embrace_plus_entries_are_laid_on_one_clock(tmp_path, codec):
    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}

    bvp = record("bvp", timestampStart="long", samplingFrequency="float", values={"type": "array", "items": "float"})
    entries = [
        {"timezone": 3600, "rawData": {"bvp": {"timestampStart": at, "samplingFrequency": 64, "values": list(PULSE)}}}
        for at in (1_700_000_000_000_000, 1_700_000_040_000_000)
    ]
    with (tmp_path / "a.avro").open("wb") as file:
        fastavro.writer(file, record("entry", timezone="int", rawData=record("raw", bvp=bvp)), entries, codec)
    recording = read_record(tmp_path)
    np.testing.assert_allclose(samples_of(recording, "ppg")[0], np.r_[PULSE, np.full(640, np.nan), PULSE], atol=1e-6)
    assert recording.started_at.isoformat() == "2023-11-14T23:13:20+01:00"
    (tmp_path / "a.avro").write_bytes((tmp_path / "a.avro").read_bytes()[:-500])
    assert "truncated" in refusal(tmp_path)


def test_opensignals_names_its_sensors_and_shows_lost_samples(tmp_path):
    ecg = (512 + 200 * waveform("ecg", 100)).round().astype(int)
    device = {"sampling rate": 100, "column": ["nSeq", "I1", "A1", "A2"], "label": ["A1", "A2"]}
    device |= {"sensor": ["EMGBITREV", "ECGBIT"], "date": "2016-6-17", "time": "16:4:34.5"}
    kept = (np.arange(len(ecg)) < 1000) | (np.arange(len(ecg)) >= 1010)
    rows = [f"{row % 16}\t0\t{value}\t{value}\t" for row, value in enumerate(ecg) if kept[row]]
    header = ["# OpenSignals Text File Format. Version 1", f"# {json.dumps({'20:15': device})}", "# EndOfHeader"]
    (tmp_path / "a.txt").write_text(column(header + rows))
    recording = read_record(tmp_path)
    assert (recording.tracks["ecg"].channels, recording.tracks["ecg"].fs_source) == (("A2 ECGBIT",), "header")
    assert recording.started_at == datetime(2016, 6, 17, 16, 4, 34, 500000)
    np.testing.assert_array_equal(samples_of(recording, "ecg"), [np.where(kept, ecg, np.nan)])


def test_bids_sidecars_are_inherited_and_events_become_phases(tmp_path):
    (folder := tmp_path / "sub-01" / "func").mkdir(parents=True)
    (tmp_path / "task-rest_physio.json").write_text('{"SamplingFrequency": 10, "Columns": ["trigger", "cardiac"]}')
    (tmp_path / "task-other_physio.json").write_text('{"Columns": ["a", "b"]}')
    (folder / "sub-01_task-rest_physio.json").write_text('{"SamplingFrequency": 64, "StartTime": -5}')
    (folder / "sub-01_task-rest_run-1_physio.tsv.gz").write_bytes(
        gzip.compress(column(f"0\t{v}" for v in PULSE).encode())
    )
    events = {"onset": [0, 10, 12], "duration": [10, "n/a", 8], "trial_type": ["rest", "cue", "stress"]}
    write_table(folder / "sub-01_task-rest_run-1_events.tsv", events, separator="\t")
    recording = read_record(tmp_path)
    assert (recording.tracks["ppg"].fs_hz, recording.tracks["ppg"].kind_inferred) == (64, True)
    assert recording.phases == (Phase("rest", 5, 15), Phase("cue", 15, 15), Phase("stress", 17, 25))
    assert [skipped.path for skipped in grouped(tmp_path)[1]] == ["task-other_physio.json"]
    (tmp_path / "task-rest_physio.json").write_text('{"Columns": ["cardiac"]}')
    assert "sidecar names 1" in refusal(tmp_path)


def test_any_record_may_have_a_table_of_events(tmp_path):
    write_table(tmp_path / "a.csv", {"ppg": PULSE})
    write_table(tmp_path / "a_events.csv", {"phase": ["rest"], "start_s": [2], "end_s": [20]})
    assert read_record(tmp_path, fs_hz=64).phases == (Phase("rest", 2, 20),)
