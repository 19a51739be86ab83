import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest

from beatlake.analysis.errors import RecordError
from beatlake.analysis.methods import get_method
from beatlake.analysis.pieces import detect_in_pieces
from beatlake.storage.discovery.cohort import discover, select
from beatlake.storage.discovery.config import Flags
from beatlake.storage.formats import open_recording
from tests.support.files import grouped, read_record
from tests.support.recordings import DATA, data_folder

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
EXPECTED = DATA / "formats" / "expected.csv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines())) if EXPECTED.exists() else [{"path": "", "signal": ""}]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['path']}-{row['signal']}")
def test_each_sample_has_the_expected_signal_rate_and_heart_rate(row):
    folder = data_folder("formats")
    options = {"fs_hz": float(row["fs_hz"])} if row["fs_stated"] == "no" else {}
    (record,) = [record for record in grouped(folder)[0] if record.files[0].path == row["path"]]
    recording = read_record(folder, record.name, **options)
    assert recording.duration_s == pytest.approx(float(row["duration_s"]), abs=0.5)
    assert not recording.notes
    beats = recording.rr
    if row["signal"] != "rr":
        track = recording.tracks[row["signal"]]
        assert (track.recorded_fs_hz or track.fs_hz) == pytest.approx(float(row["fs_hz"]), rel=5e-4)
        assert track.fs_source == {"yes": "header", "no": "user", "timestamps": "timestamps"}[row["fs_stated"]]
        assert row["channel"].startswith("only") or any(
            name.lower() in row["channel"].lower() for name in track.channels
        )
        if row["median_hr_bpm"]:
            beats = detect_in_pieces(track, None, {"auto": get_method("auto").module.Settings()})["auto"]
    if row["median_hr_bpm"]:
        assert 60000 / np.median(beats.intervals.ibi_ms) == pytest.approx(float(row["median_hr_bpm"]), abs=5)


def test_the_gaps_of_an_e4_list_of_intervals_are_not_bridged():
    intervals = read_record(data_folder("formats") / "empatica_e4").rr.intervals
    assert intervals.end_s[:3] == pytest.approx([39.1875, 39.796875, 165.59375])
    assert intervals.touching[:2].tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "count", "kinds", "reference"),
    [("welltory", 11, {"ppg"}, "rr"), ("spcup", 17, {"ppg", "ecg", "acc"}, None), ("bidmc", 25, {"ppg", "ecg"}, None)],
)
def test_an_example_reads_its_dataset_as_published(name, count, kinds, reference):
    folder = data_folder(name)
    cohort = discover(select([str(folder)])[0], Flags(config=str(EXAMPLES / f"{name}.toml")))
    assert len(cohort.records) == count
    assert cohort.name == tomllib.loads((EXAMPLES / f"{name}.toml").read_text())["name"]
    for record, expected in ((cohort.records[0], kinds), (cohort.records[-1], kinds - {"ecg" * (name == "spcup")})):
        with open_recording(record, folder, cohort.config.read) as recording:
            assert set(recording.tracks) == expected
            assert (recording.reference and recording.reference.kind) == reference
            assert not recording.notes


def test_a_listing_of_annotations_is_a_reference():
    reference = read_record(data_folder("wrist"), "s2_walk", reference="{stem}.txt").reference
    assert reference.same_clock
    assert reference.detection.beats.time_s[:2] * 256 == pytest.approx([139, 314])


@pytest.mark.parametrize("path", ["biopac_acq/nojournal-3.8.1.acq", "biopac_acq/physio-5.0.1-c.acq"])
def test_a_truncated_biopac_file_says_so(path, tmp_path):
    content = (data_folder("formats") / path).read_bytes()
    (tmp_path / "cut.acq").write_bytes(content[: len(content) // 2])
    with pytest.raises(RecordError, match=r"cut\.acq: truncated"):
        read_record(tmp_path)
