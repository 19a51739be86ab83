"""The Dask workers: our own processes, started in the background, or a cluster that the user names."""

import os
import pkgutil
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.plan import ONLY_HRV, Plan
from beatlake.flows.request import Request
from beatlake.storage.remote import without_secrets
from beatlake.storage.results import RecordResult
from beatlake.tasks.job import Job
from beatlake.tasks.version import __version__, version_mismatch

if TYPE_CHECKING:
    from distributed import Client

_DOWNLOAD_THREADS = 4
_WORKER_BYTES = 2**30
_OWN_CLUSTER = {
    "distributed.scheduler.allowed-failures": 0,  # the fan-out retries, and knows whom to blame
    "distributed.scheduler.worker-saturation": "inf",  # it also bounds what is in flight
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.deploy.lost-worker-timeout": "1h",  # or a worker that restarts slowly is given up
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,  # a paused worker with nothing to spill would wait for ever
    # Dask's own setting makes glibc hand every array's pages back at once, to be faulted in again for the next.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 48 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 8 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 2,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class Workers:
    """Starts nothing until a plan has work in it."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._client: Future[Client] | None = None
        self._closing = threading.Lock()
        self.take_turns = False

    def close(self) -> None:
        with self._closing:
            started, self._client = self._client, None
            if started is not None and started.exception() is None:
                for part in filter(None, (started.result(), started.result().cluster)):
                    with suppress(Exception):
                        part.close()

    @property
    def client(self) -> "Client":
        assert self._client is not None
        return self._client.result()

    def start(self, plans: list[Plan]) -> None:
        plans = [plan for plan in plans if plan.steps]
        if self._client is not None or not plans:
            return
        started: Future[Client] = Future()
        self._client = started
        self.take_turns = not self._request.scheduler and any(plan.cohort.source.is_remote for plan in plans)
        resource_tracker.ensure_running()  # now, since starting it unblocks Ctrl-C in the thread that does

        def connect() -> None:
            # The workers inherit this mask, so Ctrl-C reaches the flow alone, which then stops them in order.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                started.set_result(_join(self._request.scheduler) if self._request.scheduler else self._own(plans))
            except BaseException as error:
                started.set_exception(error)

        threading.Thread(target=connect, daemon=True).start()

    def process(self, jobs: Iterator[Job], say: Callable[[str], None]) -> Iterator[list[tuple[Job, RecordResult]]]:
        from beatlake.flows.fan_out import fan_out

        return fan_out(self.client, jobs, say)

    def can_read(self, plan: Plan) -> bool:
        """Tell whether every worker sees the cohort's files as this process does."""
        source, file = plan.cohort.source, plan.steps[0].files.files[0]
        if source.is_remote or not self._request.scheduler:
            return True
        seen = self.client.run(os.stat, source.url(file.path), on_error="return").values()
        return bool(seen) and all(str(getattr(status, "st_mtime_ns", None)) == file.version for status in seen)

    def _own(self, plans: list[Plan]) -> "Client":
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster, fire_and_forget
        from distributed.system import MEMORY_LIMIT

        from beatlake.tasks.warm_up import warm_up

        wanted = self._request.workers or max(min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES), 1)
        count = min(wanted, max(len(plan.steps) for plan in plans))
        dask.config.set(_OWN_CLUSTER)
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=_DOWNLOAD_THREADS if self.take_turns else 1,
            memory_limit=MEMORY_LIMIT // min(count, 2),  # only to stop a runaway record before the system does
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=100,
        )
        client = Client(cluster, set_as_default=False)
        if count > 1 and any(step.why != ONLY_HRV for step in plans[0].steps):
            for turn, address in enumerate(client.nthreads()):
                config = plans[0].cohort.config
                fire_and_forget(client.submit(warm_up, config, turn, workers=[address], pure=False, priority=1))
        return client


def _join(address: str) -> "Client":
    from distributed import Client

    try:
        client = Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError) as error:
        cause = without_secrets(str(error))
        raise BeatlakeError(f"{address}: no Dask scheduler answers there ({cause}). Check --scheduler.") from None
    # Asked through the standard library, which a worker has even if it lacks beatlake.
    for worker, version in client.run(pkgutil.resolve_name, "beatlake:__version__", on_error="return").items():
        if version != __version__:
            client.close()
            theirs = version if isinstance(version, str) else None
            raise BeatlakeError(version_mismatch(f"The worker {worker}", theirs, __version__))
    return client
