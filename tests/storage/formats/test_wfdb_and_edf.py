from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
import wfdb

from beatlake.analysis.detection import Reason
from beatlake.storage.formats import ReadOptions, edf_file, open_recording, wfdb_segments
from tests.support.files import (
    grouped,
    intervals_ms,
    read_record,
    refusal,
    samples_of,
    waveform,
    write_annotations,
    write_edf,
    write_table,
    write_wfdb,
)

ECG, PPG = waveform("ecg", 250, 10), waveform("ppg", 250, 10)


def assert_ranges_match(folder, kind, whole):
    with open_recording(grouped(folder)[0][0], folder, ReadOptions()) as recording:
        track = recording.tracks[kind]
        for start, stop in ((0, track.length), (1, 2), (333, 1778), (track.length - 7, track.length)):
            np.testing.assert_allclose(track.read(start, stop)[0], whole[start:stop], atol=1e-9)
        assert track.length == len(whole)


@pytest.mark.parametrize("format_", ["16", "212", "80", "24", "32", "516"])
def test_wfdb_formats_are_read_in_ranges_with_their_missing_samples(tmp_path, format_, monkeypatch):
    monkeypatch.setattr(wfdb_segments, "_CHUNK_SAMPLES", 2001)
    ecg = np.where(np.arange(len(ECG)) // 100 == 4, np.nan, ECG)
    write_wfdb(tmp_path / "a", 250, {"PLETH": PPG, "II": ecg}, format_, base_datetime=datetime(2020, 3, 4, 5, 6, 7))
    whole = wfdb.rdrecord(tmp_path / "a").p_signal[:, 1]
    assert np.isnan(whole).sum() == 100
    assert_ranges_match(tmp_path, "ecg", whole)
    assert read_record(tmp_path).started_at == datetime(2020, 3, 4, 5, 6, 7)


@pytest.mark.parametrize("format_", ["16", "212", "516"])
def test_wfdb_channels_keep_their_own_rates(tmp_path, format_):
    samples = [(500 * ECG).astype(int), (500 * PPG[::5]).astype(int)]
    fields = {"fmt": [format_] * 2, "adc_gain": [1, 1], "baseline": [0, 0], "samps_per_frame": [5, 1]}
    wfdb.wrsamp("a", 50, ["mV"] * 2, ["II", "PLETH"], e_d_signal=samples, write_dir=tmp_path, **fields)
    write_annotations(tmp_path / "a", "atr", [50, 100], "NN")
    recording = read_record(tmp_path)
    assert [recording.tracks[kind].fs_hz for kind in ("ecg", "ppg")] == [250, 50]
    assert recording.reference.detection.beats.time_s.tolist() == [1, 2]
    assert_ranges_match(tmp_path, "ecg", samples[0])


def test_wfdb_segments_make_one_record_with_gaps(tmp_path):
    write_wfdb(tmp_path / "s_1", 250, {"II": ECG, "PLETH": PPG})
    write_wfdb(tmp_path / "s_2", 250, {"PLETH": PPG}, "212")
    (tmp_path / "s_layout.hea").write_text("s_layout 2 250 0\n~ 0 1/mV 8 0 0 0 0 PLETH\n~ 0 1/mV 8 0 0 0 0 II\n")
    (tmp_path / "a.hea").write_text("a/4 2 250 5100\ns_layout 0\ns_1 2500\n~ 100\ns_2 2500\n")
    recording = read_record(tmp_path)
    np.testing.assert_allclose(samples_of(recording, "ppg")[0], np.r_[PPG, [np.nan] * 100, PPG], atol=1e-3)
    np.testing.assert_allclose(samples_of(recording, "ecg")[0], np.r_[ECG, [np.nan] * 2600], atol=1e-3)


def test_a_wfdb_header_may_be_renamed_and_need_not_state_a_length(tmp_path):
    (100 * ECG).astype("<i2").tofile(tmp_path / "old.dat")
    (tmp_path / "new name.hea").write_text("old 1 250\nold.dat 16 100 16 0 0 0 0 ECG lead 2\n")
    np.testing.assert_allclose(samples_of(read_record(tmp_path), "ecg")[0], ECG, atol=0.01)


@pytest.mark.parametrize("format_", ["16", "212", "516"])
def test_a_wfdb_signal_file_that_is_cut_or_missing_says_so(tmp_path, format_):
    write_wfdb(tmp_path / "a", 250, {"II": ECG}, format_)
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:1500])
    assert "truncated" in refusal(tmp_path)
    (tmp_path / "a.dat").unlink()
    assert "needs a.dat" in refusal(tmp_path)


def test_only_beat_symbols_count_and_only_sinus_intervals_are_kept(tmp_path):
    symbols = "NN~NVNN[]NN+NN"
    notes = ["(AFIB" if symbol == "+" else "" for symbol in symbols]
    write_wfdb(tmp_path / "a", 250, {"II": ECG})
    write_annotations(tmp_path / "a", "atr", 150 * np.arange(1, 15), symbols, aux_note=notes)
    reference = read_record(tmp_path).reference
    assert (reference.kind, reference.same_clock, len(reference.detection.beats)) == ("annotations", True, 10)
    kept, ectopic, irregular = Reason.KEPT, Reason.ECTOPIC, Reason.IRREGULAR_RHYTHM
    assert reference.detection.intervals.reason.tolist() == [
        kept,
        kept,
        ectopic,
        ectopic,
        kept,
        kept,
        irregular,
        irregular,
    ]
    assert read_record(tmp_path, reference="").reference is None
    assert len(read_record(tmp_path, signal="rr").rr.beats) == 10


def test_an_interval_with_a_blocked_p_wave_is_a_pause(tmp_path):
    write_wfdb(tmp_path / "a", 250, {"II": ECG})
    write_annotations(tmp_path / "a", "atr", 150 * np.arange(1, 6), "NNxNN")
    reasons = read_record(tmp_path).reference.detection.intervals.reason
    assert reasons.tolist() == [Reason.KEPT, Reason.PAUSE, Reason.KEPT]


def test_a_record_of_annotations_alone_gives_intervals(tmp_path):
    (tmp_path / "a.hea").write_text("a 0 128 0\n")
    write_annotations(tmp_path / "a", "ecg", [0, 128, 256, 390], '"NNN', aux_note=["## a note", "", "", ""])
    recording = read_record(tmp_path)
    assert recording.rr.intervals.ibi_ms.tolist() == [1000, 1046.875] and recording.reference is None


@pytest.mark.parametrize(
    ("values", "kind"),
    [(np.arange(1, 12) * 0.9, "annotations"), (np.arange(1, 12) * 225, "annotations"), (intervals_ms(), "rr")],
    ids=["seconds", "samples", "strap"],
)
def test_a_reference_is_found_by_a_pattern(tmp_path, values, kind):
    write_wfdb(tmp_path / "a_ppg", 250, {"PPG": PPG})
    write_wfdb(tmp_path / "b_ppg", 250, {"PPG": PPG})
    write_table(tmp_path / "labels" / "a.txt", {"": values}, header=False)
    options = {"reference": "labels/{prefix}.txt"}
    assert [record.name for record in grouped(tmp_path, **options)[0]] == ["a_ppg", "b_ppg"]
    reference = read_record(tmp_path, "a_ppg", **options).reference
    assert (reference.kind, reference.same_clock) == (kind, kind != "rr")
    np.testing.assert_allclose(reference.detection.intervals.ibi_ms, values if kind == "rr" else 900)
    assert "b.txt is missing" in read_record(tmp_path, "b_ppg", **options).notes[0]


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_edf_and_bdf_are_read_in_ranges_at_each_channels_rate(tmp_path, name, monkeypatch):
    monkeypatch.setattr(edf_file, "_CHUNK_BYTES", 3000)
    start = {"recording": edfio.Recording(startdate=date(2021, 2, 3)), "starttime": time(22, 30, 1, 250000)}
    write_edf(tmp_path / name, {"Pleth": (PPG[::5], 50), "EEG": (PPG, 250), "ECG": (ECG, 250)}, annotations=[], **start)
    whole = (edfio.read_bdf if name == "a.bdf" else edfio.read_edf)(tmp_path / name).get_signal("ECG").data
    assert_ranges_match(tmp_path, "ecg", whole)
    recording = read_record(tmp_path)
    assert (recording.tracks["ppg"].fs_hz, recording.started_at) == (50, datetime(2021, 2, 3, 22, 30, 1, 250000))


def test_an_interrupted_edf_has_gaps(tmp_path):
    content = (
        write_edf(tmp_path / "a.edf", {"ECG": (ECG, 250)}, annotations=[]).read_bytes().replace(b"EDF+C", b"EDF+D")
    )
    size = (len(content) - 768) // 10
    (tmp_path / "a.edf").write_bytes(
        content[:236] + b"7       " + content[244 : 768 + 4 * size] + content[768 + 7 * size :]
    )
    expected = np.r_[ECG[:1000], [np.nan] * 750, ECG[1750:]]
    np.testing.assert_allclose(samples_of(read_record(tmp_path), "ecg")[0], expected, atol=1e-3)


@pytest.mark.parametrize("size", [100, 400, 3000])
def test_a_truncated_edf_says_so(tmp_path, size):
    path = write_edf(tmp_path / "a.edf", {"ECG": (ECG, 250)})
    path.write_bytes(path.read_bytes()[:size])
    assert "a.edf: truncated" in refusal(tmp_path)


def test_an_edf_channel_without_samples_or_with_faulty_limits_does_not_matter(tmp_path):
    content = write_edf(tmp_path / "a.edf", {"ECG": (ECG, 250)}).read_bytes()
    empty = (b"EDF Annotations", b"", b"", b"", b"?", b"0", b"0", b"", b"0", b"")
    edges = np.cumsum([256, 16, 80, 8, 8, 8, 8, 8, 80, 8, 32])
    fields = b"".join(content[a:b] + it.ljust(b - a) for a, b, it in zip(edges, edges[1:], empty, strict=False))
    (tmp_path / "a.edf").write_bytes(content[:252] + b"2   " + fields + content[512:])
    np.testing.assert_allclose(samples_of(read_record(tmp_path), "ecg")[0], ECG, atol=1e-3)


@pytest.mark.parametrize("layout", ["at its beat", "held", "first in its second"])
def test_the_intervals_in_an_edf_channel_keep_the_files_clock(tmp_path, layout):
    ibi_ms, channel = intervals_ms(), np.zeros(5 * 170)
    ends_s = 40 + np.cumsum(ibi_ms) / 1000
    for at, value in zip((5 * ends_s).astype(int), ibi_ms, strict=True):
        if layout == "first in its second":
            at = at // 5 * 5 + np.count_nonzero(channel[at // 5 * 5 :][:5])
        channel[at : at + (6 if layout == "held" else 1)] = value
    signals = [
        edfio.EdfSignal(channel, 5, label="HRV", physical_dimension="ms", physical_range=(-5000, 5000)),
        edfio.EdfSignal(14 + np.arange(170.0) % 3, 1, label="RR"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    intervals = read_record(tmp_path).rr.intervals
    np.testing.assert_allclose(intervals.ibi_ms[:100], ibi_ms[:100], atol=0.2)
    assert intervals.touching.all() and intervals.end_s[0] == pytest.approx(ends_s[0], abs=1)


@pytest.mark.parametrize("format_", ["16", "212"])
@pytest.mark.parametrize(
    ("stated", "actual"),
    [
        ("db/1.0/a.dat", "a.dat"),
        (r"C:\db\a.dat", "a.dat"),
        ("signals/a.dat", "signals/a.dat"),
        ("a.v2.dat", "a.v2.dat"),
    ],
)
def test_a_wfdb_header_may_have_folders_and_dots_in_its_names(tmp_path, format_, stated, actual):
    write_wfdb(tmp_path / "a", 250, {"II": ECG}, format_)
    (tmp_path / actual).parent.mkdir(exist_ok=True)
    (tmp_path / "a.dat").rename(tmp_path / actual)
    header = (tmp_path / "a.hea").rename(tmp_path / "r.1.hea")
    header.write_text("db/100" + header.read_text()[1:].replace("a.dat", stated))
    np.testing.assert_allclose(samples_of(read_record(tmp_path), "ecg")[0], ECG, atol=1e-3)


def test_wfdb_segments_in_a_folder_or_beside_a_namesake_are_no_records(tmp_path):
    for name in ("parts/s_1", "parts/s_2", "b_1", "b_2"):
        write_wfdb(tmp_path / name, 250, {"II": ECG})
    (tmp_path / "a.hea").write_text("a/2 1 250 5000\nparts/s_1 2500\nparts/s_2 2500\n")
    (tmp_path / "b.hea").write_text("db/b/2 1 250 5000\nb_1 2500\nb_2 2500\n")
    (tmp_path / "b.xyz").write_text("1 2 3")
    (tmp_path / "c_layout.hea").write_text("c_layout 1 250 0\n~ 0 1/mV 8 0 0 0 0 II\n")
    assert [(it.name, read_record(tmp_path, it.name).duration_s) for it in grouped(tmp_path)[0]] == [
        ("a", 20),
        ("b", 20),
    ]
