"""The one writer: copy the warehouse, apply the staged runs to the copy, and put it in place.

A DuckDB reader blocks a writer and the reverse, so the file is never written where it lies. Readers keep
their snapshot, analysts' own tables come along in the copy, and a failure at any point changes nothing.
"""

import fcntl
import glob
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import duckdb

from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.measures.catalogue import TRACKED
from beatlake.storage import remote
from beatlake.storage.warehouse import schema
from beatlake.storage.warehouse.location import Warehouse, WarehouseBusyError, attach
from beatlake.storage.warehouse.staging import TABLES, StagedRun, arrow_schema

T = TypeVar("T")

BUSY_PATIENCE_S = 20.0
_MEMORY_LIMIT = "256MB"
_KEPT = "The results are staged, and the next run stores them."


def publish(warehouse: Warehouse) -> None:
    """Store every staged run, migrating the schema if it is older. The caller holds the warehouse's lock."""
    runs = StagedRun.waiting_in(warehouse.staging)
    draft = warehouse.companion("draft") / "warehouse.duckdb"
    shutil.rmtree(draft.parent, ignore_errors=True)
    try:
        draft.parent.mkdir()
        with (_uploading if warehouse.is_remote else _replacing)(warehouse, draft):
            try:
                _apply(runs, draft, warehouse.location, _MEMORY_LIMIT)
            except duckdb.OutOfMemoryException:  # the transaction was rolled back
                _apply(runs, draft, warehouse.location, None)
    except WarehouseBusyError as error:
        raise WarehouseBusyError(f"{error} {_KEPT}") from None
    except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise BeatlakeError(
            f"{warehouse.location}: cannot be written ({cause}), and is unchanged. "
            f"Publishing needs room for a second copy of it. {_KEPT}"
        ) from None
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)
    for run in runs:
        run.discard()
    shutil.rmtree(warehouse.staging, ignore_errors=True)


def when_free(attempt: Callable[[], T]) -> T:
    """Wait a little for a program that has the warehouse open for writing."""
    deadline = time.monotonic() + BUSY_PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(WarehouseBusyError):
            return attempt()
        time.sleep(0.5)
    return attempt()


@contextmanager
def _replacing(warehouse: Warehouse, draft: Path) -> Iterator[None]:
    """Hold DuckDB's own shared lock from copy to rename: a writer's log would break the file swapped under it."""
    target = Path(warehouse.location)
    with ExitStack() as held:
        if target.exists():
            # Closing any handle on a file frees all of a process's locks on it, so this one makes the copy too.
            original = held.enter_context(target.open("rb"))
            when_free(lambda: _share(warehouse, original.fileno()))
            with draft.open("wb") as copy:
                shutil.copyfileobj(original, copy, 1 << 22)
            shutil.copymode(target, draft)
            with suppress(PermissionError):
                os.chown(draft, -1, target.stat().st_gid)
        else:
            warehouse.companion("wal").unlink(missing_ok=True)  # it belonged to a file that was deleted
        yield
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)


def _share(warehouse: Warehouse, descriptor: int) -> None:
    if warehouse.companion("wal").exists():  # left by a writer that crashed; its changes must be in the copy
        with attach(Path(warehouse.location), warehouse.location, read_only=False) as connection:
            connection.execute("CHECKPOINT warehouse")
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise WarehouseBusyError.of(warehouse.location) from None


@contextmanager
def _uploading(warehouse: Warehouse, draft: Path) -> Iterator[None]:
    url, original = warehouse.location, warehouse.local_file()
    if original:
        shutil.copyfile(original, draft)
    yield
    if warehouse.local_file() != original:
        raise BeatlakeError(f"{url}: another machine changed it while this run published. {_KEPT}")
    store = remote.filesystem(url)
    remote.patiently(url, lambda: store.put_file(str(draft), url))
    warehouse.keep_in_cache(draft, warehouse.cached_copy(remote.patiently(url, lambda: store.info(url))))


def _apply(runs: list[StagedRun], draft: Path, location: str, memory_limit: str | None) -> None:
    with attach(draft, location, read_only=False) as connection:
        if memory_limit:
            connection.execute(f"SET memory_limit = '{memory_limit}'")
        connection.execute("SET threads = 2; SET enable_progress_bar = false")
        connection.execute(f"SET temp_directory = {schema.literal(draft.parent / 'spill')}")
        connection.begin()
        schema.bring_up_to_date(connection, location)
        for run in runs:
            # A run that was killed between the rename and the clean-up is stored already.
            if not connection.execute("FROM _store.runs WHERE run_id = ?", [run.run_id]).fetchall():
                _apply_run(connection, run)
        schema.rebuild_views(connection)
        connection.commit()
        connection.execute("CHECKPOINT warehouse")


def _apply_run(connection: duckdb.DuckDBPyConnection, run: StagedRun) -> None:
    for table in TABLES:
        if files := run.files(table):
            paths = ", ".join(schema.literal(glob.escape(str(file))) for file in files)
            rows = f"read_parquet([{paths}], hive_partitioning = false)"
        else:
            rows = f"no_{table}"
            connection.register(rows, arrow_schema(table).empty_table())
        connection.execute(f"CREATE OR REPLACE TEMP VIEW staged_{table} AS FROM {rows}")
    variables = {name: str(value) for name, value in run.options.items()} | {
        "first_id": "(SELECT coalesce(max(signal_id), 0) + 1 FROM _store.signals)",
        "run_number": "(SELECT coalesce(max(run_number), 0) + 1 FROM _store.runs)",
    }
    for name, value in variables.items():
        connection.execute(f"SET VARIABLE {name} = {value}")
    connection.execute(_publishing_sql())


def _publishing_sql() -> str:
    """Rows are inserted by name, so a run that an earlier release staged without the newer columns is stored too."""
    tables = ["signals", *schema.signal_tables()]
    renumbered = "SELECT * REPLACE (signal_id + getvariable('first_id') AS signal_id)"
    return schema.sql_file("publish.sql").format(
        delete_signal_rows="".join(f"DELETE FROM _store.{name} WHERE signal_id IN (FROM outdated);" for name in tables),
        insert_signal_rows="".join(
            f"INSERT INTO _store.{name} BY NAME {renumbered} FROM staged_{name};" for name in tables
        ),
        tracked_columns=", ".join(TRACKED),
    )


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
