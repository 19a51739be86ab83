"""The warehouse's tables and views, built from the .sql files, whose comments become the SQL comments."""

import re
from enum import IntEnum
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from beatlake.analysis.detection import Label, Reason
from beatlake.analysis.errors import BeatlakeError
from beatlake.storage.discovery.participants import column_type

VERSION = 1
MIGRATIONS: dict[int, str] = {}
"""For each version after the first, the file in sql/ that brings the tables of the one before up to it."""

FROM_PARTICIPANTS = "From the participants table."
_TABLE_FILES = ("tables.sql", "hrv.sql", "agreement.sql")
_VIEW_FILES = ("views.sql", "statistics.sql")
_STATEMENT = re.compile(
    r"^(?:-- (?P<comment>.*)\n)?CREATE (?:OR REPLACE )?(?P<kind>TABLE|VIEW|MACRO) (?:_store\.)?(?P<name>\w+)"
    r"(?P<body>(?s:.*?));(?= *(--.*)?$)(?P<tail>.*)",
    re.MULTILINE,
)


class Definition(NamedTuple):
    """A table, view or macro as its file describes it."""

    kind: str
    comment: str | None
    types: dict[str, str]
    comments: dict[str, str]


def sql_file(name: str) -> str:
    return files("beatlake.storage.warehouse").joinpath("sql", name).read_text(encoding="utf-8")


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def tables() -> dict[str, Definition]:
    return _definitions(_TABLE_FILES)


def views() -> dict[str, Definition]:
    """Give the views and the macros."""
    return _definitions(_VIEW_FILES)


def stored_version(connection: DuckDBPyConnection, where: str) -> int:
    """Give the format's version, or 0 for a database without a warehouse in it. A newer one is refused."""
    marked = "FROM duckdb_tables() WHERE schema_name = '_store' AND table_name = 'schema_version'"
    if not connection.sql(marked).fetchall():
        return 0
    version: int = connection.sql("SELECT version FROM _store.schema_version").fetchall()[0][0]
    if version > VERSION:
        raise BeatlakeError(
            f"{where}: its schema is version {version}, newer than this beatlake's {VERSION}. Upgrade beatlake."
        )
    return version


def bring_up_to_date(connection: DuckDBPyConnection, where: str) -> None:
    """Create the tables, or migrate them."""
    version = stored_version(connection, where)
    if version == 0:
        present = connection.sql("SELECT lower(table_name) FROM information_schema.tables").fetchall()
        if taken := sorted({name for (name,) in present} & set(views())):
            raise BeatlakeError(f"{where}: not a beatlake warehouse, and has its own {taken[0]}. Name another file.")
        connection.execute("CREATE SCHEMA _store")
    later = [MIGRATIONS[step] for step in range(version + 1, VERSION + 1)] if version else _TABLE_FILES
    for name in later:
        connection.execute(sql_file(name))
    connection.execute(f"DELETE FROM _store.schema_version; INSERT INTO _store.schema_version VALUES ({VERSION})")


def rebuild_views(connection: DuckDBPyConnection) -> None:
    """Define the views anew, since `participants` and `summary` have the columns of the users' tables."""
    _type_participants(connection)
    for name in _VIEW_FILES:
        text = (
            sql_file(name).replace("{label}", _spelled("label", Label)).replace("{reason}", _spelled("reason", Reason))
        )
        connection.execute(text)
    statements = []
    for name, view in views().items():
        if view.kind == "VIEW":
            statements.append(f"COMMENT ON VIEW {name} IS {literal(view.comment or tables()[name].comment)}")
            statements += [
                f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(column_comment(name, column))}"
                for column in connection.sql(f"FROM {name}").columns
            ]
    connection.execute(";".join(statements))


def column_comment(view: str, column: str) -> str:
    """Give a column's definition: the view's own, else that of the table it comes from."""
    if column in views()[view].comments:
        return views()[view].comments[column]
    sources = {"summary": ("signals", "records", "hrv"), "reference_intervals": ("intervals", "signals")}
    for table in sources.get(view, (view, "signals", "records", "hrv", "agreement", "agreement_hrv")):
        if table in tables() and column in tables()[table].comments:
            return tables()[table].comments[column]
    return FROM_PARTICIPANTS


@cache
def _definitions(names: tuple[str, ...]) -> dict[str, Definition]:
    found = {}
    for statement in _STATEMENT.finditer("\n".join(map(sql_file, names))):
        body = statement["body"] + statement["tail"]
        if statement["kind"] == "TABLE":
            columns = re.findall(r"^ +(\w+) (\w+).*? -- (.*)$", body, re.MULTILINE)
        else:
            columns = re.findall(r"(\w+)(),? +-- (.*)$", body, re.MULTILINE)
        types, comments = {name: kind for name, kind, _ in columns}, {name: text for name, _, text in columns}
        found[statement["name"]] = Definition(statement["kind"], statement["comment"], types, comments)
    return found


def _spelled(column: str, codes: type[IntEnum]) -> str:
    cases = " ".join(f"WHEN {code.value} THEN '{code.name.lower()}'" for code in codes if code is not Reason.KEPT)
    return f"CASE {column} {cases} END"


def _type_participants(connection: DuckDBPyConnection) -> None:
    """Turn the cells into one table for all cohorts. A name that `summary` has already gets a prefix."""
    cells = connection.sql(
        "SELECT name, list(DISTINCT value) FROM _store.participant_cells WHERE name IS NOT NULL "
        "GROUP BY name ORDER BY min(rowid)"
    ).fetchall()
    reserved = {"record_count"}.union(*(tables()[table].types for table in ("records", "signals", "hrv")))
    names, columns = {name for name, _ in cells}, ["cohort", "subject"]
    for name, values in cells:
        shown = name
        while shown in reserved or (shown != name and shown in names):
            shown = f"participant_{shown}"
        value = f"any_value(value) FILTER (name = {literal(name)})"
        columns.append(f"CAST({value} AS {column_type(name, values)}) AS {identifier(shown)}")
    connection.execute(
        f"CREATE OR REPLACE TABLE _store.participants AS SELECT {', '.join(columns)} "
        "FROM _store.participant_cells GROUP BY cohort, subject ORDER BY cohort, subject"
    )
