"""The steps of Merino-Monge et al. 2023, and the stream."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy.interpolate import PchipInterpolator
from scipy.signal import find_peaks

from beatlake.analysis.dsp.filters import convolve
from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.papers import wavelet_envelope, wavelet_envelope_online
from beatlake.analysis.papers.envelopes import peaks_over_envelopes, separated, upper_envelope
from beatlake.analysis.papers.wavelet_envelope import Settings, qrs_kernel
from beatlake.analysis.papers.wavelet_envelope_online import BeatStream
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal

RHYTHM = simulate_rhythm(40)
ECG = simulate_signal("ecg", RHYTHM, 250.0)


def play(samples, cuts=(), kind="ecg"):
    stream = BeatStream(250, kind)
    return np.concatenate([*(stream.push(part) for part in np.split(samples, cuts)), stream.flush()])


@pytest.mark.parametrize(("fs_hz", "depth", "levels"), [(360, 8, (4, 5, 6)), (128, 7, (2, 3, 4))])
def test_the_kernel_equals_the_inverse_modwt_of_the_levels_that_hold_5_to_20_hz(fs_hz, depth, levels):
    samples = np.random.default_rng(0).standard_normal(4096)
    smooth, *details = pywt.swt(samples, "sym4", depth, trim_approx=True, norm=True)
    kept = [detail * (depth - row in levels) for row, detail in enumerate(details)]
    expected = pywt.iswt([0 * smooth, *kept], "sym4", norm=True)
    filtered = convolve(samples, qrs_kernel("ecg", fs_hz, Settings()))
    np.testing.assert_allclose(filtered[600:-600], expected[600:-600], atol=1e-9)


def test_a_peak_that_was_dropped_does_not_drop_its_own_neighbour():
    wave = np.array([0, 3.0, 0, 2, 0, 1, 0])
    assert separated(wave, np.array([1, 3, 5]), 3.0).tolist() == [1, 5]


def test_the_upper_envelope_is_a_hermite_cubic_through_the_local_maxima():
    wave, places = np.random.default_rng(0).random(200), np.arange(200)
    knots = find_peaks(wave)[0]
    inner = places[knots[1] : knots[-2]]
    np.testing.assert_allclose(upper_envelope(wave, places, inner), PchipInterpolator(knots, wave[knots])(inner))


def test_the_beats_are_those_of_appendix_a_followed_line_by_line():
    signal = simulate_signal("ecg", simulate_rhythm(60, Heart(hr_bpm=50)), 128.0, Sensor(noise=0.15))
    wave = np.abs(convolve(signal.samples[0], qrs_kernel("ecg", 128, Settings())))
    every, candidates, lesser = find_peaks(wave)[0], find_peaks(wave, distance=38.4)[0], []
    for _ in range(3):
        every = np.setdiff1d(every, np.union1d(candidates, lesser))
        middle = PchipInterpolator(every, wave[every])(np.arange(every[0], every[-1] + 1))
        lesser = every[0] + find_peaks(middle, distance=38.4)[0]
    knots = [peaks[find_peaks(wave[peaks])[0]] for peaks in (candidates, lesser)]
    expected = candidates[wave[candidates] >= sum(PchipInterpolator(k, wave[k])(candidates) for k in knots) / 2]
    found = peaks_over_envelopes(wave, 0.0, 38.4, 3)
    assert 0 < len(expected) < 0.6 * len(candidates)
    assert found[(found > 400) & (found < 7200)].tolist() == expected[(expected > 400) & (expected < 7200)].tolist()


def test_the_printed_form_for_ppg_finds_clean_pulses_either_way_up():
    printed = Settings(ppg_band_hz=(5.0, 20.0), ppg_rises_only=False)
    signal = simulate_signal("ppg", RHYTHM, 128.0, Sensor(noise=0.001))
    up, down = (wavelet_envelope.find_beats(replace(signal, samples=s * signal.samples), printed) for s in (1, -1))
    np.testing.assert_allclose(up.beats.time_s, RHYTHM.beats_s, atol=0.1)
    np.testing.assert_array_equal(up.beats.time_s, down.beats.time_s)


def test_the_stream_finds_the_beats_of_the_offline_form():
    offline = wavelet_envelope.find_beats(ECG, Settings())
    assert len(offline.beats) == len(RHYTHM.beats_s)
    np.testing.assert_allclose(play(ECG.samples[0]), offline.beats.time_s, atol=1e-3)


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_the_size_of_the_pushes_changes_no_beat(kind):
    sensor = Sensor(noise=0.1, gaps=((0, 0.1), (12, 13), (14, 14.004), (19, 19.5), (39.9, 40)))
    samples = simulate_signal(kind, RHYTHM, 250.0, sensor).samples[0]
    whole = play(samples, kind=kind)
    uneven = np.sort(np.random.default_rng(0).integers(0, len(samples), 300))
    assert len(whole) > 35
    for cuts in (len(samples), uneven, [1875, 3000, 3250, 3500]):
        np.testing.assert_array_equal(play(samples, cuts, kind), whole)


def test_beats_come_after_the_first_buffer_and_then_within_one_and_a_half_seconds():
    stream = BeatStream(250, "ecg")
    given = [(count / 250, beat_s) for count, sample in enumerate(ECG.samples[0], 1) for beat_s in stream.push(sample)]
    now_s, beats_s = np.transpose(given)
    assert now_s[0] == 7.5
    assert (now_s - beats_s)[now_s > 7.5] == pytest.approx(1.125, abs=0.385)


@pytest.mark.parametrize("lost", [np.nan, 0.0])
def test_a_stream_keeps_its_clock_through_a_gap_or_a_flat_part_and_finds_nothing_there(lost):
    samples = simulate_signal("ecg", RHYTHM, 250.0, Sensor(wander=0)).samples[0]
    samples[2550:7450] = lost
    np.testing.assert_allclose(
        play(samples), RHYTHM.beats_s[(RHYTHM.beats_s < 10.2) | (RHYTHM.beats_s > 29.8)], atol=0.005
    )


def test_a_stream_holds_no_more_memory_as_it_goes_on():
    stream = BeatStream(250, "ecg")
    stream.push(ECG.samples[0])
    tracemalloc.start()
    for _ in range(20):
        stream.push(ECG.samples[0])
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < ECG.samples.nbytes


def test_a_stream_too_short_for_a_beat_gives_none():
    assert len(play(ECG.samples[0, :100])) == len(BeatStream(250, "ecg").flush()) == 0


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: BeatStream(250, "rr"), "is for ecg and ppg, not rr"),
        (lambda: BeatStream(10, "ecg"), "40 Hz or more, not 10 Hz"),
        (lambda: BeatStream(np.nan, "ecg"), "fs_hz must be"),
        (lambda: BeatStream("ecg", 250), "fs_hz must be"),
        (lambda: BeatStream(250, "ecg").push(np.zeros((2, 50))), "one channel"),
        (lambda: BeatStream(250, "ecg").push(None), "not None"),
        (lambda: BeatStream(250, "ecg").push(["high"]), "must be numbers"),
    ],
)
def test_misuse_of_a_stream_is_explained(misuse, message):
    with pytest.raises(BeatlakeError, match=message):
        misuse()


def test_a_flushed_stream_gives_nothing_twice_and_takes_no_more():
    stream = BeatStream(250, "ecg")
    stream.push(ECG.samples[0])
    assert len(stream.flush()) and not len(stream.flush())
    with pytest.raises(BeatlakeError, match="was flushed"):
        stream.push([0.0])


@pytest.mark.parametrize("bad", [{"wavelet": "mexh"}, {"shift_s": 3.0}, {"polarity": "left"}, {"ecg_band_hz": (20, 5)}])
def test_settings_that_cannot_work_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        wavelet_envelope_online.Settings(**bad)
