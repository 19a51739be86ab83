import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatlake.storage.formats import ReadOptions, group_files
from beatlake.storage.records import SourceFile
from tests.support.files import grouped


def group(paths, peek=None, **options):
    peek = peek or (lambda path: pytest.fail(f"looked into {path}"))
    records, skipped = group_files([SourceFile(path, 1, "1") for path in paths], peek, ReadOptions(**options))
    return {record.name: [file.path for file in record.files] for record in records}, dict(skipped)


def test_usual_records_are_grouped_by_name_alone():
    records, skipped = group(
        [
            "a/100.hea",
            "a/100.dat",
            "a/100.atr",
            "a/100.qrs",
            "b.csv.gz",
            "b_events.tsv",
            "c/P_ACC_1.txt",
            "c/P_PPG_1.txt",
            "c/P_HR_1.txt",
            "c/P_PPI_1.txt",
            "c/P_ACC_2.txt",
            "v1.2/d.EDF",
        ]
    )
    assert records == {
        "a/100": ["a/100.hea", "a/100.dat", "a/100.atr"],
        "b": ["b.csv.gz", "b_events.tsv"],
        "c/P_ACC_2": ["c/P_ACC_2.txt"],
        "c/P_PPG_1": ["c/P_PPG_1.txt", "c/P_ACC_1.txt"],
        "c/P_PPI_1": ["c/P_PPI_1.txt"],
        "v1.2/d": ["v1.2/d.EDF"],
    }
    assert set(skipped) == {"a/100.qrs", "c/P_HR_1.txt"}


def test_sidecars_and_documents_are_not_records():
    paths = "README.txt a/.DS_Store ._b.csv ~$c.xlsx LICENSE RECORDS SHA256SUMS.txt cohort.toml d.json e.pkl f.png"
    records, skipped = group(paths.split())
    assert not records and list(skipped) == paths.split()


def test_files_that_would_share_a_name_are_both_kept():
    assert list(group(["a.csv", "a.csv.gz", "a.edf", "a.csv.txt"])[0]) == ["a.csv", "a.csv.gz", "a.csv.txt", "a.edf"]


def test_the_numerics_of_a_wfdb_record_are_skipped():
    records, skipped = group(["s1.hea", "s1.dat", "s1n.hea", "s1n.dat"], lambda path: b"s1n 1 1 480\ns1n.dat 16\n\n")
    assert list(records) == ["s1"] and "numerics" in skipped["s1n.dat"]


def test_segments_past_what_is_looked_into_still_belong_to_their_record():
    header = ("m/6000 1 125\n" + "".join(f"seg_{number:04} 100\n" for number in range(6000))).encode()
    paths = ["m.hea", *(f"seg_{number:04}.{end}" for number in range(6000) for end in ("hea", "dat"))]
    assert group(paths, lambda path: header[: 1 << 16]) == ({"m": paths}, {})


NAMES = st.tuples(
    st.sampled_from(["", "d/"]),
    st.sampled_from(["a", "a_ppg", "a_acc", "a_events", "BVP", "IBI", "RR", "sub-1_physio", "a.csv", ".x", "README"]),
    st.sampled_from([".csv", ".CSV", ".tsv.gz", ".txt", ".hea", ".dat", ".atr", ".mat", ".json", ".ecg", ""]),
).map("".join)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.lists(NAMES, unique=True, max_size=25), st.sampled_from(["{stem}.atr", "RR.txt", "{prefix}.csv"]))
def test_every_file_is_in_a_record_or_skipped_and_names_are_unique(paths, reference):
    files = [SourceFile(path, 1, "1") for path in paths]
    records, skipped = group_files(files, lambda path: b"a 1 250\na.dat 16\n", ReadOptions(reference=reference))
    used = {file.path for record in records for file in record.files}
    assert sorted([*used, *(entry.path for entry in skipped)]) == sorted(paths)
    assert len({record.name for record in records}) == len(records)


def test_no_format_library_is_imported_until_a_record_is_opened():
    libraries = "{'wfdb', 'edfio', 'pandas', 'scipy', 'h5py', 'pyarrow', 'openpyxl', 'bioread', 'fastavro'}"
    code = f"import sys, beatlake.storage.formats; print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_file_without_a_known_extension_is_a_record_only_when_it_is_named():
    files = [SourceFile(path, 1, "1") for path in ("pulse", "run.007")]
    assert not group_files(files, pytest.fail, ReadOptions())[0]
    records = group_files(files, pytest.fail, ReadOptions(), ["pulse", "run.007"])[0]
    assert [(record.name, record.format) for record in records] == [("pulse", "text"), ("run.007", "text")]


def test_a_newly_read_format_takes_no_name_from_a_stored_record_and_no_recording_counts_twice():
    records, skipped = group(["a.csv", "a.fit", "opensignals_1.txt", "opensignals_1.h5", "b-epo.fif", "c.eeg"])
    assert list(records) == ["a", "a.fit", "opensignals_1"] and len(skipped) == 3


def test_few_of_a_scans_images_and_no_bids_sidecars_are_looked_into():
    paths, seen = [f"{number}.dcm" for number in range(2000)] + ["sub-1_bold.json", "sub-1_bold.nii.gz"], []
    files = [SourceFile(path, 9999, "1") for path in paths]
    assert not group_files(files, lambda path: seen.append(path) or b"", ReadOptions())[0] and len(seen) == 8


def test_a_file_of_heart_rates_is_a_record_if_it_lists_intervals(tmp_path):
    for name, header in {"ECG-1": "Sample", "HR-1": "Average,RRData", "ECG-2": "Sample", "HR-2": "HR [bpm]"}.items():
        (tmp_path / f"{name}.csv").write_text(f"{header}\n")
    assert [record.name for record in grouped(tmp_path)[0]] == ["ECG-1", "ECG-2", "HR-1"]


def test_an_emotibit_session_is_one_record_with_or_without_its_raw_file(tmp_path):
    for name in ["a", *(f"{stem}_{tag}" for stem in "ab" for tag in ("PG", "PI", "PR", "B%", "T1", "timesyncs"))]:
        (tmp_path / f"{name}.csv").write_text("1\n")
    assert [record.name for record in grouped(tmp_path)[0]] == ["a", "b_PG"]
