"""HL7 annotated ECG, the XML in which trials send ECGs to the FDA."""

import re
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np

from beatlake.storage.channels.limits import UnreadableError, check_channels, check_rate
from beatlake.storage.channels.names import SECONDS, Role
from beatlake.storage.channels.streams import Contents, Reading, Stream, from_rows, seconds_between
from beatlake.storage.formats.clinical.strips import clock_time, joined_strips
from beatlake.storage.formats.safe_xml import load_xml


def read_aecg(reading: Reading, path: str) -> Contents:
    """Give the leads of the rhythm series. The representative beats that are derived from them are left out."""
    root, strips, started_at = load_xml(reading.folder / path), [], None
    for series in root.iter("series"):
        if _attribute(series, "code", "code") == "REPRESENTATIVE_BEAT":
            continue
        series_at = clock_time(_attribute(series, "effectiveTime/low") or _attribute(root, "effectiveTime/*"))
        for sequences in series.iterfind("component/sequenceSet"):
            values = {_attribute(it, "code", "code").upper(): it for it in sequences.iterfind("component/sequence")}
            fs_hz, clock, offset_s = _timing(values, series_at)
            started_at = started_at or clock
            offset_s += seconds_between(started_at, clock) or 0
            leads = {code: _samples(sequence) for code, sequence in values.items() if "_LEAD_" in code}
            check_channels(len(leads))
            if length := max(map(len, leads.values()), default=0):
                names = tuple(code.partition("_LEAD_")[2].replace("AV", "aV") for code in leads)
                rows = [np.pad(lead, (0, length - len(lead)), constant_values=np.nan) for lead in leads.values()]
                roles: tuple[Role, ...] = tuple("ecg" for _ in rows)
                strips.append(Stream(names, length, from_rows(rows), fs_hz, offset_s=offset_s, roles=roles))
    if not strips:
        raise UnreadableError("holds no samples of a rhythm strip. Export it with its waveforms inside.")
    return Contents(joined_strips(strips, reading.notes), started_at=started_at)


def _attribute(element: Element, path: str, name: str = "value") -> str:
    return "" if (found := element.find(path)) is None else found.get(name, "")


def _timing(sequences: dict[str, Element], series_at: datetime | None) -> tuple[float, datetime | None, float]:
    """Give a set's rate, a clock time, and the seconds from that to its first sample."""
    times = sequences.get("TIME_ABSOLUTE", sequences.get("TIME_RELATIVE"))
    if times is None or not (step_s := _seconds(times, "value/increment")):
        raise UnreadableError("does not state the time from one sample to the next. Export it again.")
    check_rate(fs_hz := float(f"{1 / step_s:.7g}"))
    if "TIME_ABSOLUTE" in sequences:
        return fs_hz, clock_time(_attribute(times, "value/head")) or series_at, 0.0
    return fs_hz, series_at, _seconds(times, "value/head") or 0.0


def _seconds(element: Element, path: str) -> float | None:
    try:
        return float(_attribute(element, path)) * SECONDS[_attribute(element, path, "unit") or "s"]
    except (ValueError, KeyError):
        return None


def _samples(sequence: Element) -> np.ndarray:
    digits = (sequence.findtext("value/digits") or "").strip()
    if re.search(r"[^-+.\d\s]|\d[-+]|[-+](?![\d.])", digits):
        raise UnreadableError("damaged: there is text among the samples of a lead. Export it again.")
    scale = float(_attribute(sequence, "value/scale") or 1)
    return np.fromstring(digits, np.float32, sep=" ") * np.float32(scale)
