"""Text files: which kind one is, and what its first lines say about the table below them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import IO

from beatlake.storage.channels.limits import MAX_LINE_BYTES, UnreadableError
from beatlake.storage.channels.streams import Contents, Reading
from beatlake.storage.formats import text_devices
from beatlake.storage.formats.annotations import read_listing
from beatlake.storage.formats.text_dates import to_datetime
from beatlake.storage.formats.text_layout import find_layout, upright
from beatlake.storage.formats.text_lines import blocks_of, decode
from beatlake.storage.formats.text_numbers import decimal_mark, to_number
from beatlake.storage.formats.text_table import read_table

_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs|srate|sfreq|abtastrate)(?:_hz)?\b\W{0,4}(?:k?hz\W{1,4})?"
    r"(\d+(?:[.,]\d+)?)(?:e0)?(?![\d.,]*\d|e[+-]?\d)"
)
_STATED_START = re.compile(
    r"(?i)\W*(?:(?:recording|start)[ _]?(?:start|date|time|datetime)|start(?:ed)?)\W+(\d.*\d)\W*"
)
_FEW_LINES = 32


def read_text(reading: Reading, path: str) -> Contents:
    """Read a text file, which may be gzipped."""
    with (reading.folder / path).open("rb") as file:
        return read_text_file(reading, file, (reading.folder / path).stat().st_size)


def read_text_file(reading: Reading, file: IO[bytes], packed: int) -> Contents:
    """Read text from an open file, such as an archive's member, that takes `packed` bytes on disk."""
    return read_blocks(reading, blocks_of(file, packed))


def read_blocks(reading: Reading, blocks: Iterator[bytes]) -> Contents:
    """Read blocks of whole lines as a device's own format if they show one, and otherwise as a table."""
    head = next(blocks, b"")
    # The layout is found from the head, so it should hold many lines, and the whole of a small file.
    while len(head) < (1 << 20 if head.count(b"\n", 0, 1 << 16) > 100 else 2 * MAX_LINE_BYTES):
        if not (more := next(blocks, b"")):
            if head.count(b"\n", 0, 1 << 16) < _FEW_LINES and head.count(b"\n") < _FEW_LINES:
                head = upright(head) or head
            break
        head += more
    if not head.strip():
        raise UnreadableError("is empty. Export or copy it again.")
    top = decode(head[: head.rfind(b"\n", 0, 1024) + 1])
    lines = (line for block in chain([head], blocks) for line in decode(block).split("\n"))
    if "[Params]" in top:
        return text_devices.polar_hrm(reading, lines)
    if re.match(r"\s*(Elapsed )?[Tt]ime\s.*Sample #\s+Type", top):
        return Contents(beats=read_listing(lines))
    if "# OpenSignals" in top:
        return text_devices.opensignals(reading, head, blocks)
    if contents := text_devices.apple_watch(reading, top, head, blocks):
        return contents
    layout = find_layout(head, reading.options.decimal)
    stream = read_table(head, blocks, layout, reading)
    if contents := text_devices.empatica_e4(reading, layout, stream):
        return contents
    starts = (
        to_datetime(found[1], reading.options.date_order)
        for found in map(_STATED_START.fullmatch, layout.preamble)
        if found
    )
    return Contents([replace(stream, fs_hz=_stated_rate(layout.preamble))], started_at=next(filter(None, starts), None))


def _stated_rate(preamble: tuple[str, ...]) -> float | None:
    """Give the sampling rate in hertz that the lines above a table state, if they state just one."""
    rates_hz = set()
    for line in preamble:
        if found := _STATED_RATE.search(line):
            scale = 1000 if "khz" in line.lower() else 1
            # No heart signal is sampled at 1.000 Hz, so that is a thousand.
            text = found[1] if scale > 1 else re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", found[1])
            rates_hz.add(scale * (to_number(text, decimal_mark([[text]])) or 0))
    return rates_hz.pop() if len(rates_hz) == 1 else None
