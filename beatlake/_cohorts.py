"""The Python interface for cohorts: fill a warehouse, and open it."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from duckdb import DuckDBPyConnection

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.outcome import RunResult
from beatlake.storage.warehouse.location import Warehouse

Location = str | os.PathLike[str]


def run(
    source: Location | Sequence[Location],
    warehouse: Location = "beatlake.duckdb",
    *,
    cohort: str | None = None,
    config: Location | None = None,
    method: str | Sequence[str] = (),
    window_s: float | None = None,
    fs_hz: float | None = None,
    signal: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    prune: bool = False,
    timeout_s: float = 3600.0,
    report: Location | None = None,
    forget_flags: bool = False,
    confirm_prune: bool = False,
    confirm_tables: bool = False,
    new_warehouse: bool = False,
    single_writer: bool = False,
) -> RunResult:
    """Do what `beatlake run` does. Failed records are counted; `BeatlakeError` means that the run could not finish.

    It runs in a process of its own, so it works in a notebook, needs no `__main__` guard, and leaves
    the caller's Prefect and Dask settings alone.

    Args:
        source: A folder, a file or a URL such as `s3://bucket/prefix`, or several.
        warehouse: The DuckDB file, or a lake if its name ends in `.lake`, on disk or in a bucket.
        cohort: The cohort's name. By default the folder's.
        config: A file to use in place of the source's `cohort.toml`.
        method: The name of a method, or several. By default the cohort's, else `auto`.
        window_s: Length of an HRV window, in seconds.
        fs_hz: Sampling rate of files that state none.
        signal: The one signal to analyse: `ppg`, `ecg` or `rr`.
        workers: How many worker processes to start. By default one per core.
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
    from beatlake.flows.request import Request
    from beatlake.storage.discovery.config import Flags

    sources = tuple(os.fspath(one) for one in ([source] if isinstance(source, str | os.PathLike) else source))
    methods = (method,) if isinstance(method, str) else tuple(method)
    flags = Flags(cohort, None if config is None else os.fspath(config), methods, window_s, fs_hz, signal)
    site = None if report is None else os.fspath(report)
    confirmed = (forget_flags, confirm_prune, confirm_tables, new_warehouse, single_writer)
    request = Request(
        sources, os.fspath(warehouse), flags, workers, scheduler, force, prune, timeout_s, site, *confirmed
    )
    with tempfile.TemporaryDirectory(prefix="beatlake-") as scratch:
        exchange = Path(scratch, "exchange")
        exchange.write_bytes(pickle.dumps(request))
        child = subprocess.Popen([sys.executable, "-P", "-m", "beatlake._run_process", exchange])
        try:
            child.wait()
        except BaseException:
            child.terminate()
            child.wait()
            raise
        answer = pickle.loads(exchange.read_bytes())
    if isinstance(answer, RunResult):
        return answer
    raise BeatlakeError(answer if isinstance(answer, str) else f"The run ended early, with code {child.returncode}.")


def connect(warehouse: Location = "beatlake.duckdb") -> DuckDBPyConnection:
    """Open a warehouse, on disk or in a bucket, read-only. The connection keeps its snapshot and blocks no run."""
    return Warehouse.at(warehouse).connect()
