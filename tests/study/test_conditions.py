"""A condition pools its stretches, and nothing crosses the gaps between them."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from beatlake.analysis.signals import Phase, Signal, Track
from beatlake.analysis.study.motion import MOTION, REST, UNKNOWN, motion_phases
from tests.study.series import beats_along, conditions, measured, sine

# The mean interval and the amplitude of HF, in ms.
LEVELS = {"W": (800, 12), "N2": (1000, 35), "N3": (1100, 55), "REM": (900, 20)}
BOUTS = [("W", 8), ("N2", 9), ("N3", 14), ("N2", 3), ("REM", 7), ("W", 1), ("N3", 5), ("W", 4), ("REM", 12), ("N2", 8)]
STAGES = [name for name, epochs in BOUTS * 2 for _ in range(epochs)]
EPOCHS = [Phase(name, 30 * epoch, 30 * epoch + 30) for epoch, name in enumerate(STAGES)]


def night_ms(time_s):
    mean_ms, hf_ms = np.array([LEVELS[name] for name in STAGES])[(time_s // 30).astype(int)].T
    return mean_ms + hf_ms * sine(time_s, 15) + 20 * sine(time_s, 6)


NIGHT_S = beats_along(night_ms, 30 * len(STAGES))


@pytest.mark.parametrize("settings", [{}, {"spectrum": "lomb-scargle"}, {"detrend_lambda": 500}])
def test_each_stage_has_its_own_powers(settings):
    rows = conditions(measured(NIGHT_S, EPOCHS, duration_s=30 * len(STAGES), **settings))
    for name, (mean_ms, hf_ms) in LEVELS.items():
        assert rows.hf_ms2[name] == pytest.approx(hf_ms**2 / 2, rel=0.1)
        assert rows.mean_ibi_ms[name] == pytest.approx(mean_ms, rel=0.01)
        assert rows.pooled_s[name] == 30 * STAGES.count(name)
    assert rows.stretch_count.to_dict() == {"W": 6, "N2": 6, "N3": 4, "REM": 4}
    assert rows.coverage.min() > 0.99


def test_no_difference_or_spectrum_crosses_a_gap_however_short():
    """Each stretch is even, at a rate of its own, and the gaps are no longer than the spectrum would bridge."""
    beats_s = beats_along(lambda t: 700 + 100 * (t // 120), 480)
    phases = [Phase("steps", 120 * k + 2, 120 * k + 120) for k in range(4)]
    row = conditions(measured(beats_s, phases)).loc["steps"]
    assert (row.rmssd_ms, row.hf_ms2) == pytest.approx((0, 0), abs=1e-3)
    assert row.difference_count == row.nn_count - 4 and row.sdnn_ms > 100


def test_epochs_that_do_not_adjoin_are_too_short_for_a_spectrum():
    beats_s = beats_along(lambda t: 900 + 30 * sine(t, 15), 600)
    row = conditions(measured(beats_s, [Phase("odd", 60 * k, 60 * k + 30) for k in range(10)])).loc["odd"]
    assert np.isnan(row.hf_ms2) and "hf: gaps" in row.reason
    assert row.rmssd_ms == pytest.approx(30 * 2**0.5 * np.sin(np.pi * 0.25 * 0.9), rel=0.03)


def test_phases_keep_a_row_each_and_a_marker_has_none():
    phases = [
        Phase("a", 0, 100),
        Phase("a", 50, 200),
        Phase("a", 200, 300),
        Phase("tone", 90, 90),
        Phase("b", 9e3, 1e4),
    ]
    rows = pd.DataFrame(measured(NIGHT_S[:400], phases).hrv).query("scope in ('phase', 'condition')")
    assert rows[["scope", "start_s", "end_s"]].to_numpy().tolist() == [
        *(["phase", 0, 100], ["phase", 50, 200], ["phase", 200, 300]),
        ["condition", 0, 300],
    ]


def test_the_hours_of_the_clock_are_conditions_on_request():
    beats_s = beats_along(lambda t: np.where(t < 1800, 750, 1000) + 20 * sine(t, 15), 3600)
    start = datetime(2025, 1, 1, 23, 30)
    assert conditions(measured(beats_s, started_at=start)).empty
    rows = conditions(measured(beats_s, started_at=start, extra=("hours",)))
    expected = {"clock night": 60, "clock day": 80, "clock 00": 60, "clock 23": 80}
    assert rows.mean_hr_bpm.to_dict() == pytest.approx(expected, abs=0.2)


def axes(gain=1.0, offset=0.0, gravity=1.0):
    time_s = np.arange(0, 300, 0.04)
    rows = np.random.default_rng(0).normal(0, 0.004, (3, len(time_s)))
    rows[2] += gravity + 0.3 * np.sin(12 * time_s) * ((time_s >= 90) & (time_s < 210))
    rows[:, time_s >= 270] = np.nan
    return Track.of(Signal("acc", gain * rows + offset, 25, ("x", "y", "z")))


@pytest.mark.parametrize("gain", [1, 9.81, 64, -16384])
def test_rest_and_motion_are_found_in_any_unit(gain):
    assert motion_phases(axes(gain), 300) == [Phase(REST, 0, 90), Phase(REST, 210, 270), Phase(MOTION, 90, 210)]


@pytest.mark.parametrize("track", [axes(gravity=0), axes(400, 2048)])
def test_without_a_scale_they_are_not_guessed(track):
    assert motion_phases(track, 300) == [Phase(UNKNOWN, 0, 0)]
