"""The analysis of one opened recording: beats first, then everything that is computed from beats."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from beatlake.analysis import auto
from beatlake.analysis.agreement import agreement_tables
from beatlake.analysis.detection import Detection, Reference
from beatlake.analysis.edits import Edit, apply_edits
from beatlake.analysis.errors import NotApplicableError
from beatlake.analysis.measures import HrvSettings, hrv_table
from beatlake.analysis.methods import get_method
from beatlake.analysis.pieces import detect_in_pieces
from beatlake.analysis.signals import Phase, Track
from beatlake.storage.discovery.config import Config
from beatlake.storage.records import Recording
from beatlake.storage.results import RecordResult, Row, SignalResult


def find_all_beats(recording: Recording, config: Config, edits: Sequence[Edit] = ()) -> RecordResult:
    """Run each of the cohort's methods on each signal, and pick the reference."""
    present = [kind for kind in ("ppg", "ecg") if kind in recording.tracks] + ["rr"] * (recording.rr is not None)
    kinds = [kind for kind in present if config.read.signal in (None, kind)]
    signals = []
    for kind in kinds:
        for rank, signal in enumerate(_detect(recording, kind, config.methods, edits)):
            signal.row["method_rank"] = rank
            signals.append(signal)
    if given := recording.reference:
        row = {"signal": "rr", "method": "reference", "status": "ok"}
        beats = given.detection
        if given.kind == "rr":  # a strap's artefacts must not count as truth
            beats = auto.screen_intervals(beats, config.parameters.get("auto") or auto.Settings())
        signals.append(SignalResult(row | {"reference": given.kind, "same_clock": given.same_clock}, beats))
    elif "ppg" in kinds and "ecg" in present:
        if "ecg" not in kinds or "auto" not in config.methods:
            signals += _detect(recording, "ecg", {"auto": config.parameters.get("auto")}, edits)
        ecg = next(signal for signal in signals if (signal.row["signal"], signal.row["method"]) == ("ecg", "auto"))
        if ecg.row["status"] == "ok":
            ecg.row |= {"reference": "ecg", "same_clock": True}
    return RecordResult(_describe(recording, config.cohort.timezone), signals)


def add_measures(result: RecordResult, settings: HrvSettings, phases: Sequence[Phase] = ()) -> RecordResult:
    """Compute HRV and agreement from the beats, which may be stored ones, and settle the record's status."""
    duration_s = result.row["duration_s"]
    phases = [
        Phase(phase.name, phase.start_s, min(phase.end_s, duration_s) if phase.end_s == np.inf else phase.end_s)
        for phase in dict.fromkeys([*(Phase(*event) for event in json.loads(result.row["events"])), *phases])
        if phase.start_s < duration_s
    ]
    judge = next((signal for signal in result.signals if signal.row.get("reference")), None)
    reference = judge and Reference(judge.detection, judge.row["reference"], judge.row["same_clock"])
    results = [signal for signal in result.signals if signal.row.get("method_rank") is not None]
    for signal in results:
        kind, detection = signal.row["signal"], signal.detection
        if signal.row["status"] == "not_applicable":
            continue
        signal.tables["hrv"] = hrv = hrv_table(detection.intervals, duration_s, settings, phases)
        if detection.unusable:
            hrv["reason"][:] = f"all: {detection.unusable}"
        if reference and (reference.kind != "ecg" or kind == "ppg"):
            tables = agreement_tables(detection, reference, kind, duration_s, settings, phases)
            signal.tables["agreement"], signal.tables["agreement_hrv"] = tables
    # Each signal's first method decides, as some of the papers' methods find beats in any noise.
    applied = [signal.row for signal in reversed(results) if signal.row["status"] != "not_applicable"]
    deciding = list({row["signal"]: row for row in applied}.values())[::-1] or [signal.row for signal in results]
    usable = any(row["status"] == "ok" for row in deciding)
    causes = [] if usable else [f"{row['signal']}: {row['message']}" for row in deciding]
    message = "; ".join(filter(None, [*dict.fromkeys(causes), result.row["notes"]]))
    result.row |= {"status": "ok" if usable else "unusable", "message": message or None}
    return result


def _detect(recording: Recording, kind: Any, methods: dict[str, Any], edits: Sequence[Edit]) -> list[SignalResult]:
    track = recording.tracks.get(kind)
    refusals = {}
    for name in methods:
        try:
            get_method(name).require(kind, track.fs_hz if track else None)
        except NotApplicableError as error:
            refusals[name] = str(error)
    chosen = {name: settings for name, settings in methods.items() if name not in refusals}
    if track is None:
        found = {name: get_method(name).module.screen_intervals(recording.rr, chosen[name]) for name in chosen}
    else:
        found = (
            detect_in_pieces(track, recording.tracks.get("acc") if kind == "ppg" else None, chosen) if chosen else {}
        )
    edits = [edit for edit in edits if edit.signal in (None, kind)]
    results = []
    for name in methods:
        row = {"signal": kind, "method": name, "method_version": get_method(name).module.VERSION, "edited": False}
        row |= _rate(track) if track else {"signal_inferred": recording.rr_inferred}
        if name in refusals:
            row |= {"status": "not_applicable", "message": refusals[name]}
            results.append(SignalResult(row, Detection.nothing(refusals[name])))
        else:
            results.append(_result(row, found[name], edits, recording.duration_s))
    return results


def _result(row: Row, detection: Detection, edits: Sequence[Edit], duration_s: float) -> SignalResult:
    idle: list[Edit] = []
    if edits:
        detection, idle = apply_edits(detection, edits, duration_s)
    if detection.unusable or not len(detection.intervals):
        detection = Detection.nothing(detection.unusable or "no two consecutive beats were found")
    unapplied = ", ".join(f"{edit.action} at {edit.start_s:g} s" for edit in idle)
    row |= {
        "status": "unusable" if detection.unusable else "ok",
        "message": detection.unusable or (f"edits that found nothing to change: {unapplied}" if idle else None),
        "channel": detection.channel,
        "polarity": detection.polarity,
        "beat_count": len(detection.beats),
        "discarded_ratio": None if detection.unusable else float(1 - detection.intervals.kept.mean()),
        "edited": bool(edits),
    }
    return SignalResult(row, detection)


def _rate(track: Track) -> Row:
    fs_hz = track.recorded_fs_hz or track.fs_hz
    return {"fs_hz": fs_hz, "fs_source": track.fs_source, "signal_inferred": track.kind_inferred}


def _describe(recording: Recording, timezone: str | None) -> Row:
    start: datetime | None = recording.started_at
    if start and start.tzinfo and timezone:
        start = start.astimezone(ZoneInfo(timezone))
    offset = start.utcoffset() if start else None
    return {
        "duration_s": recording.duration_s,
        "started_at": start and start.replace(tzinfo=None),
        "utc_offset_min": None if offset is None else offset // timedelta(minutes=1),
        "events": json.dumps([astuple(phase) for phase in recording.phases]),
        "notes": "; ".join(recording.notes) or None,
    }
