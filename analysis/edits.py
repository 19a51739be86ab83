"""A user's corrections to detected beats."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beatlake.analysis.detection import REASON_OF_LABEL, Beats, Detection, Intervals, Label, Reason
from beatlake.analysis.signals import Floats

ACTIONS = ("exclude", "add", "remove")
_REMOVE_WITHIN_S = 0.15  # a click is not exact, and methods mark different points of a beat
_SAME_BEAT_S = 0.1
_LONGEST_S = 3.0


class Edit(NamedTuple):
    """Exclude a stretch, add a beat at `start_s`, or remove the beat there (or all up to `end_s`)."""

    action: str
    start_s: float
    end_s: float
    signal: str | None = None  # None for every signal of the record


def apply_edits(detection: Detection, edits: Sequence[Edit], duration_s: float) -> tuple[Detection, list[Edit]]:
    """Apply the removals, then the additions, then the exclusions.

    The edits' times are in seconds from the first sample, and no beat is added after `duration_s`, the record's end.
    The result is the edited detection, and the edits that found nothing to change.
    """
    beats, idle = detection.beats, []
    stay = np.ones(len(beats), bool)
    for edit in edits:
        if edit.action == "remove":
            distance_s = np.maximum(edit.start_s - beats.time_s, beats.time_s - edit.end_s)
            if edit.end_s > edit.start_s and np.any(distance_s <= 0):
                stay[distance_s <= 0] = False
            elif len(beats) and distance_s.min() <= _REMOVE_WITHIN_S:
                stay[distance_s.argmin()] = False
            else:
                idle.append(edit)
    time_s, label = beats.time_s[stay], beats.label[stay]
    for edit in edits:
        if edit.action == "add":
            if edit.start_s > duration_s or np.any(np.abs(time_s - edit.start_s) < _SAME_BEAT_S):
                idle.append(edit)
            else:
                place = np.searchsorted(time_s, edit.start_s)
                time_s, label = np.insert(time_s, place, edit.start_s), np.insert(label, place, Label.ADDED)
    beats = Beats(time_s, label)
    intervals = _relink(detection.intervals, beats)
    reason = intervals.reason.copy()
    for edit in edits:
        if edit.action == "exclude":
            inside = (intervals.end_s > edit.start_s) & (intervals.start_s < edit.end_s)
            reason[inside] = Reason.EXCLUDED
            if not inside.any():
                idle.append(edit)
    unusable = None if len(intervals) > len(detection.intervals) else detection.unusable
    return replace(detection, beats=beats, intervals=replace(intervals, reason=reason), unusable=unusable), idle


def _relink(old: Intervals, beats: Beats) -> Intervals:
    """Keep the intervals whose beats are still neighbours, and make new ones where beats came or went."""
    fresh = Detection.from_beats(beats.time_s).intervals
    first = _index_of(beats.time_s, old.start_s)
    unchanged = (first >= 0) & (_index_of(beats.time_s, old.end_s) == first + 1)
    new = np.ones(len(fresh), bool)
    new[first[unchanged]] = False
    # A new interval must not span a gap: it lies where intervals were, or between two added beats.
    edges_s = np.column_stack([old.start_s, old.end_s]).ravel()
    covered_s = np.cumsum(np.column_stack([np.zeros(len(old)), old.end_s - old.start_s]).ravel())
    inside_s = np.diff(np.interp(beats.time_s, edges_s, covered_s)) if len(old) else np.zeros(len(fresh))
    added = beats.label == Label.ADDED
    new &= (inside_s > fresh.ibi_ms / 1000 - 1e-5) | (added[:-1] & added[1:])
    fresh.reason[fresh.ibi_ms > 1000 * _LONGEST_S] = Reason.OUT_OF_RANGE
    by_label = REASON_OF_LABEL[beats.label]
    by_label = np.maximum(by_label[:-1], by_label[1:])
    fresh.reason[by_label > 0] = by_label[by_label > 0]
    joined = Intervals.concatenate([old.take(unchanged), fresh.take(new)])
    return joined.take(np.argsort(joined.start_s, kind="stable"))


def _index_of(time_s: Floats, wanted_s: Floats) -> np.ndarray:
    """Give the index of the beat at each wanted time, or -2 where there is none."""
    place = np.searchsorted(time_s, wanted_s - 1e-6)
    return np.where(np.append(time_s, np.inf)[place] <= wanted_s + 1e-6, place, -2)
