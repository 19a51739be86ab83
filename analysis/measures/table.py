"""HRV as a table of scopes, and as a mapping for one plain series of intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beatlake.analysis.detection import Detection, Intervals, Reason
from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.measures import reasons
from beatlake.analysis.measures.catalogue import FIGURES, MEASURE_OF, MEASURES
from beatlake.analysis.measures.row import measure_scope
from beatlake.analysis.measures.scope import Origin, Scope, Span
from beatlake.analysis.measures.series import Series
from beatlake.analysis.measures.settings import PRESETS, HrvSettings
from beatlake.analysis.measures.spectrum import band_spectra
from beatlake.analysis.signals import Columns, Floats, Phase

_INTERVALS_ALONE = Origin()
_ABSENT = {column.name: 0 if column.required else math.nan for column in FIGURES}
_COUNTS = [column.name for column in FIGURES if column.type == "INTEGER" and column.required]
_SHORTEST_LAST_WINDOW_S = 1.0  # a record that is a sample too long gets no window for it
_PLAUSIBLE_MEDIAN_MS = (20, 10_000)
_LONGEST_KEPT_MS = 60_000
_LONGEST_GAP_MS = 1e9


class IntervalsError(BeatlakeError, ValueError):
    """The values given are not intervals in milliseconds."""


def hrv_table(
    intervals: Intervals,
    duration_s: float,
    settings: HrvSettings,
    phases: Sequence[Phase] = (),
    origin: Origin = _INTERVALS_ALONE,
) -> Columns:
    """Give the columns of the `hrv` table: a row for the record, then one per window and one per phase.

    Args:
        intervals: All intervals of one signal by one method, kept or not.
        duration_s: The length of the record.
        settings: The windows, the correction and the spectrum's settings.
        phases: Named stretches, in seconds from the record's first sample. They are cut to the record.
        origin: The signal's beats and waveform, for the measures that need them.
    """
    windows = _windows(duration_s, settings)
    spans = [(0.0, duration_s), *windows, *(within_record(phase, duration_s) for phase in phases)]
    return {
        "scope": np.array(["record"] + ["window"] * len(windows) + ["phase"] * len(phases), object),
        "phase": np.array([None] * (1 + len(windows)) + [phase.name for phase in phases], object),
        **hrv_of_spans(intervals, spans, duration_s, settings, origin),
    }


def within_record(phase: Phase, duration_s: float) -> Span:
    """Cut a phase to the record. One that lies outside it gets a length of zero."""
    start_s = min(max(phase.start_s, 0.0), duration_s)
    return start_s, min(max(phase.end_s, start_s), duration_s)


def rows_in(time_s: Floats, span: Span, duration_s: float) -> slice:
    """Select, from rising times in seconds, those from a span's start until before its end.

    A span that reaches the record's end, at `duration_s`, also takes the times from there on.
    """
    start_s, end_s = span
    return slice(*time_s.searchsorted((start_s, math.inf if start_s < duration_s <= end_s else end_s)))


def hrv_of_spans(
    intervals: Intervals,
    spans: Sequence[Span],
    duration_s: float,
    settings: HrvSettings,
    origin: Origin = _INTERVALS_ALONE,
) -> Columns:
    """Give a row for each span, from the intervals that end in it. The other arguments are those of `hrv_table`."""
    stored, mended = _stored_and_mended(intervals, settings)
    start_s, end_s = np.array(spans, np.float64).T.copy()
    measured = {}
    for span, coverage in dict(zip(spans, _coverage(stored, start_s, end_s), strict=True)).items():
        own = stored.take(rows_in(stored.end_s, span, duration_s))
        own_mended = own if mended is stored else mended.take(rows_in(mended.end_s, span, duration_s))
        measured[span] = measure_scope(Scope(span, own, own_mended, coverage, settings, origin, MEASURE_OF), MEASURES)
    rows = [measured[span] for span in spans]
    numbers = np.array([list((_ABSENT | row.figures).values()) for row in rows], np.float64).T.copy()
    figures = dict(zip(_ABSENT, numbers, strict=True))
    return {
        "start_s": start_s,
        "end_s": end_s,
        **figures,
        **{name: figures[name].astype(np.int32) for name in _COUNTS},
        "spectrum": np.full(len(rows), settings.spectrum, object),
        "detrended": np.full(len(rows), settings.detrend_lambda > 0),
        "reason": np.array([reasons.to_text(row.omissions) for row in rows], object),
    }


def hrv_metrics(
    ibi_ms: ArrayLike, kept: ArrayLike | None = None, settings: HrvSettings = PRESETS["default"]
) -> dict[str, Any]:
    """Give the record's row for consecutive intervals, with None for what is withheld.

    Args:
        ibi_ms: Shape (intervals,), in ms. None is screened here. A zero is a missing interval: it is dropped, and
            is taken to have lasted as long as the median one.
        kept: Shape (intervals,). One that is false here is dropped, and may be NaN.
        settings: The correction and the spectrum's settings. Windows are not used.
    """
    intervals = _as_intervals(ibi_ms, kept)
    duration_s = float(intervals.end_s[-1]) if len(intervals) else 0.0
    columns = hrv_of_spans(
        intervals, [(0.0, duration_s)], duration_s, settings, Origin(rhythm_judged=False, vouched=True)
    )
    row = {name: column.item() for name, column in columns.items()}
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in row.items()}


def power_spectrum(intervals: Intervals, settings: HrvSettings) -> tuple[Floats, Floats] | None:
    """Give the spectrum behind the lowest band that the intervals support, or None if they support none.

    The two arrays have shape (bins,): frequencies in Hz, and the density in ms²/Hz.
    """
    _, mended = _stored_and_mended(intervals, settings)
    if not mended.kept.any():
        return None
    spectra = band_spectra(Series.of(mended.take(mended.kept), settings), settings)
    return next(
        ((spectrum.frequency_hz, spectrum.density_ms2_per_hz) for spectrum in spectra if spectrum.duration_s), None
    )


def _stored_and_mended(intervals: Intervals, settings: HrvSettings) -> tuple[Intervals, Intervals]:
    """Give the intervals that have a length, and the same after the correction that is set."""
    has_length = (intervals.ibi_ms > 0) & (intervals.end_s > intervals.start_s)
    stored = intervals if has_length.all() else intervals.take(has_length)
    if settings.correction == "none":
        return stored, stored
    from beatlake.analysis.measures.correction import correct  # its filters are slow to import

    return stored, correct(stored, settings)


def _windows(duration_s: float, settings: HrvSettings) -> list[Span]:
    """Step from 0 until a window reaches the record's end."""
    step_s = settings.window_s - settings.overlap_s
    steps = max(math.floor((duration_s - _SHORTEST_LAST_WINDOW_S - settings.window_s) / step_s) + 1, 0)
    starts_s = [step * step_s for step in range(steps + 1)] if duration_s > 0 else []
    return [(start_s, min(start_s + settings.window_s, duration_s)) for start_s in starts_s]


def _coverage(intervals: Intervals, start_s: Floats, end_s: Floats) -> Floats:
    """Give the share of each span's time that lies in kept intervals, counting the parts of those at its edges."""
    edges_s = np.column_stack((intervals.start_s, intervals.end_s))[intervals.kept]
    if not len(edges_s):
        return np.zeros(len(start_s))
    total_s = np.append(0.0, np.cumsum(edges_s[:, 1] - edges_s[:, 0])).repeat(2)[1:-1]
    before_s, until_s = np.interp((start_s, end_s), edges_s.ravel(), total_s)
    shares: Floats = ((until_s - before_s) / np.maximum(end_s - start_s, 1e-9)).round(9).clip(0, 1)
    return shares


def _as_intervals(ibi_ms: ArrayLike, kept: ArrayLike | None) -> Intervals:
    try:
        values = np.ma.array(ibi_ms, np.float64, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise IntervalsError(f"ibi_ms must hold numbers, in milliseconds: {error}.") from None
    if values.ndim != 1:
        raise IntervalsError(f"ibi_ms has the shape {values.shape}. Pass one series of intervals, in milliseconds.")
    keep = np.ones(len(values), bool) if kept is None else np.asarray(kept)
    if keep.shape != values.shape or not np.isin(keep, (0, 1)).all():
        raise IntervalsError(f"kept must hold true or false for each of the {len(values)} intervals.")
    keep, valid = keep.astype(bool) & (values != 0), (values > 0) & (values < _LONGEST_GAP_MS)
    median_ms = np.median(values[valid]) if valid.any() else 1000.0
    if median_ms < _PLAUSIBLE_MEDIAN_MS[0]:
        raise IntervalsError(f"The median of ibi_ms is {median_ms:g}, which looks like seconds. Multiply by 1000.")
    if median_ms > _PLAUSIBLE_MEDIAN_MS[1]:
        raise IntervalsError(f"The median of ibi_ms is {median_ms:g}. Pass intervals in milliseconds, not beat times.")
    if len(bad := np.flatnonzero(keep & ~(valid & (values <= _LONGEST_KEPT_MS)))):
        raise IntervalsError(f"ibi_ms[{bad[0]}] is {values[bad[0]]:g}, which is no interval. Mark it as false in kept.")
    values[~valid] = median_ms
    reason = np.where(keep, Reason.KEPT, Reason.EXCLUDED)
    return Detection.from_beats(np.append(0.0, values.cumsum() / 1000), ibi_ms=values, reason=reason).intervals
