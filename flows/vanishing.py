"""Keep a warehouse that has vanished from being replaced by a new one.

A disk that drops takes the staged runs along. So the run that notices leaves a note in the user's cache, and later
runs refuse until the warehouse is back.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from duckdb import DuckDBPyConnection

from beatlake.analysis.errors import BeatlakeError
from beatlake.flows.sources import reading
from beatlake.storage.warehouse.commit import VanishedError
from beatlake.storage.warehouse.lake.files import LakeFiles
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import belongs_in, has_run
from beatlake.storage.warehouse.staged import StagedRun

_NOTE = "vanished"


@contextmanager
def noting_loss(warehouse: Warehouse, required_run: str) -> Iterator[None]:
    """If the block fails while the warehouse lacks this run, say that it has vanished, and leave the note."""
    try:
        yield
    except BeatlakeError as error:
        if not required_run:
            raise
        if not isinstance(error, VanishedError) and (warehouse.is_remote or warehouse.version()):
            raise
        with suppress(OSError):
            warehouse.cache.mkdir(parents=True, exist_ok=True)
            (warehouse.cache / _NOTE).write_text(required_run)
        raise VanishedError.of(warehouse) from None


def refuse_if_lost(warehouse: Warehouse, confirmed: bool) -> None:
    """Refuse a warehouse that is noted as vanished and is not back, or a lake that has files but no catalogue."""
    if confirmed:
        return
    with suppress(OSError):
        if required_run := (warehouse.cache / _NOTE).read_text():
            with reading(warehouse) as connection:
                if not has_run(connection, required_run):
                    raise VanishedError.of(warehouse)
    # The second look is for a lake that another writer has just begun.
    if (
        warehouse.is_lake
        and not warehouse.version()
        and LakeFiles(warehouse.location).listed()
        and not warehouse.version()
    ):
        raise VanishedError.of(warehouse)


def forget(warehouse: Warehouse) -> None:
    with suppress(OSError):
        (warehouse.cache / _NOTE).unlink()


def still_storable(
    warehouse: Warehouse, connection: DuckDBPyConnection | None, runs: list[StagedRun], confirmed: bool
) -> list[StagedRun]:
    """Give the staged runs that were planned against this warehouse. Refuse others, or if `confirmed` discard them."""
    strays = [run for run in runs if not belongs_in(connection, run) or (warehouse.is_lake and not connection)]
    if strays and not confirmed:
        raise VanishedError.of(warehouse)
    for run in strays:
        run.discard()
    return [run for run in runs if run not in strays]
