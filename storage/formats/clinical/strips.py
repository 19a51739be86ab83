"""What DICOM and HL7 share: a recording is stored as strips, and clock times are written alike."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from beatlake.storage.channels.limits import check_duration
from beatlake.storage.channels.streams import Stream, placed


def joined_strips(strips: Sequence[Stream], notes: list[str]) -> list[Stream]:
    """Join the strips that have the same channels and rate, each at its `offset_s`, with gaps between them.

    Of strips that overlap in time, the longest is kept.
    """
    groups: dict[tuple[tuple[str, ...], float], list[Stream]] = {}
    for strip in sorted(strips, key=lambda strip: (strip.offset_s, -strip.length)):
        groups.setdefault((strip.names, strip.fs_hz or 1), []).append(strip)
    streams = []
    for (_, fs_hz), group in groups.items():
        parts = [(0, group[0].length, group[0].read)]
        for strip in group[1:]:
            first, end = round((strip.offset_s - group[0].offset_s) * fs_hz), parts[-1][0] + parts[-1][1]
            if first < end - 1:
                notes.append("a strip that overlaps another in time is left out")
            else:
                parts.append((max(first, end), strip.length, strip.read))
        check_duration((length := parts[-1][0] + parts[-1][1]) / fs_hz)
        streams.append(replace(group[0], length=length, read=placed(parts)))
    return streams


def clock_time(text: str) -> datetime | None:
    """Read a time such as `20240131130500.25+0100`, or give None if it is not one or has no time of day."""
    if found := re.fullmatch(r"(\d{8})(\d{4})(\d\d)?(\.\d+)?([+-]\d{4})?", text.strip()):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{found[1]}T{found[2]}{found[3] or '00'}{found[4] or ''}{found[5] or ''}")
    return None
