"""Put a stream's channels on an even grid by a column of times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from beatlake.analysis.dsp.resample import fit_grid
from beatlake.analysis.errors import RecordError
from beatlake.analysis.signals import Floats
from beatlake.storage.channels.facts import Fact
from beatlake.storage.channels.limits import UnreadableError, check_duration
from beatlake.storage.channels.streams import Reading, Spool, Stream, ranges

WITHOUT_TIMES = 'If the rows are in order and none is missing, set time_column = "" and pass --fs.'
_MOST_BACKWARD_S = 0.1  # stamps jitter by this much; a longer step back is another recording or a reset
_FEWEST_TICKS = 12  # a rate from fewer distinct stamps, each shared by many samples, is off by over 1 %


class NoRateError(UnreadableError):
    """Nothing in the file tells its rate, so a rate from the user would do."""


@dataclass(frozen=True)
class Timed:
    """Some channels of a stream on an even grid.

    `read(start, stop)` gives an array of shape (channels, samples). The other fields mean what they do in a `Track`.
    """

    read: Callable[[int, int], Floats]
    length: int
    fs_hz: float
    fs_source: Literal["header", "timestamps", "user"]
    recorded_fs_hz: float | None = None
    first_s: float | None = None  # the first sample's time, as the file's column counts it
    started_at: datetime | None = None
    unit: Fact[str] | None = None  # of the column of times
    rows_per_sample: float = 1.0  # above 1 for a channel that fills only some rows of a table

    @property
    def row_hz(self) -> float:
        """The mean rate of the table's rows, which is what a header or the user speaks of."""
        return (self.recorded_fs_hz or self.fs_hz) * self.rows_per_sample


def _is_sparse(head: Floats) -> bool:
    """Tell from their first rows, of shape (channels, rows), whether channels share a table with faster ones."""
    return bool(np.count_nonzero(np.diff(np.isnan(head).all(axis=0))) > 0.2 * np.isfinite(head).any(axis=0).sum())


def gridded(
    stream: Stream, column: int, columns: Sequence[int], scale_s: float, period: float | None, reading: Reading
) -> Timed:
    """Fit a grid to the times in `column`, and read `columns` on it.

    `scale_s` is the seconds per unit of those times. `period` is the value at which they start again, if they do.
    """
    times, first_s, first_row = _clean_times(stream, column, scale_s, period, reading)
    source, rows = stream.read, list(columns)
    if 10 * _FEWEST_TICKS < len(times) < 1 << 20 and _ticks(times) < _FEWEST_TICKS:
        raise NoRateError(f"its times in {stream.label(column)!r} are too coarse to give a rate. Pass --fs.")
    share = 1.0
    if _is_sparse(source(rows, first_row, first_row + min(len(times), 4096))):
        filled = Spool(reading.cleanup)
        for start, stop in ranges(len(times)):
            block = np.r_[times.read([0], start, stop), source(rows, first_row + start, first_row + stop)]
            filled.append(block[:, np.isfinite(block[1:]).any(axis=0)])
        share = len(times) / len(filled)
        times, source, rows, first_row = filled, filled.read, list(range(1, len(rows) + 1)), 0
        first_s += filled.read([0], 0, 1)[0, 0]

    def read_rows(start: int, stop: int) -> Floats:
        return source(rows, first_row + start, first_row + stop)

    if fs_hz := _exact_rate(times):
        return Timed(read_rows, len(times), fs_hz, "timestamps", first_s=first_s, rows_per_sample=share)
    try:
        grid = fit_grid(len(times), lambda start, stop: (times.read([0], start, stop)[0], read_rows(start, stop)))
    except RecordError as error:
        raise UnreadableError(str(error)) from None
    return Timed(
        grid.read, grid.length, float(grid.fs_hz), "timestamps", grid.recorded_fs_hz, first_s, rows_per_sample=share
    )


def _exact_rate(times: Spool) -> float | None:
    """Give the rate of times that are perfectly even, as most files' are. They need no fitting."""
    if len(times) < 2 or not (step_s := times.read([0], len(times) - 1, len(times))[0, 0] / (len(times) - 1)) > 0:
        return None
    for start, stop in ranges(len(times)):
        if np.abs(times.read([0], start, stop)[0] / step_s - np.arange(start, stop)).max() > 1e-3:
            return None
    return float(f"{1 / step_s:.7g}")


def _ticks(times: Spool) -> int:
    """Count how often the time advances from one row to the next."""
    return int(np.count_nonzero(np.diff(times.read([0], 0, len(times)))))


def _clean_times(
    stream: Stream, column: int, scale_s: float, period: float | None, reading: Reading
) -> tuple[Spool, float, int]:
    """Give seconds that never decrease, from the first row with a time to the last; and that time and its row.

    Rows without a time, as between the stamps of packets, are spread evenly.
    """
    spool, origin, first_row = Spool(reading.cleanup), np.nan, 0
    last_row, last_value, last_s = 0, np.nan, 0.0
    for start, stop in ranges(stream.length):
        values = stream.read([column], start, stop)[0]
        if not len(rows := start + np.flatnonzero(np.isfinite(values))):
            continue
        values = values[rows - start] if len(rows) < len(values) else values
        if np.isnan(origin):
            origin = last_value = values[0]
            first_row, last_row = int(rows[0]), int(rows[0]) - 1
        if period:
            values = values + period * np.cumsum(np.ceil(-np.diff(values, prepend=last_value) / period - 1e-3).clip(0))
        time_s = (values - origin) * scale_s
        rising_s = np.maximum(np.maximum.accumulate(time_s), last_s)
        if (back_s := rising_s - time_s).max() > _MOST_BACKWARD_S:
            row = rows[np.argmax(back_s > _MOST_BACKWARD_S)] + 1
            raise UnreadableError(
                f"its times in {stream.label(column)!r} go back at data row {row}. Sort the rows, or split the file "
                f"there. {WITHOUT_TIMES}"
            )
        check_duration(rising_s[-1])
        if rows[-1] - last_row > len(rows):
            rising_s = np.interp(np.arange(last_row + 1, rows[-1] + 1), np.r_[last_row, rows], np.r_[last_s, rising_s])
        spool.append(rising_s[np.newaxis])
        last_row, last_value, last_s = int(rows[-1]), values[-1], rising_s[-1]
    return spool, origin * scale_s, first_row
