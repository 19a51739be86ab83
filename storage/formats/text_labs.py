"""The text that laboratory programs export: LabChart, AcqKnowledge and PhysioZoo.

`top` is the file's first lines, `head` its first block of lines, and `rest` yields the others. A reader that gives None
has found that the file is not its program's, and has left `rest` untouched.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from beatlake.analysis.signals import Phase
from beatlake.storage.channels.blocks import on_one_clock
from beatlake.storage.channels.limits import UnreadableError, check_channels
from beatlake.storage.channels.names import role_of
from beatlake.storage.channels.streams import Contents, Reading, Stream
from beatlake.storage.channels.timing import settle_rates
from beatlake.storage.formats.text_cells import split
from beatlake.storage.formats.text_lines import decode, take_head
from beatlake.storage.formats.text_preamble import rate_of_step, stated_rate, stated_start
from beatlake.storage.formats.text_table import read_below

_INTERVAL = r'"?Interval="?([\t,; ]) *"?(\d[\d.,]*(?:[eE][+-]?\d+)?) *([^\W\d]+)'
_BLOCK_START = re.compile(rb'(?m)^(?="?Interval=)')
_COMMENT = re.compile(rb'(?m)[\t,; ]"?#(?:\*|\d+) ([^\n]*)$')
_EXCEL_DAY_0 = datetime(1899, 12, 30)
_PER_SAMPLE = re.compile(r'(?m)^"?(\d[\d.,]*(?:[eE][+-]?\d+)?) *([^\W\d]+)/sample.*\s+[\s,;]*"?(\d+) channels?\b')
_ZOO_NAMES = {"electrography": "ECG", "photoplethysmography": "PPG", "interval": "RR", "peak": "R peak", "time": "time"}
_MOST_BLOCKS = 10_000


class _Block(NamedTuple):
    stream: Stream
    started_at: datetime | None
    comments: list[tuple[int, str]]  # each with its row


def labchart(reading: Reading, top: str, head: bytes, rest: Iterator[bytes]) -> Contents | None:
    """Read an export of one or more blocks, which each have a header. Comments become markers."""
    if not re.search(f"(?m)^{_INTERVAL}", top):
        return None
    blocks = []
    for number, pieces in groupby(_numbered(chain([head], rest)), lambda piece: piece[0]):
        if number > _MOST_BLOCKS:
            raise UnreadableError(f"has over {_MOST_BLOCKS} blocks, which is the limit. Export fewer.")
        if number and (block := _labchart_block(reading, (text for _, text in pieces))):
            blocks.append(block)
    if not blocks:
        raise UnreadableError("holds no samples. Export it again.")
    kinds: dict[tuple[float | None, tuple[str, ...]], list[_Block]] = {}
    for block in blocks:
        kinds.setdefault((block.stream.fs_hz, block.stream.names), []).append(block)
    kept = max(kinds.values(), key=lambda same: sum(block.stream.length / (block.stream.fs_hz or 1) for block in same))
    if len(kept) < len(blocks):
        reading.notes.append(
            f"{len(blocks) - len(kept)} of its blocks have another rate or other channels, and are left out"
        )
    first, fs_hz = kept[0].stream, kept[0].stream.fs_hz or 1
    parts = [
        (it.started_at and (it.started_at - _EXCEL_DAY_0).total_seconds(), it.stream.length, it.stream.read)
        for it in kept
    ]
    length, read, starts_s = on_one_clock(parts, fs_hz, reading.notes)
    faults = {column: fault for block in reversed(kept) for column, fault in block.stream.faults.items()}
    blank = frozenset.intersection(*(block.stream.blank for block in kept))
    events = [
        Phase(text, start_s + row / fs_hz, start_s + row / fs_hz)
        for block, start_s in zip(kept, starts_s, strict=True)
        for row, text in block.comments
    ]
    stream = replace(first, length=length, read=read, faults=faults, blank=blank)
    return Contents([stream], started_at=kept[0].started_at, events=events)


def _numbered(blocks: Iterator[bytes]) -> Iterator[tuple[int, bytes]]:
    """Cut text where a LabChart header begins, and yield each piece with the number of headers so far."""
    number = 0
    for block in blocks:
        for place, piece in enumerate(_BLOCK_START.split(block) if b"Interval=" in block else [block]):
            number += place > 0
            if piece:
                yield number, piece


def _labchart_block(reading: Reading, pieces: Iterator[bytes]) -> _Block | None:
    """Read one block, if it has rows. Its times only check the stated interval, as they may start again in each."""
    head = take_head(pieces)
    lines = [decode(line) for line in head.split(b"\n", 24)[:-1]]
    lines = lines[: max(number + 1 for number, line in enumerate(lines) if re.match(r'"?\w+=', line))]
    if not (interval := re.match(_INTERVAL, lines[0])) or not (fs_hz := rate_of_step(interval[2], interval[3])):
        raise UnreadableError("a line Interval= gives no time between samples. Export it again.")
    fields = {cells[0]: cells[1:] for cells in (split(line, interval[1]) for line in lines if line.strip())}
    if not re.search(rb"\d", head := head.split(b"\n", len(lines))[-1]):
        return None
    comments: list[tuple[int, str]] = []
    rows = _without_comments(chain([head], pieces), comments)
    titles = _trimmed(fields.get("ChannelTitle=", []))
    stream = read_below(b"\n" * len(lines) + next(rows), rows, len(lines), titles, reading)
    spare = max(stream.names.index(titles[0]), 0) if titles else 0
    units = ["" if unit == "*" else unit for unit in fields.get("UnitName=", [])]
    if len(timers := [column for column in range(spare) if column not in stream.blank]) == 1 and stream.length > 100:
        times = stream.head(timers[0])
        # A time of day, or the time in a long file, has too few digits to show the interval between neighbours.
        steps = (times[-1] - times[0]) / (len(times) - 1) * fs_hz
        if steps > 0 and not any(abs(steps * scale - 1) < 0.05 for scale in (1, 1e-3, 60)):
            settled_hz = settle_rates(fs_hz, fs_hz / steps, reading)
            fs_hz = fs_hz if reading.options.override_fs else settled_hz
    stream = replace(
        stream,
        fs_hz=fs_hz,
        units=_padded([""] * spare + units, stream),
        clocks={},
        blank=stream.blank | set(range(spare)),
        faults={column: fault for column, fault in stream.faults.items() if column >= spare},
    )
    days = re.fullmatch(r"\d[\d.,]*(e\+?\d+)?", next(iter(fields.get("ExcelDateTime=", [])), ""), re.IGNORECASE)
    # A date with few digits does not tell the time of day.
    is_precise = days and len(re.findall(r"\d", days[0].lower().partition("e")[0])) >= 10
    started_at = _EXCEL_DAY_0 + timedelta(float(days[0].replace(",", "."))) if days and is_precise else None
    return _Block(
        stream,
        started_at or stated_start([f"start {it}" for it in fields.get("ExcelDateTime=", [])[1:2]], reading),
        comments,
    )


def _without_comments(blocks: Iterator[bytes], comments: list[tuple[int, str]]) -> Iterator[bytes]:
    """Yield rows without the comments at their ends, and add those to `comments` with their row."""
    row = 0
    for block in blocks:
        if b"#" in block:
            at, place = row, 0
            for found in _COMMENT.finditer(block):
                at, place = at + block.count(b"\n", place, found.start()), found.start()
                comments += [(at, text.strip(' \t,;"')) for text in re.split(r"#(?:\*|\d+) ", decode(found[1]))]
            block = _COMMENT.sub(b"", block)
        row += block.count(b"\n")
        yield block


def acqknowledge(reading: Reading, top: str, head: bytes, rest: Iterator[bytes]) -> Contents | None:
    """Read an export whose header gives each channel's name and unit on a line each, and may count its samples."""
    if not (found := _PER_SAMPLE.search(top)) or not (fs_hz := rate_of_step(found[1], found[2])):
        return None
    check_channels(count := int(found[3]))
    above = top.count("\n", 0, found.end()) + 1
    lines = [decode(line) for line in head.split(b"\n", above + 2 * count + 3)[:-1]]
    texts = [line.strip(' \t,;"') for line in lines[above : above + 2 * count]]
    first, counts, time_name = above + 2 * count, [], None
    if len(texts) < 2 * count or len(lines) < first + 2:
        raise EOFError
    if columns := re.match(r'\s*"?([^\W\d]*)\W*?"?CH\d+', lines[first]):
        first, time_name = first + 1, columns[1]
        # The line of counts leaves the column of times empty.
        counts = re.findall(r"\d+", lines[first])
        is_counted = (
            len(counts) == count
            and not re.search(r"\d[.,]\d+[^\d,]|-|\.", lines[first] + " ")
            and min(map(int, counts)) > 50
        )
        first, counts = (first + 1, counts) if is_counted else (first, [])
    names = [time_name] * bool(time_name) + texts[::2]
    stream = read_below(head, rest, first, names, reading)
    if (spare := stream.names.index(names[0]) + bool(time_name)) == 1 and not time_name:
        stream = replace(stream, names=("time", *stream.names[1:]))
    stream = replace(stream, fs_hz=fs_hz, units=_padded([""] * spare + texts[1::2], stream))
    streams = _at_own_rates(stream, dict(enumerate(map(int, counts), spare)))
    return Contents(streams, started_at=stated_start(lines[:above], reading))


def _at_own_rates(table: Stream, counts: dict[int, int]) -> list[Stream]:
    """Give a stream of its own to each column that has a half, a quarter and so on of the rows, and then ends."""
    streams, slower = [], set()
    for column, count in counts.items():
        divider = round(table.length / count)
        is_ended = count < table.length and np.isnan(table.read([column], count, min(count + 8, table.length))).all()
        if is_ended and divider in (2, 4, 8, 16, 32, 64, 128, 256, 512) and abs(table.length / divider - count) <= 1:
            others = frozenset(range(len(table.names))) - {column}
            names = tuple(name if it == column else "" for it, name in enumerate(table.names))
            streams.append(replace(table, names=names, length=count, fs_hz=(table.fs_hz or 0) / divider, blank=others))
            slower.add(column)
    names = tuple("" if column in slower else name for column, name in enumerate(table.names))
    return [replace(table, names=names, blank=table.blank | slower), *streams]


def physiozoo(reading: Reading, top: str, head: bytes, rest: Iterator[bytes]) -> Contents | None:
    """Read a table below a header between two lines of dashes, which gives each column's type and unit."""
    if not re.search(r"(?mi)^\W*(Mammal|Integration_level):", top):
        return None
    if not (header := re.match(rb"(?s).*?(?:Mammal|Integration_[Ll]evel):.*?\n\W*?---[^\n]*\n", head[: 1 << 16])):
        return None
    lines, names, units, roles = decode(header[0]).split("\n")[:-1], [], [], []
    for entry in re.split(r'(?m)^[\s"]*- +', "\n".join(lines))[1:]:
        fields = {key.lower(): value.strip(" \t,;\"'") for key, value in re.findall(r"(\w+):[ \t]*(.*)", entry)}
        kind, own = fields.get("type", "").lower().replace("_", " "), fields.get("name", "")
        name = _ZOO_NAMES.get(kind, "HR" if kind == "beating rate" else f"{kind} status")
        if role_of(name) in ("ecg", "ppg"):
            name = own if role_of(own) == role_of(name) else f"{name} {own}".strip()
        names.append(f"{name} (off)" if fields.get("enable", "").lower() == "no" else name)
        units.append(fields.get("unit", ""))
        roles.append("other" if names[-1] != name else "unknown")
    stream = read_below(head, rest, len(lines), names, reading)
    stream = replace(stream, fs_hz=stated_rate(lines) or None, units=_padded(units, stream))
    return Contents([replace(stream, roles=tuple(roles) if "other" in roles else ())])


def _trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells with which a spreadsheet fills a row."""
    return cells[: max((number + 1 for number, cell in enumerate(cells) if cell), default=0)]


def _padded(units: Sequence[str], stream: Stream) -> tuple[str, ...]:
    return (*units, *[""] * len(stream.names))[: len(stream.names)]
