"""The tables of average heart rates that a cohort supplies to a method, by that method's `rates_table`."""

import posixpath
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.papers.supplied_rate import Rates, usable
from beatlake.storage.discovery.config import Config
from beatlake.storage.discovery.listing import Listing
from beatlake.storage.discovery.own_files import read_table
from beatlake.storage.side_tables import read_rows

RateTables = dict[str, dict[str, Rates]]
"""The supplied rates by the name of the method or variant that uses them, and then by record."""


def table_paths(settings: Mapping[str, Any]) -> dict[str, str]:
    """Give the path of the table of each method that names one. `settings` are the methods', by name."""
    named = {name: path for name, own in settings.items() if (path := getattr(own, "rates_table", None))}
    return {name: path if "://" in path else posixpath.normpath(path) for name, path in named.items()}


def read_rates(listing: Listing, config: Config) -> RateTables:
    """Read the tables of the chosen methods, each file once."""
    paths = table_paths(config.methods)
    tables = {path: read_table(listing, path, "rates", parse_rates, {}) for path in dict.fromkeys(paths.values())}
    return {name: tables[path] for name, path in paths.items()}


def with_rates(config: Config, tables: RateTables, record: str) -> Config:
    """Give the configuration for one record, in which its own rates stand in for each table."""
    own = {
        name: replace(config.methods[name], rates_table=None, supplied_rate=table.get(record, ()))
        for name, table in tables.items()
    }
    return replace(config, parameters={**config.parameters, **own}) if own else config


def parse_rates(content: bytes, origin: str) -> dict[str, Rates]:
    """Give a table's rates by record, in order of time. A row whose rate is empty, n/a, NaN or 0 is passed over."""
    listed: dict[str, list[tuple[float, float]]] = {}
    for row in read_rows(content, origin, ("rate_bpm",)):
        record, time_s = row.text("record"), row.seconds("time_s")
        if not record or time_s is None or "rate_bpm" not in row.cells:
            raise BeatlakeError(f"{row.where}: a rate needs the columns record, time_s and rate_bpm.")
        try:
            rate_bpm = None if row.text("rate_bpm").lower() in ("na", "nan") else row.seconds("rate_bpm")
        except BeatlakeError:
            raise BeatlakeError(
                f"{row.where}: {row.text('rate_bpm')!r} is not a rate. Give beats per minute, as 72.5."
            ) from None
        listed.setdefault(record, []).append((time_s, rate_bpm or 0.0))
    if not listed:
        raise BeatlakeError(f"{origin}: holds no rates. Give rows of record, time_s and rate_bpm.")
    rates = {}
    for record, pairs in listed.items():
        try:
            rates[record] = tuple(zip(*(column.tolist() for column in usable(pairs)), strict=True))
        except ValueError as error:
            raise BeatlakeError(f"{origin}, record {record}: {error}.") from None
    return rates
