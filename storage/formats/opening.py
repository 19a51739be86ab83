"""Open a record: read its files, give the channels their roles, and put them on one clock."""

import posixpath
import traceback
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from zipfile import BadZipFile

from beatlake.analysis.detection import Reference
from beatlake.analysis.errors import BeatlakeError, RecordError
from beatlake.analysis.signals import Track, TrackKind
from beatlake.storage.channels.limits import UnreadableError, about
from beatlake.storage.channels.options import ReadOptions
from beatlake.storage.channels.references import to_reference
from beatlake.storage.channels.roles import cast_by_data, cast_by_name
from beatlake.storage.channels.streams import Contents, Reading, joined
from beatlake.storage.channels.tracks import Located, delay_s, locate, read_intervals, to_track
from beatlake.storage.formats.annotations import read_annotations
from beatlake.storage.formats.file_names import FORMATS, split_name
from beatlake.storage.formats.grouping import is_events, reference_path
from beatlake.storage.formats.signatures import check_signature
from beatlake.storage.records import RecordFiles, Recording

# Each format's module and function. A module, and with it its library, is imported when a record needs it.
_READERS = {
    "wfdb": ("wfdb_records", "read_wfdb"),
    "edf": ("edf", "read_edf"),
    "biopac": ("biopac", "read_acq"),
    "bids": ("bids", "read_physio"),
    "zip": ("archives", "read_zip"),
    "embrace_plus": ("embrace_plus", "read_avro"),
    "text": ("text", "read_text"),
    "excel": ("excel", "read_excel"),
    "parquet": ("parquet", "read_parquet"),
    "matlab": ("arrays", "read_matlab"),
    "numpy": ("arrays", "read_numpy"),
}
_WAVEFORMS: tuple[TrackKind, ...] = ("ppg", "ecg")


@contextmanager
def open_recording(record: RecordFiles, folder: Path, options: ReadOptions) -> Iterator[Recording]:
    """Open the record whose files lie under `folder`. Its tracks can be read until the block ends.

    A fault of the files raises `RecordError`. Any other failure raises a plain `BeatlakeError`, and is tried again.
    """
    paths = dict.fromkeys(file.path for file in record.files)
    main = record.files[0].path
    with ExitStack() as cleanup:
        reading = Reading(folder, paths, options, cleanup)
        reference = reference_path(main, options)
        events = [path for path in paths if is_events(path) and path != main]
        siblings = [path for path in paths if path not in (main, reference, *events) and not path.endswith(".json")]
        with about(main):
            contents = _read(reading, main, record.format)
            recording = _assemble(record, contents, [] if record.format == "wfdb" else siblings, reading)
        if reference in paths and (recording.tracks or record.format != "wfdb"):
            with about(reference):
                recording = replace(recording, reference=_reference(reading, reference, contents, recording))
        elif reference and options.reference != ReadOptions.reference and reference not in paths:
            reading.notes.append(f"no reference, as {posixpath.basename(reference)} is missing")
        for path in events:
            from beatlake.storage.formats.bids import read_events

            with about(path):
                recording = replace(recording, phases=read_events(reading, path))
        yield replace(recording, notes=tuple(dict.fromkeys(reading.notes)))


def _read(reading: Reading, path: str, format_: str | None = None) -> Contents:
    """Call the reader of a format, by default the one that the file's extension suggests."""
    module, function = _READERS[format_ := format_ or FORMATS[split_name(path)[1]]]
    if not (reading.folder / path).stat().st_size:
        raise UnreadableError("is empty. Export or copy it again.")
    check_signature(reading.folder / path, format_)
    try:
        return getattr(import_module(f"{__package__}.{module}"), function)(reading, path)
    except (UnreadableError, BeatlakeError, MemoryError, EOFError, OSError, zlib.error, BadZipFile):
        raise
    except Exception as error:
        # A library's own message may quote the header, and with it a name, so only its type and place are told.
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}"
        raise BeatlakeError(
            f"{path}: beatlake failed to read it ({cause}). If the file opens in its own program, please report this."
        ) from None


def _assemble(record: RecordFiles, contents: Contents, siblings: list[str], reading: Reading) -> Recording:
    """Make a recording of the main file's contents and of the files beside it, such as an accelerometer's.

    The channels get their roles, and all tracks are moved to a clock that starts with the earliest PPG or ECG. A
    sibling that cannot be read only adds a note.
    """
    main, signal = record.files[0].path, reading.options.signal
    name = posixpath.basename(split_name(main)[0])
    motion = None
    for path in siblings:
        try:
            with about(path):
                if (other := _read(reading, path)).beats:
                    contents = joined([contents, other])
                elif other.streams:
                    motion = _motion(other, path, contents, reading)
        except RecordError as error:
            if getattr(error.__context__, "errno", None):
                raise
            reading.notes.append(f"read without {error}")
    casts = cast_by_name(list(contents.streams), reading)
    cast_by_data(casts, reading, name, contents.beats is not None)
    located = [track for kind in _WAVEFORMS if (track := locate(kind, casts, main, contents.started_at, reading))]
    beats, started_at, is_inferred = contents.beats, contents.started_at, False
    # Beside a waveform, a column of intervals is a device's running display, unless the user asks for it.
    lists = [cast for cast in casts if cast.columns("rr")]
    if lists and (not located or signal == "rr" or reading.options.rr):
        beats, listed_at = read_intervals(lists[0], reading)
        started_at, is_inferred = listed_at or started_at, "rr" in lists[0].inferred
    tracks: dict[TrackKind, Track] = {}
    if located:
        first = min(located, key=lambda track: delay_s(track, located[0]))
        tracks = {track.kind: to_track(track, delay_s(track, first)) for track in located}
        started_at = first.timed.started_at
        if "ppg" in tracks:
            try:
                if motion := motion or locate("acc", casts, main, contents.started_at, reading):
                    tracks["acc"] = _overlapping(motion, first, tracks["ppg"])
            except UnreadableError as error:
                reading.notes.append(f"read without the accelerometer: {error}")
    return Recording(record.format, tracks, beats, is_inferred, started_at=started_at)


def _motion(contents: Contents, path: str, pulse: Contents, reading: Reading) -> Located | None:
    """Read an accelerometer's own file, whose name tells what its columns need not."""
    casts = cast_by_name(list(contents.streams), reading, is_main=False)
    for cast in casts:
        if not cast.columns("acc"):
            cast.roles = ["acc" if role == "unknown" else role for role in cast.roles]
        stream = cast.stream
        if not stream.fs_hz and not cast.columns("time") and all(stream.length != s.length for s in pulse.streams):
            raise UnreadableError("no sampling rate, and another length than the pulse. Give it a time column.")
    return locate("acc", casts, path, contents.started_at, reading)


def _overlapping(motion: Located, first: Located, pulse: Track) -> Track:
    """Move the accelerometer to the record's clock, unless it then shares no time with the pulse."""
    late_s = delay_s(motion, first)
    if not -motion.timed.length / motion.timed.fs_hz + 1 < late_s < pulse.duration_s:
        raise UnreadableError("its times do not overlap those of the pulse.")
    return to_track(motion, late_s)


def _reference(reading: Reading, path: str, own: Contents, recording: Recording) -> Reference | None:
    """Read the reference file at `path`. `own` is what the record's main file holds."""
    track = next(iter(recording.tracks.values()), None)
    if (extension := split_name(path)[1]) not in FORMATS or extension == "ecg":
        fs_hz = own.frame_hz or (track.fs_hz if track else reading.options.fs_hz)
        contents = Contents(beats=read_annotations(reading.folder / path, fs_hz))
    else:
        contents = _read(replace(reading, options=replace(reading.options, variable=None)), path)
    if contents.beats and contents.beats.unusable:
        reading.notes.append(f"no reference, as {posixpath.basename(path)} holds no beats")
        return None
    return to_reference(contents, track, reading)
