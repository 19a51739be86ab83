"""Turn the steps of a plan into jobs, with all that a worker cannot fetch for itself."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.plan import ONLY_HRV, WITH_SAMPLES, Step
from beatlake.flows.session import Session
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.results import RecordResult
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import when_free
from beatlake.storage.warehouse.stored import stored_beats
from beatlake.tasks.job import Job

_REUSED_BYTES = 64 * 2**20  # stored beats are fetched for about this much of recordings at a time
_MOST_REUSED = 200


def make_jobs(
    session: Session,
    cohort: Cohort,
    steps: Sequence[Step],
    send_files: bool,
    unreadable: Callable[[Step, RecordResult], None],
) -> Generator[Job, None, None]:
    """Make each job only when it is asked for, since it may hold a record's stored beats or its files.

    With `send_files` the files are read here. If that fails, the step goes to `unreadable` with its failure.
    """
    for step, stored in _with_stored_beats(session.warehouse, cohort.name, steps):
        contents = None
        if step.why != ONLY_HRV and send_files:
            try:
                contents = {file.path: cohort.source.read(file.path) for file in step.files.files}
            except BeatlakeError as error:
                unreadable(step, RecordResult.failure(str(error), retry=True))
                continue
        yield replace(
            Job.of(cohort, step.files),
            timeout_s=session.request.timeout_s,
            take_turns=session.workers.take_turns,
            stored=stored,
            reads_samples=step.why == WITH_SAMPLES,
            contents=contents,
        )


def _with_stored_beats(
    warehouse: Warehouse, cohort: str, steps: Sequence[Step]
) -> Iterator[tuple[Step, RecordResult | None]]:
    yield from ((step, None) for step in steps if step.why not in (ONLY_HRV, WITH_SAMPLES))
    if reused := [step for step in steps if step.why in (ONLY_HRV, WITH_SAMPLES)]:
        largest = max(sum(file.size for file in step.files.files) for step in reused)
        count = min(max(_REUSED_BYTES // (largest + 1), 1), _MOST_REUSED)
        with when_free(warehouse.connect) as connection:
            connection.execute("SET memory_limit = '300MB'")
            for first in range(0, len(reused), count):
                some = reused[first : first + count]
                stored = stored_beats(connection, cohort, [step.files.name for step in some])
                yield from ((step, stored[step.files.name]) for step in some)
