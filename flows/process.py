"""The Prefect flow. Its tasks are the stages and batches that a person watches; each record is a Dask task."""

import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeVar

import httpx
from prefect import flow, get_run_logger, runtime, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed, State

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.cohort_run import CohortRun, Outcome
from beatlake.flows.monitor import Monitor
from beatlake.flows.plan import Plan, count_reasons, discover_all
from beatlake.flows.request import Request, Watcher
from beatlake.flows.session import Session
from beatlake.storage.discovery.config import Flags
from beatlake.storage.remote import without_secrets
from beatlake.storage.warehouse.publish import publish

T = TypeVar("T")

_MOST_BATCHES = 30
_SMALLEST_BATCH = 50


@dataclass
class _Handover:
    """What the command has prepared while the server started. It is too large to be a parameter."""

    session: Session
    plan: Plan
    outcome: Outcome | None = None


_HANDOVER: ContextVar[_Handover | None] = ContextVar("handover", default=None)


def _run_name() -> str:
    """Name the run before it can fail. Discovery may still find another name in the cohort's configuration."""
    handover = _HANDOVER.get()
    name = (
        handover.plan.cohort.name if handover else runtime.flow_run.parameters.get("cohort") or runtime.deployment.name
    )
    return name or "cohort"


@flow(name="beatlake", flow_run_name=_run_name, persist_result=False)
def process_cohort(
    source: list[str],
    warehouse: str,
    cohort: str | None = None,
    config: str | None = None,
    methods: list[str] | None = None,
    window_s: float | None = None,
    fs_hz: float | None = None,
    signal: Literal["ppg", "ecg", "rr"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    prune: bool = False,
    timeout_s: float = 3600.0,
    report: str | None = None,
) -> State[Any]:
    """Bring one cohort's results in the warehouse up to date.

    Args:
        source: One folder or bucket prefix, or files that lie together.
        warehouse: The DuckDB file.
        cohort: The cohort's name. By default the folder's.
        config: A file to use in place of the source's cohort.toml.
        methods: The methods to run.
        window_s: Length of an HRV window, in seconds.
        fs_hz: Sampling rate of files that state none.
        signal: The one signal to analyse.
        workers: How many worker processes to start.
        scheduler: Address of a Dask cluster to use instead.
        force: Process every record, changed or not.
        prune: Remove the records that are gone from the source.
        timeout_s: Give up on a record after this many seconds.
        report: A folder in which to refresh the report afterwards.
    """
    with ExitStack() as held:
        if (handover := _HANDOVER.get()) is None:
            flags = Flags(cohort, config, tuple(methods or ()), window_s, fs_hz, signal)
            request = Request(tuple(source), warehouse, flags, workers, scheduler, force, prune, timeout_s, report)
            session = held.enter_context(Session(request, Monitor(Watcher())))
            found, *others = _stage("discover", lambda: discover_all(request))
            if others:
                raise BeatlakeError("A run takes one folder or bucket prefix. Start a run for each.")
            handover = _Handover(session, _stage("plan", lambda: session.plan(found)))
            monitor = Monitor(Watcher())
        else:
            monitor = Monitor(handover.session.watcher)
        handover.outcome = outcome = _process(handover.session, handover.plan, monitor)
    if report:
        _stage("report", lambda: _refresh_report(warehouse, report))
    return Failed(name="SomeFailed", message=outcome.line) if outcome.failures else Completed(message=outcome.line)


def process_planned(session: Session, plan: Plan) -> Outcome:
    """Run the flow in this process on a plan that is already made."""
    handover = _Handover(session, plan)
    token = _HANDOVER.set(handover)
    try:
        state = process_cohort(**parameters(session.request, plan.cohort.selection.locations), return_state=True)
    except httpx.HTTPError as error:
        lost = f"The Prefect server stopped answering ({without_secrets(str(error)) or type(error).__name__})"
        if handover.outcome is None:
            raise BeatlakeError(f"{lost}. Check it and run again; finished records are not redone.") from None
        session.watcher.say(f"{lost}. The results are stored.")
        return handover.outcome
    finally:
        _HANDOVER.reset(token)
    if handover.outcome is None or state.name not in ("Completed", "SomeFailed"):
        state.result()
    assert handover.outcome is not None
    return handover.outcome


def parameters(request: Request, source: list[str]) -> dict[str, Any]:
    values = asdict(request)
    del values["sources"]
    return values | values.pop("flags") | {"source": source, "methods": list(request.flags.methods) or None}


def _process(session: Session, plan: Plan, monitor: Monitor) -> Outcome:
    context, cohort, total = FlowRunContext.get(), plan.cohort.name, len(plan.steps)
    assert context is not None and context.flow_run is not None
    session.workers.start([plan])
    monitor.name_run(context.flow_run, cohort)
    monitor.bury(session.abandoned)
    get_run_logger().info(
        "%d records listed; to process: %s", len(plan.cohort.records), count_reasons(plan.steps) or "none"
    )
    for warning in plan.warnings:
        monitor.say(warning)
    run = CohortRun(plan, session.request, session.warehouse, str(context.flow_run.id))
    _stage("prepare", run.start)
    monitor.advance(cohort, 0, total)
    if total:
        size = max(math.ceil(total / _MOST_BATCHES), _SMALLEST_BATCH)
        with closing(run.work(session.workers, monitor)) as counts:
            for first in range(0, total, size):
                last = min(first + size, total)
                _stage(f"records {first + 1} to {last}", _await, counts, last, plan, monitor)
        monitor.advance(cohort, total, total)
    run.finish()
    _stage("publish", publish, session.warehouse)
    monitor.conclude(run.outcome, session.warehouse.location)
    return run.outcome


def _await(counts: Iterator[int], last: int, plan: Plan, monitor: Monitor) -> None:
    """Wait until so many records are done. Dask works on the next ones meanwhile."""
    for done in counts:
        if done < len(plan.steps):
            monitor.advance(plan.cohort.name, done, len(plan.steps))
        if last <= done and last < len(plan.steps):
            return


def _stage(name: str, work: Callable[..., T], *arguments: Any) -> T:
    """Show work as a task. Its arguments and result go past Prefect, which would search through them."""
    results: list[T] = []

    @task(name=name.split()[0], task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def stage() -> None:
        results.append(work(*arguments))

    stage()
    return results[0]


def _refresh_report(warehouse: str, folder: str) -> None:
    command = [sys.executable, "-P", "-m", "beatlake", "report", "--warehouse", warehouse, "--output", folder]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BeatlakeError(f"The results are stored, but the report was not written: {done.stderr.strip()[-500:]}")
