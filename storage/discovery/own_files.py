"""Find and read the files that describe a cohort: its settings, and its tables of participants, phases and edits."""

import posixpath
from collections.abc import Callable, Sized
from typing import NamedTuple, TypeVar

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage import remote
from beatlake.storage.discovery.config import Config, Flags, parse_config
from beatlake.storage.discovery.listing import Listing
from beatlake.storage.discovery.source import Source

T = TypeVar("T", bound=Sized)


class OwnFile(NamedTuple):
    """One such file, as it was read. `path` is inside the source, unless the user named another place."""

    path: str
    content: bytes
    row_count: int  # for the settings, the lines that are neither blank nor a comment


def read_config(listing: Listing, flags: Flags, own: dict[str, OwnFile]) -> Config:
    """Parse the file that `flags` name, else the source's `cohort.toml`, and add it to `own` as "settings"."""
    if flags.config:
        path, origin = remote.absolute(flags.config), flags.config
        content = _read_anywhere(path)
    elif "cohort.toml" in listing.broken or any(file.path == "cohort.toml" for file in listing.files):
        path, origin = "cohort.toml", listing.source.url("cohort.toml")
        content = listing.source.read(path)
    else:
        return Config()
    own["settings"] = OwnFile(path, content, sum(line.strip()[:1] not in (b"", b"#") for line in content.splitlines()))
    return parse_config(content, origin)


def read_table(
    listing: Listing,
    named: str | None,
    role: str,
    parse: Callable[[bytes, str], dict[str, T]],
    own: dict[str, OwnFile],
) -> dict[str, T]:
    """Parse the table that the configuration names, else `role`.tsv or .csv if there is one, and add it to `own`."""
    usual = (f"{role}.tsv", f"{role}.csv")
    paths = [named] if named else [file.path for file in listing.files if file.path.lower() in usual]
    if len(paths) > 1:
        raise BeatlakeError(f"{listing.source.root}: holds both {' and '.join(paths)}. Keep one.")
    if not paths:
        return {}
    path = paths[0]
    is_outside = path.startswith("/") or "://" in path
    content = _read_anywhere(remote.absolute(path)) if is_outside else listing.source.read(path)
    table = parse(content, path)
    own[role] = OwnFile(path, content, sum(len(rows) if isinstance(rows, list) else 1 for rows in table.values()))
    return table


def _read_anywhere(location: str) -> bytes:
    if remote.is_remote(location):
        return remote.signed_or_anonymous(location, lambda store: store.cat_file(location))[0]
    return Source(posixpath.dirname(location)).read(posixpath.basename(location))
