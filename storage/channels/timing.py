"""When a stream's samples were taken: from a column of times, a counter, the header or the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Literal

import numpy as np

from beatlake.analysis.dsp.resample import fit_grid
from beatlake.analysis.errors import RecordError
from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import UnreadableError, check_duration, check_rate
from beatlake.storage.channels.names import SECONDS, Role, role_of, time_unit, words
from beatlake.storage.channels.streams import Reading, Spool, Stream, ranges

_USUAL_HZ = (14.0, 2500.0)  # a span under a thousandfold, so that one unit of time at most can fit
UNIX_S = (1e9, 2.6e9)  # 2001 to 2052
_DAY_COUNTS = {datetime(1899, 12, 30): (36000, 56000), datetime(1970, 1, 1): (730000, 750000)}  # Excel and MATLAB
_MATLAB_1970 = 719529
_MOST_BACKWARD_S = 0.1  # stamps jitter by this much; a longer step back is another recording or a reset
_TOLERANCE = 0.02
_FEWEST_TICKS = 12  # a rate from fewer distinct stamps, each shared by many samples, is off by over 1 %
_WITHOUT_TIMES = 'To do without the times, set time_column = "" and pass --fs.'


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


def time_columns(stream: Stream, roles: Sequence[Role], near: int) -> list[int]:
    """List the columns of times, with the best one for the channel in column `near` first.

    Best is a column that names the same sensor, then a device's own clock, which is steadier than a phone's, then one
    that states its unit, and then the nearest to the left.
    """

    def rank(column: int) -> tuple[bool, bool, int, int]:
        name = words(stream.names[column]).split()
        is_own = any(role_of(word) == roles[near] != "unknown" for word in name)
        stated = 1 if column in stream.clocks else 0 if time_unit(stream.names[column], stream.unit(column)) else 2
        return not is_own, not {"sensor", "device"} & set(name), stated, (near - column) % len(roles)

    return sorted((column for column, role in enumerate(roles) if role == "time"), key=rank)


def on_even_grid(stream: Stream, roles: Sequence[Role], columns: Sequence[int], reading: Reading) -> Timed:
    """Put the channels in `columns` on an even grid. `roles` has the role of each of the stream's channels.

    The rate comes from a column of times, else from the file's header, else from the user. A contradiction between them
    is added to the reading's notes.
    """
    given_hz, timed, errors = reading.options.fs_hz, None, []
    for column in time_columns(stream, roles, columns[0]):
        try:
            timed = timed or _by_times(stream, column, columns, reading)
        except UnreadableError as error:
            errors.append(error)
    lacks_rate = all(isinstance(error, NoRateError) for error in errors)
    if timed is None and errors and not (lacks_rate and (stream.fs_hz or given_hz)):
        raise errors[0]
    if timed is None:
        timed = _by_rate(stream, roles, columns, reading)
    elif stream.fs_hz and _differ(stream.fs_hz, timed):
        reading.notes.append(
            f"the file states {stream.fs_hz:g} Hz, but its times give {_mean_hz(timed):g} Hz, which is used"
        )
    if given_hz and _differ(given_hz, timed) and roles[columns[0]] != "acc":
        reading.notes.append(f"--fs {given_hz:g} contradicts the file's {_mean_hz(timed):g} Hz, which is used")
    check_rate(timed.fs_hz)
    check_duration(timed.length / timed.fs_hz)
    return replace(timed, started_at=start_of(stream, roles) or timed.started_at)


def start_of(stream: Stream, roles: Sequence[Role]) -> datetime | None:
    """Give the first row's clock time, from a column of dates or of seconds since 1970."""
    for column in sorted((c for c, role in enumerate(roles) if role == "time"), key=lambda c: c not in stream.clocks):
        if not len(values := stream.head(column, 512)):
            continue
        if column in stream.clocks:
            if origin := stream.clocks[column].origin:
                return origin + timedelta(seconds=values[0])
        elif (unit := _epoch_unit(values)) == "d":
            origin = next(day for day, (low, high) in _DAY_COUNTS.items() if low < values[0] < high)
            return origin + timedelta(days=values[0] - _MATLAB_1970 * (origin.year == 1970))
        elif unit and time_unit(stream.names[column], stream.unit(column)) in (None, unit):
            return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=values[0] * SECONDS[unit])
    return None


def stated_unit(stream: Stream, column: int, reading: Reading) -> str | None:
    """Give the unit of a column of times as the user or the file states it, or None if neither does."""
    if column in stream.clocks:
        return "s"
    return reading.options.time_unit or time_unit(stream.names[column], stream.unit(column))


def _unknown_unit(stream: Stream, column: int) -> UnreadableError:
    return UnreadableError(
        f"the unit of its times in {stream.label(column)!r} is unknown. Set time_unit in cohort.toml, "
        "or pass --fs if they count samples."
    )


def check_sound(stream: Stream, columns: Sequence[int]) -> None:
    """Refuse the file if one of these columns is faulty or empty."""
    for column in columns:
        if column in stream.faults:
            raise UnreadableError(f"{stream.label(column)!r} {stream.faults[column]}")
        if column in stream.blank:
            raise UnreadableError(f"{stream.label(column)!r} holds no values. Export it again.")


def _mean_hz(timed: Timed) -> float:
    return timed.recorded_fs_hz or timed.fs_hz


def _differ(fs_hz: float, timed: Timed) -> bool:
    return abs(fs_hz / _mean_hz(timed) - 1) > _TOLERANCE


def _by_rate(stream: Stream, roles: Sequence[Role], columns: Sequence[int], reading: Reading) -> Timed:
    """Time the channels by the stated or given rate. Where a counter of samples skips, they get a gap."""
    if not (fs_hz := stream.fs_hz or reading.options.fs_hz):
        found = ", ".join(map(stream.label, range(min(len(stream.names), 12))))
        raise NoRateError(
            f"no sampling rate. The file has no time column ({found}); pass --fs or set fs_hz in cohort.toml."
        )
    source: Literal["header", "user"] = "header" if stream.fs_hz else "user"
    for column in (column for column, role in enumerate(roles) if role == "counter" and column not in stream.faults):
        counts = stream.head(column)
        if len(counts) > 16 and np.mean(np.diff(counts) == 1) > 0.9:
            # Where a counter skips, samples were lost. It may be only a few bits wide.
            period = (
                2.0 ** np.ceil(np.log2(counts.max() + 1)) if counts.max() != counts[-1] or counts.max() < 16 else None
            )
            try:
                return replace(
                    _gridded(stream, column, columns, 1 / fs_hz, period, reading), fs_source=source, first_s=None
                )
            except UnreadableError:
                continue
    return Timed(partial(stream.read, columns), stream.length, fs_hz, source)


def _by_times(stream: Stream, column: int, columns: Sequence[int], reading: Reading) -> Timed:
    """Time the channels in `columns` by the times in `column`."""
    if column in stream.faults:
        raise UnreadableError(f"{stream.label(column)!r} {stream.faults[column]} {_WITHOUT_TIMES}")
    known_hz = stream.fs_hz or reading.options.fs_hz
    unit = stated_unit(stream, column, reading) or _unit_from_steps(stream, column, known_hz)
    if unit is None or (unit == "samples" and not known_hz):
        raise _unknown_unit(stream, column)
    scale_s = 1 / known_hz if unit == "samples" and known_hz else SECONDS[unit]
    period = 86400.0 if column in stream.clocks and stream.clocks[column].wraps else None
    timed = _gridded(stream, column, columns, scale_s, period, reading)
    return replace(timed, fs_source="header" if stream.fs_hz else "user") if unit == "samples" else timed


def _unit_from_steps(stream: Stream, column: int, known_hz: float | None) -> str | None:
    """Take the one unit that gives a usual rate. Steps of exactly 1 may as well count samples."""
    values = stream.read([column], 0, min(stream.length, 1 << 15))[0]
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 2 or not (times := values[rows])[-1] > times[0]:
        return "s"  # whatever the unit, such times are refused for what they are
    if unit := _epoch_unit(times):
        return unit
    span = max(len(rows) // 4, 1)
    step = np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span])) or np.ptp(times) / len(values)
    if np.median(np.diff(times)) == 1 and np.all(times == times.round()) and np.diff(times).min() == 1:
        return "samples"
    rates_hz = {unit: 1 / (step * SECONDS[unit]) for unit in ("s", "ms", "us", "ns")}
    agreeing = [unit for unit, fs_hz in rates_hz.items() if known_hz and abs(fs_hz / known_hz - 1) < 0.2]
    usual = [unit for unit, fs_hz in rates_hz.items() if _USUAL_HZ[0] <= fs_hz <= _USUAL_HZ[1]]
    return next(iter(agreeing + usual), None)


def _epoch_unit(times: Floats) -> str | None:
    """Recognise times since 1970 by their size, unless their steps are those of a device's uptime."""
    step = np.ptp(times) / len(times)
    for unit in ("s", "ms", "us", "ns"):
        if UNIX_S[0] < times[0] * SECONDS[unit] < UNIX_S[1] and step * SECONDS[unit] < 5:
            return unit
    is_days = any(low < times[0] < high for low, high in _DAY_COUNTS.values()) and 0 < step < 3 / 86400
    return "d" if is_days else None


def _gridded(
    stream: Stream, column: int, columns: Sequence[int], scale_s: float, period: float | None, reading: Reading
) -> Timed:
    """Fit a grid to the times in `column`, and read `columns` on it.

    `scale_s` is the seconds per unit of those times. `period` is the value at which they start again, if they do.
    """
    times, first_s, first_row = _clean_times(stream, column, scale_s, period, reading)
    source, rows = stream.read, list(columns)
    if 10 * _FEWEST_TICKS < len(times) < 1 << 20 and _ticks(times) < _FEWEST_TICKS:
        raise NoRateError(f"its times in {stream.label(column)!r} are too coarse to give a rate. Pass --fs.")
    head = source(rows, first_row, first_row + min(len(times), 4096))
    if np.count_nonzero(np.diff(np.isnan(head).all(axis=0))) > 0.2 * np.isfinite(head).any(axis=0).sum():
        # These channels fill only some rows of a table that they share with faster ones.
        filled = Spool(reading.cleanup)
        for start, stop in ranges(len(times)):
            block = np.r_[times.read([0], start, stop), source(rows, first_row + start, first_row + stop)]
            filled.append(block[:, np.isfinite(block[1:]).any(axis=0)])
        times, source, rows, first_row = filled, filled.read, list(range(1, len(rows) + 1)), 0
        first_s += filled.read([0], 0, 1)[0, 0]

    def read_rows(start: int, stop: int) -> Floats:
        return source(rows, first_row + start, first_row + stop)

    if fs_hz := _exact_rate(times):
        return Timed(read_rows, len(times), fs_hz, "timestamps", first_s=first_s)
    try:
        grid = fit_grid(len(times), lambda start, stop: (times.read([0], start, stop)[0], read_rows(start, stop)))
    except RecordError as error:
        raise UnreadableError(str(error)) from None
    return Timed(grid.read, grid.length, float(grid.fs_hz), "timestamps", grid.recorded_fs_hz, first_s)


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
                f"there. {_WITHOUT_TIMES}"
            )
        check_duration(rising_s[-1])
        if rows[-1] - last_row > len(rows):
            rising_s = np.interp(np.arange(last_row + 1, rows[-1] + 1), np.r_[last_row, rows], np.r_[last_s, rising_s])
        spool.append(rising_s[np.newaxis])
        last_row, last_value, last_s = int(rows[-1]), values[-1], rising_s[-1]
    return spool, origin * scale_s, first_row
