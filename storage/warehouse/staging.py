"""Finished results wait on disk as Parquet until they are published, so a killed run loses none of them.

A run has a folder. Each batch in it is written under a temporary name and renamed, so it is whole or absent.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.signals import Columns
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.discovery.source import Source
from beatlake.storage.records import RecordFiles
from beatlake.storage.results import Processed, RecordResult, Row, RunEntry, SignalResult
from beatlake.storage.warehouse import schema

TABLES = (
    *("runs", "listing", "participant_cells", "edits", "skipped_files"),
    *("records", "signals", *schema.signal_tables()),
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
    "DATE": pa.date32(),
}


@cache
def arrow_schema(table: str) -> pa.Schema:
    """Give the columns of one of `TABLES`, with their Arrow types."""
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
        """What publishing must know: whether to `prune`, and whether the listing was of the `whole_source`."""
        options: dict[str, bool] = json.loads((self.folder / "start" / "options.json").read_text())
        return options

    @property
    def flow_run_id(self) -> str | None:
        """The run's id in Prefect."""
        flow_run_id: str | None = pq.ParquetFile(self.files("runs")[0]).read()["flow_run_id"][0].as_py()
        return flow_run_id

    def start(self, run: RunEntry, cohort: Cohort, missing: Sequence[str], prune: bool) -> None:
        """Stage the run's own row and what the listing showed. `missing` names the stored records that it lacked."""
        with self._batch("start") as folder:
            options = {"prune": prune, "whole_source": not cohort.selection.paths}
            (folder / "options.json").write_text(json.dumps(options))
            _write_rows(folder, "runs", [vars(run)])
            for name, rows in _listing_tables(cohort, missing).items():
                _write_rows(folder, name, rows)

    def add(self, cohort: Cohort, records: Sequence[Processed]) -> None:
        """Stage some of the cohort's finished records as one batch."""
        record_rows, signal_rows = [], []
        bulk: dict[str, list[tuple[int, Columns]]] = {}
        for files, keys, result in records:
            origin = {"cohort": cohort.name, "record": files.name, "run_id": self.run_id, **keys._asdict()}
            record_rows.append(_record_row(cohort.source, files, result) | origin)
            for signal in result.signals:
                signal_rows.append(vars(signal) | origin | {"signal_id": self._signals})
                for name, columns in _bulk_tables(signal).items():
                    bulk.setdefault(name, []).append((self._signals, columns))
                self._signals += 1
        with self._batch(f"{self._batches:07}") as folder:
            _write_rows(folder, "records", record_rows)
            _write_rows(folder, "signals", signal_rows)
            for name, pieces in bulk.items():
                _write(folder, name, _joined(name, pieces))
        self._batches += 1

    def finish(self, run: RunEntry) -> None:
        """Stage the run's final row, which stands in for the one from its start."""
        with self._batch("end") as folder:
            _write_rows(folder, "runs", [vars(run)])

    def files(self, table: str) -> list[Path]:
        """Give a table's files in all whole batches. For `runs` it is only the latest."""
        found = sorted(self.folder.glob(f"[!.]*/{table}.parquet"))
        return found[:1] if table == "runs" else found  # "end" sorts before "start"

    def discard(self) -> None:
        """Remove the folder, once the run is published."""
        if (start := self.folder / "start").exists():
            start.rename(self.folder / ".published")  # a half-removed run must not be taken for one that waits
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


def _listing_tables(cohort: Cohort, missing: Sequence[str]) -> dict[str, list[Row]]:
    here = {"cohort": cohort.name, "root": cohort.source.root}
    listed = [
        here
        | cohort.who[files.name]._asdict()
        | {"record": files.name, "source": cohort.source.url(files.files[0].path), "missing": False}
        for files in cohort.records
    ]
    return {
        "listing": [*listed, *(here | {"record": name, "missing": True} for name in missing)],
        "participant_cells": [
            here | {"subject": subject, "name": name, "value": value}
            for subject, cells in cohort.participants.items()
            for name, value in [(None, None), *cells.items()]
        ],
        "edits": [here | edit._asdict() | {"record": name} for name, its in cohort.edits.items() for edit in its],
        "skipped_files": [here | {"path": path, "reason": why} for path, why in cohort.skipped],
    }


def _record_row(source: Source, files: RecordFiles, result: RecordResult) -> Row:
    return vars(result) | {
        "events": None if result.events is None else json.dumps([astuple(phase) for phase in result.events]),
        "format": files.format,
        "source": source.url(files.files[0].path),
        "root": source.root,
        "files": json.dumps(files.files),
    }


def _bulk_tables(signal: SignalResult) -> dict[str, Columns]:
    found = {"beats": vars(signal.detection.beats), "intervals": vars(signal.detection.intervals)}
    tables = {name: found.get(name) or getattr(signal, name, None) for name in schema.signal_tables()}
    return {name: columns for name, columns in tables.items() if columns is not None}


def _joined(table: str, pieces: list[tuple[int, Columns]]) -> pa.Table:
    """Put several signals' rows, each given with the signal's number, into one table."""
    lengths = [len(next(iter(columns.values()))) for _, columns in pieces]
    arrays = [pa.array(np.repeat([number for number, _ in pieces], lengths), pa.int64())]
    for column in list(arrow_schema(table))[1:]:
        values = np.concatenate([columns[column.name] for _, columns in pieces])
        arrays.append(pa.array(values, column.type, from_pandas=True))
    return pa.Table.from_arrays(arrays, schema=arrow_schema(table))


def _write_rows(folder: Path, name: str, rows: Sequence[Row]) -> None:
    """Write the table's columns. A key that is no column is left out, and a column without a key is NULL."""
    _write(folder, name, pa.Table.from_pylist(rows, arrow_schema(name)))


def _write(folder: Path, name: str, table: pa.Table) -> None:
    if table.num_rows:
        with (folder / f"{name}.parquet").open("wb") as file:
            pq.write_table(table, file, compression="none", use_dictionary=False, write_statistics=False)
            file.flush()
            os.fsync(file.fileno())
