"""The first half of a run: list the sources, take the warehouse's lock, and plan each cohort."""

import shutil
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows import losses, vanishing
from beatlake.flows.plan import Plan, make_plan
from beatlake.flows.request import Request
from beatlake.flows.sources import discover_all, reading
from beatlake.flows.watcher import Watcher
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.results import RecordResult
from beatlake.storage.warehouse import schema
from beatlake.storage.warehouse.commit import can_share, commit
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import publish
from beatlake.storage.warehouse.staged import StagedRun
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
    published: list[str] = field(default_factory=list)  # the ids of its runs that are stored


@contextmanager
def open_session(request: Request, workers: Workers, watcher: Watcher) -> Iterator[Session]:
    """Plan the request, and hold the lock until the block ends; then close the workers."""
    warehouse = Warehouse.at(request.warehouse)
    with _locked_and_listed(request, warehouse, watcher) as cohorts, closing(workers):
        abandoned = _catch_up(request, warehouse, cohorts, watcher)
        plans = watcher.stage("plan", lambda: [make_plan(cohort, warehouse, request) for cohort in cohorts])
        for plan in plans:
            _check_prune(plan, request)
        if warehouse.is_remote and not (warehouse.is_lake and all(plan.is_idle for plan in plans)):
            can_share(warehouse, request.single_writer)  # before the work, and not after it
        if warehouse.is_lake and not any(plan.seen for plan in plans) and not warehouse.version():
            commit(warehouse, lambda _: False, single_writer=request.single_writer, create=True)
        yield Session(request, warehouse, workers, plans, abandoned)


def dry_run(request: Request) -> list[Plan]:
    """Give the plans that a run would follow now. Nothing is locked or written."""
    warehouse = Warehouse.at(request.warehouse)
    vanishing.refuse_if_lost(warehouse, request.new_warehouse)
    plans = [make_plan(cohort, warehouse, request) for cohort in discover_all(request, warehouse)]
    for plan in plans:
        try:
            _check_prune(plan, request)
        except BeatlakeError as refusal:  # this is how a user sees what there is to confirm
            plan.warnings.append(f"The run would be refused. {refusal}")
    return plans


def _check_prune(plan: Plan, request: Request) -> None:
    if request.prune and not request.confirm_prune:
        losses.check_prune(plan.cohort, plan.missing, plan.gone_count, plan.stored_count)


@contextmanager
def _locked_and_listed(request: Request, warehouse: Warehouse, watcher: Watcher) -> Iterator[list[Cohort]]:
    """Take the lock, and give cohorts that were listed after the warehouse last changed.

    The sources are first listed without the lock, so that a wrong path or setting is refused before anything is
    waited for or written.
    """
    waits: list[str] = []

    def waiting(text: str) -> None:
        waits.append(text)
        watcher.say(text)

    vanishing.refuse_if_lost(warehouse, request.new_warehouse)
    version = warehouse.version()
    cohorts = watcher.stage("discover", lambda: discover_all(request, warehouse))
    while True:
        names = [cohort.name for cohort in cohorts]
        with warehouse.locked(waiting, names):
            if waits or warehouse.version() != version:  # the other run may have taken hours
                cohorts = watcher.stage("discover again", lambda: discover_all(request, warehouse))
            if names == [cohort.name for cohort in cohorts]:
                yield cohorts
                return


def _catch_up(request: Request, warehouse: Warehouse, cohorts: list[Cohort], watcher: Watcher) -> list[str]:
    """Store what earlier runs left staged, and migrate an older warehouse. Give those runs' ids in Prefect."""
    abandoned = []
    for staging, cohort in {warehouse.staging(cohort.name): cohort.name for cohort in cohorts}.items():
        with reading(warehouse) as connection:
            up_to_date = not connection or schema.is_up_to_date(connection, warehouse.location)
            left = vanishing.still_storable(warehouse, connection, StagedRun.waiting_in(staging), request.new_warehouse)
        abandoned += [flow_run_id for run in left if (flow_run_id := run.row["flow_run_id"])]
        if left:
            watcher.say("Storing the results that an earlier run left staged.")
        if left or not up_to_date:
            for trouble in publish(warehouse, cohort, single_writer=request.single_writer):
                watcher.say(trouble)
        elif staging.exists():
            watcher.say(f"{staging}: holds nothing that can be stored, and is removed.")
            shutil.rmtree(staging, ignore_errors=True)
    vanishing.forget(warehouse)
    return abandoned
