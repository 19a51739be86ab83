"""From a listing to records, by the files' names. Only an unusual WFDB header is looked into."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from beatlake.analysis.errors import BeatlakeError, TransientError
from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.channels.options import ReadOptions
from beatlake.storage.formats.file_names import FORMATS, UNKNOWN, is_hidden, split_name, why_not_a_record
from beatlake.storage.formats.wfdb_header import parse_header
from beatlake.storage.records import RecordFiles, Skipped, SourceFile

Peek = Callable[[str], bytes]

_LONG_HEADER_BYTES = 1 << 15
_SIGNAL_FILES = ("dat", "mat", "xyz", "flac")
_ANNOTATORS = ("atr", "ecg", "qrsc", "qrs", "ari", "wqrs", "gqrs", "sqrs", "ann")  # the likeliest to be right first
_STREAM = re.compile(
    r"(?<![a-z])(?:(?P<pulse>ppg|bvp|pleth|pulse)|(?P<heart>ecg|ekg|rr|ppi)|(?P<ibi>ibi)"
    r"|(?P<acc>acc(?:el(?:erometer|eration)?)?)|(?P<other>hr|eda|gsr|temp|tags|gyro(?:scope)?|magn?))(?![a-z])"
)


@dataclass(slots=True)
class _Draft:
    """A record in the making: its path without extension, its format, and its files with the main one first."""

    stem: str
    format: str
    paths: list[str]


def group_files(
    files: Sequence[SourceFile], peek: Peek, options: ReadOptions, named: Sequence[str] = ()
) -> tuple[list[RecordFiles], list[Skipped]]:
    """Put every file in a record, or among the skipped with a reason.

    `peek` gives a file's first bytes. `named` are the paths that the user asked for: these need no known extension.
    """
    by_path = {file.path: file for file in files}
    folders: dict[str, list[str]] = defaultdict(list)
    for path in by_path:
        folders[path.rpartition("/")[0]].append(path)
    reasons: dict[str, str] = {}
    drafts = [draft for paths in folders.values() for draft in _drafts_in(paths, peek, options, reasons)]
    claimed = {path for draft in drafts for path in draft.paths} if named else set()
    drafts += [
        _Draft(path, "text", [path])
        for path in named
        if path in by_path and path not in claimed | reasons.keys() and why_not_a_record(path) == UNKNOWN
    ]
    _add_sidecars(drafts, by_path)
    drafts = _with_references(drafts, by_path, options)
    namesakes = Counter(draft.stem for draft in drafts)
    taken = {draft.paths[0] for draft in drafts}
    records = [
        RecordFiles(
            draft.stem if namesakes[draft.stem] == 1 and draft.stem not in taken else draft.paths[0],
            draft.format,
            tuple([by_path[path] for path in dict.fromkeys(draft.paths)]),
        )
        for draft in drafts
    ]
    used = {path for draft in drafts for path in draft.paths}
    skipped = [
        Skipped(path, reasons.get(path) or why_not_a_record(path) or "belongs to a reference")
        for path in by_path
        if path not in used
    ]
    return sorted(records, key=lambda record: record.name), skipped


def reference_path(main: str, options: ReadOptions) -> str | None:
    """Give the path at which a record with this main file would have its reference. The file need not exist."""
    if not options.reference:
        return None
    folder, slash, stem = split_name(main)[0].rpartition("/")
    name = options.reference.replace("{stem}", stem).replace("{prefix}", stem.rpartition("_")[0] or stem)
    path = posixpath.normpath(folder + slash + name) if "/" in name else folder + slash + name
    return None if path == main else path


def is_events(path: str) -> bool:
    """Tell whether a file is named as a record's table of events."""
    return path.lower().endswith(("_events.tsv", "_events.csv"))


def _drafts_in(paths: list[str], peek: Peek, options: ReadOptions, reasons: dict[str, str]) -> Iterator[_Draft]:
    """Group the files of one folder into records, and note in `reasons` why some are left out."""
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    has_headers = any(path[-4:].lower() == ".hea" for path in paths)
    for path in paths if has_headers else ():
        if not is_hidden(path):
            stem, extension = split_name(path)
            stems[stem].setdefault(extension, path)
    claimed: set[str] = set()
    for draft in _wfdb_drafts(stems, set(paths), peek, options):
        claimed.update(draft.paths)
        if (
            re.search(r"\dn$", draft.stem)
            and "hea" in stems.get(draft.stem[:-1], ())
            and _is_slow(draft.paths[0], peek)
        ):
            reasons |= dict.fromkeys(draft.paths, "the numerics of a WFDB record, such as its heart rate")
            continue
        for extension, path in stems[draft.stem].items():
            if path not in claimed and extension in _ANNOTATORS:
                reasons[path] = "WFDB annotations that are not the reference"
        yield draft
    loose = [path for path in paths if path not in claimed and path not in reasons and not why_not_a_record(path)]
    yield from _join_siblings(loose, reasons)


def _wfdb_drafts(stems: dict[str, dict[str, str]], paths: set[str], peek: Peek, options: ReadOptions) -> list[_Draft]:
    """Make a record of each WFDB header that is not a segment of another.

    `stems` gives each stem's files by their extension. A header is read only if the names do not show which files are
    its own, since in a bucket each read is a request.
    """
    headers = {stem: files for stem, files in stems.items() if "hea" in files}
    own = {stem: [files[kind] for kind in _SIGNAL_FILES if kind in files] for stem, files in headers.items()}
    segments: dict[str, list[str]] = {}

    def look_into(stem: str) -> None:
        names = _files_named(headers[stem]["hea"], paths, peek)
        segments[stem] = [name[: -len(".hea")] for name in names if name.endswith(".hea")]
        own[stem] = [name for name in names if not name.endswith(".hea")]

    for stem in [stem for stem in headers if not own[stem]]:
        look_into(stem)
    # A signal file that no header's name explains may belong to any of them.
    named = {path for files in own.values() for path in files}
    if any(files.get("dat", "") not in named for files in stems.values() if "dat" in files):
        for stem in headers.keys() - segments.keys():
            look_into(stem)
    parts = {part for stem, listed in segments.items() for part in listed if not segments.get(part)}
    drafts = []
    for stem, files in headers.items():
        if stem not in parts:
            listed = [part for part in segments.get(stem, ()) if part in headers]
            members = [*own[stem], *(path for part in listed for path in (headers[part]["hea"], *own[part]))]
            if not members or options.signal == "rr":
                members += [files[kind] for kind in _ANNOTATORS if kind in files]
            drafts.append(_Draft(stem, "wfdb", [files["hea"], *members]))
    return drafts


def _is_slow(header: str, peek: Peek) -> bool:
    """Tell whether a WFDB header has a rate too low for a waveform, as a monitor's numerics do."""
    with suppress(UnreadableError, ValueError, IndexError):
        return parse_header(peek(header), is_whole=False).fs_hz <= 2
    return False


def _files_named(header: str, paths: set[str], peek: Peek) -> list[str]:
    """List the files that a header names and that exist. A faulty header fails later, when its record is opened."""
    folder = header[: header.rfind("/") + 1]
    try:
        content = peek(header)
        parsed = parse_header(content, is_whole=len(content) < _LONG_HEADER_BYTES)
    except TransientError:
        raise
    except (BeatlakeError, UnreadableError, ValueError, IndexError):
        return []
    names = [folder + name for name in parsed.files]
    if parsed.segments and len(content) >= _LONG_HEADER_BYTES:
        # The rest of a long list may be out of sight, but segments are numbered under one prefix.
        prefixes = tuple({name.rpartition("_")[0] + "_" for name in names})
        names += sorted(path for path in paths if path.startswith(prefixes) and re.search(r"_\d+\.hea$", path))
    return [name for name in names if name in paths and name != header]


def _join_siblings(paths: list[str], reasons: dict[str, str]) -> Iterator[_Draft]:
    """Find the files whose names differ only in the sensor, such as a_ppg.csv and a_acc.csv."""
    families: dict[tuple[str, str], list[tuple[str, _Draft]]] = defaultdict(list)
    for path in paths:
        stem, extension = split_name(path)
        is_physio = stem.endswith("_physio") and extension == "tsv"
        draft, name = _Draft(stem, "bids" if is_physio else FORMATS[extension], [path]), stem.rpartition("/")[2].lower()
        if found := list(_STREAM.finditer(name)):
            families[name[: found[-1].start()], name[found[-1].end() :]].append((str(found[-1].lastgroup), draft))
        else:
            yield draft
    for family in families.values():
        kinds = [kind for kind, _ in family]
        pulses = [draft for kind, draft in family if kind == "pulse"]
        is_e4 = any(draft.stem.lower().endswith("bvp") for draft in pulses)
        for kind, draft in family:
            if pulses and kinds.count(kind) == 1 and (kind == "acc" or (kind == "ibi" and is_e4)):
                for pulse in pulses:
                    pulse.paths += draft.paths
            elif kind in ("acc", "other") and {"pulse", "heart", "ibi"} & set(kinds):
                reasons[draft.paths[0]] = "another sensor of a recording"
            else:
                yield draft


def _add_sidecars(drafts: list[_Draft], by_path: dict[str, SourceFile]) -> None:
    """Add to each record its table of events and its BIDS sidecars.

    As BIDS has it, a sidecar applies if it lies in the record's folder or above, and the record's name has all the
    entities of the sidecar's name.
    """
    sidecars: dict[tuple[str, str], list[tuple[set[str], str]]] = defaultdict(list)
    for path in by_path:
        if path.endswith("physio.json") or is_events(path):
            folder, _, name = path.rpartition("/")
            entities = set(name.split("_")[:-1])
            subject = next((entity for entity in entities if entity.startswith("sub-")), "")
            if all("-" in entity for entity in entities):
                sidecars[folder, subject].append((entities, path))
    for draft in drafts:
        folder, _, name = draft.stem.rpartition("/")
        found = []
        if sidecars and (draft.format == "bids" or name.startswith("sub-")):
            entities, levels = set(name.split("_")), folder.split("/") if folder else []
            for depth in range(len(levels) + 1):
                here = [
                    entry
                    for key in {"", name.partition("_")[0]}
                    for entry in sidecars.get(("/".join(levels[:depth]), key), ())
                ]
                found += [path for _, path in sorted((len(its), path) for its, path in here if its <= entities)]
        if draft.format == "bids":
            draft.paths += [
                path for path in (*found, f"{draft.stem}.json") if path.endswith(".json") and path in by_path
            ]
        own = [path for path in (f"{draft.stem}_events.csv", f"{draft.stem}_events.tsv") if path in by_path]
        draft.paths += [*filter(is_events, found), *own][-1:]


def _with_references(drafts: list[_Draft], by_path: dict[str, SourceFile], options: ReadOptions) -> list[_Draft]:
    """Add to each record its reference file, and drop the records that are themselves a reference."""
    ending, references = re.split("[}/]", options.reference)[-1], set()
    if not any(path.endswith(ending) for path in by_path):
        return drafts
    for draft in drafts:
        if (path := reference_path(draft.paths[0], options)) in by_path:
            draft.paths.append(path)
            references.add(path)
    return [draft for draft in drafts if draft.paths[0] not in references]
