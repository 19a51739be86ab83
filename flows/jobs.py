"""Turn the steps of a plan into jobs, with all that a worker cannot fetch for itself."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

import duckdb

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.plan import ONLY_HRV, WITH_SAMPLES, Step
from beatlake.flows.session import Session
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.results import RecordResult
from beatlake.storage.warehouse.commit import when_free
from beatlake.storage.warehouse.lake.files import LakeFiles
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.stored import StoredRecord, stored_beats
from beatlake.tasks.job import Job

_REUSED_BYTES = 64 * 2**20  # stored beats are fetched for about this much of recordings at a time
_MOST_REUSED = 200


def make_jobs(
    session: Session,
    cohort: Cohort,
    steps: Sequence[Step],
    run_id: str,
    send: bool,
    unreadable: Callable[[Step, RecordResult], None],
) -> Generator[Job, None, None]:
    """Make each job only when it is asked for, since it may hold a record's stored beats or its files.

    With `send`, whatever lies on this machine's disks is read here. If that fails, the step goes to `unreadable`
    with its failure.
    """
    warehouse = session.warehouse
    lake = LakeFiles(warehouse.location) if warehouse.is_lake else None
    for step, stored in _with_stored_beats(warehouse, cohort.name, steps, leave_in_files=bool(lake) and not send):
        contents = None
        if send and not cohort.source.is_remote and (stored is None or step.why == WITH_SAMPLES):
            try:
                with cohort.source.fetched(step.files.files):
                    contents = {file.path: cohort.source.read(file.path) for file in step.files.files}
            except BeatlakeError as error:
                unreadable(step, RecordResult.failure(str(error), retry=True))
                continue
        yield replace(
            Job.of(cohort, step.files),
            timeout_s=session.request.timeout_s,
            take_turns=session.workers.take_turns,
            stored=stored,
            stored_parts=stored.parts if stored else (),
            reads_samples=step.why == WITH_SAMPLES,
            contents=contents,
            lake=lake,
            run_id=run_id,
        )


def _with_stored_beats(
    warehouse: Warehouse, cohort: str, steps: Sequence[Step], leave_in_files: bool
) -> Iterator[tuple[Step, StoredRecord | None]]:
    yield from ((step, None) for step in steps if step.why not in (ONLY_HRV, WITH_SAMPLES))
    if reused := [step for step in steps if step.why in (ONLY_HRV, WITH_SAMPLES)]:
        largest = 0 if leave_in_files else max(sum(file.size for file in step.files.files) for step in reused)
        count = min(max(_REUSED_BYTES // (largest + 1), 1), _MOST_REUSED)
        with when_free(warehouse.connect) as connection:
            connection.execute("SET memory_limit = '300MB'")
            for first in range(0, len(reused), count):
                some = reused[first : first + count]
                names = [step.files.name for step in some]
                try:
                    stored = stored_beats(connection, cohort, names, leave_in_files=leave_in_files)
                except duckdb.Error:
                    if not warehouse.is_lake:
                        raise
                    stored = {}  # a file of the lake is lost or damaged, so these beats are found again
                yield from ((step, _as_planned(stored.get(step.files.name), step)) for step in some)


def _as_planned(stored: StoredRecord | None, step: Step) -> StoredRecord | None:
    """Give the stored record, unless another writer has replaced its beats since the plan."""
    same = stored and not stored.stale and (stored.fingerprint, stored.beats_key, stored.edits_key) == step.keys[:3]
    return stored if same else None
