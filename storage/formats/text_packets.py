"""Rows that hold several intervals or a packet of samples, in one cell or in as many cells as they need."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beatlake.analysis.recognise import series_kind
from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.channels.names import role_of
from beatlake.storage.channels.streams import Reading
from beatlake.storage.channels.units import unit_by_size
from beatlake.storage.formats.text_cells import COMMENT, ONE_COLUMN, split
from beatlake.storage.formats.text_lines import decode, sample_lines
from beatlake.storage.formats.text_numbers import is_missing, is_number

_BRACKETS = re.compile(r'(?<!")([\[(][-+\d.,;\s]*(?:None[-+\d.,;\s]*)*[\])])(?!")')
_VALUE = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_PADDING = ("65535", "65.535", "65535.0", "None")
_FEWEST_SAMPLES = 4


class _Plan(NamedTuple):
    """How to read the rows. The cells from `tail` on, if there is one, are joined to one list."""

    separator: str
    header: str | None
    width: int
    tail: int | None
    lists: list[int]  # the columns that give a row for each value
    dropped: list[int]  # the columns whose lists belong to another signal


def one_to_a_row(reading: Reading, head: bytes, blocks: Iterator[bytes]) -> Iterator[bytes] | None:
    """Give tab-separated text in which each value of a list has a row, with the other cells repeated.

    That is None if the rows hold no lists. `blocks` is the whole text, of which `head` is the start.
    """
    if not (plan := _plan(head, reading.options.signal == "rr" or bool(reading.options.rr))):
        return None
    return _rewritten(blocks, plan)


def _plan(head: bytes, wants_intervals: bool) -> _Plan | None:
    lines = [line for line in sample_lines(head, 150, with_odd_ones=True) if line.strip() and not COMMENT.match(line)]
    is_row = [
        bool(re.match(r'[\s"\[(,;]*[-+]?\d|.*\d[\s"\])]*[,;\t][\s"\[(]*-?\d+[\d.]*\W*$', line[:200])) for line in lines
    ]
    if sum(is_row) < 4:
        return None
    first = max(
        (number for number in range(min(len(lines), 40)) if not is_row[number] and any(is_row[number:])), default=-1
    )
    header = lines[first] if first >= 0 else None
    data = [line for line, is_one in zip(lines[first + 1 :], is_row[first + 1 :], strict=True) if is_one]
    bare = [re.sub(r'"[^"]*"|\[[^\]]*\]|\([^)]*\)', "q", line).strip() for line in ([header] if header else data)]
    marks = "\t;,|" if header else "\t;,| "
    separator = next((mark for mark in marks if 5 * sum(mark in line for line in bare) > len(bare)), ONE_COLUMN)
    if separator == ONE_COLUMN and len(names := bare[0].split()) > 1 and header and role_of(names[0]) == "time":
        separator = " "
    names, rows = _cells(header, separator) if header else [], [_cells(line, separator) for line in data]
    width, tail = len(names) or max(map(len, rows)), None
    if max(map(len, rows)) > width or (not names and len(set(map(len, rows))) > 1):
        if (tail := width - 1 if names else _start_of_tail(rows)) is None:
            return None
        width = tail + 1
    rows, names = [_fitted(row, width, tail) for row in rows], names or [""] * width
    kinds = {column: _list_kind([row[column] for row in rows], names[column]) for column in range(width)}
    if tail is not None and not kinds[tail]:
        return None
    waves, intervals = ([column for column in kinds if kinds[column] == kind] for kind in ("samples", "intervals"))
    has_waveform = waves or any(role_of(name) in ("ppg", "ecg") for name in names)
    lists = intervals[:1] if wants_intervals or not has_waveform else waves
    sizes = {column: [len(_values(row[column])) for row in rows] for column in lists}
    lead = next((column for column in lists if role_of(names[column]) in ("ppg", "ecg")), lists and lists[0])
    lists = [column for column in lists if sizes[column] == sizes[lead]]  # type: ignore[index]
    dropped = [column for column in (*waves, *intervals) if column not in lists]
    return _Plan(separator, header, width, tail, lists, dropped) if lists or dropped else None


def _start_of_tail(rows: list[list[str]]) -> int | None:
    """Find the column at which the values begin, in rows of several widths without a header."""
    for start in range(min(min(map(len, rows)), 8) + 1):
        if all(_VALUE.fullmatch(cell) for row in rows for cell in row[start:]):
            packets = [_floats(row[start:]) for row in rows if row[start:]]
            along = np.abs(np.concatenate([np.diff(packet) for packet in packets] or [[]]))
            around = np.abs(np.array([it[0] - before[-1] for before, it in pairwise(packets)]))
            # Values of one series step as far from the end of a row to the next as they do along it.
            if len(along) > 3 and len(around) > 3 and 0.4 < (along.mean() + 1e-9) / (around.mean() + 1e-9) < 2.5:
                if len(packets[0]) > 1 and abs(
                    np.median([it[0] - it[1] for it in packets if len(it) > 1])
                ) > 3 * np.median(along):
                    continue
                if np.median(list(map(len, packets))) > 5 or series_kind(np.concatenate(packets)) == "rr":
                    return start
    return None


def _list_kind(cells: list[str], name: str) -> str | None:
    """Tell whether a column's cells are lists of intervals or of samples, and not numbers with marks in them."""
    lists, role = [values for cell in cells if (values := _values(cell))], role_of(name)
    several = [values for values in lists if len(values) > 1]
    is_marked = any(re.match(r"[\[(]|.*\|", cell) for cell in cells)
    if not (several or is_marked) or not lists or not all(_VALUE.fullmatch(it) for values in lists for it in values):
        return None
    if role in ("rr", "hrv", "unknown"):
        values = _floats([value for values in several or lists for value in values])
        usual = np.median(_floats([values[0] for values in lists]))
        is_alike = np.mean((values > usual / 2.5) & (values < 2.5 * usual)) > 0.95
        is_uneven = is_marked or len(set(map(len, lists))) > 1 or not all(map(is_number, filter(None, cells)))
        is_few = role != "unknown" or np.median(list(map(len, lists))) < _FEWEST_SAMPLES
        if is_alike and is_uneven and is_few and unit_by_size(usual):
            return "intervals"
    is_long = np.median(list(map(len, lists))) >= _FEWEST_SAMPLES or is_marked
    is_one_number = max(map(len, lists)) < 8 and all(map(is_number, filter(None, cells)))
    return "samples" if is_long and not is_one_number and role not in ("rr", "hrv", "time", "bpm") else None


def _rewritten(blocks: Iterator[bytes], plan: _Plan) -> Iterator[bytes]:
    is_above, empty, number = plan.header is not None, 0, 0
    for block in blocks:
        lines = []
        for number, line in enumerate(decode(block).split("\n")[:-1], number + 1):  # noqa: B020
            if is_above or COMMENT.match(line) or not line.strip(" \t,;"):
                lines.append("\t".join(_cells(line, plan.separator)) if line == plan.header else line)
                is_above = is_above and line != plan.header
                continue
            cells = _fitted(_cells(line, plan.separator), plan.width, plan.tail)
            lists = [_values(cells[column]) for column in plan.lists]
            if (
                len(cells) > plan.width
                or len(set(map(len, lists))) > 1
                or not all(_VALUE.fullmatch(value) or is_missing(value) for values in lists for value in values)
            ):
                raise UnreadableError(
                    f"line {number} does not hold lists of numbers as the others do. Mend or remove it."
                )
            for column in plan.dropped:
                cells[column] = ""
            # A slow heart leaves single rows without a beat. Only the rows after such a one are a break.
            empty = 0 if not lists or lists[0] else empty + 1
            for values in zip(*lists, strict=True) if lists and not empty else [["nan"] * len(lists)] * (empty != 1):
                for column, value in zip(plan.lists, values, strict=True):
                    cells[column] = value
                lines.append("\t".join(cells))
        yield "\n".join([*lines, ""]).encode()


def _cells(line: str, separator: str) -> list[str]:
    """Split a line, keeping a list in brackets as one cell, and dropping empty cells at the end."""
    if separator == ONE_COLUMN:
        return [line.strip(' \t,;"')]
    cells = split(_BRACKETS.sub(r'"\1"', line), separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fitted(cells: list[str], width: int, tail: int | None) -> list[str]:
    cells = cells if tail is None else [*cells[:tail], " ".join(cells[tail:])] if len(cells) > tail else cells
    return cells + [""] * (width - len(cells))


def _values(cell: str) -> list[str]:
    """Split a list, without its padding. Beside another mark between the values, a comma is a decimal mark."""
    cell = cell.strip("[]() ")
    marks = r"[\s;|]+" if re.search(r"\d[\s;|]+[-\d]", cell) else r"[\s,;|]+"
    values = [value for value in re.split(marks, cell) if value and value not in _PADDING]
    return [] if len(values) == 1 and is_missing(values[0]) else values


def _floats(values: list[str]) -> np.ndarray:
    return np.array([value.replace(",", ".") for value in values], float)
