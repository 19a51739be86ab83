import math
from dataclasses import replace

import numpy as np
import pytest

from beatlake.analysis.columns import Column
from beatlake.analysis.detection import Detection, Reason
from beatlake.analysis.measures import MEASURES, HrvSettings, Origin, reasons, trust
from beatlake.analysis.measures.measure import Headline, Measure, Needs
from beatlake.analysis.measures.reasons import Cause, Omission
from beatlake.analysis.measures.row import measure_scope
from beatlake.analysis.measures.scope import Scope
from beatlake.analysis.measures.trust import too_noisy
from beatlake.analysis.simulate import simulate_rhythm


@pytest.mark.parametrize(
    ("true_ms", "noise_ms", "withheld"),
    [(40, 0, False), (40, 5, False), (40, 14, True), (5, 2, False), (5, 7, True), (150, 25, False), (150, 50, True)],
)
def test_rmssd_is_withheld_when_noise_has_raised_it_far(true_ms, noise_ms, withheld):
    random = np.random.default_rng(0)
    ibi_ms = 1000 + true_ms / math.sqrt(2) * random.standard_normal(20000)
    beats_ms = np.cumsum(ibi_ms) + noise_ms * random.standard_normal(len(ibi_ms))
    rmssd_ms = float(np.sqrt(np.mean(np.diff(beats_ms, 2) ** 2)))
    assert too_noisy(rmssd_ms, noise_ms, 6) == withheld
    assert (rmssd_ms - true_ms > max(8, 0.2 * true_ms)) == withheld


def test_sdnn_bears_more_noise_than_rmssd():
    assert too_noisy(30, 10, 6)
    assert not too_noisy(30, 10, 2)


def test_an_unknown_noise_withholds_nothing():
    assert not too_noisy(30, math.nan, 6)


def row(entries, origin=None, **columns):
    """Measure 300 s of sinus rhythm by the table of measures and some more entries."""
    found = Detection.from_beats(simulate_rhythm(300).beats_s, **columns)
    entries = (*MEASURES, *entries)
    measure_of = {column.name: entry for entry in entries for column in entry.columns}
    scope = Scope((0, 300), found.intervals, found.intervals, 1, HrvSettings(), origin or Origin(), measure_of)
    return measure_scope(scope, entries), scope


def test_a_figure_falls_with_the_headline_that_it_follows_and_can_still_be_computed():
    entry = Measure("twice", (Column("twice_ms", ""),), lambda scope: {"twice_ms": 2 * scope.figure("rmssd_ms")})
    entry = replace(entry, follows=(Headline.RMSSD,))
    (clean, _), (noisy, scope) = row([entry], noise_ms=1), row([entry], noise_ms=30)
    assert clean.figures["twice_ms"] == 2 * clean.figures["rmssd_ms"] > 0
    assert not {"rmssd_ms", "twice_ms"} & noisy.figures.keys()
    assert Omission("twice", Cause.TIMING_NOISE) in noisy.omissions
    assert scope.figure("twice_ms") == clean.figures["twice_ms"]


def test_a_measure_is_given_only_where_what_it_needs_is_at_hand():
    entry = Measure("beats", (Column("beats", ""),), lambda scope: {"beats": len(scope.beats)}, needs=Needs.BEATS)
    beats = Detection.from_beats([1, 2, 3, 400]).beats
    assert row([entry], Origin(beats=beats))[0].figures["beats"] == 3
    assert "beats" not in row([entry])[0].figures
    assert "beats" not in row([replace(entry, needs=Needs.SAMPLES)], Origin(beats=beats))[0].figures


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kept_count", [0, 1, 2, 12, 120])
def test_every_measure_can_be_computed_when_nothing_is_withheld(kept_count, monkeypatch):
    monkeypatch.setattr(trust, "withhold", lambda scope: {})
    rejected = np.arange(len(simulate_rhythm(300).ibi_ms)) >= kept_count
    found, _ = row([], reason=rejected * Reason.MOTION)
    assert ("rmssd_ms" in found.figures) == (kept_count > 10)
    assert np.isfinite(list(found.figures.values())).all()


def test_each_measure_and_column_has_its_own_name():
    for names in ([entry.name for entry in MEASURES], [column.name for entry in MEASURES for column in entry.columns]):
        assert len(set(names)) == len(names) > 20


def test_reasons_are_worded_by_cause_and_read_back():
    omissions = [Omission("vlf", Cause.TOO_SHORT), Omission("lf", Cause.TOO_SHORT), Omission("hf peak", Cause.GAPS)]
    assert reasons.to_text(omissions) == "vlf, lf: too short; hf peak: gaps"
    assert reasons.from_text(reasons.to_text(omissions)) == omissions
    assert (reasons.to_text([]), reasons.from_text(None)) == (None, [])
