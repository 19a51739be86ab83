"""Compact a lake's small files, and sweep its dead ones. Both are safe beside runs and readers.

A file is deleted only after a commit has made sure that no catalogue will name it again. A folder that nobody has
committed is first closed in the catalogue, so a writer that comes back to it later is refused.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage.warehouse.commit import can_share, commit
from beatlake.storage.warehouse.lake import packing
from beatlake.storage.warehouse.lake.files import REQUESTS_AT_ONCE, LakeFiles, folder_of
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.staged import new_run_id

_LOOSE = """
    SELECT path, table_name, columns, sum(p.row_count) * (len(string_split(columns, ',')) + 1) AS cells,
        2 * sum(p.row_count) <= f.row_count AS half_dead, list(slot ORDER BY slot), list(signal_id ORDER BY slot)
    FROM _store.files f JOIN _store.parts p USING (path)
    GROUP BY path, table_name, columns, f.row_count HAVING half_dead OR 4 * cells < ? ORDER BY min(signal_id)"""
_CLOSED = "SELECT run_id FROM _store.runs UNION SELECT name FROM _store.closed_folders"


class _Loose(NamedTuple):
    """A live file that is small or half dead, with its live slots and their signals."""

    path: str
    table: str
    columns: str
    cells: int
    half_dead: bool
    slots: list[int]
    signal_ids: list[int]


def compact(warehouse: Warehouse, single_writer: bool = False) -> tuple[int, int]:
    """Rewrite the live rows of small and half-dead files into full ones. Give the numbers of old and new files."""
    if not warehouse.is_lake:
        raise BeatlakeError(f"{warehouse.location}: is no lake. A single file needs no compacting.")
    with warehouse.connect() as connection:
        loose = [_Loose(*row) for row in connection.execute(_LOOSE, [packing.FULL_CELLS]).fetchall()]
    if not (groups := list(_worth_packing(loose))):
        return 0, 0
    if warehouse.is_remote:
        can_share(warehouse, single_writer)
    lake, folder = LakeFiles(warehouse.location), new_run_id()
    try:
        lake.open_folder(folder)
        packed = [packing.pack(lake, folder, group[0].table, _live_rows(lake, group)) for group in groups]
        lake.settle(folder)
    except (OSError, pa.ArrowException) as error:
        raise BeatlakeError(f"{warehouse.location}: cannot be compacted ({error}), and is unchanged.") from None
    moves = [
        {"old": file.path, "slot": slot, "new": new.path, "new_slot": signal_id}
        for group, new in zip(groups, packed, strict=True)
        for file in group
        for slot, signal_id in zip(file.slots, file.signal_ids, strict=True)
    ]

    def change(connection: DuckDBPyConnection) -> bool:
        """A signal that a run has replaced meanwhile has no part in the old file, so its copy stays dead."""
        if connection.execute("FROM _store.files WHERE path = ?", [packed[0].path]).fetchall():
            return False
        if connection.execute("FROM _store.closed_folders WHERE name = ?", [folder]).fetchall():
            raise BeatlakeError(
                f"{warehouse.location}: another sweep took the new files, and it is unchanged. Try again."
            )
        packing.name_files(connection, folder, packed)
        _moves = pa.Table.from_pylist(moves)  # DuckDB finds it by its name
        connection.execute(
            "UPDATE _store.parts p SET path = m.new, slot = m.new_slot FROM _moves m "
            "WHERE p.path = m.old AND p.slot = m.slot"
        )
        return True

    commit(warehouse, change, single_writer=single_writer)
    return sum(map(len, groups)), len(packed)


def sweep(warehouse: Warehouse, keep_hours: float, single_writer: bool = False) -> tuple[int, int]:
    """Delete the files that have been dead for `keep_hours`, and give their number and bytes.

    The files of a run that is not stored are dead once it has written none for that long, unless this machine can
    see that it is staged.
    """
    lake = LakeFiles(warehouse.location)
    found, newest = lake.listed(), defaultdict[str, float](float)
    for path, file in found.items():
        newest[folder_of(path)] = max(newest[folder_of(path)], file.written_at)
    staged = {folder.name for folder in warehouse.unpublished()}
    abandoned = {folder for folder, at in newest.items() if at <= time.time() - 3600 * keep_hours} - staged
    retired_by = datetime.now(UTC).replace(tzinfo=None) - timedelta(hours=keep_hours)
    dead: list[str] = []

    def change(connection: DuckDBPyConnection) -> bool:
        ((dropped,),) = connection.execute("DELETE FROM _store.files WHERE retired_at <= ?", [retired_by]).fetchall()
        closed = {name for (name,) in connection.sql(_CLOSED).fetchall()}
        for folder in abandoned - closed:
            packing.name_files(connection, folder, [])
        named = {path for (path,) in connection.sql("SELECT path FROM _store.files").fetchall()}
        dead[:] = [path for path in found.keys() - named if folder_of(path) in closed or folder_of(path) in abandoned]
        return bool(dropped or abandoned - closed)

    commit(warehouse, change, single_writer=single_writer)
    try:
        lake.delete(dead)
    except OSError as error:
        raise BeatlakeError(f"{error.filename}: cannot be deleted ({error.strerror}). Check its rights.") from None
    return len(dead), sum(found[path].size for path in dead)


def _worth_packing(loose: list[_Loose]) -> Iterator[list[_Loose]]:
    for kind in sorted({(file.table, file.columns) for file in loose}):
        for group in packing.into_files((file, file.cells) for file in loose if (file.table, file.columns) == kind):
            if len(group) > 1 or group[0].half_dead:
                yield group


def _live_rows(lake: LakeFiles, files: list[_Loose]) -> pa.Table:
    def read(file: _Loose) -> pa.Table:
        rows = lake.read(file.path, file.slots)
        owners = np.array(file.signal_ids)[np.searchsorted(file.slots, rows["slot"].to_numpy())]
        return rows.set_column(0, "signal_id", pa.array(owners, pa.int64()))

    with ThreadPoolExecutor(REQUESTS_AT_ONCE if lake.is_remote else 1) as pool:
        return pa.concat_tables(pool.map(read, files))
