"""Text that a device writes in its own way: OpenSignals, Polar .hrm, Apple Watch and Empatica E4.

`head` is the file's first block of lines, and `rest` yields the others. A reader that gives None has found that the
file is not its device's.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import takewhile

import numpy as np

from beatlake.storage.channels.intervals import from_intervals
from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.channels.streams import Contents, Reading, Stream
from beatlake.storage.channels.timing import UNIX_S, check_sound
from beatlake.storage.formats.text_dates import to_datetime
from beatlake.storage.formats.text_layout import Layout, find_layout
from beatlake.storage.formats.text_lines import decode
from beatlake.storage.formats.text_table import read_table

# Apple translates the keys, so the lines are known by their values.
_APPLE_RATE = re.compile(r"[,;\t]\W?(5\d\d(?:[.,]\d+)?)\s*[^\W\d]")
_APPLE_MARK = re.compile(r"Watch\d+,\d+|[,;\t]\W?[µμ]V\W*\n\W*\n")
_APPLE_START = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [+-]\d{4}")
_E4_CHANNELS = {(1, 64): ("BVP",), (3, 32): ("ACC_X", "ACC_Y", "ACC_Z"), (1, 1): ("HR",), (1, 4): ("EDA or TEMP",)}
_E4_START = re.compile(r"\W*(?:(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?)|([12]\d{9}))")


def opensignals(reading: Reading, head: bytes, rest: Iterator[bytes]) -> Contents:
    """Read the table, with the rate, the start and the names of the sensors from the JSON line above it."""
    header = re.search(rb"(?m)^# *(\{.*\})", head[: 1 << 16])
    if not header:
        raise UnreadableError("truncated: it lacks the header line of OpenSignals. Export it again.")
    devices = sorted(json.loads(decode(header[1])).values(), key=lambda device: device.get("position", 0))
    if len({device["sampling rate"] for device in devices}) > 1:
        raise UnreadableError("its devices have different sampling rates. Export each to a file of its own.")
    names = []
    for device in devices:
        # The analogue channels come last, after the counter and the digital ports.
        columns, sensors = device["column"], device["sensor"]
        ports = len(columns) - len(sensors)
        names += [name if name == "nSeq" else f"{name} status" for name in columns[:ports]]
        for label, sensor in zip(device.get("label", columns[ports:]), sensors, strict=True):
            names.append(label if re.match("RAW|CUSTOM", sensor) else f"{label} {sensor}")
    layout = find_layout(head.replace(header[1], b"", 1), reading.options.decimal)
    if (spare := len(layout.kinds) - len(names)) < 0:
        raise UnreadableError(f"has {len(layout.kinds)} columns, and its header names {len(names)}. Export it again.")
    stream = read_table(head, rest, replace(layout, names=(*names, *[""] * spare)), reading)
    started_at = to_datetime(f"{devices[0].get('date')} {devices[0].get('time')}")
    return Contents([replace(stream, fs_hz=float(devices[0]["sampling rate"]))], started_at=started_at)


def polar_hrm(reading: Reading, lines: Iterator[str]) -> Contents:
    """Read the intervals under `[HRData]`. A file that was not recorded in the R-R mode is refused."""
    above = takewhile(lambda line: "[HRData]" not in line, lines)
    settings = {found[1]: found[2] for line in above if (found := re.match(r"(Interval|Date|StartTime)=(\S+)", line))}
    if settings.get("Interval") != "238":
        raise UnreadableError("holds heart rates in bpm, not a waveform or intervals. Record in the R-R mode.")
    rows = takewhile(lambda line: not line.startswith(("[", "`")), lines)
    if not len(ibi_ms := np.fromiter((float(row.split()[0]) for row in rows if row.strip()), float)):
        raise UnreadableError("truncated: it has no intervals under [HRData]. Export it again.")
    date = re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", settings.get("Date", ""))
    started_at = to_datetime(f"{date} {settings.get('StartTime')}")
    return Contents(beats=replace(from_intervals(ibi_ms, reading.notes, "ms"), channel="HRData"), started_at=started_at)


def apple_watch(reading: Reading, top: str, head: bytes, rest: Iterator[bytes]) -> Contents | None:
    """Read an exported ECG, if `top`, the file's first lines, shows one."""
    if not (_APPLE_MARK.search(top) and (rate := _APPLE_RATE.search(top))):
        return None
    # The lines above the samples name the person, so they are blanked before anything could take them for a header.
    above = top.count(
        "\n", 0, max(found.end() for form in (_APPLE_RATE, _APPLE_MARK) for found in form.finditer(top)) - 1
    )
    head = b"\n" * (above + 1) + head.split(b"\n", above + 1)[-1]
    layout = find_layout(head, "," if re.search(rb"(?m)^\"?-?\d+,\d+\"?$", head[:4096]) else None)
    layout = replace(layout, names=("",) * len(layout.kinds), units=("",) * len(layout.kinds))
    stream = read_table(head, rest, layout, reading)
    names = tuple("" if column in stream.blank else "Lead I" for column in range(len(layout.kinds)))
    start = _APPLE_START.search(top)
    stream = replace(stream, names=names, fs_hz=float(rate[1].replace(",", ".")))
    return Contents([stream], started_at=to_datetime(start[0]) if start else None)


def empatica_e4(reading: Reading, layout: Layout, stream: Stream) -> Contents | None:
    """Recognise a file of a session. Its first row holds the start in UTC, and its second the rate, or else `IBI`."""
    columns = [column for column in range(len(stream.names)) if column not in stream.blank]
    if stream.length < 2 or any(stream.names) or not columns:
        return None
    last = next((line for line in reversed(layout.preamble) if re.search(r"\w", line)), "")
    top, start = stream.read(columns, 0, 2), None
    if found := _E4_START.match(last):
        start = datetime.fromisoformat(found[1]).replace(tzinfo=UTC) if found[1] else _from_unix(float(found[2]))
    if start and "IBI" in last:
        check_sound(stream, [0, 1])
        time_s, ibi_s = stream.read([0, 1], 0, stream.length)
        beats = from_intervals(ibi_s, reading.notes, "s", time_s).shifted(max(time_s[0] - ibi_s[0], 0))
        return Contents(beats=replace(beats, channel="IBI"), started_at=start)
    skip = 1 if start else 2
    if not start and UNIX_S[0] < top[0, 0] < UNIX_S[1]:
        start = _from_unix(top[0, 0])
    if not start or not (names := _E4_CHANNELS.get((len(columns), top[0, skip - 1]))):
        return None
    check_sound(stream, columns)
    samples = Stream(
        names,
        stream.length - skip,
        lambda rows, first, stop: stream.read([columns[row] for row in rows], first + skip, stop + skip),
        float(top[0, skip - 1]),
    )
    return Contents([samples], started_at=start)


def _from_unix(time_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)
