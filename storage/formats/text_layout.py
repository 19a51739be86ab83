"""Find how a table of text is laid out: its separator, decimal mark, header, units and first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Literal

from beatlake.storage.channels.limits import UnreadableError, check_channels
from beatlake.storage.channels.names import role_of, time_unit
from beatlake.storage.formats.text_dates import DATE, STAMP
from beatlake.storage.formats.text_lines import decode
from beatlake.storage.formats.text_numbers import decimal_mark, is_missing, is_number

Kind = Literal["number", "stamp", "date", "text"]

ONE_COLUMN = "\x1f"  # a separator that no line holds
COMMENT = re.compile(r"\s*\"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```)")
_TOP_LINES = 300
_SAMPLED_ROWS = 32
_UNIT = (
    r"[\[(].*[\])]|[mµμunk]?(v|s|g|sec)|volts?|a\.?u\.?|nu|no_units|units?|counts?|adu?c?|raw|bpm|%|-|hh:mm.*|yyyy.*|"
)
_PERSONAL = r"(?i)\b(name|birth\w*|born|dob|patient|participant|subject|user|operator)\b"


@dataclass(frozen=True)
class Layout:
    """How to read a table. `kinds`, `names` and `units` have one entry per column."""

    separator: str  # a space stands for any run of spaces and tabs
    decimal: str
    kinds: tuple[Kind, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    preamble: tuple[str, ...]  # every line above the data


def split(line: str, separator: str) -> list[str]:
    """Split a line into cells, honouring quotes, and strip the spaces around each."""
    if separator == " ":
        line = re.sub(r"[ \t]+", " ", line.strip(" \t"))
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def find_layout(head: bytes, decimal: str | None) -> Layout:
    """Work out the layout from a file's first block of lines. `decimal` is the user's decimal mark, if one was set.

    Anything may stand above a table, so rows from inside it decide the separator and each column's kind. The first line
    that fits them starts the data, and the header is sought in the lines above it.
    """
    top = [decode(line) for line in head.split(b"\n", _TOP_LINES)[:-1]]
    sample = _sample(head, top)
    separator = _separator(top, sample, decimal)
    rows = [split(line, separator) for line in sample]
    rows = [row for row in rows if any(_kind(cell) != "text" for cell in row)]
    if not rows:
        raise UnreadableError("holds no rows of numbers. If it is not a recording, list it under exclude.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    check_channels(width)
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    kinds = [_column_kind(column) for column in columns]
    first = next((number for number, line in enumerate(top) if _is_data(line, separator, kinds)), None)
    if first is None:
        raise UnreadableError(f"has no row of data in its first {_TOP_LINES} lines. Shorten what stands above them.")
    filled = max(number + 1 for number, column in enumerate(columns) if any(column))
    names, units, first = _header(top, first, separator, kinds[:filled], _counts_rows(columns[0]))
    width = max(width, len(names))
    numbers = [column for column, kind in zip(columns, kinds, strict=True) if kind == "number"]
    return Layout(
        separator,
        decimal or decimal_mark(numbers),
        (*kinds, *["number"] * (width - len(kinds))),  # type: ignore[arg-type]
        (*names, *[""] * (width - len(names))),
        (*units, *[""] * width)[:width],
        tuple(top[:first]),
    )


def upright(text: bytes) -> bytes | None:
    """Turn a table over if it has a line for each channel, such as a list of intervals on one line."""
    lines = [line for line in decode(text).split("\n") if line.strip() and not COMMENT.match(line)]
    if not lines:
        return None
    separator = next((mark for mark in ("\t", ";", ", ", " ", ",") if mark in lines[-1].strip()), ONE_COLUMN)[0]
    rows = [split(line.strip().strip("[]").rstrip(separator), separator) for line in lines]
    titles, rows = [row[0] for row in rows if len(row) == 1], [row for row in rows if len(row) > 1]
    if not rows or min(map(len, rows)) < (3 if len(rows) == 1 else 64) or not all(is_number(row[1]) for row in rows):
        return None
    if len(rows) == 1 and len(rows[0]) > 3 and sum(map(is_number, rows[0])) < len(rows[0]) / 2:
        return None
    if any(map(is_number, titles)):
        return None
    return "\n".join([*titles, *map("\t".join, zip_longest(*rows, fillvalue="")), ""]).encode()


def _sample(head: bytes, top: list[str]) -> list[str]:
    """Take lines from all over the block, and the last of the top ones."""
    if len(top) < _TOP_LINES:
        lines = [line for line in top if re.search(r"\d", line) and not COMMENT.match(line)]
        lines = lines[len(lines) // 3 :]
        return lines[:: len(lines) // (4 * _SAMPLED_ROWS) + 1]
    ends = (head.rfind(b"\n", 0, len(head) * number // _SAMPLED_ROWS) for number in range(1, _SAMPLED_ROWS + 1))
    spread = [decode(head[head.rfind(b"\n", 0, end) + 1 : end]) for end in ends if end > 0]
    return [line for line in top[-_SAMPLED_ROWS // 2 :] + spread if not COMMENT.match(line)]


def _separator(top: list[str], sample: list[str], decimal: str | None) -> str:
    """Choose the separator that the file states, or else the one that turns most digits into readable values."""
    if top and (stated := re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*', top[0])) and stated[1] in "".join(sample):
        return stated[1]

    def digits_in_values(separator: str) -> int:
        cells = [cell for line in sample[:: len(sample) // 12 + 1] for cell in split(line, separator)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _kind(cell) != "text")

    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample]
    if not any(re.search(r"[\t;|]", line) for line in bare) and _is_decimal_comma(top, bare, decimal):
        return ONE_COLUMN
    found = [mark for mark in "\t;|, " if 2 * sum(mark in line for line in bare) > len(bare)]
    if "\t" in found:
        found.append(" ")
    if found == [" "] and all(STAMP.match(line) for line in bare):
        return ONE_COLUMN
    return max(found, key=digits_in_values) if len(found) > 1 else found[0] if found else ONE_COLUMN


def _is_decimal_comma(top: list[str], lines: list[str], decimal: str | None) -> bool:
    """Tell one column such as 0,812 from two columns of whole numbers."""
    pairs = [found.groups() for line in lines if (found := re.fullmatch(r"(-?\d+),(\d+)", line))]
    singles = sum(bool(re.fullmatch(r"-?\d+", line)) for line in lines)
    if not pairs or len(pairs) + singles < 0.9 * len(lines) or any(re.fullmatch(r"-?\d+,-\d+", line) for line in lines):
        return False
    first = next(number for number, line in enumerate(top + lines) if re.fullmatch(r"-?\d+(,\d+)?", line.strip()))
    above = next((line for line in reversed(top[:first]) if line.strip()), "")
    if len(split(above, ",")) == 2 and not is_number(split(above, ",")[1]):
        return False
    if decimal:
        return decimal == ","
    wholes = [int(whole) for whole, _ in pairs]
    if singles > 1 or max(map(abs, wholes)) < 3 or any(len(part) > 1 and part[0] == "0" for _, part in pairs):
        return True
    if role_of(above) != "unknown" and len(above.split()) < 3 and not COMMENT.match(above):
        return True
    leading = [int(line.split(",")[0]) for line in top[first:] if re.fullmatch(r"-?\d+,\d+", line.strip())]
    if all(a <= b for a, b in pairwise(leading)) and leading[:1] != leading[-1:]:
        return False
    # One fraction in ten starts with a zero.
    if len(leading) >= 100 and all(re.search(r",[1-9]\d", line) for line in top[first:] if "," in line):
        return False
    raise UnreadableError(
        'its comma may be a decimal mark or part two columns. Set decimal = "," or decimal = "." in cohort.toml.'
    )


def _kind(cell: str) -> Kind:
    return "number" if is_number(cell) else "stamp" if STAMP.match(cell) else "date" if DATE.fullmatch(cell) else "text"


def _column_kind(cells: Sequence[str]) -> Kind:
    kinds = Counter(_kind(cell) for cell in cells[:: len(cells) // 24 + 1] if not is_missing(cell))
    if kinds["stamp"]:
        return "stamp"
    return kinds.most_common(1)[0][0] if kinds else "number"


def _is_data(line: str, separator: str, kinds: Sequence[Kind]) -> bool:
    """Tell whether a line's cells are of the kinds that the table's columns have."""
    if COMMENT.match(line):
        return False
    cells = split(line, separator)
    pairs = [(cell, kind) for cell, kind in zip(cells, kinds, strict=False) if kind != "text" and not is_missing(cell)]
    is_gap = any(cell.lower() == "nan" for cell in cells)
    return (bool(pairs) or is_gap) and 2 * len(cells) > len(kinds) and all(_kind(cell) == kind for cell, kind in pairs)


def _counts_rows(cells: Sequence[str]) -> bool:
    """Tell whether a column numbers the rows, as R writes one without a name in the header."""
    return len(cells) > 2 and all(map(str.isdecimal, cells[:3])) and int(cells[2]) - int(cells[0]) == 2


def _header(
    top: list[str], first: int, separator: str, kinds: Sequence[Kind], has_row_numbers: bool
) -> tuple[list[str], list[str], int]:
    """Give the names, the units and the number of the first line of data, which may be a faulty one above `first`."""
    numbering = [cell for cell in split(top[first], separator) if cell]
    if numbering == [str(number) for number in range(len(numbering))] and (len(numbering) > 2 or top[first][0] == ","):
        return [], [], first + 1  # the header that pandas gives an array
    above = [(number, _header_cells(top[number], separator, len(kinds))) for number in range(first)]
    above = [(number, cells) for number, cells in above if any(cells)][-4:]
    candidates = []
    for number, cells in above:
        known = sum(
            role_of(cell) not in ("unknown", "other") for cell in cells if not re.fullmatch(_UNIT, cell.lower())
        )
        if any(_kind(cell) != "text" for cell in cells) or not _names_columns(cells, known):
            continue
        if has_row_numbers and 1 < len(cells) == len(kinds) - 1:
            cells = ["", *cells]
        if len(cells) == len(kinds) or (len(cells) > len(kinds) and known):
            candidates.append((known, not _is_units(cells), number, cells))
        elif known and len(cells) > 1 and number == above[-1][0] and not COMMENT.match(top[number]):
            raise UnreadableError(
                f"its header has {len(cells)} names and its rows have {len(kinds)} values. Name every column, and "
                "do not use the comma as both separator and decimal mark."
            )
    if not candidates:
        return [], [], first
    *_, header, names = max(candidates)
    below = [(number, cells) for number, cells in above if number > header and not COMMENT.match(top[number])]
    units = next((cells for _, cells in below if _is_units(cells)), [])
    for number, cells in below:
        if len(cells) >= len(kinds) and any(re.search(r"\d", cell) for cell in cells) and not _is_units(cells):
            return names, units, number
    return names, units, first


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    """Split a line that may be a header, even a commented one, into about `width` names."""
    line = re.sub(r"^\s*(#+|%|//)\s*(?=[^\s,;])", "", line)
    if re.match(r'(?i)"?(sep=|```)', line):
        return []
    cells = split(line, separator)
    if separator == " " and len(cells) != width:
        spaced = re.split(r"\s{2,}|\t", line.strip())
        cells = spaced if len(spaced) == width else re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
    while len(cells) > width and not cells[-1]:
        cells.pop()
    return [cell.strip("'") for cell in cells]


def _names_columns(cells: Sequence[str], known: int) -> bool:
    """Tell whether a line's cells are names of columns. `known` of them have a role.

    Names are stored and shown, so a title or a person's details must not be taken for them.
    """
    if any(re.search(r"[:=]\s*[^\s\d]|[:=]$", cell) for cell in cells[:1]) and known < 2:
        return False
    if len(filled := [cell for cell in cells if cell]) == 1:
        bare = re.sub(r"[(\[].*[)\]]", "", filled[0]).split()
        usual = all(role_of(word) != "unknown" or _is_usual_word(word) for word in bare)
        return usual or (len(bare) == 1 and not re.match("[A-Z][a-z]", bare[0]))
    return known > 0 or len(cells) > 3 or not re.search(_PERSONAL, cells[0])


def _is_usual_word(word: str) -> bool:
    return bool(
        re.fullmatch(
            r"(?i)[a-z]{0,3}\d*|intervals?|signal|values?|data|raw|channel|lead|voltage|amplitude|sensor", word
        )
    )


def _is_units(cells: Sequence[str]) -> bool:
    """Tell whether a line's cells are mostly units, such as `mV` or `[s]`."""
    matches = [bool(re.fullmatch(_UNIT, cell.lower()) or (time_unit(cell) and cell.isalpha())) for cell in cells]
    return any(cells) and 2 * sum(matches) >= len(cells) and not any(map(is_number, cells))
