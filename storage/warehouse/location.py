"""Where a warehouse lives, who may write to it, and how it is opened."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage import remote
from beatlake.storage.warehouse import schema

_OLDEST_CLIENT = "v1.0.0"  # the storage format to write


class WarehouseBusyError(BeatlakeError):
    """Another program has the file open in a way that keeps us out."""

    @classmethod
    def of(cls, location: str) -> "WarehouseBusyError":
        return cls(f"{location}: another program has it open for writing. Close it there, or open it read-only.")


@dataclass(frozen=True)
class Warehouse:
    """A DuckDB file. One in a bucket is worked on through a copy in the user's cache."""

    location: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Warehouse":
        warehouse = cls(remote.absolute(location))
        if not warehouse.is_remote and Path(warehouse.location).is_dir():
            raise BeatlakeError(f"{location}: is a folder. Name the warehouse's file, such as beatlake.duckdb.")
        return warehouse

    @property
    def is_remote(self) -> bool:
        return remote.is_remote(self.location)

    def companion(self, ending: str) -> Path:
        """Give the path of a local file that belongs to the warehouse, such as its lock."""
        if not self.is_remote:
            return Path(f"{self.location}.{ending}")
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL", "")
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "beatlake")
        return cache / _digest(f"{endpoint} {self.location}") / f"warehouse.{ending}"

    @property
    def staging(self) -> Path:
        return self.companion("staged")

    @contextmanager
    def locked(self, waiting: Callable[[str], None]) -> Iterator[None]:
        """Be the one writer. The system frees the lock of a process that is killed."""
        path = self.companion("lock")
        lock = FileLock(path, thread_local=False)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                waiting(f"Waiting for another run on {self.location} to end.")
                lock.acquire(poll_interval=0.2)
        except OSError as error:
            raise BeatlakeError(
                f"{path.parent}: cannot be written ({error.strerror}). Choose another --warehouse."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def local_file(self) -> Path | None:
        """Give the present content as a local file, or None if there is no warehouse yet."""
        if not self.is_remote:
            return Path(self.location) if Path(self.location).exists() else None
        try:
            info, anonymous = remote.signed_or_anonymous(self.location, lambda store: store.info(self.location))
        except remote.AbsentError:
            return None
        copy = self.cached_copy(info)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            store = remote.filesystem(self.location, anonymous)
            with tempfile.TemporaryDirectory(dir=copy.parent) as scratch:
                remote.patiently(self.location, lambda: store.get_file(self.location, f"{scratch}/copy"))
                self.keep_in_cache(Path(scratch, "copy"), copy)
        return copy

    def cached_copy(self, info: dict[str, Any]) -> Path:
        return self.companion(f"{_digest(remote.version_of(info) + str(info['size']))}.duckdb")

    @staticmethod
    def keep_in_cache(file: Path, copy: Path) -> None:
        for older in copy.parent.glob("*.duckdb"):
            if older != copy:
                older.unlink(missing_ok=True)
        file.replace(copy)

    def connect(self) -> duckdb.DuckDBPyConnection:
        """Open it read-only. The connection keeps its snapshot and blocks no run."""
        connection = self.connect_if_present()
        if connection is None:
            raise BeatlakeError(
                f"{self.location}: no warehouse is there. Make one with beatlake run, or pass --warehouse."
            )
        return connection

    def connect_if_present(self) -> duckdb.DuckDBPyConnection | None:
        if (file := self.local_file()) is None:
            return None
        connection = attach(file, self.location, read_only=True)
        try:
            if schema.stored_version(connection, self.location):
                return connection
        except BeatlakeError:
            connection.close()
            raise
        connection.close()
        return None


def attach(file: Path, location: str, *, read_only: bool) -> duckdb.DuckDBPyConnection:
    """Attach from memory: `duckdb.connect` would hand back this process's stale instance of a replaced file."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    mode = "READ_ONLY" if read_only else f"STORAGE_VERSION '{_OLDEST_CLIENT}'" if not file.exists() else "READ_WRITE"
    try:
        connection.execute(f"ATTACH {schema.literal(file)} AS warehouse (TYPE duckdb, {mode}); USE warehouse")
    except duckdb.Error as error:
        connection.close()
        if "lock" in str(error).lower().split():
            raise WarehouseBusyError.of(location) from None
        cause = str(error).splitlines()[0]
        raise BeatlakeError(f"{location}: cannot be opened ({cause}). Check that it is a DuckDB file.") from None
    return connection


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
