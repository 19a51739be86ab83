"""The second half of a run: carry out one cohort's plan. The command, the schedule and Python all come here."""

import json
import secrets
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.batches import process_records
from beatlake.flows.outcome import Outcome
from beatlake.flows.plan import Plan, describe_settings
from beatlake.flows.session import Session
from beatlake.flows.watcher import Watcher
from beatlake.storage.results import RunEntry
from beatlake.storage.warehouse.publish import publish
from beatlake.storage.warehouse.staging import StagedRun
from beatlake.tasks.version import __version__


def run_cohort(session: Session, plan: Plan, watcher: Watcher, flow_run_id: str | None = None) -> Outcome:
    """Process the records of one of the session's plans, publish them, and refresh the report if one is asked for.

    A record that fails is counted in the outcome. If the run itself fails or is interrupted, the finished
    records stay staged, and the next run stores them.
    """
    request, warehouse = session.request, session.warehouse
    session.workers.start(session.plans)
    for warning in plan.warnings:
        watcher.say(warning)
    entry = _entry(plan, flow_run_id)
    outcome = Outcome(plan, entry.run_id, failures=dict(plan.failed_before))
    staged = StagedRun(warehouse.staging / entry.run_id)
    watcher.stage("prepare", lambda: staged.start(entry, plan.cohort, plan.missing, request.prune))
    process_records(session, outcome, staged, watcher)
    staged.finish(replace(entry, status="some_failed" if outcome.failures else "completed", finished_at=_now()))
    watcher.stage("publish", lambda: publish(warehouse))
    watcher.conclude(outcome, warehouse.location)
    if folder := request.report:
        watcher.stage("report", lambda: _refresh_report(warehouse.location, folder))
    return outcome


def _entry(plan: Plan, flow_run_id: str | None) -> RunEntry:
    now = _now()
    return RunEntry(
        run_id=f"{now:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}",
        cohort=plan.cohort.name,
        source=plan.cohort.source.root,
        version=__version__,
        settings=json.dumps(describe_settings(plan.cohort.config)),
        started_at=now,
        records_listed=len(plan.cohort.records),
        records_unchanged=plan.unchanged.total(),
        records_missing=len(plan.missing),
        files_skipped=len(plan.cohort.skipped),
        flow_run_id=flow_run_id,
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _refresh_report(warehouse: str, folder: str) -> None:
    """Write the report in another process, where a recording that exhausts the memory cannot end the flow."""
    command = [sys.executable, "-P", "-m", "beatlake", "report", "--warehouse", warehouse, "--output", folder]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BeatlakeError(f"The results are stored, but the report was not written: {done.stderr.strip()[-500:]}")
