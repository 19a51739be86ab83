"""The MATLAB files that LabChart and AcqKnowledge export."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from beatlake.analysis.signals import Floats, Phase
from beatlake.storage.channels.blocks import on_one_clock
from beatlake.storage.channels.limits import UnreadableError, check_channels, check_rate
from beatlake.storage.channels.names import SECONDS, time_unit
from beatlake.storage.channels.streams import Contents, Reading, Stream, from_rows, placed, seconds_between
from beatlake.storage.formats.splices import side_by_side

_MATLAB_1970 = 719529


class _Trace(NamedTuple):
    """One channel in one block. A value is `(stored + offset) * scale`."""

    stored: np.ndarray
    fs_hz: float
    offset: float = 0.0
    scale: float = 1.0

    def read(self, _: Sequence[int], start: int, stop: int) -> Floats:
        return (self.stored[np.newaxis, start:stop].astype(np.float64) + self.offset) * self.scale


class _Block(NamedTuple):
    """What was recorded between a start and a stop. The comments count from its start."""

    traces: dict[tuple[str, str, int], _Trace]  # by the channel's name, unit and number
    comments: list[tuple[str, float]]
    started_at: datetime | None = None


def read_export(variables: dict[str, Any], reading: Reading) -> Contents | None:
    """Read a MATLAB file's variables as one of these exports, or give None if they are not one."""
    if {"data", "datastart", "dataend", "samplerate"} <= variables.keys():
        return _joined(_labchart_blocks(variables), reading)
    if {"data_block1", "ticktimes_block1"} <= variables.keys():
        numbers = takewhile(lambda number: f"data_block{number}" in variables, count(1))
        return _joined([_old_labchart_block(variables, number) for number in numbers], reading)
    if {"data", "isi", "isi_units"} <= variables.keys():
        return _acqknowledge(variables, reading)
    return None


def _texts(value: Any) -> list[str]:
    return [] if value is None else [str(text).strip(" \0") for text in np.ravel(value)]


def _acqknowledge(variables: dict[str, Any], reading: Reading) -> Contents:
    rows = np.atleast_2d(np.transpose(variables["data"]))
    check_channels(len(rows))
    if not (unit := time_unit("", "".join(_texts(variables["isi_units"])))) or not float(variables["isi"]) > 0:
        raise UnreadableError("its isi and isi_units are not a time from one sample to the next. Export it again.")
    names, units = (
        texts if len(texts := _texts(variables.get(key))) == len(rows) else [] for key in ("labels", "units")
    )
    names = names if names and not reading.options.columns else [""] * len(rows)
    fs_hz = float(f"{1 / (variables['isi'] * SECONDS[unit]):.7g}")
    return Contents([Stream(tuple(names), rows.shape[1], from_rows(rows), fs_hz, tuple(units))])


def _labchart_blocks(variables: dict[str, Any]) -> list[_Block]:
    """Cut `data`, in which each channel of each block follows the last, at `datastart` and `dataend`."""
    titles, units, comments = (_texts(variables.get(key)) for key in ("titles", "unittext", "comtext"))
    titles = titles or [""] * len(np.atleast_1d(variables["datastart"]))
    check_channels(len(titles))
    shape = np.reshape(variables["datastart"], (len(titles), -1)).shape

    def table(name: str, default: float) -> np.ndarray:
        values = np.asarray(variables.get(name, default), np.float64)
        return values.reshape(shape) if values.size == shape[0] * shape[1] else np.full(shape, values.flat[0])

    data, starts, ends = np.ravel(variables["data"]), table("datastart", 0).astype(int), table("dataend", 0).astype(int)
    if ends.max() > len(data):
        raise UnreadableError("its dataend lies beyond its data. Export it again.")
    rates_hz, unit_numbers = table("samplerate", 0), table("unittextmap", 0).astype(int)
    offsets, scales = table("scaleoffset", 0), table("scaleunits", 1)
    days, ticks_hz = (np.broadcast_to(variables.get(key, 0), shape[1]) for key in ("blocktimes", "tickrate"))
    marks, blocks = np.reshape(variables.get("com", []), (-1, 5)).astype(int), []
    for block in range(shape[1]):
        traces = {}
        for channel in np.flatnonzero(starts[:, block] > 0).tolist():
            at, unit = (channel, block), unit_numbers[channel, block]
            trace = _Trace(data[starts[at] - 1 : ends[at]], rates_hz[at], offsets[at], scales[at])
            traces[titles[channel], units[unit - 1] if 0 < unit <= len(units) else "", channel] = trace
        own = [
            (comments[text - 1], tick / ticks_hz[block])
            for _, number, tick, _, text in marks
            if number == block + 1 and 0 < text <= len(comments) and ticks_hz[block]
        ]
        since_1970 = timedelta(milliseconds=round((days[block] - _MATLAB_1970) * 86_400_000))
        blocks.append(_Block(traces, own, datetime(1970, 1, 1) + since_1970 if days[block] > _MATLAB_1970 else None))
    return blocks


def _old_labchart_block(variables: dict[str, Any], number: int) -> _Block:
    """Read a block as the export extension of LabChart before version 7.2 writes it."""

    def own(name: str) -> Any:
        return variables.get(f"{name}_block{number}")

    rows, times_s = np.atleast_2d(own("data")), np.ravel(own("ticktimes"))
    check_channels(len(rows))
    fs_hz = float(f"{(len(times_s) - 1) / (times_s[-1] - times_s[0]):.6g}")
    titles, units = (
        texts if len(texts := _texts(own(key))) == len(rows) else [""] * len(rows) for key in ("titles", "units")
    )
    traces = {(titles[at], units[at], at): _Trace(row, fs_hz) for at, row in enumerate(rows)}
    ticks = np.ravel([] if own("comtick") is None else own("comtick"))
    return _Block(
        traces, [(text, (tick - 1) / fs_hz) for text, tick in zip(_texts(own("comtext")), ticks, strict=False)]
    )


def _joined(blocks: list[_Block], reading: Reading) -> Contents:
    """Put the blocks on one clock, with the pauses between them as gaps. Each channel is a stream."""
    if not (blocks := [block for block in blocks if block.traces]):
        raise UnreadableError("holds no samples. Export it again.")
    rates_hz = [trace.fs_hz for block in blocks for trace in block.traces.values()]
    for fs_hz in rates_hz:
        check_rate(fs_hz)
    fastest_hz, spans = max(rates_hz), []
    for block in blocks:
        longest = max(block.traces.values(), key=lambda trace: len(trace.stored) / trace.fs_hz)
        length = math.ceil(len(longest.stored) * fastest_hz / longest.fs_hz)
        spans.append((seconds_between(blocks[0].started_at, block.started_at), length, longest.read))
    starts_s = on_one_clock(spans, fastest_hz, reading.notes)[2]
    channels: dict[int, list[tuple[float, str, str, _Trace]]] = {}
    for start_s, block in zip(starts_s, blocks, strict=True):
        for (name, unit, number), trace in block.traces.items():
            channels.setdefault(number, []).append((start_s, name, unit, trace))
    events = [
        Phase(text, at_s + late_s, at_s + late_s)
        for at_s, it in zip(starts_s, blocks, strict=True)
        for text, late_s in it.comments
    ]
    streams = _by_rate([_stream(channels[number]) for number in sorted(channels)])
    return Contents(streams, started_at=blocks[0].started_at, events=events)


def _stream(parts: list[tuple[float, str, str, _Trace]]) -> Stream:
    """Give one channel from its start, name, unit and samples in each block."""
    _, name, unit, first = parts[0]
    spans = [(round(start_s * first.fs_hz), len(trace.stored), trace.read) for start_s, _, _, trace in parts]
    stream = Stream((name,), spans[-1][0] + spans[-1][1], placed(spans), float(first.fs_hz), (unit,))
    if any(trace.fs_hz != first.fs_hz for *_, trace in parts):
        return replace(stream, faults={0: "changes its rate between blocks. Export each block to a file of its own."})
    return stream


def _by_rate(channels: list[Stream]) -> list[Stream]:
    """Join the channels of one rate and length, so that several leads are read together."""
    groups: dict[tuple[float | None, int], list[Stream]] = {}
    for channel in channels:
        groups.setdefault((channel.fs_hz, channel.length), []).append(channel)
    return [side_by_side(group) for group in groups.values()]
