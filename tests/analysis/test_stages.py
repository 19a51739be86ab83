"""Every method hands back its stages, on the record's clock, without changing its beats."""

import re
from pathlib import Path

import numpy as np
import pytest

import beatlake
from beatlake.analysis import pieces, stages
from beatlake.analysis.methods import METHODS
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal

CASES = [(name, kind) for name, method in METHODS.items() for kind in method.signals if kind != "rr"]
COMMON = {"input", "beats", "kept intervals", "rejected intervals"}


def recording(kind, duration_s=60, fs_hz=125, heart=None, **sensor):
    return simulate_signal(kind, simulate_rhythm(duration_s, heart), fs_hz, Sensor(**sensor)).samples[0]


@pytest.mark.parametrize(("method", "kind"), CASES)
def test_a_method_shows_its_work_on_both_sides_of_a_gap_and_finds_the_same_beats(method, kind):
    samples = recording(kind, gaps=((25, 30),))
    seen = beatlake.stages(samples, 125, kind, method)
    np.testing.assert_array_equal(seen["beats"].time_s, beatlake.detect(samples, 125, kind, method))
    np.testing.assert_array_equal(seen["input"].values, samples)
    own = {name: stage for name, stage in seen.items() if name not in COMMON and not name.endswith(" beats")}
    assert {"curve", "points"} <= {stage.kind for stage in own.values()}
    for name, stage in own.items():
        assert stage.values.shape == np.shape(stage.levels) + stage.time_s.shape, name
        assert -1 < np.nanmin(stage.time_s) < 6 and 54 < np.nanmax(stage.time_s) < 63, name
    assert [trace.name for trace in seen.plot().data if trace.name not in seen] == []
    assert len(seen.plot().data) == len(seen)


@pytest.mark.parametrize(("kind", "name"), [("ppg", "upstrokes"), ("ecg", "chosen")])
def test_a_mouse_is_shown_on_its_own_clock(kind, name):
    samples = recording(kind, 20, 1000, Heart(600, 1, 1, 0.3))
    seen = beatlake.stages(samples, 1000, kind, parameters={"hr_range_bpm": [250, 900]})
    assert len(seen["beats"].time_s) > 190
    assert np.abs(seen["beats"].time_s[:, np.newaxis] - seen[name].time_s).min(axis=1).max() < 0.01
    if kind == "ppg":
        spectrogram = seen["spectrogram"]
        assert np.median(seen["rate track"].values) == pytest.approx(600, abs=15)
        assert spectrogram.levels[spectrogram.values.mean(axis=1).argmax()] == pytest.approx(600, abs=15)


@pytest.mark.parametrize("method", ["hdem", "wavelet-envelope-online"])
def test_pieces_and_buffers_show_each_moment_once(method, monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE_S", 120)
    seen = beatlake.stages(recording("ppg", 360), 125, "ppg", method)
    for name in ("input", "filtered"):
        np.testing.assert_allclose(seen[name].time_s, np.arange(360 * 125) / 125, atol=1e-9)


def test_a_line_is_broken_at_a_gap():
    filtered = beatlake.stages(recording("ecg", gaps=((25, 30),)), 125, "ecg", "hdem")["filtered"]
    assert np.isnan(np.interp(27, filtered.time_s, filtered.values))


@pytest.mark.parametrize("sign", [1, -1])
def test_neshitov_shows_the_channel_and_the_polarity_that_won(sign):
    noise = np.random.default_rng(0).normal(size=60 * 125)
    seen = beatlake.stages([noise, sign * recording("ppg"), noise], 125, "ppg", "neshitov")
    assert seen["input"].panel == "input (ppg2)"
    np.testing.assert_allclose(seen["tops of the chosen ridges"].time_s, seen["beats"].time_s, atol=1e-6)


@pytest.mark.parametrize(("method", "kind"), CASES)
@pytest.mark.parametrize("samples", [[], np.ones(2000), np.arange(2000.0)], ids=["empty", "flat", "ramp"])
def test_a_signal_without_beats_can_still_be_drawn(method, kind, samples):
    seen = beatlake.stages(samples, 125, kind, method)
    assert seen.message == beatlake.analyze(samples, 125, kind, method).message
    assert seen.plot().data


def test_a_list_of_intervals_shows_what_was_kept():
    seen = beatlake.stages([800] * 30 + [1600] + [800] * 30, None, "rr")
    assert list(seen) == ["kept intervals", "rejected intervals"]
    assert seen["rejected intervals"].values.tolist() == [1600]


def test_a_plot_holds_the_stages_and_the_time_that_were_asked_for():
    seen = beatlake.stages(recording("ppg"), 125, "ppg")
    (beats,) = seen.plot(10, 15, names=["beats"]).data
    assert len(beats.x) in (5, 6) and min(beats.x) >= 10 and max(beats.x) < 15
    with pytest.raises(beatlake.BeatlakeError, match=r"no stage 'ridges'.*rate track"):
        seen.plot(names=["ridges"])
    with pytest.raises(beatlake.BeatlakeError, match="earlier and a later"):
        seen.plot(15, 10)


def test_nothing_is_collected_after_a_call_that_failed():
    with pytest.raises(beatlake.BeatlakeError):
        beatlake.stages([1, 2], None, "ppg")
    assert not stages.wanted()


def test_the_stages_that_the_manual_names_exist():
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w-]+)` \| \d[^|]*\| (.*) \|$", manual, re.MULTILINE)
    assert len({method for method, _ in rows}) == 5
    for method, names in rows:
        assert set(re.findall("`(.*?)`", names)) <= set(beatlake.stages(recording("ppg"), 125, "ppg", method))
