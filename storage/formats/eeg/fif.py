"""FIF, the format of MNE and of MEGIN's MEG systems."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beatlake.analysis.signals import Floats, Phase
from beatlake.storage.channels.limits import UnreadableError, about
from beatlake.storage.channels.streams import Contents, Read, Reading, Stream, ranges
from beatlake.storage.formats.eeg.raw import QUIET, stream_of
from beatlake.storage.formats.events.triggers import markers_of_codes
from beatlake.storage.formats.loading import import_extra
from beatlake.storage.formats.splices import with_pauses

_TYPES = {"ecg": "ecg", "eeg": "eeg", "misc": "", "bio": ""}  # a channel of any other type is neither ECG nor pulse
_TRIGGERS = ("STI101", "STI 014", "STI014")  # these hold the sum of the single lines
_BLOCK_START, _BLOCK_END = 104, 105
_RAW_BLOCKS = (102, 112, 119)


def read_fif(reading: Reading, path: str) -> Contents:
    """Give the channels of a raw file and its later parts, with its annotations and triggers as events."""
    mne = import_extra("mne", "eeg", path)
    parts = [part for part in reading.paths if part.lower().endswith(".fif") or part == path]
    for part in parts:
        with about(part):
            _check(reading.folder / part)
    try:
        raw = mne.io.read_raw_fif(reading.folder / path, allow_maxshield="yes", verbose=QUIET)
    except ValueError as error:
        if "Split raw file" not in str(error):
            raise
        raise UnreadableError("is split, and its next part is missing or renamed. Copy that too.") from None
    opened, own = (
        {Path(it).resolve() for it in paths} for paths in (raw.filenames, map(reading.folder.joinpath, parts))
    )
    if opened - own:
        raise UnreadableError("goes on in a file that is not named as its next part. Save it again with MNE.")
    if own - opened:
        reading.notes.append("a file beside it is named as its next part but is not, and was left out; rename that")
    types = raw.get_channel_types()
    stream = stream_of(raw, [_TYPES.get(kind, "stim") for kind in types])
    events, skips, pauses = _triggers(stream, types), [], []
    for note in raw.annotations:
        name, start_s = str(note["description"]), float(note["onset"]) - raw.first_time
        event = Phase(name, start_s, start_s + float(np.nan_to_num(note["duration"])))
        if name == "BAD_ACQ_SKIP":
            skips.append(event)
        elif name in ("BAD boundary", "EDGE boundary", "boundary"):
            pauses.append((start_s, None))
        else:
            events.append(event)
    stream = replace(stream, read=partial(_without, stream.read, skips, raw.info["sfreq"]))
    started_at = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    return with_pauses(Contents([stream], started_at=started_at, events=events), pauses, reading)


def _check(path: Path) -> None:
    """Refuse a file without continuous samples, or one that is cut short, of which MNE would read what is there."""
    depth, is_raw, size = 0, False, path.stat().st_size
    with path.open("rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, length, following = struct.unpack(">iiii", tag)
            if length < 0 or (end := file.tell() + length) > size:
                raise EOFError
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            is_raw |= kind == _BLOCK_START and int.from_bytes(file.read(4), "big") in _RAW_BLOCKS
            if following < 0:
                break
            file.seek(max(following, end))
    if depth > 0:
        raise EOFError
    if not is_raw:
        raise UnreadableError("holds epochs, averages or a model, not a continuous recording. Use the raw file.")


def _triggers(stream: Stream, types: Sequence[Any]) -> list[Phase]:
    """Give the markers of the channel that sums the trigger lines, or else of the only trigger channel."""
    lines = [column for column, kind in enumerate(types) if kind == "stim"]
    columns = [column for column in lines if stream.names[column] in _TRIGGERS][:1] or lines
    if len(columns) != 1:
        return []
    blocks = (np.nan_to_num(stream.read(columns, *span)[0]).round().astype(int) for span in ranges(stream.length))
    return markers_of_codes(blocks, stream.fs_hz or 1)


def _without(read: Read, skips: list[Phase], fs_hz: float, columns: Sequence[int], start: int, stop: int) -> Floats:
    """Read with NaN where the acquisition was skipped, since MNE gives zeros there."""
    values = read(columns, start, stop)
    for skip in skips:
        low, high = (max(round(at_s * fs_hz) - start, 0) for at_s in (skip.start_s, skip.end_s))
        values[:, low:high] = np.nan
    return values
