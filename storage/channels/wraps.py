"""Samples that ran over the end of their integer range, and came back in at its other end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatlake.analysis.signals import Floats
from beatlake.storage.channels.streams import Stream, ranges, spread

_EXCERPT_ROWS = 8192
_BITS = (8, 10, 11, 12, 14, 16, 18, 19, 20, 22, 24, 32)


def unwrapped(stream: Stream, columns: list[int], notes: list[str]) -> Stream:
    """Give the stream with those of `columns` made continuous that wrap around, and note which they are."""
    excerpts = [stream.read(columns, *span) for span in spread(stream.length, _EXCERPT_ROWS, 4)]
    turns: dict[int, tuple[np.ndarray, Floats]] = {}
    for column, values in zip(
        columns, np.concatenate([np.c_[it, it[:, :3] * np.nan] for it in excerpts], 1), strict=True
    ):
        if period := _period(values):
            turns[column] = _turns(stream, column, period)
            notes.append(f"{stream.label(column)} wraps around its integer range, which was undone")
    if not turns:
        return stream

    def read(wanted: Sequence[int], start: int, stop: int) -> Floats:
        samples = np.array(stream.read(wanted, start, stop))
        for row, column in zip(samples, wanted, strict=True):
            if column in turns:
                rows, offsets = turns[column]
                row += offsets[np.searchsorted(rows, np.arange(start, stop), "right")]
        return samples

    return replace(stream, read=read)


def _period(values: Floats) -> float | None:
    """Give the size of the range around which samples wrap, if they do.

    They then fill a range of a power of two steps, and their leaps across it vanish when that is added. An amplifier
    that swings from rail to rail leaps too, but always between the same two values.
    """
    values = values[np.isfinite(values)]
    if len(values) < 64 or not (span := np.ptp(values)):
        return None
    steps = np.diff(values)
    if not 2 <= len(leaps := np.flatnonzero(np.abs(steps[1:-1]) > 0.6 * span) + 1) < 0.2 * len(steps):
        return None
    is_whole = np.all(values == values.round())
    last_digit = 1.0 if is_whole else np.diff(np.unique(values)).min()
    period = next((last_digit * 2.0**bits for bits in _BITS if 0.9 < span / (last_digit * 2.0**bits) < 1.001), None)
    if period is None or np.mean(np.abs(steps[leaps]) == span) > 0.5:
        return None
    mended = steps - period * np.round(steps / period)
    bends = np.abs(mended[leaps] - (mended[leaps - 1] + mended[leaps + 1]) / 2)
    return float(period) if np.median(np.abs(mended[leaps])) < 0.3 * period > 2 * np.median(bends) else None


def _turns(stream: Stream, column: int, period: float) -> tuple[np.ndarray, Floats]:
    """Give the rows at which a column wraps, and what to add to it before the first of them and after each."""
    rows, turns, last = [], [np.zeros(1)], np.nan
    for start, stop in ranges(stream.length):
        values = stream.read([column], start, stop)[0]
        if len(present := np.flatnonzero(np.isfinite(values))):
            counts = np.nan_to_num(np.round(np.diff(values[present], prepend=last) / period))
            rows.append(start + present[counts != 0])
            turns.append(counts[counts != 0])
            last = values[present[-1]]
    return np.concatenate(rows), -period * np.cumsum(np.concatenate(turns))
