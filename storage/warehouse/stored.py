"""Read back what earlier runs stored: each record's state, its beats, and the way to its files."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from duckdb import DuckDBPyConnection

from beatlake.analysis.detection import Beats, Detection, Intervals
from beatlake.analysis.errors import BeatlakeError, RecordError
from beatlake.analysis.signals import Columns, Phase
from beatlake.storage.discovery.config import filled
from beatlake.storage.discovery.source import Source
from beatlake.storage.formats import ReadOptions, open_recording
from beatlake.storage.records import RecordFiles, Recording, SourceFile
from beatlake.storage.results import RecordResult, Row, SignalResult
from beatlake.storage.warehouse.staging import StagedRun

T = TypeVar("T", bound="StoredSignal | StoredRecord")


@dataclass(frozen=True, kw_only=True)
class StoredSignal(SignalResult):
    """A signal's result, with its id in the warehouse and the run that made it."""

    signal_id: int
    run_id: str


@dataclass(frozen=True, kw_only=True)
class StoredRecord(RecordResult):
    """A record's result, with its name and where it came from."""

    cohort: str
    record: str
    source: str
    root: str
    run_id: str
    stale: bool
    signals: Sequence[StoredSignal] = ()


class State(NamedTuple):
    """What planning needs to know of a stored record."""

    root: str
    status: str
    message: str | None
    retry: bool | None
    fingerprint: str
    beats_key: str
    edits_key: str
    hrv_key: str


def states(connection: DuckDBPyConnection | None, cohort: str, staged: Sequence[StagedRun] = ()) -> dict[str, State]:
    """Give the state of a cohort's records, as it will be once the staged runs are published."""
    found = {}
    if connection:
        query = f"SELECT record, {', '.join(State._fields)} FROM _store.records WHERE cohort = ?"
        found = {row[0]: State(*row[1:]) for row in connection.execute(query, [cohort]).fetchall()}
    for file in (file for run in staged for file in run.files("records")):
        for row in pq.ParquetFile(file).read(["cohort", "record", *State._fields]).to_pylist():
            if row["cohort"] == cohort:
                found[row["record"]] = State(*(row[name] for name in State._fields))
    return found


def stored_methods(connection: DuckDBPyConnection, cohort: str) -> list[str]:
    """Name the methods that have results in the cohort."""
    query = "SELECT DISTINCT method FROM _store.signals WHERE cohort = ? AND method_rank IS NOT NULL ORDER BY method"
    return [method for (method,) in connection.execute(query, [cohort]).fetchall()]


def stored_beats(connection: DuckDBPyConnection, cohort: str, records: Sequence[str]) -> dict[str, StoredRecord]:
    """Give the named records with their signals, beats and intervals, but without HRV and agreement."""
    chosen = "WHERE cohort = ? AND record IN (SELECT unnest(?))"
    rows = _table(connection, f"FROM _store.signals {chosen} ORDER BY signal_id", cohort, list(records)).to_pylist()
    ids = [row["signal_id"] for row in rows]
    beats, intervals = _by_signal(connection, Beats, ids), _by_signal(connection, Intervals, ids)
    shapes = _pulse_shapes(connection, ids)
    signals: dict[str, list[StoredSignal]] = {}
    for row, its_beats, its_intervals in zip(rows, beats, intervals, strict=True):
        unusable = None if row["status"] == "ok" else row["message"]
        detection = Detection(its_beats, its_intervals, row["channel"], row["polarity"], unusable)
        signal = _from_row(StoredSignal, row, detection=detection, pulse_shapes=shapes.get(row["signal_id"]))
        signals.setdefault(row["record"], []).append(signal)
    found = {}
    for row in _table(connection, f"FROM _store.records {chosen}", cohort, list(records)).to_pylist():
        events = row["events"] and tuple(Phase(*event) for event in json.loads(row["events"]))
        found[row["record"]] = _from_row(StoredRecord, row, events=events, signals=signals.get(row["record"], []))
    return found


@contextmanager
def reopen(connection: DuckDBPyConnection, cohort: str, record: str) -> Iterator[Recording]:
    """Open a stored record's files as its run did. Raises `BeatlakeError` if they are gone or have changed."""
    query = (
        "SELECT r.*, settings FROM _store.records r JOIN _store.runs USING (run_id) WHERE r.cohort = ? AND record = ?"
    )
    rows: list[Row] = _table(connection, query, cohort, record).to_pylist()
    if not rows:
        raise BeatlakeError(f"The cohort {cohort!r} has no record {record!r}. See the records view for the names.")
    row = rows[0]
    files = RecordFiles(record, row["format"], tuple(SourceFile(*file) for file in json.loads(row["files"])))
    source, now = Source(row["root"]).look_again(files.files)
    if row["stale"] or now != files.files:
        raise RecordError(f"{row['source']}: has changed since its beats were found. Run the cohort again.")
    options = filled(ReadOptions(), json.loads(row["settings"])["read"]["parameters"], f"run {row['run_id']}")
    with source.fetched(files.files) as folder, open_recording(files, folder, options) as recording:
        yield recording


def _from_row(kind: type[T], row: Row, **others: Any) -> T:
    """Fill the fields that are columns of the row."""
    values = {field.name: row[field.name] for field in fields(kind) if field.name in row}
    return cast(T, kind(**values | others))


def _table(connection: DuckDBPyConnection, query: str, *values: Any) -> pa.Table:
    return connection.sql(query, params=values).to_arrow_table()


def _pulse_shapes(connection: DuckDBPyConnection, ids: list[int]) -> dict[int, Columns]:
    if not connection.sql("FROM duckdb_tables() WHERE table_name = 'pulse_shapes'").fetchall():
        return {}
    table = _table(connection, f"FROM _store.pulse_shapes WHERE signal_id IN {(-1, *ids)} ORDER BY signal_id, start_s")
    columns = {name: np.array(table[name].to_numpy()) for name in table.column_names}
    owner = columns.pop("signal_id")
    return {int(id_): {name: values[owner == id_] for name, values in columns.items()} for id_ in np.unique(owner)}


def _by_signal(connection: DuckDBPyConnection, kind: Any, ids: list[int]) -> list[Any]:
    """Fetch the beats or the intervals of several signals, given in rising order, in one query.

    A column that an older warehouse lacks is NaN.
    """
    names = [column.name for column in fields(kind)]
    query = (
        f"FROM _store.{kind.__name__.lower()} WHERE signal_id BETWEEN ? AND ? AND signal_id IN (SELECT unnest(?)) "
        f"ORDER BY signal_id, {names[0]}"
    )
    table = _table(connection, query, min(ids, default=0), max(ids, default=0), ids or [0])
    owner, stored = table["signal_id"].to_numpy(), table.column_names
    rows = kind(
        *(np.array(table[name].to_numpy()) if name in stored else np.full(len(owner), np.nan) for name in names)
    )
    return [rows.take(slice(*np.searchsorted(owner, [number, number + 1]))) for number in ids]
