import numpy as np
import pytest

from beatlake.storage.channels.names import roles_of
from tests.support.files import intervals_ms, read_record, refusal, samples_of, waveform, write_table

FS_HZ = 125
PPG, ECG = waveform("ppg", FS_HZ), waveform("ecg", FS_HZ)
TIME_S = np.arange(len(PPG)) / FS_HZ
NOISE = np.random.default_rng(0).standard_normal(len(PPG)).round(3)


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("ppg", "PPG1|ppg_green|PLETH|BVP|SpO2 Pleth|IR|Shimmer_92E8_PPG_A13_CAL|rawPPG|id95AE_PPG_A13_CAL|ppg_norm"),
        ("ecg", "ECG|II|MLII|aVR|V5|MCL1|EKG - ERS100C|ecg [uV]|Lead II|RESP_ECG_LL-RA_24BIT_CAL|ECG_Clean"),
        ("rr", "RR|rr_ms|RR-interval [ms]|IBI|PP-interval [ms]|R-R (s)|NN|RRIntervals"),
        ("acc", "ACC_X|accY|Accel_LN_Z_CAL|X [mg]|ax"),
        ("bpm", "hr|Heart Rate|HR [bpm]|ECGtoHR_LA_RA|pulse_rate"),
        ("other", "RESP|ABP|SpO2|ECG_RESP_24BIT|ECG_EMG_Status1|PPG_Quality|ECG_R_Peaks|ECG_Rate|gyro_x|ppg ambient"),
        ("unknown", "A1|S1|T3|D1|value"),
        ("time", "Time [s]|timer|ppg_timestamp|TimestampSync_Unix_CAL|seconds|t"),
    ],
)
def test_names_give_roles(role, names):
    names = names.split("|")
    assert roles_of(names, (), is_table=False) == [role] * len(names)


def test_the_default_column_names_of_r_are_not_leads():
    assert roles_of(["V1", "V2"], (), is_table=True) == ["unknown", "unknown"]


def test_unnamed_channels_are_recognised_and_marked_as_inferred(tmp_path):
    write_table(tmp_path / "a.csv", {"t": TIME_S, "A1": NOISE, "A2": ECG, "hr": 500 + 200 * PPG, "ABP": PPG})
    tracks = read_record(tmp_path).tracks
    assert {kind: (track.channels, track.kind_inferred) for kind, track in tracks.items()} == {
        "ppg": (("hr",), True),
        "ecg": (("A2",), True),
    }


def test_two_rhythms_that_both_look_like_a_pulse_must_be_settled(tmp_path):
    steps = (np.sin(2 * np.pi * 1.9 * TIME_S) + NOISE / 20).round(3)
    write_table(tmp_path / "a.csv", {"t": TIME_S, "A1": PPG, "A2": steps})
    assert "(A1, A2). Name yours as ppg" in refusal(tmp_path)
    for choice in ("a1", 2, ("A1",)):
        track = read_record(tmp_path, ppg=choice).tracks["ppg"]
        assert (track.channels, track.kind_inferred) == (("A1",), False)


def test_noise_is_refused_with_the_columns_found_unless_the_user_says_what_it_is(tmp_path):
    write_table(tmp_path / "a.csv", {"t": TIME_S, "A1": NOISE})
    assert "(t, A1). Pass --signal" in refusal(tmp_path)
    assert not read_record(tmp_path, signal="ecg").tracks["ecg"].kind_inferred


def test_a_signal_that_the_file_does_not_have_is_refused(tmp_path):
    write_table(tmp_path / "a.csv", {"t": TIME_S, "ecg": ECG})
    assert "no PPG among its channels (t, ecg)" in refusal(tmp_path, signal="ppg")


def test_a_named_channel_that_is_missing_is_reported(tmp_path):
    write_table(tmp_path / "a.csv", {"t": TIME_S, "green": PPG})
    assert "no channel 'gren'" in read_record(tmp_path, ppg="gren").notes[0]


def test_columns_name_the_channels_of_a_file_without_a_header(tmp_path):
    write_table(tmp_path / "a.csv", {"a": NOISE, "b": PPG}, header=False)
    recording = read_record(tmp_path, fs_hz=FS_HZ, columns=(("x", "y", "z"), ("resp", "ppg")))
    np.testing.assert_array_equal(samples_of(recording, "ppg"), [PPG])
    assert "no list of that length" in refusal(tmp_path, fs_hz=FS_HZ, columns=("x", "y", "z"))


@pytest.mark.parametrize("name", ["hr", "Heart Rate (bpm)", "value"])
@pytest.mark.parametrize("options", [{}, {"fs_hz": 100}, {"signal": "ppg", "fs_hz": 1}, {"signal": "rr"}])
@pytest.mark.parametrize("timed", [False, True])
def test_heart_rates_are_refused_as_not_a_waveform(tmp_path, name, options, timed):
    rates = (60000 / intervals_ms(600)).round()
    write_table(tmp_path / "a.csv", ({"time": np.arange(len(rates))} if timed else {}) | {name: rates})
    assert "bpm, not a waveform" in refusal(tmp_path, **options)


def test_raw_counts_are_not_taken_for_intervals_nor_intervals_for_a_waveform(tmp_path):
    write_table(tmp_path / "a.txt", {"": (512 + 200 * PPG).round()}, header=False)
    write_table(tmp_path / "b.txt", {"": intervals_ms()}, header=False)
    write_table(tmp_path / "c.txt", {"": (512 + 3 * NOISE).round()}, header=False)
    assert "no sampling rate" in refusal(tmp_path, "a")
    assert read_record(tmp_path, "b", fs_hz=FS_HZ).rr_inferred
    assert "no PPG, ECG or RR" in refusal(tmp_path, "c", fs_hz=FS_HZ)
    assert "no PPG among" in refusal(tmp_path, "b", fs_hz=FS_HZ, signal="ppg")


@pytest.mark.parametrize("epoch_s", [0, 1.7e9])
def test_an_accelerometer_in_a_sibling_file_is_put_on_the_clock_of_the_pulse(tmp_path, epoch_s):
    time_s = np.arange(-50, 500) / 25
    write_table(tmp_path / "s1_ppg.csv", {"time": epoch_s + 5 + TIME_S, "value": PPG})
    write_table(tmp_path / "s1_acc.csv", {"time": epoch_s + 5 + time_s} | dict.fromkeys("xyz", np.sin(time_s)))
    recording = read_record(tmp_path)
    assert recording.tracks["acc"].fs_hz == 25
    np.testing.assert_allclose(samples_of(recording, "acc"), [np.sin(time_s[50:])] * 3)


def test_a_faulty_accelerometer_file_does_not_cost_the_pulse(tmp_path):
    write_table(tmp_path / "ppg.csv", {"time": TIME_S, "ppg": PPG})
    write_table(tmp_path / "acc.csv", dict.fromkeys("xyz", NOISE[:100]))
    recording = read_record(tmp_path, fs_hz=FS_HZ)
    assert set(recording.tracks) == {"ppg"} and "acc.csv: no sampling rate" in recording.notes[0]
