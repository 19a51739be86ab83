import numpy as np
import pytest

from beatlake.analysis.dsp.resample import fit_grid
from beatlake.analysis.errors import RecordError


def wave(time_s):
    return np.array([np.sin(2 * np.pi * 1.3 * time_s), np.cos(2 * np.pi * 0.9 * time_s)])


def error_of(samples, fs_hz):
    assert np.isfinite(samples).mean() > 0.9  # or a grid that is nearly all gap would have no error
    return np.nanmean(np.abs(samples - wave(np.arange(samples.shape[1]) / fs_hz)))


def grid_of(time_s, samples):
    return fit_grid(len(time_s), lambda start, stop: (time_s[start:stop], samples[:, start:stop]))


def on_grid(time_s, samples):
    grid = grid_of(time_s, samples)
    return grid.read(0, grid.length), grid.fs_hz, grid.recorded_fs_hz


STAMPS = {
    "exact": lambda time_s: time_s,
    "since 1970": lambda time_s: time_s + 1.7e9,
    "rounded": lambda time_s: time_s.round(2),
    "five digits": lambda time_s: np.array([float(f"{time:.5g}") for time in time_s]),
    "whole seconds": np.floor,
    "per packet": lambda time_s: np.repeat(time_s[19::20], 20),
    "per late packet": lambda time_s: np.repeat(
        time_s[19::20] + np.random.default_rng(0).uniform(0, 0.04, len(time_s) // 20), 20
    ),
}


@pytest.mark.parametrize("stamp", STAMPS.values(), ids=STAMPS)
@pytest.mark.parametrize("fs_hz", [25, 64, 125, 256.015])
def test_an_even_rate_keeps_its_samples(stamp, fs_hz):
    time_s = np.arange(30000) / fs_hz
    samples, found_hz, recorded_fs_hz = on_grid(stamp(time_s), wave(time_s))
    assert np.array_equal(samples, wave(time_s))
    assert found_hz == pytest.approx(fs_hz, rel=1e-4)
    assert recorded_fs_hz is None


@pytest.mark.parametrize("stamp", ["exact", "rounded", "per packet"])
@pytest.mark.parametrize("lost", [20, 1000])
def test_a_gap_in_an_even_rate_is_missing_and_later_samples_keep_their_time(stamp, lost):
    time_s = np.arange(20000) / 125
    kept = np.r_[:6000, 6000 + lost : 20000]
    samples, fs_hz, _ = on_grid(STAMPS[stamp](time_s)[kept], wave(time_s[kept]))
    assert fs_hz == 125
    assert np.array_equal(samples[:, kept], wave(time_s[kept]))
    assert np.isnan(samples[:, 6000 : 6000 + lost]).all()


def test_a_stall_that_is_made_up_for_is_no_gap():
    time_s = np.arange(20000) / 125
    samples, _, _ = on_grid(np.where((time_s > 50) & (time_s < 51), 51, time_s), wave(time_s))
    assert np.array_equal(samples, wave(time_s))


def test_one_lost_sample_is_bridged():
    time_s = np.delete(np.arange(20000) / 250, 777)
    samples, fs_hz, _ = on_grid(time_s, wave(time_s))
    assert np.abs(samples - wave(np.arange(20000) / fs_hz)).max() < 1e-3


@pytest.mark.parametrize("wanders", [True, False])
def test_truly_uneven_times_are_followed(wanders):
    scatter_s = np.random.default_rng(1).uniform(-0.012, 0.012, 3000)
    time_s = np.arange(3000) / 30 + (np.cumsum(scatter_s) if wanders else scatter_s)
    time_s -= time_s[0]
    samples, fs_hz, recorded_fs_hz = on_grid(time_s, wave(time_s))
    assert (fs_hz, recorded_fs_hz) == (100, pytest.approx(30, rel=0.03))
    assert error_of(samples, fs_hz) < 1e-3


def camera():
    random = np.random.default_rng(2)
    taken_s = np.flatnonzero(random.random(3000) > 0.01) / 30
    taken_s = taken_s[(taken_s < 40) | (taken_s > 43)]
    return taken_s + np.r_[0, random.uniform(-0.015, 0.015, len(taken_s) - 1)], wave(taken_s)


def test_the_jitter_of_arrival_is_removed_and_a_gap_stays():
    time_s, frames = camera()
    samples, fs_hz, _ = on_grid(time_s, frames)
    plain = np.array([np.interp(np.arange(samples.shape[1]) / fs_hz, time_s, row) for row in frames])
    assert np.isnan(samples[:, 4010:4290]).all()
    assert np.isnan(samples[0]).sum() < 320
    assert error_of(samples, fs_hz) < 0.7 * error_of(np.where(np.isnan(samples), np.nan, plain), fs_hz)


def test_missing_and_flat_frames_stay_so():
    time_s, frames = camera()
    frames[0, 300:330], frames[0, 600:700] = np.nan, 2.0
    samples, fs_hz, _ = on_grid(time_s, frames)
    assert np.isnan(samples[0, int(time_s[301] * fs_hz) : int(time_s[329] * fs_hz)]).all()
    assert np.isfinite(samples[1, :3900]).all()
    assert (samples[0, int(time_s[605] * fs_hz) : int(time_s[695] * fs_hz)] == 2).all()


def test_a_drifting_sensor_follows_the_stamps():
    time_s = np.cumsum(np.linspace(0.998, 1.002, 600_000)) / 128
    time_s -= time_s[0]
    samples, fs_hz, recorded_fs_hz = on_grid(time_s, wave(time_s))
    assert recorded_fs_hz is None
    assert error_of(samples, fs_hz) < 0.02


@pytest.mark.parametrize("even", [True, False])
def test_pieces_equal_the_whole(even):
    time_s = np.r_[:4000, 5000:12000] / 100
    grid = grid_of(time_s, wave(time_s)) if even else grid_of(*camera())
    pieces = [grid.read(start, min(start + 777, grid.length)) for start in range(0, grid.length, 777)]
    assert np.isfinite(np.hstack(pieces)).mean() > 0.9
    np.testing.assert_allclose(np.hstack(pieces), grid.read(0, grid.length), atol=1e-9)


def test_a_huge_gap_allocates_nothing():
    time_s = np.r_[np.arange(2000) / 100, 1e8 + np.arange(2000) / 100]
    grid = grid_of(time_s, wave(time_s))
    assert np.array_equal(grid.read(grid.length - 2000, grid.length), wave(time_s[2000:]))
    assert np.isnan(grid.read(10**6, 10**6 + 5)).all()


@pytest.mark.parametrize("count", [0, 1, 50])
def test_stamps_that_do_not_advance_are_refused(count):
    with pytest.raises(RecordError, match="do not advance"):
        on_grid(np.zeros(count), np.zeros((1, count)))


@pytest.mark.parametrize("count", [2, 3, 10, 17])
def test_a_few_rows_are_enough(count):
    time_s = np.arange(count) / 50
    samples, fs_hz, _ = on_grid(time_s, wave(time_s))
    assert (fs_hz, samples.shape) == (50, (2, count))
