"""What a run has done, as a person or a program is told at its end."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from beatlake.flows.plan import Plan


@dataclass
class Outcome:
    """One cohort's run."""

    plan: "Plan"
    run_id: str
    processed: Counter[str] = field(default_factory=Counter)  # by status
    failures: dict[str, str] = field(default_factory=dict)  # each failed record's message, unchanged ones included

    @property
    def totals(self) -> Counter[str]:
        """Processed and unchanged records together, by status."""
        return self.processed + self.plan.unchanged

    @property
    def line(self) -> str:
        """The counts in one line, for the terminal and for Prefect."""
        totals, plan = self.totals, self.plan
        counts = f"{totals['ok']} ok, {totals['unusable']} unusable, {totals['failed']} failed"
        notes = [f"{self.processed.total()} processed", f"{plan.unchanged.total()} unchanged"]
        notes += [f"{len(plan.missing)} gone from the source"] * bool(plan.missing)
        notes += [f"files skipped: {len(plan.cohort.skipped)}"] * bool(plan.cohort.skipped)
        return f"{plan.cohort.name}: {counts} ({', '.join(notes)})"


@dataclass(frozen=True)
class RunResult:
    """The counts of a run, over all its cohorts. Unchanged records count under their stored status.

    Attributes:
        ok: Records in which beats were found.
        unusable: Records that were read, and hold no heartbeat.
        failed: Records that could not be read or analysed.
        processed: Records that this run worked on.
        unchanged: Records whose stored results still held.
        run_ids: The key of each cohort's run in the `runs` view.
    """

    ok: int
    unusable: int
    failed: int
    processed: int
    unchanged: int
    run_ids: tuple[str, ...]


def add_up(outcomes: Sequence[Outcome]) -> RunResult:
    """Sum the counts of several cohorts."""
    totals: Counter[str] = sum((outcome.totals for outcome in outcomes), Counter())
    processed = sum(outcome.processed.total() for outcome in outcomes)
    run_ids = tuple(outcome.run_id for outcome in outcomes)
    return RunResult(totals["ok"], totals["unusable"], totals["failed"], processed, totals.total() - processed, run_ids)
