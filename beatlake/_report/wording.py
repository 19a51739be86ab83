"""What the pages call things, and how they write numbers."""

import math
from typing import Any

from beatlake.analysis.detection import Reason
from beatlake.analysis.measures import reasons

NOTHING = "\N{EN DASH}"
METRICS = {
    "mean_hr_bpm": "Heart rate (bpm)",
    "mean_ibi_ms": "Mean NN (ms)",
    "sdnn_ms": "SDNN (ms)",
    "rmssd_ms": "RMSSD (ms)",
    "pnn50_pct": "pNN50 (%)",
    "vlf_ms2": "VLF (ms²)",
    "lf_ms2": "LF (ms²)",
    "hf_ms2": "HF (ms²)",
    "lf_hf_ratio": "LF/HF (ratio)",
    "sd1_ms": "SD1 (ms)",
    "sd2_ms": "SD2 (ms)",
}
REFERENCES = {"ecg": "the simultaneous ECG", "annotations": "beat annotations", "rr": "a chest strap"}
_REASONS = {
    Reason.ECTOPIC: "ectopic beat",
    Reason.INFERRED: "inferred beat",
    Reason.IMPRECISE: "imprecise timing",
    Reason.NEAR_GAP: "near a gap",
    Reason.DEVICE: "marked in the file",
    Reason.EXCLUDED: "excluded by an edit",
}


def reason_name(reason: Reason) -> str:
    return _REASONS.get(reason) or reason.name.lower().replace("_", " ")


def why_withheld(reason: str | None, measure: str) -> str:
    """Say why a measure is withheld, given the hrv view's reason and the measure's name: rate, sdnn, rmssd or hf."""
    names = {reasons.ALL, measure} if measure == "rate" else {reasons.ALL, reasons.VARIABILITY, measure}
    return next((f"withheld: {cause}" for name, cause in reasons.from_text(reason) if name in names), "withheld")


def number(value: Any) -> str:
    """Write a count whole, and anything else with three or more significant digits."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if isinstance(value, int):
        return f"{value:,}"
    size = abs(value)
    return f"{value:,.{0 if size >= 100 or not size else 1 if size >= 10 else 2 if size >= 0.1 else 3}f}"


def fixed(value: float | None, decimals: int, factor: float = 1) -> str:
    return NOTHING if value is None else f"{factor * value:,.{decimals}f}"


def percent(share: float | None) -> str:
    return fixed(share, 1, 100)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    unit_s, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / unit_s:,.1f}".removesuffix(".0") + f" {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def scope_name(phase: str | None) -> str:
    return "whole record" if phase is None else f"phase {phase}"
