"""The first half of a run: list the sources, take the warehouse's lock, and plan each cohort."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Protocol

from beatlake.flows.plan import Plan, discover_all, make_plan
from beatlake.flows.request import Request
from beatlake.flows.watcher import Watcher
from beatlake.storage.results import RecordResult
from beatlake.storage.warehouse import schema
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import publish, when_free
from beatlake.storage.warehouse.staging import StagedRun
from beatlake.tasks.job import Job

Answers = list[tuple[Job, RecordResult | None]]
"""Jobs with their results. `None` means that the worker died, through this job's fault or another's."""


class Workers(Protocol):
    """Whatever does the jobs."""

    take_turns: bool  # see `Job.take_turns`

    def start(self, plans: Sequence[Plan]) -> None:
        """Get ready for these plans, without waiting. A second call does nothing."""

    def can_read(self, plan: Plan) -> bool:
        """Tell whether every worker sees the cohort's files as this process does."""

    def process(self, jobs: Iterator[Job], watcher: Watcher) -> Generator[Answers, None, None]:
        """Take jobs as there is room for them, and often yield the answers that have come in, which may be none.

        Several threads may call it at once. Closing the generator abandons its jobs.
        """

    def close(self) -> None:
        """Stop the workers, or let go of them."""


@dataclass(frozen=True)
class Session:
    """What a run holds while it has the warehouse's lock."""

    request: Request
    warehouse: Warehouse
    workers: Workers
    plans: list[Plan]
    abandoned: list[str]  # Prefect's ids of runs that were killed, which it may still show as running


@contextmanager
def open_session(request: Request, workers: Workers, watcher: Watcher) -> Iterator[Session]:
    """Plan the request, and hold the lock until the block ends; then close the workers.

    The sources are listed first, so that a wrong path or setting is refused before anything is waited for
    or written.
    """
    cohorts = watcher.stage("discover", lambda: discover_all(request))
    warehouse, waited = Warehouse.at(request.warehouse), False

    def waiting(text: str) -> None:
        nonlocal waited
        waited = True
        watcher.say(text)

    with warehouse.locked(waiting), closing(workers):
        if waited:  # the other run may have taken hours
            cohorts = watcher.stage("discover again", lambda: discover_all(request))
        abandoned = _catch_up(warehouse, watcher)
        plans = watcher.stage("plan", lambda: [make_plan(cohort, warehouse, request.force) for cohort in cohorts])
        yield Session(request, warehouse, workers, plans, abandoned)


def dry_run(request: Request) -> list[Plan]:
    """Give the plans that a run would follow now. Nothing is locked or written."""
    warehouse = Warehouse.at(request.warehouse)
    return [make_plan(cohort, warehouse, request.force) for cohort in discover_all(request)]


def _catch_up(warehouse: Warehouse, watcher: Watcher) -> list[str]:
    """Store what earlier runs left staged, and migrate an older warehouse. Give those runs' ids in Prefect."""
    up_to_date = True
    if connection := when_free(warehouse.connect_if_present):
        with connection:
            up_to_date = schema.is_up_to_date(connection, warehouse.location)
    left = StagedRun.waiting_in(warehouse.staging)
    abandoned = [flow_run_id for run in left if (flow_run_id := run.flow_run_id)]
    if left:
        watcher.say("Storing the results that an earlier run left staged.")
    if left or not up_to_date:
        publish(warehouse)
    return abandoned
