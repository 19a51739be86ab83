"""The metrics of one scope: which of them its intervals can support, and why the others are withheld."""

import math
from dataclasses import dataclass, field

import numpy as np

from beatlake.analysis.detection import Intervals, Reason
from beatlake.analysis.measures import nonlinear, time_domain, trust
from beatlake.analysis.measures.series import Series
from beatlake.analysis.measures.settings import HrvSettings
from beatlake.analysis.measures.spectrum import band_spectra, noise_gain
from beatlake.analysis.signals import Flags

METRICS = (
    *("mean_hr_bpm", "min_hr_bpm", "max_hr_bpm", "mean_ibi_ms", "sd_hr_bpm", "sdnn_ms", "rmssd_ms", "sdsd_ms"),
    *("pnn20_pct", "pnn50_pct", "sdann_ms", "sdnn_index_ms", "triangular_index", "tinn_ms", "stress_index"),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "total_power_ms2", "lf_nu", "hf_nu", "lf_hf_ratio"),
    *("vlf_peak_hz", "lf_peak_hz", "hf_peak_hz", "sd1_ms", "sd2_ms", "sampen", "apen", "dfa_alpha1", "dfa_alpha2"),
)
SHARES = {
    "ectopic_share": Reason.ECTOPIC,
    "inferred_share": Reason.INFERRED,
    "irregular_share": Reason.IRREGULAR_RHYTHM,
}

_SEGMENT_S = 300.0  # the customary length of a short-term recording
_AMPLE_S = 2 * _SEGMENT_S  # so much good data is worth reporting, however long the scope around it
_LEAST_FOR_HISTOGRAM = 100
_EVEN_MS = 1e-3  # variation below this is rounding
_BANDS = ("vlf", "lf", "hf")
_FEW, _SHORT, _NOISE, _EVEN = "too few intervals", "too short", "timing noise", "no variation"
_LOW = "low coverage"
_CAUSES = {Reason.IRREGULAR_RHYTHM: "irregular rhythm", Reason.PACED: "paced rhythm", Reason.IMPRECISE: _NOISE}
_IS_HEARTBEAT = np.isin(np.arange(len(Reason)), [Reason.KEPT, Reason.PACED, Reason.IMPRECISE, *SHARES.values()])


@dataclass
class Row:
    """Values by column, and the groups of metrics that are withheld, by cause."""

    values: dict[str, float] = field(default_factory=dict)
    withheld: dict[str, list[str]] = field(default_factory=dict)

    def withhold(self, cause: str, *groups: str) -> None:
        self.withheld.setdefault(cause, []).extend(groups)

    def add(self, group: str, values: dict[str, float]) -> None:
        """Take a group's values, of which there are none if its intervals are too few."""
        if values:
            self.values |= values
        else:
            self.withhold(_FEW, group)

    @property
    def reason(self) -> str | None:
        return "; ".join(f"{', '.join(groups)}: {cause}" for cause, groups in self.withheld.items()) or None


def counts_for_rate(intervals: Intervals) -> Flags:
    """Mark the intervals from one heartbeat to the next, whatever its origin and however finely it was timed."""
    return _IS_HEARTBEAT[intervals.reason]


def measure(stored: Intervals, mended: Intervals, span: tuple[float, float], settings: HrvSettings) -> Row:
    """Measure the intervals of one span. `mended` is `stored` after any correction, which earns no coverage."""
    row = Row({"interval_count": len(stored), "nn_count": 0, "difference_count": 0})
    if not len(stored):
        row.withhold("no intervals", "all")
        return row
    shares = np.bincount(stored.reason, minlength=len(Reason)) / len(stored)
    row.values |= {name: shares[reason] for name, reason in SHARES.items()}
    length_s = span[1] - span[0]
    _add_rate(row, _only(mended, counts_for_rate(mended)), length_s)

    kept_s = (stored.end_s - stored.start_s) * stored.kept
    kept = _only(mended, mended.kept)
    well_covered = None
    if length_s >= _AMPLE_S:
        segment_s = np.bincount(_segment_of(stored, span), kept_s, int(length_s // _SEGMENT_S) + 1)
        good = segment_s >= trust.LEAST_COVERAGE * _SEGMENT_S
        well_covered = good[_segment_of(kept, span)]
    if kept_s.sum() < trust.LEAST_COVERAGE * length_s or not len(kept):
        if well_covered is None or segment_s[good].sum() < _AMPLE_S:
            row.withhold(next((why for reason, why in _CAUSES.items() if shares[reason] > 0.5), _LOW), "variability")
            return row
        kept, well_covered = kept.take(well_covered), well_covered[well_covered]

    series = Series.of(kept, settings)
    noise_ms = _add_basis(row, kept, series)
    if len(kept) < settings.least_intervals:
        row.withhold(_FEW, "variability")
        return row
    _add_variability(row, series, noise_ms, settings)
    if well_covered is not None and trust.too_noisy(series.sdnn_ms, noise_ms, 2):
        row.withhold(_NOISE, "sdann")
    elif well_covered is not None:
        columns = (kept.ibi_ms, series.ibi_ms, _segment_of(kept, span))
        row.add("sdann", time_domain.segment_variability(*(column[well_covered] for column in columns)))
    _add_bands(row, series, noise_ms, length_s, settings)
    return row


def _only(intervals: Intervals, chosen: Flags) -> Intervals:
    return intervals if chosen.all() else intervals.take(chosen)


def _segment_of(intervals: Intervals, span: tuple[float, float]) -> np.ndarray:
    return ((intervals.end_s.clip(*span) - span[0]) / _SEGMENT_S).astype(np.intp)


def _is_enough(data_s: float, length_s: float) -> bool:
    return data_s > 0 and data_s >= min(trust.LEAST_COVERAGE * length_s, _AMPLE_S)


def _add_rate(row: Row, heartbeats: Intervals, length_s: float) -> None:
    total_s = float(heartbeats.ibi_ms.sum()) / 1000
    if _is_enough(total_s, length_s):
        row.values["mean_hr_bpm"] = 60 * len(heartbeats) / total_s
        row.add("rate extremes", time_domain.extreme_rates(heartbeats))
    else:
        row.withhold(_LOW, "rate")


def _add_basis(row: Row, kept: Intervals, series: Series) -> float:
    """Describe the intervals that variability rests on, and return their timing noise."""
    known_ms = kept.noise_ms[~np.isnan(kept.noise_ms)]
    noise_ms = math.sqrt(known_ms @ known_ms / len(known_ms)) if len(known_ms) else math.nan
    row.values |= {
        "nn_count": len(kept),
        "difference_count": len(series.differences_ms),
        "mean_ibi_ms": float(kept.ibi_ms.sum()) / len(kept),
        "timing_noise_ms": noise_ms,
        "corrected_share": np.count_nonzero(kept.corrected) / len(kept),
    }
    return noise_ms


def _add_variability(row: Row, series: Series, noise_ms: float, settings: HrvSettings) -> None:
    """Add what follows from SDNN and from RMSSD. Noise that spoils one of them spoils its followers."""
    even = series.sdnn_ms < _EVEN_MS
    if trust.too_noisy(series.sdnn_ms, noise_ms, 2):
        row.withhold(_NOISE, "sdnn", "histogram")
    else:
        row.values |= time_domain.overall_variability(series)
        if even or len(series.ibi_ms) < _LEAST_FOR_HISTOGRAM:
            row.withhold(_EVEN if even else _FEW, "histogram")
        else:
            row.values |= time_domain.histogram_metrics(series)
    if len(series.differences_ms) < settings.least_intervals:
        row.withhold(_FEW, "rmssd", "entropy", "dfa_alpha1", "dfa_alpha2")
        return
    beat_to_beat = time_domain.beat_to_beat_variability(series)
    if trust.too_noisy(beat_to_beat["rmssd_ms"], noise_ms, 6):
        row.withhold(_NOISE, "rmssd", "entropy", "dfa_alpha1", "dfa_alpha2")
        return
    row.values |= beat_to_beat
    if even:
        row.withhold(_EVEN, "entropy", "dfa_alpha1", "dfa_alpha2")
    else:
        _add_nonlinear(row, series, settings)


def _add_nonlinear(row: Row, series: Series, settings: HrvSettings) -> None:
    row.add("entropy", nonlinear.entropies(series))
    if math.isnan(row.values.get("sampen", 0.0)):
        row.withhold("no matches", "sampen")
    for name, box_beats in (("dfa_alpha1", settings.dfa_short_beats), ("dfa_alpha2", settings.dfa_long_beats)):
        slope = nonlinear.dfa_slope(series, box_beats)
        if slope is None or math.isnan(slope):
            row.withhold(_FEW if slope is None else _EVEN, name)
        else:
            row.values[name] = slope


def _add_bands(row: Row, series: Series, noise_ms: float, length_s: float, settings: HrvSettings) -> None:
    values, mean_ms = row.values, row.values["mean_ibi_ms"]
    spectra = band_spectra(series, settings)
    for name, band, shortest_s, spectrum in zip(
        _BANDS, settings.bands, settings.shortest_stretch_s, spectra, strict=True
    ):
        if not _is_enough(spectrum.duration_s, length_s):
            row.withhold(_SHORT if length_s < shortest_s + 2 * mean_ms / 1000 else "gaps", name)
            continue
        power_ms2, peak_hz = spectrum.power_and_peak(band)
        if band[0] >= 500 / mean_ms:
            row.withhold("above half the heart rate", name)
        elif trust.too_noisy(math.sqrt(power_ms2), noise_ms, noise_gain(band, mean_ms)):
            row.withhold(_NOISE, name)
        else:
            values[f"{name}_ms2"] = power_ms2
            values.setdefault("spectrum_coverage", min(spectrum.duration_s / length_s, 1.0))
            values.setdefault("bridged_share", spectrum.bridged_s / spectrum.duration_s)
            if power_ms2 > _EVEN_MS**2:
                values[f"{name}_peak_hz"] = peak_hz
            else:
                row.withhold(_EVEN, f"{name} peak")
    vlf, lf, hf = (values.get(f"{name}_ms2", math.nan) for name in _BANDS)
    values["total_power_ms2"] = vlf + lf + hf
    if hf > _EVEN_MS**2:
        values |= {"lf_nu": 100 * lf / (lf + hf), "hf_nu": 100 * hf / (lf + hf), "lf_hf_ratio": lf / hf}
    elif lf + hf >= 0:
        row.withhold(_EVEN, "lf/hf")
