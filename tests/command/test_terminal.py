"""Progress as it appears in a log."""

from beatlake import _terminal


def test_a_count_that_has_not_moved_is_not_printed_again(capsys, monkeypatch):
    monkeypatch.setattr(_terminal, "_LOG_EVERY_S", -1)
    with _terminal.progress() as watcher:
        watcher.advance("unchanged", 0, 0)
        for cohort in ("athletes", "controls"):
            for done in (0, 0, 0, 5, 5, 12, 12):
                watcher.advance(cohort, done, 12)
    counts = ("12 to process", "5/12 records", "12/12 records")
    assert capsys.readouterr().err.splitlines() == [f"{who}: {n}" for who in ("athletes", "controls") for n in counts]
