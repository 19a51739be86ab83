"""The logs of a Siemens physiological monitoring unit: `.puls` and `.ecg`.

A log is a few settings, then the samples with codes among them, then a footer with the clock. Messages stand between
the codes 5002 and 6002, triggers are 5000 and 6000, and 5003 ends the samples.
A sample has 12 bits, and each lead of an ECG after the first has another 8192 added.
"""

import re
from datetime import timedelta

import numpy as np

from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.channels.names import Role
from beatlake.storage.channels.streams import NO_DATE, Contents, Reading, Stream, from_rows
from beatlake.storage.formats.file_names import split_name
from beatlake.storage.formats.loading import ascii_file

_MESSAGE = re.compile(rb"(?s)(?<!\S)5002\s(.*?)(?<!\S)6002(?!\S)")
_END = re.compile(rb"(?<!\S)5003(?!\S)")
_RATES_HZ = (50, 100, 200, 400)
_LEAD_STEP = 8192
_TRIGGER = 5000
_CLOCK_SLACK_S = 0.3
_SIGNALS: dict[str, tuple[str, Role]] = {"puls": ("PULS", "ppg"), "ecg": ("ECG", "ecg")}


def read_pmu(reading: Reading, path: str) -> Contents:
    """Give the pulse or the leads. The rate is the one that the count of samples and the footer's clock agree on."""
    content = ascii_file(reading.folder / path)
    settings = re.match(rb"\s*(\d+ +){4}(\d+ +(?=5002 ))?", content)
    if not settings:
        raise UnreadableError("is not a Siemens PMU log: it does not start with the settings. Copy it again.")
    parts = _MESSAGE.split(content[settings.end() :])
    traces, messages = parts[::2], parts[1::2]
    # What comes before the hardware's description is the unit's learning phase, before the log's clock starts.
    learnt = next((at + 1 for at, message in enumerate(messages) if b"uiHwRevision" in message), 0)
    trace, *footer = _END.split(b" ".join(traces[learnt:]), 1)
    if re.search(rb"[^\d\s]", trace):
        raise UnreadableError("damaged or truncated: there is text among its samples. Copy it again.")
    written = np.fromstring(trace.strip(), np.int32, sep=" ")
    values = written[(written < _TRIGGER) | (written >= _LEAD_STEP)]
    name, role = _signal(path, b" ".join(messages), settings[0], values)
    if role == "ecg" and not messages:
        values = values[1:]  # an ECG log has a fifth setting
    start_s, duration_s = _clock(b"".join(footer))
    rows = _leads(values, duration_s) if role == "ecg" else values[np.newaxis]
    stated = re.search(rb"SAMPLES_PER_SECOND *= *(\d+)", b" ".join(messages))
    fs_hz = _rate_hz(rows.shape[1], duration_s, int(stated[1]) if stated else None, reading)
    if fs_hz and duration_s and role != "ecg":
        rows = _with_triggers_filled(written, fs_hz, duration_s)[np.newaxis]
    names = tuple(f"{name}{lead + 1}" for lead in range(len(rows))) if role == "ecg" else (name,)
    stream = Stream(names, rows.shape[1], from_rows(rows), fs_hz, roles=(role,) * len(rows))
    return Contents([stream], started_at=NO_DATE + timedelta(seconds=start_s) if duration_s else None)


def _clock(footer: bytes) -> tuple[float, float | None]:
    """Give the log's start in seconds since midnight, by the scanner's clock, and its length by the unit's own."""
    times_s = {key.decode(): int(ms) / 1000 for key, ms in re.findall(rb"Log(\w+)Time: *(\d+)", footer)}
    for clock in ("MPCU", "MDH"):
        start_s, stop_s = times_s.get(f"Start{clock}"), times_s.get(f"Stop{clock}")
        if start_s is not None and stop_s is not None and start_s != stop_s:
            return times_s.get("StartMDH", start_s), (stop_s - start_s) % 86400
    return 0.0, None


def _with_triggers_filled(written: np.ndarray, fs_hz: float, duration_s: float) -> np.ndarray:
    """Give one channel's samples. Most units put a trigger between two samples, but some put it in place of one.

    The footer's clock tells which. Dropping a trigger that stands for a sample would shorten every interval.
    """
    kept = written[written <= _TRIGGER]
    is_sample = kept < _TRIGGER
    short_s, over_s = duration_s - is_sample.sum() / fs_hz, len(kept) / fs_hz - duration_s
    if short_s < max(3 * abs(over_s), _CLOCK_SLACK_S):
        return kept[is_sample]
    return np.interp(np.arange(len(kept)), np.flatnonzero(is_sample), kept[is_sample])


def _signal(path: str, messages: bytes, settings: bytes, values: np.ndarray) -> tuple[str, Role]:
    """Tell the signal from the log's messages, else from its extension, else from its settings and samples."""
    stated = re.search(rb"(?:LOGVERSION_|Logging )(PULS|ECG|RESP|EXT)", messages)
    kind = stated[1].decode().lower() if stated else split_name(path)[1]
    if kind in ("resp", "ext"):
        raise UnreadableError("is a scanner's log of breathing or triggers. List it under exclude in cohort.toml.")
    if kind not in _SIGNALS and np.any(values >= _LEAD_STEP):
        kind = "ecg"
    elif kind not in _SIGNALS and settings.split() == [b"1", b"2", b"40", b"280"]:
        kind = "puls"
    return _SIGNALS.get(kind, ("", "unknown"))


def _leads(values: np.ndarray, duration_s: float | None) -> np.ndarray:
    """Part the interleaved leads, into an array of shape (leads, samples). A lost value shifts none of the others."""
    lead = values // _LEAD_STEP
    if not lead.any():
        count = round(len(values) / (duration_s * _RATES_HZ[-1])) if duration_s else 0
        if count not in (1, 2, 4):
            raise UnreadableError("neither its samples nor its footer tell how many leads it has. Copy it again.")
        return values[: len(values) // count * count].reshape(-1, count).T
    sample = np.cumsum(np.diff(lead, prepend=-1) <= 0)
    rows = np.full((min(lead.max(), 7) + 1, sample[-1] + 1), np.nan, np.float32)
    rows[np.minimum(lead, 7), sample] = values % _LEAD_STEP
    return rows[np.isfinite(rows).mean(axis=1) > 0.5]


def _rate_hz(count: int, duration_s: float | None, stated_hz: int | None, reading: Reading) -> float | None:
    """Give the unit's rate at which `count` samples last as long as the footer says, or None if the user must."""
    if not duration_s:
        return stated_hz and float(stated_hz)
    for fs_hz in (stated_hz,) if stated_hz else _RATES_HZ:
        if abs(count / fs_hz - duration_s) < min(0.05 * duration_s + 5, 0.2 * duration_s):
            return float(fs_hz)
    if reading.options.fs_hz:
        reading.notes.append(f"its footer states {duration_s:.0f} s, which its {count} samples do not fit")
        return None
    rates = f"the {stated_hz} Hz that it states" if stated_hz else "any rate of a Siemens unit"
    raise UnreadableError(
        f"its {count} samples and the {duration_s:.0f} s in its footer do not fit {rates}. Copy it again, or pass "
        "--fs if you know the rate and that no samples were lost."
    )
