"""The Prefect flow, a thin edge around `run_cohort`. Its tasks are the stages and batches that a person watches."""

from dataclasses import asdict
from functools import wraps
from typing import Any, Literal

import httpx
from prefect import flow, runtime
from prefect.states import Completed, Failed, State

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.monitor import Monitor
from beatlake.flows.outcome import Outcome
from beatlake.flows.plan import Plan
from beatlake.flows.request import Request
from beatlake.flows.run import run_cohort
from beatlake.flows.session import Session, open_session
from beatlake.flows.watcher import Watcher
from beatlake.flows.workers import DaskWorkers
from beatlake.storage.discovery.config import Flags
from beatlake.storage.remote import without_secrets


def _run_name() -> str:
    """Name the run before it can fail. Discovery may still find another name in the cohort's configuration."""
    return runtime.flow_run.parameters.get("cohort") or runtime.deployment.name or "cohort"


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
    forget_flags: bool = False,
    confirm_prune: bool = False,
    confirm_tables: bool = False,
    new_warehouse: bool = False,
    single_writer: bool = False,
) -> State[Any]:
    """Bring one cohort's results in the warehouse up to date.

    Args:
        source: One folder or bucket prefix, or files that lie together.
        warehouse: The DuckDB file or the lake.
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
        forget_flags: Drop the flags that are remembered from the cohort's earlier runs.
        confirm_prune: Prune even if much would go, or if the listing may not be whole.
        confirm_tables: Accept settings or a table that are gone, empty or cut short.
        new_warehouse: Go on without a warehouse that has vanished.
        single_writer: Promise that no other machine writes to the warehouse's bucket.
    """
    flags = Flags(cohort, config, tuple(methods or ()), window_s, fs_hz, signal)
    confirmed = (forget_flags, confirm_prune, confirm_tables, new_warehouse, single_writer)
    request = Request(tuple(source), warehouse, flags, workers, scheduler, force, prune, timeout_s, report, *confirmed)
    monitor = Monitor(Watcher())
    with open_session(request, DaskWorkers(request), monitor) as session:
        if len(session.plans) > 1:
            raise BeatlakeError("A run takes one folder or bucket prefix. Start a run for each.")
        return _final_state(_run(session, session.plans[0], monitor))


def process_planned(session: Session, plan: Plan, terminal: Watcher) -> Outcome:
    """Run a plan of an open session as a flow run, in this process.

    A plan is too large to be a parameter. So this flow holds it in a closure, and takes its name and
    parameters from `process_cohort`; Prefect shows the runs of both as runs of one flow.
    """
    outcome: Outcome | None = None

    @flow(name=process_cohort.name, flow_run_name=lambda: plan.cohort.name, persist_result=False)
    @wraps(process_cohort.fn)
    def planned(*_: Any, **__: Any) -> State[Any]:
        nonlocal outcome
        outcome = _run(session, plan, Monitor(terminal))
        return _final_state(outcome)

    try:
        state = planned(**parameters(session.request, plan.cohort.selection.locations), return_state=True)
    except httpx.HTTPError as error:
        lost = f"The Prefect server stopped answering ({without_secrets(str(error)) or type(error).__name__})"
        if outcome is None:
            raise BeatlakeError(f"{lost}. Check it and run again; finished records are not redone.") from None
        terminal.say(f"{lost}. The results are stored.")
        return outcome
    if outcome is None or state.name not in ("Completed", "SomeFailed"):
        state.result()  # raises what ended the run
    assert outcome is not None
    return outcome


def parameters(request: Request, source: list[str]) -> dict[str, Any]:
    """Give the arguments of `process_cohort` that do a request for one cohort's locations."""
    values = asdict(request)
    del values["sources"]
    return values | values.pop("flags") | {"source": source, "methods": list(request.flags.methods) or None}


def _run(session: Session, plan: Plan, monitor: Monitor) -> Outcome:
    monitor.introduce(plan)
    monitor.bury(session.abandoned)
    return run_cohort(session, plan, monitor, runtime.flow_run.id)


def _final_state(outcome: Outcome) -> State[Any]:
    return Failed(name="SomeFailed", message=outcome.line) if outcome.failures else Completed(message=outcome.line)
