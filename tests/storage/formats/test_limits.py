import gzip
import tracemalloc
import zipfile
from dataclasses import fields
from datetime import date
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from beatlake.analysis.errors import RecordError
from beatlake.storage.channels import limits
from beatlake.storage.discovery.cohort import discover, select
from beatlake.storage.discovery.config import Flags
from beatlake.storage.formats import ReadOptions, open_recording
from beatlake.storage.formats.file_names import FORMATS
from beatlake.tasks.job import Job, run_job
from tests.support.files import grouped, read_record, refusal, waveform, write_edf, write_table, write_wfdb

PULSE = waveform("ppg", 100, 10)
TIME_S = np.arange(len(PULSE)) / 100


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv.gz", lambda path: path.write_bytes(gzip.compress(b"ppg\n" + b"100000.0\n" * 1_000_000))),
        ("a.zip", lambda path: write_zip(path, {"BVP.csv": b"0\n" * 4_000_000})),
        ("a.xlsx", lambda path: write_zip(path, {"sheet.xml": b" " * 8_000_000})),
        ("a.npz", lambda path: np.savez_compressed(path, ppg=np.zeros(1_000_000))),
        ("a.mat", lambda path: savemat(path, {"ppg": np.zeros(1_000_000)}, do_compression=True)),
    ],
)
def test_what_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch, name, write):
    monkeypatch.setattr(limits, "_SMALL_BYTES", 1 << 20)
    write(tmp_path / name)
    assert "limit of 200 times its size" in refusal(tmp_path, fs_hz=100)


def test_an_endless_line_is_refused_in_bounded_memory(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"1," * 30_000_000)
    tracemalloc.start()
    message = refusal(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "line over the limit of 4 MiB" in message and peak < 40e6


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", ("1," * 1500 + "1\n") * 40, "limit of 1024"),
        ("a.hea", "a 999999999 250\n", "limit of 1024"),
        ("a.hea", "a 1 1e9 10\na.dat 16\n", "limit of 100000 Hz"),
        ("a.csv", "time_ns,ppg\n" + "".join(f"{row},{row % 7}\n" for row in range(100)), "limit of 100000 Hz"),
        ("a.csv", "time_s,ppg\n0,1\n0.01,2\n1700000000,3\n", "limit of 60"),
    ],
    ids=["columns", "signals", "stated rate", "rate of times", "days"],
)
def test_channels_rate_and_duration_have_limits(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    assert words in refusal(tmp_path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap(tmp_path / "sprung")], object))
    np.savez(tmp_path / "b.npz", ppg=np.array([Trap(tmp_path / "sprung")], object))
    assert "pickled" in refusal(tmp_path, "a", fs_hz=100)
    assert "no array of numbers" in refusal(tmp_path, "b", fs_hz=100)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("header", ["a 1 100\n../b.dat 16\n", "a 1 100\n{}/b.dat 16\n", "a/1 1 100 1000\n../b 1000\n"])
def test_a_header_cannot_name_a_file_outside_its_folder(tmp_path, header):
    write_wfdb(tmp_path / "b", 100, {"PPG": PULSE})
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "a.hea").write_text(header.format(tmp_path))
    assert "outside its own folder" in refusal(tmp_path, "inner/a")


def test_an_archive_cannot_name_a_path_outside_its_folder(tmp_path):
    write_zip(tmp_path / "a.zip", {"../BVP.csv": "1635148245\n64\n1\n2\n"})
    assert "leads out of its folder" in refusal(tmp_path)


@pytest.mark.parametrize("is_link", [True, False])
def test_a_matlab_file_cannot_point_to_another_file(tmp_path, is_link):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        if is_link:
            file["ppg"] = h5py.ExternalLink(tmp_path / "other.h5", "/ppg")
        else:
            file.create_dataset("ppg", (1000,), "f8", external=[(tmp_path / "other.bin", 0, 8000)])
    assert "another file" in refusal(tmp_path, fs_hz=100)


def all_that_is_told(folder, **options):
    try:
        return repr(read_record(folder, **options))
    except RecordError as error:
        return str(error)


@pytest.mark.parametrize(
    "above",
    [
        "Zelda Quill\n",
        "Quill\n",
        "Zelda Quill,\n",
        "Name,Zelda Quill\n",
        "Patient: Zelda Quill\nBorn: 1961-07-04\n",
        "Date of Birth,4 Jul 1961\nName,Zelda Quill\n",
        "# Zelda Quill, 1961-07-04\n",
        "ECG of Zelda Quill\n",
    ],
)
@pytest.mark.parametrize("columns", [{"a": PULSE}, {"t": TIME_S, "a": PULSE}, {"a": PULSE, "b": PULSE}])
def test_a_name_or_birth_date_above_a_table_is_never_told(tmp_path, above, columns):
    write_table(tmp_path / "a.csv", columns, header=False, above=above)
    told = all_that_is_told(tmp_path) + all_that_is_told(tmp_path, fs_hz=100)
    assert "kind='ppg'" in told and "Quill" not in told and "1961" not in told


def test_a_name_or_birth_date_in_an_edf_header_is_never_told(tmp_path, caplog, capfd):
    patient = edfio.Patient(name="Zelda_Quill", birthdate=date(1961, 7, 4))
    content = write_edf(tmp_path / "a.edf", {"Pleth": (PULSE, 100)}, patient=patient).read_bytes()
    told = all_that_is_told(tmp_path)
    for damaged in (content[:700], content[:236] + content[8:], content[:360] + b"Quill   " + content[368:]):
        (tmp_path / "a.edf").write_bytes(damaged)
        told += all_that_is_told(tmp_path)
    told += caplog.text + "".join(capfd.readouterr())
    assert "Pleth" in told and "Quill" not in told and "1961" not in told


@pytest.mark.parametrize("extension", sorted(dict(zip(FORMATS.values(), FORMATS, strict=True)).values()))
@pytest.mark.parametrize("content", [b"", np.random.default_rng(0).bytes(5000)], ids=["empty", "random"])
def test_a_file_that_is_not_its_format_gets_one_line(tmp_path, extension, content):
    (tmp_path / f"a.{extension}").write_bytes(content)
    assert refusal(tmp_path).startswith(f"a.{extension}: ")


def test_a_file_that_goes_while_it_is_read_gives_a_record_error(tmp_path):
    write_wfdb(tmp_path / "a", 100, {"PPG": PULSE})
    with open_recording(grouped(tmp_path)[0][0], tmp_path, ReadOptions()) as recording:
        (tmp_path / "a.dat").unlink()
        with pytest.raises(RecordError, match=r"a\.hea: cannot be read"):
            recording.tracks["ppg"].read(0, 10)


def test_the_page_of_formats_has_every_extension_and_option():
    docs = Path(__file__).resolve().parents[3] / "docs"
    page = (docs / "formats.md").read_text() + (docs / "text-files.md").read_text()
    assert not [extension for extension in FORMATS if f"`.{extension}`" not in page]
    assert not [option.name for option in fields(ReadOptions) if f"`{option.name}" not in page]


def test_a_fault_of_a_reader_is_not_called_damage_and_is_tried_again(tmp_path, monkeypatch):
    write_edf(tmp_path / "a.edf", {"Pleth": (PULSE, 100)})
    monkeypatch.setattr(edfio, "read_edf", lambda *_, **__: {}["Zelda Quill"])
    cohort = discover(select([str(tmp_path)])[0], Flags())
    result, _ = run_job(Job.of(cohort, cohort.records[0]))
    assert result.retry and result.message.startswith("a.edf: beatlake failed to read it (KeyError in ")
    assert "damaged" not in result.message and "Quill" not in result.message
