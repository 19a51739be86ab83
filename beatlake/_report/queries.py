"""The warehouse's answers, in the forms that the pages use."""

from collections.abc import Iterable
from typing import Any

from duckdb import DuckDBPyConnection

from beatlake.storage.results import Row


def rows(connection: DuckDBPyConnection, query: str, *values: Any) -> list[Row]:
    found: list[Row] = connection.sql(query, params=values).to_arrow_table().to_pylist()
    return found


def stored_columns(connection: DuckDBPyConnection, table: str) -> list[str]:
    """Name a table's columns. An older warehouse lacks some, and has none for a table that came later."""
    query = """SELECT column_name FROM duckdb_columns()
        WHERE database_name = current_database() AND schema_name = '_store' AND table_name = ?"""
    return [row["column_name"] for row in rows(connection, query, table)]


def grouped(found: Iterable[Row], *names: str) -> dict[tuple[Any, ...], list[Row]]:
    """Group rows by some of their columns, keeping their order."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in found:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups
