"""Put a reference on a method's clock: find the pulse's delay, or when a chest strap was started."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beatlake.analysis.agreement.figures import TOLERANCE_S, lateness_s, middles_s
from beatlake.analysis.detection import Detection, Intervals
from beatlake.analysis.signals import Floats

_DELAYS_S = np.arange(-0.25, 1.2, 0.002)  # the pulse's travel, and the delays of either sensor's filters
_DELAY_KERNEL = np.exp(-np.abs(np.arange(-60, 61)) / 10)  # falls to 1/e in 20 ms
_DELAY_PRIOR = np.interp(_DELAYS_S, (0.0, 0.15, 0.3, 1.2), (0.75, 1.0, 1.0, 0.98))  # favours 0.15 to 0.3 s
_STEP_S = 0.25
_BLOCK_S = 120.0
_SLIPS_S = np.arange(-40, 40, _STEP_S)  # how far a block's offset may lie from the one before
_REACH_S = 300.0  # how far beyond the outermost aligned block its offset is believed
_DRIFT = 3e-4  # several times that of a quartz clock
_LEAST_INTERVALS = 20
_MOST_INTERVALS = 2000
_CLOSE_S = 0.04
_LEAST_VARIANCE = 0.01  # added to the closeness's variance, so that a very even rhythm gives no offset a large lead
_LEAST_PAIRED = 0.6
# An offset's lead over the best that pairs other beats, in standard errors.
_LEAST_LEAD = 3.0  # for a block whose neighbour confirms it
_CLEAR_LEAD = 4.0  # for a whole record
_DECISIVE_LEAD = 7.0  # for one block of many


@dataclass(frozen=True)
class Alignment:
    """Offsets to add to the reference's times, and the stretches of the record in which they hold."""

    reference_s: Floats
    offset_s: Floats
    spans_s: Floats  # a row of start and end for each stretch

    @classmethod
    def constant(cls, offset_s: float) -> "Alignment":
        return cls(np.zeros(1), np.array([offset_s]), np.array([[-np.inf, np.inf]]))

    def moved(self, reference_s: Floats) -> Floats:
        return reference_s + np.interp(reference_s, self.reference_s, self.offset_s)

    def offset_at(self, record_s: float) -> float:
        return float(np.interp(record_s, self.reference_s + self.offset_s, self.offset_s))


class _Anchor(NamedTuple):
    record_s: float
    offset_s: float
    lead: float


def pulse_delay_s(pulses: Detection, reference_s: Floats) -> float:
    """Give the time, in seconds, by which the pulses follow the reference's beats, whose rising times are given.

    It is the peak of the histogram of delays from any reference beat to the pulses that end a kept interval. An even
    rhythm has a peak for each earlier beat too, and then the delay that is more usual for a pulse wins.
    """
    kept_s = pulses.intervals.end_s[pulses.intervals.kept]
    time_s = kept_s if len(kept_s) >= _LEAST_INTERVALS else pulses.beats.time_s
    first, stop = (reference_s.searchsorted(time_s - delay_s) for delay_s in _DELAYS_S[[-1, 0]])
    steps = range((stop - first).max(initial=0))
    delays_s = [(time_s - reference_s.take(first + step, mode="clip"))[first + step < stop] for step in steps]
    if not delays_s:
        return 0.0
    fit = np.convolve(np.histogram(np.concatenate(delays_s), _DELAYS_S)[0], _DELAY_KERNEL, "same")
    delay_s = _DELAYS_S[(fit * _DELAY_PRIOR[:-1]).argmax()]
    late_s = lateness_s(pulses.beats.time_s - delay_s, reference_s)
    return float(delay_s + np.median(late_s)) if len(late_s) else 0.0


def align_clocks(found: Intervals, reference: Intervals) -> Alignment | None:
    """Align by the pattern of the intervals, or give None if no offset stands out.

    Blocks of the record are aligned one by one, since clocks drift and a strap may lose beats without a trace.
    """
    if min(len(found), len(reference)) < _LEAST_INTERVALS:
        return None
    likely_s = _likely_offsets_s(found, reference)
    blocks = round((found.end_s[-1] - found.start_s[0]) / _BLOCK_S)
    edges = found.end_s.searchsorted(np.linspace(found.start_s[0], found.end_s[-1], blocks + 1), "right")
    anchors: list[_Anchor] = []
    for rows in pairwise(edges if blocks > 1 else ()):
        offsets_s = np.append(likely_s, _SLIPS_S + (anchors[-1].offset_s if anchors else likely_s[0]))
        if anchor := _anchor(found.take(slice(*rows)), reference, offsets_s, 0.5):
            anchors.append(anchor)
    if any(anchor.lead > _DECISIVE_LEAD for anchor in anchors) or any(_agree(*pair) for pair in pairwise(anchors)):
        return _through(anchors)
    some = found.take(slice(None, None, math.ceil(len(found) / _MOST_INTERVALS)))
    whole = _anchor(
        some, reference, np.append(likely_s, _SLIPS_S + likely_s[0]), min(len(reference) / len(found), 1) / 3
    )
    if whole and whole.lead > _CLEAR_LEAD and all(_agree(anchor, whole) for anchor in anchors):
        return Alignment.constant(whole.offset_s)
    return None


def _agree(first: _Anchor, second: _Anchor) -> bool:
    """Tell whether two offsets are so close that clock drift and the pulse's changing delay explain the rest."""
    drift_s = min(_DRIFT * abs(first.record_s - second.record_s), TOLERANCE_S)
    return abs(first.offset_s - second.offset_s) <= TOLERANCE_S / 2 + drift_s


def _through(anchors: list[_Anchor]) -> Alignment:
    """Interpolate between the anchors. The time between two that disagree is left out of the aligned spans."""
    record_s, offset_s, _ = np.array(anchors).T
    lost_s = [anchor.record_s for pair in pairwise(anchors) if not _agree(*pair) for anchor in pair]
    spans_s = np.array([record_s[0] - _REACH_S, *lost_s, record_s[-1] + _REACH_S]).reshape(-1, 2)
    return Alignment(np.maximum.accumulate(record_s - offset_s), offset_s, spans_s)


def _likely_offsets_s(found: Intervals, reference: Intervals) -> Floats:
    """Correlate the two series at every offset, and give the best few hundred in order."""
    ours, theirs = _pattern(found), _pattern(reference)[::-1]
    count = len(ours) + len(theirs) - 1
    length = 2 ** math.ceil(math.log2(count))
    cross, squares = (np.fft.rfft(ours**power, length) * np.fft.rfft(theirs**power, length) for power in (1, 2))
    # Steady breathing fits at every breath, so the strongest lines are cut down to the level of the rest.
    cross /= np.maximum(np.abs(cross), np.percentile(np.abs(cross), 90) + 1e-9)
    product, energy = np.fft.irfft([cross, squares])[:, :count]
    best = np.argsort(-product / np.sqrt(energy.clip(1)))[:200]
    offsets_s: Floats = found.start_s[0] - reference.start_s[0] + _STEP_S * (best - len(theirs) + 1)
    return offsets_s


def _pattern(intervals: Intervals) -> Floats:
    """Sample each interval's departure from its neighbours, limited so that no artefact dominates."""
    departure_ms = intervals.ibi_ms - np.convolve(np.pad(intervals.ibi_ms, 4, "reflect"), np.ones(9) / 9, "valid")
    scaled = (departure_ms / max(np.median(np.abs(departure_ms)), 1.0)).clip(-2, 2)
    grid_s = np.arange(intervals.start_s[0], intervals.end_s[-1], _STEP_S)
    holder = intervals.end_s[:-1].searchsorted(grid_s)
    return np.where(grid_s >= intervals.start_s[holder], scaled[holder], 0.0)


def _anchor(found: Intervals, reference: Intervals, offsets_s: Floats, least_overlap: float) -> _Anchor | None:
    """Try each of `offsets_s`, and take the one at which the two sides' beats and intervals are closest.

    An offset counts only if `least_overlap` of the found intervals, as a share, then lie within the reference. The
    result is None unless the best offset leads the others clearly and pairs most beats.
    """
    if len(found) < _LEAST_INTERVALS:
        return None
    middle_s = middles_s(found) - offsets_s[:, np.newaxis]
    holder = reference.end_s[:-1].searchsorted(middle_s)
    held = (middle_s >= reference.start_s[holder]) & (middle_s <= reference.end_s[holder])
    enough = held.sum(axis=1) >= max(_LEAST_INTERVALS, least_overlap * len(found))
    if not enough.any():
        return None
    holder, held = holder[enough], held[enough]
    counts, late_s = held.sum(axis=1), np.where(held, found.end_s - reference.end_s[holder], np.inf)
    refined_s = np.sort(late_s)[np.arange(len(counts)), counts // 2]
    apart_s = np.abs(late_s - refined_s[:, np.newaxis])
    unlike_s = np.abs(found.ibi_ms - reference.ibi_ms[holder]) / 1000
    closeness = np.exp(-(apart_s + unlike_s) / _CLOSE_S)
    mean = closeness.sum(axis=1) / counts
    error = np.sqrt(((closeness**2).sum(axis=1) / counts - mean**2 + _LEAST_VARIANCE) / counts)
    merit = mean - _LEAST_LEAD * error
    best = merit.argmax()
    others = np.abs(refined_s - refined_s[best]) > np.median(found.ibi_ms) / 2000
    rival = np.where(others, merit, -np.inf).argmax()
    paired = apart_s[best] < TOLERANCE_S / 2
    lead = (mean[best] - mean[rival]) / math.hypot(error[best], error[rival])
    if lead < _LEAST_LEAD or paired.sum() < _LEAST_PAIRED * counts[best]:
        return None
    if not _move_together(found.ibi_ms[paired], reference.ibi_ms[holder[best, paired]]):
        return None
    return _Anchor(float(np.median(found.end_s[paired])), float(np.median(late_s[best, paired])), lead)


def _move_together(ibi_ms: Floats, reference_ms: Floats) -> bool:
    """Tell whether paired intervals lengthen and shorten together, from beat to beat, more often than by chance.

    In exercise a slow trend alone can favour an offset that is wrong by one beat, and this test rejects it.
    """
    votes = np.sign(np.diff(ibi_ms) * np.diff(reference_ms))
    return bool(votes.sum() > 2 * math.sqrt(votes @ votes))
