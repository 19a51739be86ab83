"""The options that several commands share."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

DEFAULT_WAREHOUSE = "beatlake.duckdb"


class Kind(StrEnum):
    ppg = "ppg"
    ecg = "ecg"
    rr = "rr"


class TextFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Sources = Annotated[
    list[str], Argument(metavar="SOURCE...", help="Folders, files, or URLs such as s3://bucket/prefix.")
]
WarehouseFile = Annotated[
    str, Option("--warehouse", metavar="FILE", help="The DuckDB file, or NAME.lake, on disk or in a bucket.")
]
CohortName = Annotated[
    str | None, Option("--cohort", metavar="NAME", help="The cohort's name. [default: the folder's]")
]
ConfigFile = Annotated[
    str | None, Option("--config", metavar="FILE", help="Settings to use in place of the source's cohort.toml.")
]
Methods = Annotated[
    list[str] | None, Option("--method", metavar="NAME", help="How to find beats; may be repeated. [default: auto]")
]
Window = Annotated[float | None, Option("--window", metavar="SECONDS", help="Length of an HRV window. [default: 300]")]
Rate = Annotated[
    float | None,
    Option("--fs", metavar="HZ", help="Sampling rate of the one file named, or of a folder's files that state none."),
]
SignalKind = Annotated[
    Kind | None,
    Option("--signal", case_sensitive=False, help="The one signal to analyse, and the role of unnamed channels."),
]
Workers = Annotated[int | None, Option("--workers", metavar="N", help="Worker processes. [default: one per core]")]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="A Dask cluster to use instead.")]
Prune = Annotated[bool, Option("--prune", help="Remove the records that are gone from the source.")]
ForgetFlags = Annotated[
    bool, Option("--forget-flags", help="Drop the flags that are remembered from the cohort's earlier runs.")
]
ConfirmPrune = Annotated[
    bool, Option("--confirm-prune", help="Prune even if much would go, or if the listing may not be whole.")
]
ConfirmTables = Annotated[
    bool, Option("--confirm-tables", help="Accept settings or a table that are gone, empty or cut short.")
]
NewWarehouse = Annotated[bool, Option("--new-warehouse", help="Go on without a warehouse that has vanished.")]
SingleWriter = Annotated[
    bool, Option("--single-writer", help="Promise that no other machine writes to the warehouse's bucket.")
]
Timeout = Annotated[float, Option("--timeout", metavar="SECONDS", help="Give up on a record after this long.")]
ReportFolder = Annotated[str | None, Option("--report", metavar="FOLDER", help="Refresh the report there afterwards.")]
Format = Annotated[TextFormat, Option("--format", case_sensitive=False, help="How to print the result.")]
