"""The headers of an XDF file's streams. They are parsed here first, since pyxdf would expand XML entities."""

import io
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from beatlake.storage.channels.limits import MAX_LINE_BYTES, UnreadableError, check_channels
from beatlake.storage.channels.names import role_of
from beatlake.storage.formats.safe_xml import parse_xml

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _STREAM_FOOTER = 1, 2, 3, 6


@dataclass
class StreamHeader:
    """What the file says of one stream. `fs_hz` is 0 if its samples come at no fixed rate."""

    number: int
    name: str
    type: str
    fs_hz: float
    is_text: bool
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    samples: int = 0


class WholeChunks(io.FileIO):
    """A file that seems to end at byte `size`, so that pyxdf does not see a chunk that breaks off."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(path)
        self._size = size

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: max(self._size - self.tell(), 0)]) or 0


def read_headers(path: Path, notes: list[str]) -> tuple[list[StreamHeader], datetime | None, int]:
    """Walk through the file's chunks.

    Give the streams that have samples, the time when the file was begun, and the byte at which its whole chunks end.
    """
    streams: dict[int, StreamHeader] = {}
    started_at, size, sound = None, path.stat().st_size, 4
    with path.open("rb") as file:
        file.seek(4)
        while width := file.read(1):
            if width[0] not in (1, 4, 8):
                raise UnreadableError(f"damaged: no chunk starts at byte {file.tell() - 1}. Copy it again.")
            length = int.from_bytes(file.read(width[0]), "little")
            if (end := file.tell() + length) > size or file.tell() == size:
                # A recorder that crashed leaves such a file, and what it wrote until then is sound.
                notes.append("it ends in the middle of a chunk, and is read up to there")
                break
            tag, number = struct.unpack("<HI", file.read(min(length, 6)).ljust(6, b"\0"))
            if tag == _SAMPLES and number in streams:
                streams[number].samples += int.from_bytes(file.read(min(file.read(1)[0], 8)), "little")
            elif tag in (_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER):
                if length > MAX_LINE_BYTES << 4:
                    raise UnreadableError(f"has a header over the limit of {MAX_LINE_BYTES >> 16} MiB. Check the file.")
                file.seek(end - length + (2 if tag == _FILE_HEADER else 6))
                text = file.read(end - file.tell()).decode("utf-8", "replace")
                if tag == _STREAM_HEADER:
                    streams[number] = _stream(number, parse_xml(text))
                elif tag == _FILE_HEADER:
                    stamp = parse_xml(text).findtext("datetime") or ""
                    with suppress(ValueError):
                        started_at = datetime.fromisoformat(stamp)
                elif "<!" in text or "\0" in text:
                    parse_xml(text)
            sound = file.seek(end)
    return [stream for stream in streams.values() if stream.samples], started_at, sound


def _stream(number: int, info: Element) -> StreamHeader:
    name, kind = ((info.findtext(tag) or "").strip() for tag in ("name", "type"))
    check_channels(count := int(info.findtext("channel_count") or 0))
    channels = channels if len(channels := info.findall("desc/channels/channel")) == count else [Element("")] * count
    labels = [(channel.findtext("label") or channel.findtext("name") or "").strip() for channel in channels]
    # A channel without a label is called after its stream.
    title = kind if role_of(kind) != "unknown" and role_of(name) not in ("ecg", "ppg", "rr") else name or kind
    labels = [label or (title if count == 1 else f"{title} {at + 1}") for at, label in enumerate(labels)]
    types = tuple((channel.findtext("type") or "").strip() or kind for channel in channels)
    units = tuple((channel.findtext("unit") or "").strip() for channel in channels)
    fs_hz, is_text = float(info.findtext("nominal_srate") or 0), info.findtext("channel_format") == "string"
    return StreamHeader(number, name, kind, fs_hz, is_text, tuple(labels), types, units)
