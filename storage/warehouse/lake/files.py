"""A lake's Parquet files, alike in a folder and in a bucket."""

import os
import re
import secrets
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from beatlake.storage import disk, objects, remote

REQUESTS_AT_ONCE = 8

_OWN_PATH = re.compile(r"data/\d{8}T\d{6}-[0-9a-f]+/\w+-[0-9a-f]{16}\.parquet")
_ROW_GROUP_ROWS = 122_880


class Found(NamedTuple):
    size: int
    written_at: float  # seconds since 1970


@dataclass(frozen=True)
class LakeFiles:
    """Paths are those inside the lake. In a folder a failure is an `OSError`, and in a bucket a `BeatlakeError`."""

    location: str

    @property
    def is_remote(self) -> bool:
        return remote.is_remote(self.location)

    def open_folder(self, folder: str) -> None:
        """Make a run's folder. `write` never does, so a worker that lacks the lake's disk cannot write to its own."""
        if not self.is_remote:
            Path(self.location, "data").mkdir(exist_ok=True)
            Path(self.location, "data", folder).mkdir(exist_ok=True)

    def write(self, folder: str, table: str, rows: pa.Table) -> tuple[str, int]:
        """Write rows under a name that no other attempt has, and give the file's path and size."""
        path, sink = f"data/{folder}/{table}-{secrets.token_hex(8)}.parquet", pa.BufferOutputStream()
        numbers = [column.name for column in rows.schema if pa.types.is_floating(column.type)]
        pq.write_table(
            rows,
            sink,
            row_group_size=_ROW_GROUP_ROWS,
            compression="zstd",
            use_dictionary=[name for name in rows.column_names if name not in numbers],
            use_byte_stream_split=numbers,
            store_schema=False,
        )
        content, url = sink.getvalue().to_pybytes(), f"{self.location}/{path}"
        if self.is_remote:
            objects.write(url, content)
        else:
            disk.write_durably(Path(url), content)
        return path, len(content)

    def read(self, path: str, slots: Sequence[int]) -> pa.Table:
        """Give the rows of some slots of a file, in the file's order."""
        url = f"{self.location}/{path}"

        def rows(file: object) -> pa.Table:
            return pq.read_table(file, filters=[("slot", "in", list(slots))], partitioning=None, use_threads=False)

        if self.is_remote:
            return remote.signed_or_anonymous(url, lambda store: rows(store.open(url, cache_type="none")))[0]
        with Path(url).open("rb") as file:
            return rows(file)

    def listed(self, folder: str = "") -> dict[str, Found]:
        """Give the files of one run's folder, or of all. Files that beatlake did not name are left out."""
        url, found = f"{self.location}/data/{folder}".rstrip("/"), {}
        if self.is_remote:
            store = remote.filesystem(url)
            prefix = store._strip_protocol(self.location) + "/"
            for name, entry in remote.patiently(url, lambda: store.find(url, detail=True)).items():
                if entry["type"] == "file":
                    found[name.removeprefix(prefix)] = Found(entry["size"], _written_at(entry))
        for above, _, names in () if self.is_remote else os.walk(url):
            for name in names:
                with suppress(FileNotFoundError):
                    status = Path(above, name).stat()
                    found[f"{above[len(self.location) + 1 :]}/{name}"] = Found(status.st_size, status.st_mtime)
        return {path: facts for path, facts in found.items() if _OWN_PATH.fullmatch(path)}

    def settle(self, folder: str) -> None:
        """Make the names of a run's files survive a power cut, before a catalogue names them."""
        if not self.is_remote and (path := Path(self.location, "data", folder)).exists():
            disk.sync(path)
            disk.sync(path.parent)

    def delete(self, paths: Sequence[str]) -> None:
        def delete_one(path: str) -> None:
            url = f"{self.location}/{path}"
            if not self.is_remote:
                return Path(url).unlink(missing_ok=True)
            with suppress(remote.AbsentError):
                remote.patiently(url, lambda: remote.filesystem(url).rm_file(url))

        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(delete_one, paths))
        for folder in {folder_of(path) for path in paths}:
            self.close_folder(folder)

    def close_folder(self, folder: str) -> None:
        """Remove a run's folder if it is empty."""
        if not self.is_remote:
            with suppress(OSError):
                Path(self.location, "data", folder).rmdir()


def folder_of(path: str) -> str:
    return path.split("/")[1]


def _written_at(entry: dict[str, Any]) -> float:
    """A store that tells no time has its files taken for new, so that they are not swept by their age."""
    stamp = entry.get("LastModified") or entry.get("mtime")
    return stamp.timestamp() if isinstance(stamp, datetime) else stamp if isinstance(stamp, float) else time.time()
