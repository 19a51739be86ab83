"""Give each channel its role: from the user's word, else its name, else its data."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from beatlake.analysis.recognise import interval_unit, move_together, series_kind, waveform_kind
from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import MIN_FS_HZ, UnreadableError, check_channels
from beatlake.storage.channels.names import Role, plain, role_of, roles_of
from beatlake.storage.channels.streams import Reading, Stream
from beatlake.storage.channels.timing import NoRateError, check_sound, on_even_grid

HEART_ROLES: tuple[Role, ...] = ("ppg", "ecg", "rr")
_UNSETTLED = ("unknown", "cardiac", "bpm")
_MOST_EXAMINED = 32
_EXCERPT_S = 40
_EXCERPT_ROWS = 60_000


@dataclass
class Cast:
    """A stream, and the role of each of its channels, as in the cast of a play.

    `inferred` holds the roles that were recognised from the data and not from a name.
    """

    stream: Stream
    roles: list[Role]
    inferred: set[Role] = field(default_factory=set)

    def columns(self, *roles: str) -> list[int]:
        """Give the numbers of the channels that have one of these roles."""
        return [column for column, role in enumerate(self.roles) if role in roles]

    def usable(self, *roles: str) -> list[int]:
        """Give the same as `columns` without the empty channels, unless there are no others."""
        columns = self.columns(*roles)
        empty = self.stream.blank - self.stream.faults.keys()
        return [column for column in columns if column not in empty] or columns


def cast_by_name(streams: list[Stream], reading: Reading, is_main: bool = True) -> list[Cast]:
    """Give each channel the role that the user set for it, or else the one that its name suggests.

    `is_main` is false for a file beside the record's main one. Of the user's settings, only those for the accelerometer
    and the times apply to such a file.
    """
    options = reading.options
    check_channels(sum(len(stream.names) for stream in streams))
    casts = [_named(_with_given_names(stream, reading) if is_main else stream, reading) for stream in streams]
    channels = [(cast, column) for cast in casts for column in range(len(cast.roles))]
    given: dict[Role, tuple[str | int, ...]] = {role: options.channels(role) for role in (*HEART_ROLES, "acc")}
    given["time"] = () if options.time_column is None else (options.time_column,)
    for role, wanted in given.items():
        if not wanted or not (is_main or role in ("acc", "time")):
            continue
        chosen = [
            (cast, column)
            for number, (cast, column) in enumerate(channels, 1)
            if any(_is_called(cast.stream.label(column), number, name) for name in wanted)
        ]
        if not chosen and wanted != ("",):
            if is_main and role != "acc":
                reading.notes.append(f"has no channel {' or '.join(map(repr, wanted))}, which {_key(role)} names")
            continue
        for cast, column in channels:
            if cast.roles[column] == role or (role, cast.roles[column]) == ("time", "counter"):
                cast.roles[column] = "other"
        for cast, column in chosen:
            cast.roles[column] = role
    return casts


def cast_by_data(casts: list[Cast], reading: Reading, file_name: str, has_beats: bool) -> None:
    """Look at the values of the channels whose names tell nothing, and change their roles in `casts`.

    If named channels already give what was asked for, only those with a vague name such as `pulse` are examined. If no
    PPG, ECG or intervals are found in the end, the file is refused. `file_name` may hint at what a lone channel is, and
    `has_beats` tells that the file gave beats directly.
    """
    wanted = (signal,) if (signal := reading.options.signal) else HEART_ROLES
    is_served = any(cast.columns(*wanted) for cast in casts) or (has_beats and "rr" in wanted)
    if is_served and signal:
        return
    looked_at = ("cardiac",) if is_served else _UNSETTLED
    open_ = [(cast, column) for cast in casts for column in cast.columns(*looked_at) if column not in cast.stream.blank]
    open_ = sorted(open_, key=lambda entry: entry[0].roles[entry[1]] != "cardiac")[:_MOST_EXAMINED]
    hint = signal or role_of(file_name)
    verdicts, errors = [], []
    for cast, column in open_:
        try:
            verdicts.append(_examine(cast, column, reading, hint if len(open_) == 1 else "unknown"))
        except UnreadableError as error:
            verdicts.append(None)
            errors.append(error)
    for role in HEART_ROLES:
        found = [entry for entry, verdict in zip(open_, verdicts, strict=True) if verdict == role]
        found = [(cast, column) for cast, column in found if cast.roles[column] == "cardiac"] or found
        if not found or any(cast.columns(role) for cast in casts):
            continue
        if len(found) > 1 and not _are_one_signal(found, role, reading):
            labels = ", ".join(cast.stream.label(column) for cast, column in found)
            raise UnreadableError(
                f"several channels look like {role.upper()} ({labels}). Name yours as {role} in cohort.toml."
            )
        for cast, column in found:
            cast.roles[column] = role
            cast.inferred |= set() if signal == role and len(open_) == 1 else {role}
    if not is_served and not any(cast.columns(*wanted) for cast in casts):
        rates = [
            cast.stream.label(column)
            for (cast, column), verdict in zip(open_, verdicts, strict=True)
            if verdict == "bpm"
        ]
        raise _refusal(casts, signal, rates) if rates or not errors else errors[0]


def _key(role: Role) -> str:
    return "time_column" if role == "time" else role


def _is_called(label: str, number: int, name: str | int) -> bool:
    """Tell whether the user's `name`, which may be a number from 1, means the channel with this label and number."""
    if isinstance(name, int):
        return name == number
    return bool(name) and (plain(name) == plain(label) or re.match(rf"(?i){re.escape(name)} [A-Z]", label) is not None)


def _with_given_names(stream: Stream, reading: Reading) -> Stream:
    """Name the channels of a file that names none, from `columns` in cohort.toml."""
    if not (layouts := reading.options.layouts) or any(stream.names):
        return stream
    count = len(stream.names) - (len(stream.names) - 1 in stream.blank)
    if names := next((layout for layout in layouts if len(layout) == count), None):
        return replace(stream, names=(*names, "")[: len(stream.names)])
    if count == 1:
        return stream
    raise UnreadableError(f"has {count} channels, and columns in cohort.toml has no list of that length. Add one.")


def _named(stream: Stream, reading: Reading) -> Cast:
    """Give a stream's channels the roles of their names, and recognise a table's unnamed counters and times."""
    roles = roles_of(stream.names, stream.units, stream.is_table)
    stated = {column: role for column, role in enumerate(stream.roles) if role != "unknown"}
    is_alone = len(roles) - len(stream.blank - stream.faults.keys()) == 1
    for column, role in enumerate(roles):
        if column in stated:
            roles[column] = stated[column]
        elif not stream.is_table:
            roles[column] = "other" if role in ("time", "counter", "rr") else role
        elif column in stream.clocks:
            roles[column] = "time"
        elif role in ("time", "counter") and column in stream.blank and column not in stream.faults:
            roles[column] = "other"
        elif is_alone:
            roles[column] = "unknown" if role in ("time", "counter") else role
        elif role in ("unknown", "counter") and column not in stream.blank:
            roles[column] = _role_by_steps(stream.head(column), role, "time" in roles)
    return Cast(stream, roles)


def _role_by_steps(values: Floats, role: Role, is_timed: bool) -> Role:
    """Recognise a column that only rises: it counts the rows or gives their times."""
    steps = np.diff(values)
    if len(steps) > 1 and np.mean(steps == 1) > 0.9:
        return "counter"
    if len(steps) > 1 and steps.min() >= 0 and np.count_nonzero(steps) > max(1, len(steps) // 100):
        return "other" if is_timed or role == "counter" else "time"
    return "unknown" if role == "unknown" or np.mean(steps < 0) > 0.2 else role


def _examine(cast: Cast, column: int, reading: Reading, hint: str) -> str | None:
    """Say what one channel holds. The hint, from `--signal` or the file's name, counts where the data allows it."""
    stream = cast.stream
    check_sound(stream, [column])
    values = stream.head(column, _EXCERPT_ROWS)
    is_timed = bool(cast.columns("time"))
    series = series_kind(values) if stream.is_table or cast.roles[column] == "bpm" else None
    if series == "bpm" and (cast.roles[column] == "bpm" or not (is_timed or stream.fs_hz or reading.options.fs_hz)):
        return "bpm"
    if stream.is_table and not stream.fs_hz and interval_unit(values[values > 0]):
        if is_timed and _has_a_row_per_beat(cast, values):
            return "rr"
        is_hinted = hint == "rr" and np.mean(np.diff(values, prepend=np.inf) > 0) < 0.95  # beat times only rise
        if not is_timed and (is_hinted or (series == "rr" and _is_surely_intervals(values, reading, hint))):
            return "rr"
    try:
        excerpts, fs_hz = _excerpts(cast, [column], reading)
    except UnreadableError as error:
        if series == "bpm":
            return "bpm"
        if isinstance(error, NoRateError) and not is_timed and interval_unit(values):
            raise UnreadableError(f"{error} If these are intervals, pass --signal rr.") from None
        raise
    kind = waveform_kind([excerpt[0] for excerpt in excerpts], fs_hz) if fs_hz >= MIN_FS_HZ else None
    if series == "bpm" and kind is None:
        return "bpm"
    if hint in ("ppg", "ecg") and (hint == reading.options.signal or not (kind or cast.roles[column] == "bpm")):
        return hint
    return kind


def _is_surely_intervals(values: Floats, reading: Reading, hint: str) -> bool:
    """Tell whether values in the range of intervals are not just a sensor's noise, such as counts around 512.

    Where the user's settings suggest a waveform, each value must also correlate with the next, as a heart's intervals
    do.
    """
    if not reading.options.fs_hz and hint not in ("ppg", "ecg"):
        return True
    level = np.clip(values, *np.quantile(values, [0.05, 0.95]))
    level -= level.mean()
    is_named_waveform = hint in ("ppg", "ecg") and hint != reading.options.signal
    return not is_named_waveform and bool(level[1:] @ level[:-1] > 0.2 * (level @ level))


def _has_a_row_per_beat(cast: Cast, values: Floats) -> bool:
    """Tell whether the times, in seconds or ms, advance by about one of these values a row."""
    usual = np.median(values[values > 0])
    usual_s = usual / 1000 if usual > 10 else usual
    for column in cast.columns("time"):
        times = cast.stream.head(column)
        span = min(8, len(times) - 1)
        step = np.median(times[span:] - times[:-span]) / span if span else 0
        scales = (1,) if column in cast.stream.clocks else (1, 1e-3)
        # Milliseconds at 1 kHz also step by about 1, but evenly.
        if any(0.7 < step * scale / usual_s < 1.5 for scale in scales) and np.ptp(np.diff(times)) > 1e-6 * step:
            count = min(len(times), len(values))
            is_summed = np.abs(np.diff(times[:count]) / step - values[1:count] / usual) < 0.005
            return series_kind(values) == "rr" or bool(is_summed.mean() > 0.9)
    return False


def _excerpts(cast: Cast, columns: list[int], reading: Reading) -> tuple[list[Floats], float]:
    """Read up to five evenly spread excerpts of shape (columns, samples), and give their sampling rate."""
    timed = on_even_grid(cast.stream, cast.roles, columns, replace(reading, notes=[]))
    size = min(round(_EXCERPT_S * timed.fs_hz), timed.length)
    starts = np.linspace(0, timed.length - size, min(round(timed.length / max(size, 1)), 5)).astype(int).tolist()
    return [timed.read(start, start + size) for start in starts], timed.fs_hz


def _are_one_signal(found: list[tuple[Cast, int]], role: Role, reading: Reading) -> bool:
    """Tell whether several channels that look like one kind of signal can be used together.

    ECG leads always can, since only a heart gives that shape. Channels that look like a pulse must move together,
    because an accelerometer's steps can look like one too.
    """
    if role == "rr" or any(cast is not found[0][0] for cast, _ in found):
        return False
    return role == "ecg" or move_together(*_excerpts(found[0][0], [column for _, column in found], reading))


def _refusal(casts: list[Cast], signal: str | None, rates: list[str]) -> UnreadableError:
    """Word the error for a file without a usable channel. `rates` are the channels that hold heart rates."""
    if rates:
        return UnreadableError(
            f"{rates[0]!r} holds heart rates in bpm, not a waveform or intervals, and HRV cannot come from those. "
            "Export the raw signal; if this is one, name it as ppg or ecg in cohort.toml."
        )
    labels = [cast.stream.label(column) for cast in casts for column in range(len(cast.roles))]
    found = ", ".join(label[:40] for label in labels[:24]) + ", ..." * (len(labels) > 24)
    if signal:
        return UnreadableError(f"no {signal.upper()} among its channels ({found}). Name it as {signal} in cohort.toml.")
    return UnreadableError(
        f"no PPG, ECG or RR was recognised among its channels ({found}). Pass --signal, or name the channel as ppg, "
        "ecg or rr in cohort.toml."
    )
