"""One Dask task per record, a bounded number at a time, outliving the workers that die under them."""

import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from distributed import Client, Future, KilledWorker

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage.remote import without_secrets
from beatlake.storage.results import RecordResult
from beatlake.tasks.job import Job, run_pickled
from beatlake.tasks.version import __version__

Finished = list[tuple[Job, RecordResult]]

_POLL_S = 0.1
_SMALL_JOBS_PER_THREAD = 64  # enough to keep a worker busy while this process stages or talks to Prefect
_BYTES_PER_THREAD = 64 * 2**20
_DEATHS_ALONE = 2  # one death may be another's doing, such as the system's when memory is short
_NO_WORKERS_S = 600.0


def fan_out(client: Client, jobs: Iterator[Job], say: Callable[[str], None]) -> Iterator[Finished]:
    """Yield, many times a second, the results that have come in, which may be none.

    A dying worker takes innocent records with it. So all that were on it are tried again at the end,
    one at a time, and only a record that kills its worker then is blamed.
    """
    suspects: deque[Job] = deque()
    yield from _Flight(client, jobs, suspects, say).land()
    for job in suspects:
        for _ in range(_DEATHS_ALONE):
            again: deque[Job] = deque()
            yield from _Flight(client, iter([job]), again, say).land()
            if not again:
                break
        else:
            cause = "its worker died each time it was tried, most likely for lack of memory"
            message = f"{job.files.files[0].path}: {cause}. Check the file, or give each worker more memory."
            yield [(job, RecordResult.failure(message, retry=True))]


class _Flight:
    """The jobs that Dask has been given and has not yet answered."""

    def __init__(self, client: Client, jobs: Iterator[Job], lost: deque[Job], say: Callable[[str], None]) -> None:
        self._client, self._jobs, self._lost, self._say = client, jobs, lost, say
        self._flying: dict[Future, Job] = {}
        self._threads = 0
        self._counted_at = -float("inf")
        self._staffed_at = time.monotonic()

    def land(self) -> Iterator[Finished]:
        try:
            self._refill()
            while self._flying:
                time.sleep(_POLL_S)
                done = {future: self._flying.pop(future) for future in list(self._flying) if future.done()}
                self._refill()
                yield self._collect(done)
        finally:
            if self._flying:
                with suppress(Exception):
                    self._client.cancel(list(self._flying))

    def _refill(self) -> None:
        threads, fresh = max(self._count_threads(), 1), []
        count, size = len(self._flying), sum(map(_size, self._flying.values()))
        while count < 2 * threads or (count < _SMALL_JOBS_PER_THREAD * threads and size < _BYTES_PER_THREAD * threads):
            if (job := next(self._jobs, None)) is None:
                break
            fresh.append(job)
            count, size = count + 1, size + _size(job)
        if fresh:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._client.map(
                    run_pickled,
                    [pickle.dumps(job, pickle.HIGHEST_PROTOCOL) for job in fresh],
                    [__version__] * len(fresh),
                    key=[f"record-{uuid.uuid4().hex}" for _ in fresh],
                )
            self._flying |= dict(zip(futures, fresh, strict=True))

    def _count_threads(self) -> int:
        if (now := time.monotonic()) - self._counted_at > 2:
            if self._client.status != "running":
                raise BeatlakeError("The connection to the Dask scheduler was lost. Run again to go on from here.")
            had, self._threads = self._threads, sum(self._client.nthreads().values())
            if self._threads:
                self._staffed_at = now
            elif now - self._staffed_at > _NO_WORKERS_S:
                raise BeatlakeError(f"The Dask cluster has had no worker for {_NO_WORKERS_S:g} s. Start some.")
            elif had or self._counted_at < 0:
                self._say("Waiting for a Dask worker.")
            self._counted_at = now
        return self._threads

    def _collect(self, done: dict[Future, Job]) -> Finished:
        try:
            answers = dict(zip(done, self._client.gather(list(done)) if done else [], strict=True))
        except Exception:
            answers = {future: answer for future in done if (answer := self._answer(future, done[future]))}
        stuck = [future for future, (_, left_a_thread) in answers.items() if left_a_thread]
        if stuck:
            with suppress(Exception):  # a worker without a nanny cannot be restarted, and keeps its thread
                hosts = {address for addresses in self._client.who_has(stuck).values() for address in addresses}
                self._client.restart_workers(list(hosts), raise_for_error=False)
        return [(done[future], pickle.loads(result)) for future, (result, _) in answers.items()]

    def _answer(self, future: Future, job: Job) -> tuple[bytes, bool] | None:
        try:
            answer: tuple[bytes, bool] = future.result()
        except KilledWorker:
            self._lost.append(job)
            return None
        except BeatlakeError:
            raise
        except Exception as error:
            raise BeatlakeError(
                f"The Dask cluster could not run a task ({type(error).__name__}: {without_secrets(str(error))}). "
                "Check that it is up, with this beatlake on its scheduler and workers, and run again."
            ) from None
        return answer


def _size(job: Job) -> int:
    return sum(file.size for file in job.files.files)
