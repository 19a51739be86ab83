"""A WFDB header. Grouping needs its file names without importing wfdb, and they are checked before wfdb sees them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from beatlake.storage.channels.limits import UnreadableError, check_channels, check_rate
from beatlake.storage.channels.streams import NO_DATE

_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    r"(?:\s+(?P<gain>[-+\d.eE]+)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>\S*))?)?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d+)(?:\s+-?\d+){0,3})?)?(?:\s+(?P<name>.*))?"
)
_DEFAULT_FS_HZ = 250.0
_DEFAULT_GAIN = 200.0


class SignalLine(NamedTuple):
    """One signal of a header. A stored value less `baseline`, over `gain`, is in `unit`. `offset` is in bytes."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    name: str


@dataclass(frozen=True)
class Header:
    """A record's header. It lists either signals, or segments with their names and counts of frames."""

    fs_hz: float  # of frames
    frames: int  # 0 if not stated
    started_at: datetime | None
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[str, int], ...]

    @property
    def files(self) -> list[str]:
        """The names of the signal files and of the segments' headers."""
        names = [signal.file for signal in self.signals] + [f"{name}.hea" for name, _ in self.segments if name != "~"]
        return [name for name in dict.fromkeys(names) if name != "~"]


def parse_header(content: bytes, is_whole: bool = True) -> Header:
    """Parse and check a header. `is_whole` is false if `content` is only the file's start."""
    lines = [line.strip() for line in content.decode("utf-8-sig", "replace").splitlines()]
    lines = [line for line in (lines if is_whole else lines[:-1]) if line and not line.startswith("#")]
    first = lines[0].split() if lines else []
    if len(first) < 2 or not first[1].isdecimal():
        raise UnreadableError("is not a WFDB header: its first line lacks the number of signals. Copy it again.")
    check_channels(int(first[1]))
    check_rate(fs_hz := float(re.split(r"[/(]", first[2])[0]) if len(first) > 2 else _DEFAULT_FS_HZ)
    segment_count = int(first[0].partition("/")[2] or 0)
    body = lines[1:][: segment_count or int(first[1])]
    if is_whole and len(body) < (segment_count or int(first[1])):
        raise UnreadableError("truncated: it lists fewer signals or segments than its first line says. Copy it again.")
    header = Header(
        fs_hz,
        int(first[3]) if len(first) > 3 else 0,
        _start(*first[4:6]),
        () if segment_count else tuple(map(_signal, body)),
        tuple((line.split()[0], int(line.split()[1])) for line in body) if segment_count else (),
    )
    if any(re.search(r"[/\\:]", name) or name.startswith("..") for name in header.files):
        raise UnreadableError("names a file outside its own folder. Put the record's files together, and mend it.")
    return header


def _signal(line: str) -> SignalLine:
    if not (found := _SIGNAL.fullmatch(line)):
        raise UnreadableError("has a signal line that is not WFDB's. Mend the header or copy it again.")
    return SignalLine(
        found["file"],
        int(found["format"]),
        max(int(found["per_frame"] or 1), 1),
        int(found["skew"] or 0),
        int(found["offset"] or 0),
        float(found["gain"] or 0) or _DEFAULT_GAIN,
        int(found["baseline"] or found["zero"] or 0),
        found["unit"] or "",
        found["name"] or "",
    )


def _start(time: str = "", date: str = "") -> datetime | None:
    day = NO_DATE
    with suppress(ValueError):
        day = datetime.strptime(date, "%d/%m/%Y")
    with suppress(ValueError, OverflowError):
        time_s = sum(float(part) * 60**power for power, part in enumerate(reversed(time.split(":"))))
        return day + timedelta(seconds=time_s) if time_s or day != NO_DATE else None
    return None
