"""One run over one cohort: turn its plan into jobs, and their results into staged rows."""

import json
import secrets
import time
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import islice

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.plan import ONLY_HRV, Plan, Step, describe_settings
from beatlake.flows.request import Request, Watcher
from beatlake.flows.workers import Workers
from beatlake.storage.results import Processed, RecordResult, RunEntry
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import when_free
from beatlake.storage.warehouse.staging import StagedRun
from beatlake.storage.warehouse.stored import stored_beats
from beatlake.tasks.job import Job
from beatlake.tasks.version import __version__

_STAGED_BEATS = 250_000
_REUSED_BYTES = 64 * 2**20


@dataclass
class Outcome:
    """What a person is told at the end."""

    plan: Plan
    run_id: str
    processed: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def totals(self) -> Counter[str]:
        return self.processed + self.plan.unchanged

    @property
    def line(self) -> str:
        totals, plan = self.totals, self.plan
        counts = f"{totals['ok']} ok, {totals['unusable']} unusable, {totals['failed']} failed"
        notes = [f"{self.processed.total()} processed", f"{plan.unchanged.total()} unchanged"]
        notes += [f"{len(plan.missing)} gone from the source"] * bool(plan.missing)
        notes += [f"files skipped: {len(plan.cohort.skipped)}"] * bool(plan.cohort.skipped)
        return f"{plan.cohort.name}: {counts} ({', '.join(notes)})"


class CohortRun:
    def __init__(self, plan: Plan, request: Request, warehouse: Warehouse, flow_run_id: str | None) -> None:
        now = datetime.now(UTC).replace(tzinfo=None)
        self._plan, self._request, self._warehouse = plan, request, warehouse
        self.outcome = Outcome(plan, f"{now:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}", failures=dict(plan.failed_before))
        self._staged = StagedRun(warehouse.staging / self.outcome.run_id)
        self._steps = {step.files.name: step for step in plan.steps}
        self._unsent: list[tuple[Step, RecordResult]] = []
        self._entry = RunEntry(
            run_id=self.outcome.run_id,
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

    def start(self) -> None:
        """Stage what the listing showed."""
        self._staged.start(self._entry, self._plan.cohort, self._plan.missing, self._request.prune)

    def work(self, workers: Workers, watcher: Watcher) -> Generator[int, None, None]:
        """Process the plan, yielding how many records are done. Closing it stages what has come in."""
        started_at = staged_at = time.monotonic()
        waiting: list[Processed] = []
        beats = 0
        try:
            for finished in workers.process(self._jobs(workers), watcher.say):
                for job, result in finished:
                    waiting.append(self._noted(self._steps[job.files.name], result))
                    beats += sum(len(signal.detection.beats) for signal in result.signals)
                # A kill may cost a twentieth of the time so far; fewer, larger files publish faster.
                now = time.monotonic()
                if waiting and (beats > _STAGED_BEATS or now - staged_at > min(max((now - started_at) / 20, 0.5), 30)):
                    self._staged.add(self._plan.cohort, waiting)
                    waiting, beats, staged_at = [], 0, now
                yield self.outcome.processed.total()
            waiting += [self._noted(step, result) for step, result in self._unsent]
        finally:
            if waiting:
                self._staged.add(self._plan.cohort, waiting)

    def finish(self) -> None:
        now = datetime.now(UTC).replace(tzinfo=None)
        self._staged.finish(
            replace(self._entry, status="some_failed" if self.outcome.failures else "completed", finished_at=now)
        )

    def _noted(self, step: Step, result: RecordResult) -> Processed:
        self.outcome.processed[result.status] += 1
        if result.status == "failed":
            self.outcome.failures[step.files.name] = result.message or ""
        return Processed(step.files, step.keys, result)

    def _jobs(self, workers: Workers) -> Iterator[Job]:
        cohort, shared = self._plan.cohort, workers.can_read(self._plan)
        for step, stored in self._with_stored_beats():
            contents = None
            if stored is None and not shared:
                try:
                    contents = {file.path: cohort.source.read(file.path) for file in step.files.files}
                except BeatlakeError as error:
                    self._unsent.append((step, RecordResult.failure(str(error), retry=True)))
                    continue
            yield replace(
                Job.of(cohort, step.files),
                timeout_s=self._request.timeout_s,
                take_turns=workers.take_turns,
                stored=stored,
                contents=contents,
            )

    def _with_stored_beats(self) -> Iterator[tuple[Step, RecordResult | None]]:
        reused = [step for step in self._plan.steps if step.why == ONLY_HRV]
        yield from ((step, None) for step in self._plan.steps if step.why != ONLY_HRV)
        if reused:
            largest = max(sum(file.size for file in step.files.files) for step in reused)
            steps, count = iter(reused), min(max(_REUSED_BYTES // (largest + 1), 1), 200)
            with when_free(self._warehouse.connect) as connection:
                connection.execute("SET memory_limit = '300MB'")
                while batch := list(islice(steps, count)):
                    stored = stored_beats(connection, self._plan.cohort.name, [step.files.name for step in batch])
                    yield from ((step, stored[step.files.name]) for step in batch)
