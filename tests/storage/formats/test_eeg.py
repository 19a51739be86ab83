"""BrainVision, EEGLAB, FIF and XDF."""

import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from beatlake.analysis.errors import BeatlakeError, RecordError
from beatlake.analysis.signals import Phase
from tests.support.eeg_files import fif_raw, write_brainvision, write_eeglab, write_xdf, xdf_stream
from tests.support.files import grouped, intervals_ms, read_record, refusal, samples_of, waveform, write_table

ECG, PULSE = waveform("ecg", 250), waveform("ppg", 250)
CAP = {"Fp1": 0.3 * ECG, "Cz": -ECG}  # the heart shows in them as clearly as it ever could


def assert_ecg(recording, expected=ECG):
    np.testing.assert_allclose(samples_of(recording, "ecg"), [expected], atol=1e-5)
    assert recording.tracks["ecg"].fs_hz == 250 and "Quill" not in repr(recording)


def with_gap(at, length):
    return np.r_[ECG[:at], [np.nan] * length, ECG[at:]]


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_gives_its_ecg_and_markers_though_its_files_were_renamed(tmp_path, orientation):
    markers = ["New Segment,,1,1,0,20240131130000500000", "Stimulus,S  1,501,1,0", r"Comment,rest\1 seated,1001,500,0"]
    write_brainvision(tmp_path / "a", CAP | {"ECG": ECG}, 250, markers, "../old", DataOrientation=orientation)
    assert_ecg(recording := read_record(tmp_path))
    assert recording.phases == (Phase("S 1", 2, 2), Phase("rest, seated", 4, 6))
    assert recording.started_at == datetime(2024, 1, 31, 13, 0, 0, 500000) and not grouped(tmp_path)[1]


def test_a_pause_in_brainvision_is_a_gap_and_moves_later_events(tmp_path):
    markers = ["New Segment,,1,1,0,20240131130000000000", "New Segment,,2501,1,0,20240131130014000000"]
    write_brainvision(tmp_path / "a", {"ECG": ECG}, 250, [*markers, "Stimulus,S  2,3001,1,0"])
    write_table(tmp_path / "a_events.tsv", {"onset": [5], "duration": [20], "trial_type": ["task"]}, separator="\t")
    assert_ecg(recording := read_record(tmp_path), with_gap(2500, 1000))
    assert recording.phases == (Phase("task", 5, 29), Phase("S 2", 16, 16))


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"DataPoints": 9000}, "truncated"), ({"Averaged": "YES"}, "averages"), ({"DataOffset": 8}, "not read")],
)
def test_brainvision_that_would_be_misread_is_refused(tmp_path, settings, words):
    write_brainvision(tmp_path / "a", {"ECG": ECG}, 250, **settings)
    assert words in refusal(tmp_path)
    (tmp_path / "a.eeg").unlink()
    assert "needs its .eeg" in refusal(tmp_path)


@pytest.mark.parametrize("cap", [CAP, {f"E{number}": ECG for number in range(1, 33)}], ids=["10-20", "numbered"])
def test_an_electrode_is_never_taken_for_the_ecg_but_an_auxiliary_channel_may_be(tmp_path, cap):
    write_brainvision(tmp_path / "a", cap, 250)
    assert "no PPG, ECG or RR" in refusal(tmp_path) and "no ECG" in refusal(tmp_path, signal="ecg")
    assert read_record(tmp_path, ecg=2).tracks["ecg"].channels == (list(cap)[1],)
    write_brainvision(tmp_path / "a", cap | {"AUX1": ECG}, 250)
    assert read_record(tmp_path).tracks["ecg"].channels == ("AUX1",)


def test_a_bids_table_of_channels_states_their_types(tmp_path):
    write_brainvision(tmp_path / "sub-1_task-a_eeg", CAP | {"BIP1": -ECG, "BIP2": ECG}, 250)
    types = {"name": ["Fp1", "Cz", "BIP1", "BIP2"], "type": ["EEG", "EEG", "EMG", "ECG"]}
    write_table(tmp_path / "sub-1_task-a_channels.tsv", types, separator="\t")
    assert_ecg(read_record(tmp_path))


def test_a_missing_extra_gives_its_install_command_and_is_no_fault_of_the_file(tmp_path, monkeypatch):
    write_brainvision(tmp_path / "a", {"ECG": ECG}, 250)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(BeatlakeError, match=r'a\.vhdr: .* pip install "beatlake\[eeg\]"') as caught:
        read_record(tmp_path)
    assert not isinstance(caught.value, RecordError)


@pytest.mark.parametrize("layout", ["fdt", "inside", "hdf5"])
def test_eeglab_gives_its_typed_channel_and_events_with_gaps_where_it_was_cut(tmp_path, layout):
    events = [("boundary", 0.5, 100), ("cue", 251, 1), ("boundary", 1000.5, 500), (7, 2001, 250)]
    write_eeglab(tmp_path / "a.set", CAP | {"E65": ECG}, 250, events, ["EEG", "EEG", "ECG"], layout)
    assert_ecg(recording := read_record(tmp_path), with_gap(1000, 500))
    assert recording.phases == (Phase("cue", 1, 1), Phase("7", 10, 11))


def test_eeglab_in_epochs_or_with_a_wrong_file_of_samples_is_refused(tmp_path):
    write_eeglab(tmp_path / "a.set", {"ECG": ECG}, 250, trials=3)
    assert "epochs" in refusal(tmp_path)
    write_eeglab(tmp_path / "a.set", {"ECG": ECG}, 250, pnts=7000)
    assert "7500 samples a channel, not 7000" in refusal(tmp_path)


@pytest.mark.parametrize("meas_date", [None, datetime(2024, 1, 31, 13, tzinfo=UTC)])
def test_fif_counts_its_events_from_its_first_sample(tmp_path, meas_date):
    trigger = np.where(np.arange(len(ECG)) // 10 == 50, 4.0, 0)
    raw = fif_raw({"EEG 001": ECG, "BIO002": ECG, "STI 014": trigger}, 250, ["eeg", "ecg", "stim"], 1000)
    raw.set_meas_date(meas_date).annotations.append([9, 24], [3, 0], ["rest", "EDGE boundary"])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert_ecg(recording := read_record(tmp_path), with_gap(5000, 2500))
    assert recording.phases == (Phase("4", 2, 2), Phase("rest", 5, 8)) and "unknown length" in recording.notes[0]
    assert recording.started_at == (meas_date and meas_date.replace(second=4))


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_a_split_fif_is_one_record_and_must_be_whole(tmp_path, naming):
    raw = fif_raw({"ECG": np.tile(ECG, 12)}, 250, "ecg")
    *_, last = raw.save(tmp_path / "sub-1_meg.fif", split_size="1.2MB", split_naming=naming, verbose="error")
    assert len(grouped(tmp_path)[0][0].files) > 1
    assert_ecg(read_record(tmp_path), np.tile(ECG, 12))
    last.write_bytes(last.read_bytes()[:-5000])
    assert refusal(tmp_path).startswith(f"{last.name}: truncated")
    last.unlink()
    assert "next part is missing" in refusal(tmp_path)


def stamps_s(samples, start_s):
    return start_s + np.arange(len(samples)) / 250


def test_xdf_puts_its_streams_and_markers_on_one_clock(tmp_path):
    write_xdf(
        tmp_path / "a.xdf",
        xdf_stream("Amp", "EEG", 250, stamps_s(ECG, 5001), np.c_[-ECG, ECG], ["Cz", "ECG"], behind_s=4000),
        xdf_stream("Finger", "PPG", 250, stamps_s(PULSE, 5000), np.c_[PULSE], behind_s=-70),
        xdf_stream("Task", "Markers", 0, [4990, 5012.5], [["early"], ["go"]], behind_s=123),
    )
    assert_ecg(recording := read_record(tmp_path), np.r_[[np.nan] * 250, ECG])
    np.testing.assert_allclose(samples_of(recording, "ppg"), [PULSE], atol=1e-5)
    assert [(it.name, round(it.start_s, 4)) for it in recording.phases] == [("go", 12.5)]


def test_a_short_dropout_in_xdf_is_a_gap_and_not_a_slower_rate(tmp_path):
    kept = np.arange(len(ECG)) // 300 != 10
    jitter_s = np.repeat(np.random.default_rng(0).exponential(0.005, len(ECG) // 20), 20)
    write_xdf(
        tmp_path / "a.xdf", xdf_stream("Belt", "ECG", 250, (stamps_s(ECG, 50) + jitter_s)[kept], np.c_[ECG[kept]])
    )
    track = read_record(tmp_path).tracks["ecg"]
    assert track.fs_hz == pytest.approx(250, abs=0.1)
    assert np.isnan(track.read(0, track.length)).sum() == pytest.approx(300, abs=3)


def test_xdf_whose_stamps_contradict_its_rate_names_both(tmp_path):
    write_xdf(tmp_path / "a.xdf", xdf_stream("Belt", "ECG", 500, stamps_s(ECG, 9), np.c_[ECG]))
    assert "states 500 Hz, but its times give 250 Hz" in refusal(tmp_path)
    assert_ecg(read_record(tmp_path, fs_hz=250))


def test_xdf_of_two_people_needs_the_stream_to_be_named(tmp_path):
    streams = [
        xdf_stream(name, "ECG", 250, stamps_s(ECG, 9), np.c_[sign * ECG]) for name, sign in (("A", -1), ("B", 1))
    ]
    write_xdf(tmp_path / "a.xdf", *streams)
    assert "several streams (A, B)" in refusal(tmp_path)
    assert_ecg(read_record(tmp_path, variable="B"))


def test_xdf_gives_a_straps_intervals_with_its_markers(tmp_path):
    ibi_ms = intervals_ms()
    ends_s = 100 + np.cumsum(ibi_ms) / 1000
    marker = xdf_stream("Task", "Markers", 0, ends_s[20:21], [["go"]])
    write_xdf(tmp_path / "a.xdf", xdf_stream("RRinterval", "Polar", 0, ends_s, np.c_[ibi_ms]), marker)
    recording = read_record(tmp_path)
    np.testing.assert_allclose(recording.rr.intervals.ibi_ms, ibi_ms)
    assert recording.phases[0].start_s == pytest.approx(recording.rr.intervals.end_s[20], abs=1e-3)


def test_xdf_expands_no_entity_and_reads_what_a_crashed_recorder_left(tmp_path):
    header, *rest = xdf_stream("&e;", "ECG", 250, stamps_s(ECG, 9), np.c_[ECG])
    write_xdf(path := tmp_path / "a.xdf", ('<!DOCTYPE info [<!ENTITY e "Belt">]>' + header, *rest))
    assert "entities" in refusal(tmp_path)
    write_xdf(path, (header.replace("&e;", "Belt"), *rest))
    path.write_bytes(path.read_bytes()[:-100])
    assert_ecg(recording := read_record(tmp_path), ECG[:7000])
    assert "read up to there" in recording.notes[0]
