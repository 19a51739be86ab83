"""Columns of times: which one to use, its unit, and the clock time at which it starts."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from beatlake.analysis.signals import Floats
from beatlake.storage.channels.names import SECONDS, Role, role_of, time_unit, words
from beatlake.storage.channels.streams import Reading, Stream

UNIX_S = (1e9, 2.6e9)  # 2001 to 2052
_USUAL_HZ = (14.0, 2500.0)  # a span under a thousandfold, so that one unit of time at most can fit
_DAY_COUNTS = {datetime(1899, 12, 30): (36000, 56000), datetime(1970, 1, 1): (730000, 750000)}  # Excel and MATLAB
_MATLAB_1970 = 719529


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


def start_of(stream: Stream, roles: Sequence[Role]) -> datetime | None:
    """Give the first row's clock time, from a column of dates or of seconds since 1970."""
    for column in sorted((c for c, role in enumerate(roles) if role == "time"), key=lambda c: c not in stream.clocks):
        if not len(values := stream.head(column, 512)):
            continue
        if column in stream.clocks:
            if origin := stream.clocks[column].origin:
                return origin + timedelta(seconds=values[0])
        elif (unit := epoch_unit(values)) == "d":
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


def unit_from_steps(stream: Stream, column: int, known_hz: float | None) -> str | None:
    """Take the one unit that gives a usual rate. Steps of exactly 1 may as well count samples."""
    values = stream.read([column], 0, min(stream.length, 1 << 15))[0]
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 2 or not (times := values[rows])[-1] > times[0]:
        return "s"  # whatever the unit, such times are refused for what they are
    if unit := epoch_unit(times):
        return unit
    span = max(len(rows) // 4, 1)
    step = np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span])) or np.ptp(times) / len(values)
    if np.median(np.diff(times)) == 1 and np.all(times == times.round()) and np.diff(times).min() == 1:
        return "samples"
    rates_hz = {unit: 1 / (step * SECONDS[unit]) for unit in ("s", "ms", "us", "ns")}
    if times[-1] < 2 and step < 1e-6:  # a spreadsheet's time of day
        rates_hz["d"] = 1 / (step * SECONDS["d"])
    agreeing = [unit for unit, fs_hz in rates_hz.items() if known_hz and abs(fs_hz / known_hz - 1) < 0.2]
    usual = [unit for unit, fs_hz in rates_hz.items() if _USUAL_HZ[0] <= fs_hz <= _USUAL_HZ[1]]
    return next(iter(agreeing + usual), None)


def epoch_unit(times: Floats) -> str | None:
    """Recognise times since 1970 and serial dates by their size, unless their steps are those of a device's uptime."""
    step = np.median(steps) if np.median(steps := np.diff(times, append=times[-1])) > 0 else np.ptp(times) / len(times)
    for unit in ("s", "ms", "us", "ns"):
        if UNIX_S[0] < times[0] * SECONDS[unit] < UNIX_S[1] and step * SECONDS[unit] < 5:
            return unit
    return "d" if is_day_count(times[0]) and 0 < step < 3 / 86400 else None


def is_day_count(value: float) -> bool:
    """Tell whether a number could be a date of this century, as Excel or MATLAB count days."""
    return any(low < value < high for low, high in _DAY_COUNTS.values())
