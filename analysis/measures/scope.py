"""One record, window or phase as the measures see it. Whatever several of them use is computed once, on demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from beatlake.analysis.detection import Beats, Intervals, Reason
from beatlake.analysis.measures.measure import Figures, Measure, Needs
from beatlake.analysis.measures.once import computed_once
from beatlake.analysis.measures.series import Series
from beatlake.analysis.measures.settings import HrvSettings
from beatlake.analysis.measures.spectrum import Spectrum, band_spectra
from beatlake.analysis.signals import Flags, Floats, Track

Span = tuple[float, float]
"""A start and an end, in seconds from the record's first sample."""

LEAST_COVERAGE = 0.5  # the lesser part of a window, such as the rest before a run, does not speak for the whole
SEGMENT_S = 300.0  # the customary length of a short-term recording
AMPLE_S = 2 * SEGMENT_S  # so much good data is worth reporting, however long the scope around it

_CODES = max(Reason) + 1
_IS_HEARTBEAT = np.isin(
    np.arange(_CODES),
    [Reason.KEPT, Reason.ECTOPIC, Reason.INFERRED, Reason.IRREGULAR_RHYTHM, Reason.PACED, Reason.IMPRECISE],
)


def counts_for_rate(intervals: Intervals) -> Flags:
    """Mark the intervals from one heartbeat to the next, whatever its origin and however finely it was timed."""
    return _IS_HEARTBEAT[intervals.reason]


@dataclass(frozen=True)
class Origin:
    """What is known of a whole signal besides its intervals.

    Attributes:
        rhythm_judged: The method looks for ectopic beats and irregular rhythm, so finding none means something.
        beats: All its beats, for the measures that need them.
        track: Its waveform, for the measures that need samples.
    """

    rhythm_judged: bool = True
    beats: Beats | None = None
    track: Track | None = None

    @computed_once
    def offers(self) -> tuple[Needs, ...]:
        if self.beats is None:
            return (Needs.INTERVALS,)
        return (Needs.INTERVALS, Needs.BEATS) if self.track is None else tuple(Needs)


@dataclass
class Scope:
    """The data of one row of the `hrv` view.

    Attributes:
        span: Its start and end.
        stored: The intervals that end in it, kept or not, as the method gave them.
        mended: The same after the correction that the settings ask for. A correction earns no coverage.
        coverage: The share of its time that lies in kept intervals, from 0 to 1.
        measure_of: The measure that gives each column.
        given: The figures of the row so far, without those that are withheld.
    """

    span: Span
    stored: Intervals
    mended: Intervals
    coverage: float
    settings: HrvSettings
    origin: Origin
    measure_of: Mapping[str, Measure]
    given: dict[str, float] = field(default_factory=dict)
    _computed: dict[Measure, Figures] = field(default_factory=dict)

    def figures(self, measure: Measure) -> Figures:
        """Compute a measure, once."""
        if (figures := self._computed.get(measure)) is None:
            figures = self._computed[measure] = measure.compute(self) if measure.needs in self.origin.offers else {}
        return figures

    def figure(self, column: str) -> float:
        """Give a column's value whether or not it will be withheld, and NaN if it is not defined."""
        figures = self.figures(self.measure_of[column])
        value = figures if isinstance(figures, str) else figures.get(column, math.nan)
        return math.nan if isinstance(value, str) else value

    @property
    def length_s(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def is_long(self) -> bool:
        """Whether it holds two segments of 5 min."""
        return self.length_s >= AMPLE_S

    @computed_once
    def beats(self) -> Beats:
        """The beats from its start to its end, for a measure that declares that it needs them."""
        beats = self.origin.beats
        assert beats is not None
        return beats.take(
            slice(beats.time_s.searchsorted(self.span[0]), beats.time_s.searchsorted(self.span[1], "right"))
        )

    @property
    def track(self) -> Track:
        """The whole record's waveform, for a measure that declares that it needs samples."""
        assert self.origin.track is not None
        return self.origin.track

    @computed_once
    def shares(self) -> list[float]:
        """The share of the stored intervals that has each `Reason`, indexed by its code."""
        shares: list[float] = (np.bincount(self.stored.reason, minlength=_CODES) / max(len(self.stored), 1)).tolist()
        return shares

    @computed_once
    def heartbeats(self) -> Intervals:
        """The intervals that count for the heart rate."""
        return _only(self.mended, counts_for_rate(self.mended))

    @computed_once
    def is_covered(self) -> bool:
        """Whether kept intervals fill at least half of it."""
        return bool(self._kept_s.sum() >= LEAST_COVERAGE * self.length_s and len(self._kept))

    @computed_once
    def covered_segments_s(self) -> Floats:
        """The kept time in each segment of 5 min, or 0 for a segment that is less than half covered."""
        kept_s = np.bincount(self.segment_of(self.stored), self._kept_s, int(self.length_s // SEGMENT_S) + 1)
        return np.where(kept_s >= LEAST_COVERAGE * SEGMENT_S, kept_s, 0.0)

    @computed_once
    def rests_on_segments(self) -> bool:
        """Whether it is poorly covered as a whole, but its covered segments hold ample data to stand in for it."""
        return not self.is_covered and self.is_long and bool(self.covered_segments_s.sum() >= AMPLE_S)

    @computed_once
    def nn(self) -> Intervals:
        """The normal-to-normal intervals, from which variability is computed."""
        kept = self._kept
        return kept.take(self.covered_segments_s[self.segment_of(kept)] > 0) if self.rests_on_segments else kept

    @computed_once
    def series(self) -> Series:
        """`nn` as a series in time, detrended if the settings say so."""
        return Series.of(self.nn, self.settings)

    @computed_once
    def spectra(self) -> list[Spectrum]:
        """The spectra behind VLF, LF and HF, in that order."""
        return band_spectra(self.series, self.settings)

    def segment_of(self, intervals: Intervals) -> NDArray[np.intp]:
        """Number the segment of 5 min in which each interval ends, from 0."""
        return ((intervals.end_s.clip(*self.span) - self.span[0]) / SEGMENT_S).astype(np.intp)

    @computed_once
    def _kept(self) -> Intervals:
        return _only(self.mended, self.mended.kept)

    @computed_once
    def _kept_s(self) -> Floats:
        return (self.stored.end_s - self.stored.start_s) * self.stored.kept


def _only(intervals: Intervals, chosen: Flags) -> Intervals:
    return intervals if np.count_nonzero(chosen) == len(chosen) else intervals.take(chosen)
