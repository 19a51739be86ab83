"""From channels with roles to the tracks and intervals of a recording, on one clock."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from beatlake.analysis.detection import Detection
from beatlake.analysis.recognise import interval_unit
from beatlake.analysis.signals import Floats, Track, TrackKind
from beatlake.storage.channels.intervals import from_intervals
from beatlake.storage.channels.limits import MIN_FS_HZ, UnreadableError, about
from beatlake.storage.channels.names import SECONDS, plain, time_unit
from beatlake.storage.channels.roles import Cast
from beatlake.storage.channels.streams import Reading, placed, ranges, seconds_between
from beatlake.storage.channels.timing import Timed, check_sound, on_even_grid, start_of, stated_unit, time_columns

_MOST_INTERVALS = 10_000_000
_CLOCKS_AGREE_S = 10.0


@dataclass(frozen=True)
class Located:
    """A track before it is moved to the record's clock."""

    kind: TrackKind
    path: str
    channels: tuple[str, ...]
    timed: Timed
    inferred: bool
    offset_s: float  # from the start that its file states


def locate(kind: TrackKind, casts: list[Cast], path: str, start: datetime | None, reading: Reading) -> Located | None:
    """Find the channels of one kind and put them on an even grid, or give None if there are none.

    If streams of several rates have that kind, the fastest is used. `path` names the file in messages, and `start` is
    the clock time that the file states.
    """
    holders = [cast for cast in casts if cast.columns(kind)]
    if not holders:
        return None
    cast = max(holders, key=lambda cast: (cast.stream.fs_hz or 0, cast.stream.length))
    stream, columns = cast.stream, cast.usable(kind)[: 3 if kind == "acc" else None]
    check_sound(stream, columns)
    if stream.length < 2:
        raise UnreadableError("holds no samples. Export or copy it again.")
    timed = on_even_grid(stream, cast.roles, columns, reading)
    if (fs_hz := timed.recorded_fs_hz or timed.fs_hz) < MIN_FS_HZ and kind != "acc":
        raise UnreadableError(
            f"{stream.label(columns[0])!r} has {fs_hz:.3g} values a second, so it is not a waveform. "
            "Export the raw signal, or check --fs and time_unit."
        )
    started_at = timed.started_at or (start and start + timedelta(seconds=stream.offset_s))
    channels = tuple(map(stream.label, columns))
    return Located(kind, path, channels, replace(timed, started_at=started_at), kind in cast.inferred, stream.offset_s)


def delay_s(track: Located, first: Located) -> float:
    """Give how many seconds after `first` a track starts.

    Two columns of times are more precise than two clock times, so they are used unless the clocks show that they count
    from different origins.
    """
    by_clock = seconds_between(first.timed.started_at, track.timed.started_at)
    if track.timed.first_s is not None and first.timed.first_s is not None:
        by_column = track.timed.first_s - first.timed.first_s
        if by_clock is None or abs(by_clock - by_column) < _CLOCKS_AGREE_S:
            return by_column
    return track.offset_s - first.offset_s if by_clock is None else by_clock


def to_track(track: Located, delay_s: float) -> Track:
    """Move a track `delay_s` later, to the nearest sample, with NaN before its start."""
    timed, rows = track.timed, range(len(track.channels))
    shift = round(delay_s * timed.fs_hz)
    source = placed([(shift, timed.length, lambda _, start, stop: timed.read(start, stop))])
    length = timed.length + shift

    def read(start: int, stop: int) -> Floats:
        stop = max(min(stop, length), start)
        samples = np.empty((len(rows), stop - start))
        with about(track.path):
            for low, high in ranges(stop - start):  # resampling takes many times the memory of its result
                span = (start + low, start + high)
                samples[:, low:high] = source(rows, *span) if shift else timed.read(*span)
        samples[np.isinf(samples)] = np.nan
        return samples

    return Track(
        track.kind, track.channels, timed.fs_hz, length, read, timed.fs_source, timed.recorded_fs_hz, track.inferred
    )


def read_intervals(cast: Cast, reading: Reading) -> tuple[Detection, datetime | None]:
    """Read a stream's column of intervals as beats, and also give the clock time of its first row if it is known."""
    stream, column = cast.stream, cast.usable("rr")[0]
    # A faulty column without a name may be the times, and without them gaps would go unseen.
    check_sound(stream, [column, *(other for other in stream.faults if not stream.names[other])])
    if stream.length > _MOST_INTERVALS:
        raise UnreadableError(f"has over {_MOST_INTERVALS} rows of intervals, which is the limit. Split it.")

    def whole(column: int) -> Floats:
        return stream.read([column], 0, stream.length)[0]

    values, time_s = whole(column), None
    if timers := sorted(time_columns(stream, cast.roles, column), key=stream.faults.__contains__):
        check_sound(stream, timers[:1])
        time_s = _beat_times(cast, timers[0], whole(timers[0]), values, reading)
    blockers = [number for number, name in enumerate(stream.names) if plain(name) == "blocker"]  # Polar's mark
    bad = whole(blockers[0]) > 0 if blockers else None
    beats = from_intervals(values, reading.notes, time_unit(stream.names[column], stream.unit(column)), time_s, bad)
    return replace(beats, channel=stream.label(column)), start_of(stream, cast.roles)


def _beat_times(cast: Cast, column: int, times: Floats, values: Floats, reading: Reading) -> Floats | None:
    """Give the rows' times in seconds. Without a stated unit, it is the one in which they keep up with the beats."""
    stream, rows = cast.stream, np.flatnonzero(np.isfinite(times) & (values > 0))
    if len(rows) < 2 or not (unit := interval_unit(values[rows])):
        return None
    if column in stream.clocks and stream.clocks[column].wraps:
        times[rows] = np.unwrap(times[rows], period=86400)
    times = np.interp(np.arange(len(times)), rows, times[rows] - times[rows[0]])
    pace = times[rows[-1]] / (values[rows[1:]].sum() * SECONDS[unit])
    fitting = [name for name in ("s", "ms", "us", "ns") if 0.05 < pace * SECONDS[name] <= 50]
    if (name := stated_unit(stream, column, reading) or next(iter(fitting), None)) not in SECONDS:
        raise UnreadableError(
            f"its times in {stream.label(column)!r} do not fit its intervals. Set time_unit, or "
            'time_column = "", in cohort.toml.'
        )
    time_s = times * SECONDS[str(name)]
    if np.diff(time_s).min() < -_CLOCKS_AGREE_S:
        row = np.argmin(np.diff(time_s)) + 2
        raise UnreadableError(f"its times go back at data row {row}. Sort the rows, or split the file there.")
    return time_s
