"""Text of any size, encoding and line ending, as blocks of whole lines."""

import codecs
import gzip
from collections.abc import Iterator
from typing import IO

from beatlake.storage.channels.limits import MAX_LINE_BYTES, UnreadableError, check_unpacked

_BLOCK_BYTES = 1 << 20
_PADDING = b" \t\n,;|"


def blocks_of(file: IO[bytes], packed: int) -> Iterator[bytes]:
    """Yield blocks that end in a line feed, in an encoding that extends ASCII. A run of empty rows is not cut."""
    rest = b""
    for chunk in _chunks(file, packed):
        text = rest + chunk
        if len(text) > MAX_LINE_BYTES and not 0 <= text.find(b"\n") <= MAX_LINE_BYTES:
            raise UnreadableError(f"has a line over the limit of {MAX_LINE_BYTES >> 20} MiB. Write one sample a line.")
        lines = text[: text.rfind(b"\n") + 1]
        filled = len(lines.rstrip(_PADDING))
        cut = len(lines) if len(lines) - filled > _BLOCK_BYTES else filled and lines.find(b"\n", filled) + 1
        if cut:
            yield text[:cut]
        rest = text[cut:]
    if (rest := rest.rstrip(b"\0\x1a")).strip(_PADDING):
        yield rest + b"\n"


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _chunks(file: IO[bytes], packed: int) -> Iterator[bytes]:
    magic = file.read(2)
    file.seek(0)
    source = gzip.GzipFile(fileobj=file) if magic == b"\x1f\x8b" else file
    chunk, size, held = source.read(_BLOCK_BYTES), 0, b""
    encoding = _wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    if not decoder and b"\0" in chunk[:4096].rstrip(b"\0"):
        raise UnreadableError("holds binary data, not text. A WFDB signal file needs its .hea; else export it as CSV.")
    chunk = chunk.removeprefix(codecs.BOM_UTF8)
    while chunk:
        size += len(chunk)
        check_unpacked(size, packed if source is file else file.tell())
        text = held + (decoder.decode(chunk).encode() if decoder else chunk)
        chunk = source.read(_BLOCK_BYTES)
        if b"\r" in text:
            # The two halves of a line ending may lie in two chunks.
            text, held = (text[:-1], b"\r") if chunk and text.endswith(b"\r") else (text, b"")
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield text


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding in ("utf-16-le", "utf-16-be"):
        text = start[:512].decode(encoding, "replace")
        if text and sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > 0.9 * len(text):
            return encoding
    return None
