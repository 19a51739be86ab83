"""What a warehouse knows of a source's past: its runs, its own files, and where its records came from."""

import json
from base64 import b64decode
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from duckdb import DuckDBPyConnection

from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.discovery.own_files import OwnFile
from beatlake.storage.results import Row
from beatlake.storage.warehouse import schema
from beatlake.storage.warehouse.staged import StagedRun

_RUNS = """
    SELECT *, run_id IN (SELECT run_id FROM _store.records WHERE status <> 'failed' AND NOT missing) AS has_results
    FROM _store.runs WHERE source = $1 AND cohort IN (SELECT cohort FROM _store.records WHERE root = $1)
    ORDER BY run_number"""
_OTHERS = """
    WITH bare AS (SELECT DISTINCT regexp_replace(files, $2, '"', 'g') AS bare FROM _listed)
    SELECT cohort, root, count(*) FILTER (NOT missing), count(*) FILTER (l.files = r.files),
        count(*) FILTER (l.files <> r.files), count(bare),
        count(*) FILTER (regexp_replace(l.files, $3, '', 'g') = regexp_replace(r.files, $3, '', 'g'))
    FROM _store.records r LEFT JOIN _listed l USING (record)
    LEFT JOIN bare ON bare = regexp_replace(r.files, $2, '"', 'g')
    WHERE root <> $1 GROUP BY cohort, root ORDER BY cohort, root"""
_FOLDERS = '"[^"]*/'  # of each path in a record's list of files
_VERSIONS = r'"[^"]*"\]'
_COUNTS_IN_FORMAT_1 = {"edits": "edits WHERE true", "participants": "participant_cells WHERE name IS NULL"}


class OtherSource(NamedTuple):
    """The stored records of one cohort from one source, compared with a listing of another source."""

    cohort: str
    root: str
    present: int  # not flagged as missing
    same: int  # listed under the same name, with the same sizes and versions
    differing: int  # listed under the same name, with others
    found: int  # listed in any subfolder, with the same file names, sizes and versions
    same_size: int  # listed under the same name, with the same sizes


def runs_from(connection: DuckDBPyConnection | None, root: str, staged: Sequence[Path] = ()) -> list[Row]:
    """Give the rows of the stored and staged runs of a source, oldest first. `staged` are the latter's folders."""
    rows: list[Row] = connection.sql(_RUNS, params=[root]).to_arrow_table().to_pylist() if connection else []
    waiting = []
    for run in map(StagedRun, staged):
        with suppress(OSError, IndexError):  # another process has just published it, or it is damaged
            waiting += [run.row | {"has_results": True}] * (run.row["source"] == root)
    return rows + sorted(waiting, key=lambda row: row["started_at"])


def latest_run(connection: DuckDBPyConnection | None) -> str:
    """Give the id of the warehouse's latest run, or "" if it has none."""
    query = "SELECT arg_max(run_id, run_number) FROM _store.runs"
    return (connection and connection.sql(query).fetchall()[0][0]) or ""


def last_inputs(connection: DuckDBPyConnection, cohort: str, root: str) -> str | None:
    """Give what a source's last run noted, if that run was finished and no other began after it."""
    query = "FROM _store.runs WHERE cohort = ? AND source = ? QUALIFY run_number = max(run_number) OVER () "
    query += "AND started_at = max(started_at) OVER () AND status <> 'interrupted'"
    rows = connection.sql(query, params=[cohort, root]).to_arrow_table().to_pylist()
    return rows[0].get("inputs") if rows else None


def other_sources(connection: DuckDBPyConnection | None, cohort: Cohort) -> list[OtherSource]:
    """Compare every other source with the cohort's listing."""
    root, records = cohort.source.root, cohort.records
    if not connection or not connection.execute("FROM _store.records WHERE root <> ? LIMIT 1", [root]).fetchall():
        return []
    # DuckDB finds this variable by its name.
    _listed = pa.table({"record": [one.name for one in records], "files": [json.dumps(one.files) for one in records]})
    return [OtherSource(*row) for row in connection.execute(_OTHERS, [root, _FOLDERS, _VERSIONS]).fetchall()]


def stored_own_files(connection: DuckDBPyConnection, cohort: str, root: str) -> dict[str, OwnFile]:
    """Give a source's settings and tables by role. Of those that release 0.1 read, only the rows can be counted."""
    files, own = {}, "cohort = ? AND root = ?"
    for role, rows in _COUNTS_IN_FORMAT_1.items():
        if count := connection.execute(f"SELECT count(*) FROM _store.{rows} AND {own}", [cohort, root]).fetchall()[0][
            0
        ]:
            files[role] = OwnFile(f"the {role} table", b"", count)
    if "own_files" in schema.stored_columns(connection):
        query = f"SELECT role, path, content, row_count FROM _store.own_files WHERE {own}"
        for role, path, content, count in connection.execute(query, [cohort, root]).fetchall():
            files[role] = OwnFile(path, b64decode(content), count)
    return files


def main_files(connection: DuckDBPyConnection, cohort: str, root: str) -> dict[str, str]:
    """Give, for each stored record of a source, the path of its main file inside that source."""
    query = "SELECT record, files FROM _store.records WHERE cohort = ? AND root = ?"
    return {name: json.loads(files)[0][0] for name, files in connection.execute(query, [cohort, root]).fetchall()}
