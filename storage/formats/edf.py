"""EDF, EDF+ with gaps, and BDF.

edfio loads a BDF whole and does not place the records of an interrupted EDF+. So it is given a few data records at
a time, under a header without the patient's fields.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import UnreadableError, check_channels, check_duration
from beatlake.storage.channels.streams import NO_DATE, Contents, Reading, Stream, placed, ranges

_CHUNK_BYTES = 4 << 20
_MOST_RECORD_BYTES = 256 << 20


def read_edf(reading: Reading, path: str) -> Contents:
    """Give a stream for each sampling rate in the file. The interruptions of an EDF+ become gaps."""
    file = _File(reading.folder / path)
    signals = file.signals(0, 1)
    onsets_s = file.onsets_s(file.count if file.is_interrupted else 1)
    lost_s = np.diff(onsets_s) - file.record_s
    if np.any(lost_s < -1e-3):
        raise UnreadableError("its data records overlap in time. Export it again.")
    check_duration(onsets_s[-1] - onsets_s[0])
    firsts = [0, *(np.flatnonzero(lost_s > 1e-4) + 1).tolist()]
    streams = []
    for size in dict.fromkeys(signal.samples_per_data_record for signal in signals):
        numbers = [number for number, signal in enumerate(signals) if signal.samples_per_data_record == size]
        fs_hz = size / file.record_s
        parts = [
            (
                round((onsets_s[first] - onsets_s[0]) * fs_hz),
                (last - first) * size,
                partial(file.read, numbers, size, first),
            )
            for first, last in zip(firsts, [*firsts[1:], file.count], strict=True)
        ]
        names = tuple(signals[number].label for number in numbers)
        units = tuple(signals[number].physical_dimension for number in numbers)
        streams.append(Stream(names, parts[-1][0] + parts[-1][1], placed(parts), fs_hz, units))
    return Contents(streams, started_at=file.started_at and file.started_at + timedelta(seconds=onsets_s[0]))


class _File:
    """The header of an EDF or BDF file, and access to its data records, which each last `record_s`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            fixed = file.read(256)
            if fixed[:1] not in (b"0", b"\xff"):
                raise UnreadableError("is empty, or not EDF or BDF. Export or copy it again.")
            if len(fixed) < 256:
                raise EOFError
            check_channels(channels := int(_number(fixed[252:256], "number of signals")))
            if len(fields := file.read(256 * max(channels, 0))) < 256 * channels:
                raise EOFError
        for at in range(104 * channels, 136 * channels, 8):
            _number(fields[at : at + 8], "range of a signal")
        self._is_bdf, self.is_interrupted = fixed[0] == 0xFF, fixed[193:197] == b"DF+D"
        self._header = fixed[:8] + b" " * 160 + fixed[168:] + fields
        sizes = np.array([int(fields[216 * channels + 8 * n :][:8]) for n in range(channels)]) * (2 + self._is_bdf)
        self._record_bytes, self.record_s = int(sizes.sum()), float(fixed[244:252])
        notes = [n for n in range(channels) if fields[16 * n + 1 : 16 * n + 15] == b"DF Annotations"]
        self._timekeeping = (int(sizes[: notes[0]].sum()), int(sizes[notes[0]])) if notes else None
        if len(notes) == channels or not self.record_s > 0:
            raise UnreadableError("holds annotations and no signals. List it under exclude in cohort.toml.")
        if self._record_bytes > _MOST_RECORD_BYTES:
            raise UnreadableError(
                f"has data records over the limit of {_MOST_RECORD_BYTES >> 20} MiB. Export it again."
            )
        held, stated = (path.stat().st_size - len(self._header)) // self._record_bytes, int(fixed[236:244])
        if held < max(stated, 1):
            raise UnreadableError(f"truncated: it holds {held} of its {max(stated, 1)} data records. Copy it again.")
        self.count = stated if stated > 0 else held
        self.started_at = _start(fixed)

    def signals(self, first: int, last: int) -> Sequence[Any]:
        content = self._header[:236] + f"{last - first:<8}".encode() + self._header[244:] + self._records(first, last)
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        return read(content, header_encoding="latin-1").signals

    def read(
        self, numbers: Sequence[int], size: int, offset: int, columns: Sequence[int], start: int, stop: int
    ) -> Floats:
        """Read signals of `size` samples a record, from the run of records that begins at `offset`."""
        out = np.empty((len(columns), stop - start))
        for low, high in ranges(stop - start, max(_CHUNK_BYTES // self._record_bytes, 1) * size):
            first, skip = divmod(start + low, size)
            signals = self.signals(offset + first, offset - (-(start + high) // size))
            for row, column in enumerate(columns):
                out[row, low:high] = signals[numbers[column]].data[skip : skip + high - low]
        return out

    def onsets_s(self, count: int) -> Floats:
        """Give the times at which the first data records start."""
        if self._timekeeping is None:
            return np.arange(count) * self.record_s
        (offset, size), onsets_s = self._timekeeping, []
        for first, last in ranges(count, max(_CHUNK_BYTES // self._record_bytes, 1)):
            content = self._records(first, last)
            starts = range(offset, len(content), self._record_bytes)
            onsets_s += [
                float(content[at : at + min(size, 40)].partition(b"\x14")[0].strip(b"\0") or 0) for at in starts
            ]
        return np.array(onsets_s)

    def _records(self, first: int, last: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(len(self._header) + first * self._record_bytes)
            return file.read((last - first) * self._record_bytes)


def _start(fixed: bytes) -> datetime | None:
    """Read the start from the header's first 256 bytes, if it holds a valid one."""
    with suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(rb"[ \d]\d", fixed[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        if (day, month, year) != (1, 1, 85):  # the date of an anonymised file
            return start
        return datetime.combine(NO_DATE, start.time()) if hour or minute or second else None
    return None


def _number(field: bytes, meaning: str) -> float:
    """Read a field of the header, or refuse the file without quoting it."""
    try:
        return float(field.strip(b" \0"))
    except ValueError:
        raise UnreadableError(f"damaged: its header has no number for the {meaning}. Export it again.") from None
