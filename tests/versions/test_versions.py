"""Results do not change unless their version does. Otherwise scheduled runs would keep stale rows."""

import numpy as np
import pytest

from beatlake.storage.formats.readers import READERS
from tests.versions.cases import FILES, Part, parts
from tests.versions.record import agree, compare, entry_of, load, record, refusal, summarise

PARTS = parts()
COMMAND = "Run python -m tests.versions.record."
BEATS_S = np.cumsum(0.9 + 0.05 * np.sin(np.arange(200)))


@pytest.mark.parametrize("name", PARTS)
def test_results_are_those_recorded_for_the_version(name):
    old, new = load().get(name), entry_of(PARTS[name])
    assert old, f"{name} is new. {COMMAND}"
    if why := refusal(name, PARTS[name], old, new):
        pytest.fail(f"{why} {COMMAND}")
    assert new["version"] == old["version"], f"{name} has a new version. {COMMAND}"
    assert not compare(old, new)[1], f"{name} has new cases or columns. {COMMAND}"


def test_every_format_has_a_case():
    assert set(FILES) >= set(READERS) - {"biopac"}  # no library writes AcqKnowledge files


def test_every_column_of_a_measure_has_a_value_in_some_case():
    for name in (name for name in PARTS if name.startswith("measure")):
        cases = list(PARTS[name].cases().values())
        for column in cases[0]:
            assert any(np.nan_to_num(case[column]).any() for case in cases), f"Add a case that gives {column}."


@pytest.mark.parametrize(
    ("beats_s", "same"),
    [
        (BEATS_S + 1e-6 * np.cos(np.arange(200)), True),
        (BEATS_S + 0.002 * (np.arange(200) == 77), False),
        (BEATS_S + 1e-4, False),
        (BEATS_S[:-1], False),
        (np.where(np.arange(200) == 5, np.nan, BEATS_S), False),
    ],
    ids=["rounding", "one beat moved", "all moved", "one lost", "one missing"],
)
def test_a_summary_shows_a_change_and_not_rounding(beats_s, same):
    assert agree("time_s", summarise(BEATS_S), summarise(beats_s)) == same


def test_changed_results_are_recorded_only_under_a_raised_or_an_unreleased_version(tmp_path):
    def tried(version, value, given=1.0, **options):
        part = Part((version,), "VERSION", lambda: {"case": {"input": given, "rmssd_ms": value}})
        return record({"part": part}, tmp_path / "recorded.json", **options)

    assert not tried(1, 40.0, release=True)
    released = (tmp_path / "recorded.json").read_text()
    assert "Raise VERSION." in tried(1, 41.0)[0] and tried(1, 41.0, again=True)
    assert not tried(1, 40.000001)
    assert (tmp_path / "recorded.json").read_text() == released
    assert not tried(2, 41.0)
    assert "--again" in tried(2, 42.0)[0]
    assert not tried(2, 42.0, again=True)
    assert "went down" in tried(1, 42.0)[0]
    assert not tried(2, 50.0, given=2.0), "another input may give another result"
    assert not tried(2, 50.0, given=2.0, release=True) and tried(2, 51.0, given=2.0, again=True)
