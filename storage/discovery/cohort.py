"""Discovery: from the locations a user names to cohorts of records with their settings and side tables."""

import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

from beatlake.analysis.edits import Edit
from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.signals import Phase
from beatlake.storage import remote
from beatlake.storage.discovery.config import Config, Flags, parse_config, with_flags
from beatlake.storage.discovery.participants import Participants, Who, identify, parse_participants
from beatlake.storage.discovery.source import Listing, Source, is_folder, list_files
from beatlake.storage.formats import group_files
from beatlake.storage.records import RecordFiles, Skipped
from beatlake.storage.side_tables import parse_edits, parse_phases

T = TypeVar("T")

_PEEK_BYTES = 64 * 1024
_BIDS_DEPTH = 4  # dataset/subject/session/modality/file


@dataclass(frozen=True)
class Selection:
    """A folder or a bucket's prefix, and the paths in it that were asked for. No paths means all of its files."""

    root: str
    paths: tuple[str, ...] = ()

    @property
    def locations(self) -> list[str]:
        return [f"{self.root}/{path}" for path in self.paths] or [self.root]


@dataclass(frozen=True)
class Cohort:
    """All that is known of a cohort before any recording is opened.

    `who` and `edits` are keyed by record, and `phases` by record or subject. `warnings` name the rows of side tables
    that match nothing.
    """

    name: str
    selection: Selection
    source: Source
    config: Config
    records: list[RecordFiles]
    skipped: list[Skipped]
    who: dict[str, Who]
    participants: Participants
    phases: dict[str, list[Phase]]
    edits: dict[str, list[Edit]]
    warnings: list[str]

    def phases_of(self, record: str) -> tuple[Phase, ...]:
        """Give the phases from the configuration and the cohort's table, which may name a record or a subject."""
        rules = [rule for rule in self.config.phases if fnmatchcase(record, rule.records)]
        listed = self.phases.get(record) or self.phases.get(self.who[record].subject or "", [])
        return (*(Phase(rule.name, rule.start_s, rule.end_s) for rule in rules), *self.phases.get("", []), *listed)


def select(locations: Sequence[str]) -> list[Selection]:
    """Group the folders, files and URLs that a user named by their root. A folder is its own root."""
    chosen: dict[str, list[str]] = {}
    for location in map(remote.absolute, locations):
        root = location if is_folder(location) else _root_of_file(location)
        chosen.setdefault(root, []).append(location.removeprefix(root).lstrip("/"))
    return [Selection(root, () if "" in paths else tuple(paths)) for root, paths in chosen.items()]


def discover(selection: Selection, flags: Flags) -> Cohort:
    """List a source and read its small tables. No recording is opened."""
    listing = list_files(selection.root, deep=not selection.paths or any("/" in path for path in selection.paths))
    config = with_flags(_read_config(listing, flags), flags)
    options = config.cohort
    participants, people_path = _side_table(listing, options.participants, "participants", parse_participants)
    phases, phases_path = _side_table(listing, options.phases_table, "phases", parse_phases)
    edits, edits_path = _side_table(listing, options.edits, "edits", parse_edits)
    tables = {"cohort.toml", people_path, phases_path, edits_path}
    records, skipped = group_files(
        [file for file in listing.files if file.path not in tables],
        lambda path: listing.source.read(path, _PEEK_BYTES),
        config.read,
        named=selection.paths,
    )
    skipped += [
        *listing.skipped,
        *(Skipped(file.path, "the cohort's settings or tables") for file in listing.files if file.path in tables),
    ]
    if selection.paths:
        records, skipped = _asked_for(selection, records, skipped), []
    else:
        records = _filtered(records, config, skipped)
    participants = participants or {}
    who = {record.name: identify(record.name, options.pattern, participants) for record in records}
    phases, edits = phases or {}, edits or {}
    warnings = [] if selection.paths else _unmatched(who, participants, phases, edits)
    name = options.name or posixpath.basename(selection.root) or "cohort"
    return Cohort(name, selection, listing.source, config, records, skipped, who, participants, phases, edits, warnings)


def _root_of_file(location: str) -> str:
    """Give the file's folder or, for a BIDS recording, the dataset's, since its sidecars may lie above it."""
    folder = posixpath.dirname(location)
    if not remote.is_remote(location):
        if not any(Path(location + ending).exists() for ending in ("", ".hea")):
            raise BeatlakeError(f"{location}: no such folder or file. Check the path.")
        if re.search(r"_physio\.tsv|/sub-[^/]*_(i?eeg|meg)\.\w+$", location):
            for parent in list(Path(location).parents)[:_BIDS_DEPTH]:
                if (parent / "dataset_description.json").is_file():
                    return str(parent)
    return folder


def _read_config(listing: Listing, flags: Flags) -> Config:
    if flags.config:
        return parse_config(_read_anywhere(remote.absolute(flags.config)), flags.config)
    if any(file.path == "cohort.toml" for file in listing.files):
        return parse_config(listing.source.read("cohort.toml"), listing.source.url("cohort.toml"))
    return Config()


def _read_anywhere(location: str) -> bytes:
    if remote.is_remote(location):
        return remote.signed_or_anonymous(location, lambda store: store.cat_file(location))[0]
    return Source(posixpath.dirname(location)).read(posixpath.basename(location))


def _side_table(
    listing: Listing, named: str | None, stem: str, parse: Callable[[bytes, str], T]
) -> tuple[T | None, str | None]:
    """Parse the table that the configuration names, else the one called `stem`.tsv or .csv, if there is one.

    Also give its path if it lies inside the source, so that it is not taken for a recording.
    """
    if named and (named.startswith("/") or "://" in named):
        return parse(_read_anywhere(remote.absolute(named)), named), None
    usual = (f"{stem}.tsv", f"{stem}.csv")
    paths = [named] if named else [file.path for file in listing.files if file.path.lower() in usual]
    if len(paths) > 1:
        raise BeatlakeError(f"{listing.source.root}: holds both {' and '.join(paths)}. Keep one.")
    return (parse(listing.source.read(paths[0]), paths[0]), paths[0]) if paths else (None, None)


def _asked_for(selection: Selection, records: list[RecordFiles], skipped: list[Skipped]) -> list[RecordFiles]:
    """Keep the records that hold the files that were named, and refuse a file that is in none."""
    holders: dict[str, RecordFiles] = {file.path: record for record in records for file in record.files}
    holders |= {record.name: record for record in records} | {record.files[0].path: record for record in records}
    for path in selection.paths:
        if path not in holders:
            why = dict(skipped).get(path, "no such file")
            raise BeatlakeError(f"{selection.root}/{path}: not a recording ({why}). Name a recording or its folder.")
    return list({holders[path].name: holders[path] for path in selection.paths}.values())


def _filtered(records: list[RecordFiles], config: Config, skipped: list[Skipped]) -> list[RecordFiles]:
    """Apply `include` and `exclude`, and add the files that they leave out to `skipped`."""

    def matches(record: RecordFiles, globs: tuple[str, ...]) -> bool:
        path = record.files[0].path
        return any(fnmatchcase(path, glob) or fnmatchcase(path, glob.replace("**/", "")) for glob in globs)

    include, exclude = config.cohort.include, config.cohort.exclude
    if not include and not exclude:
        return records
    taken = [record for record in records if (not include or matches(record, include)) and not matches(record, exclude)]
    left = {file.path for record in records for file in record.files}
    left -= {file.path for record in taken for file in record.files}
    skipped += [Skipped(path, "left out by include or exclude") for path in sorted(left)]
    return taken


def _unmatched(
    who: dict[str, Who], participants: Participants, phases: dict[str, list[Phase]], edits: dict[str, list[Edit]]
) -> list[str]:
    """Word a warning for each side table that has rows without a record, or the reverse."""
    subjects = {person.subject for person in who.values()}
    groups = {
        "Records with no row in the participants table": [
            record for record, person in who.items() if participants and person.subject not in participants
        ],
        "Participants with no record": [subject for subject in participants if subject not in subjects],
        "Phases for no record or subject": [key for key in phases if key and key not in who and key not in subjects],
        "Edits for no record": [record for record in edits if record not in who],
    }
    return [
        f"{what} ({len(names)}): {', '.join(names[:5])}{', ...' if len(names) > 5 else ''}"
        for what, names in groups.items()
        if names
    ]
