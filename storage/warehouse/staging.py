"""Finished results wait on disk as Parquet until they are published, so a killed run loses none of them.

A run has a folder. Each batch in it is written under a temporary name and renamed, so it is whole or absent.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.signals import Columns
from beatlake.storage.results import RecordResult, Row
from beatlake.storage.warehouse import schema

TABLES = (
    *("runs", "listing", "participant_cells", "edits", "skipped_files"),
    *("records", "signals", "beats", "intervals", "hrv", "agreement", "agreement_hrv"),
)
_LISTING = dict.fromkeys(("cohort", "record", "subject", "session", "root", "source"), "VARCHAR") | {
    "missing": "BOOLEAN"
}
_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "INTEGER": pa.int32(),
    "UTINYINT": pa.uint8(),
    "BOOLEAN": pa.bool_(),
    "TIMESTAMP": pa.timestamp("us"),
}


@cache
def arrow_schema(table: str) -> pa.Schema:
    types = _LISTING if table == "listing" else schema.tables()[table].types
    return pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in types.items()])


class StagedRun:
    """The folder of one run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._batches = 0
        self._signals = 0

    @classmethod
    def waiting_in(cls, staging: Path) -> list["StagedRun"]:
        """Give the runs that were not published, oldest first."""
        return [
            cls(start.parent) for start in sorted(staging.glob("*/start"), key=lambda path: path.stat().st_mtime_ns)
        ]

    @property
    def run_id(self) -> str:
        return self.folder.name

    @property
    def options(self) -> dict[str, bool]:
        options: dict[str, bool] = json.loads((self.folder / "start" / "options.json").read_text())
        return options

    def start(self, tables: Mapping[str, Sequence[Row]], *, prune: bool, whole_source: bool) -> None:
        """Stage the run's own row and what the listing showed."""
        with self._batch("start") as folder:
            (folder / "options.json").write_text(json.dumps({"prune": prune, "whole_source": whole_source}))
            for name, rows in tables.items():
                _write(folder, name, pa.Table.from_pylist(rows, arrow_schema(name)))

    def add(self, results: Sequence[RecordResult]) -> None:
        signals = [signal for result in results for signal in result.signals]
        numbered = list(enumerate(signals, self._signals))
        parts: dict[str, list[tuple[int, Columns]]] = {}
        for number, signal in numbered:
            tables = {"beats": vars(signal.detection.beats), "intervals": vars(signal.detection.intervals)}
            for name, columns in (tables | signal.tables).items():
                parts.setdefault(name, []).append((number, columns))
        rows = {
            "records": [result.row for result in results],
            "signals": [signal.row | {"signal_id": number} for number, signal in numbered],
        }
        with self._batch(f"{self._batches:07}") as folder:
            for name, table in rows.items():
                _write(folder, name, pa.Table.from_pylist(table, arrow_schema(name)))
            for name, pieces in parts.items():
                _write(folder, name, _joined(name, pieces))
        self._batches += 1
        self._signals += len(signals)

    def finish(self, run: Row) -> None:
        """Stage the run's final row, which stands in for the one from its start."""
        with self._batch("end") as folder:
            _write(folder, "runs", pa.Table.from_pylist([run], arrow_schema("runs")))

    def files(self, table: str) -> list[Path]:
        found = sorted(self.folder.glob(f"[!.]*/{table}.parquet"))
        return found[:1] if table == "runs" else found  # "end" sorts before "start"

    def discard(self) -> None:
        if (start := self.folder / "start").exists():
            start.rename(self.folder / ".published")  # first, so that a half-removed run is not taken for a whole one
        shutil.rmtree(self.folder, ignore_errors=True)

    @contextmanager
    def _batch(self, name: str) -> Iterator[Path]:
        draft = self.folder / f".{name}"
        try:
            draft.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.rename(self.folder / name)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise BeatlakeError(
                f"{self.folder.parent}: results cannot be staged ({error.strerror or error}). "
                "Free some space and run again; records that are staged already are not redone."
            ) from None


def _joined(table: str, pieces: list[tuple[int, Columns]]) -> pa.Table:
    lengths = [len(next(iter(columns.values()))) for _, columns in pieces]
    arrays = [pa.array(np.repeat([number for number, _ in pieces], lengths), pa.int64())]
    for column in list(arrow_schema(table))[1:]:
        values = np.concatenate([columns[column.name] for _, columns in pieces])
        arrays.append(pa.array(values, column.type, from_pandas=True))
    return pa.Table.from_arrays(arrays, schema=arrow_schema(table))


def _write(folder: Path, name: str, table: pa.Table) -> None:
    if table.num_rows:
        with (folder / f"{name}.parquet").open("wb") as file:
            pq.write_table(table, file, compression="none", use_dictionary=False, write_statistics=False)
            file.flush()
            os.fsync(file.fileno())
