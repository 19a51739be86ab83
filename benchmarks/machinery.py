"""Time a program and weigh its processes, and put a distant bucket on loopback."""

import asyncio
import multiprocessing
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.processes import free_port, listens, running, until
from tests.support.s3 import KEY, SECRET, s3_environment


class Cost(NamedTuple):
    seconds: float
    own_mb: float  # peak resident memory of the program itself
    worker_mb: float  # and of its largest Dask worker
    processor_s: float  # of the program and the children that it waited for


def measure(words: Sequence[object], env: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end, with `env` added to the environment. If it fails, exit with its output."""
    started, own, worker = time.perf_counter(), 0.0, 0.0
    before_s = sum(os.times()[2:4])
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(list(map(str, words)), env={**os.environ, **(env or {})}, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, StopIteration):
                own = max(own, _peak_mb(process.pid))
                for child in psutil.Process(process.pid).children():
                    if "spawn_main" in " ".join(child.cmdline()):
                        worker = max(worker, _peak_mb(child.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.02 if time.perf_counter() - started < 3 else 0.25)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read()[-2000:])
    return Cost(time.perf_counter() - started, own, worker, sum(os.times()[2:4]) - before_s)


def _peak_mb(pid: int) -> float:
    """Linux keeps the high-water mark, so no peak falls between two looks."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith("VmHWM"))


@contextmanager
def distant_buckets(root: Path, delay_s: float) -> Iterator[dict[str, str]]:
    """Serve the folders in `root` over S3, delaying each request by `delay_s`. Give the variables to reach them."""
    with _rclone(root) as port, socket.create_server(("127.0.0.1", 0)) as listener:
        relay = multiprocessing.get_context("spawn").Process(target=_relay, args=(listener, port, delay_s))
        relay.start()
        try:
            yield s3_environment(listener.getsockname()[1])
        finally:
            relay.terminate()


@contextmanager
def _rclone(root: Path) -> Iterator[int]:
    """Serve files where they lie, so that gigabytes need not be uploaded first. Give the port."""
    if not shutil.which("rclone"):
        raise SystemExit("This benchmark needs rclone, from Debian or conda-forge.")
    port = free_port()
    words = ["rclone", "serve", "s3", root, "--addr", f"127.0.0.1:{port}", "--config", ""]
    with running([*words, "--dir-cache-time", "1h", "--auth-key", f"{KEY},{SECRET}"], stderr=subprocess.DEVNULL):
        until(lambda: listens(port))
        yield port


def _relay(listener: socket.socket, port: int, delay_s: float) -> None:
    async def pump(source: asyncio.StreamReader, sink: asyncio.StreamWriter, wait_s: float) -> None:
        with suppress(ConnectionError):
            while chunk := await source.read(2**20):
                await asyncio.sleep(wait_s)
                sink.write(chunk)
                await sink.drain()
        sink.close()

    async def connect(requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        client.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        answers, server = await asyncio.open_connection("127.0.0.1", port, limit=2**20)
        await asyncio.gather(pump(requests, server, delay_s), pump(answers, client, 0))

    async def serve() -> None:
        await (await asyncio.start_server(connect, sock=listener)).serve_forever()

    asyncio.run(serve())
