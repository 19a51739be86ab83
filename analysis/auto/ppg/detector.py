"""`auto` for PPG: find the upstrokes, time them, keep what can be trusted and infer the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beatlake.analysis import stages
from beatlake.analysis.auto.ppg.cadence import cadence_suspected
from beatlake.analysis.auto.ppg.inferred import infer_beats
from beatlake.analysis.auto.ppg.quality import Pulses, judge_pulses
from beatlake.analysis.auto.ppg.timing import Timing, time_upstrokes
from beatlake.analysis.auto.ppg.upstrokes import Upstrokes, find_upstrokes
from beatlake.analysis.auto.ppg.waveform import WORK_HZ, Waveform, to_waveform
from beatlake.analysis.auto.rate.track import RateTrack, retrack_without_gravity, track_rate
from beatlake.analysis.auto.rhythm.screen import screen_rhythm
from beatlake.analysis.auto.settings import Settings
from beatlake.analysis.detection import Detection, Label, Reason
from beatlake.analysis.dsp.running import differences
from beatlake.analysis.signals import Flags, Floats, Signal

_ADULT_BPM = (30.0, 220.0)
_SHORTEST_S = 3.0
_FEWEST_BEATS = 4
_NEAR_GAP_S = 0.1  # the filters reach this far, so an upstroke any closer to a gap is moved by it
_LONGEST_INTERVAL_S = 3.0
_NO_PULSE = "no pulse: nothing repeats at a rate within hr_range_bpm"


class _Timed(NamedTuple):
    upstrokes: Upstrokes
    timing: Timing
    suspected: Flags  # per step of the rate track: it may follow a cadence


def find_beats(signal: Signal, settings: Settings) -> Detection:
    """Another animal's pulse is much like an adult's played faster or slower, so the clock is scaled to fit."""
    low_bpm, high_bpm = settings.hr_range_bpm
    slowing = max(high_bpm / _ADULT_BPM[1], min(low_bpm / _ADULT_BPM[0], 1.0))
    if slowing == 1:
        return _find_adult_beats(signal, (low_bpm, high_bpm))
    motion = signal.motion and replace(signal.motion, fs_hz=signal.motion.fs_hz / slowing)
    slowed = replace(signal, fs_hz=signal.fs_hz / slowing, motion=motion)
    with stages.section(slowing=slowing):
        found = _find_adult_beats(slowed, (low_bpm / slowing, high_bpm / slowing))
    beats, intervals = found.beats, found.intervals
    times = {name: getattr(intervals, name) / slowing for name in ("start_s", "end_s", "ibi_ms", "noise_ms")}
    return replace(found, beats=replace(beats, time_s=beats.time_s / slowing), intervals=replace(intervals, **times))


def _find_adult_beats(signal: Signal, hr_range_bpm: tuple[float, float]) -> Detection:
    if signal.duration_s < _SHORTEST_S:
        return Detection.nothing("too short to hold several heartbeats")
    waveform = to_waveform(signal.samples, signal.fs_hz)
    if not waveform.channels:
        return Detection.nothing("every sample is missing or flat")
    names = [signal.channels[channel] for channel in waveform.channels]
    rows = np.where(waveform.missing, np.nan, waveform.rows) if waveform.missing.any() else waveform.rows
    resampled = replace(signal, samples=rows, fs_hz=WORK_HZ, channels=tuple(names))
    track = track_rate(resampled, hr_range_bpm)
    timed = _time_along(track, waveform)
    if timed and signal.motion and timed.suspected.any():
        track = retrack_without_gravity(track, timed.suspected, resampled, hr_range_bpm)
        timed = _time_along(track, waveform)
    stages.curve("rate track", stages.RATE, track.time_s, track.rate_bpm)
    stages.curve("confidence in the rate", "trust (0 to 1)", track.time_s, track.confidence)
    stages.curve("share that is motion", "trust (0 to 1)", track.time_s, track.motion)
    if not timed:
        return Detection.nothing(_NO_PULSE)
    upstrokes, timing, suspected = timed
    stages.points("likeness to neighbours", "trust (0 to 1)", timing.time_s, timing.likeness)
    stages.points("timing noise", "timing noise (s)", timing.time_s, timing.noise_s)
    pulses = judge_pulses(upstrokes, timing, track)
    edges_s = np.concatenate([[-np.inf, 0], waveform.gaps_s.ravel(), [signal.duration_s, np.inf]])
    found, rough = _join(pulses, infer_beats(track, pulses, signal.duration_s), edges_s, track)
    if len(found.intervals) < _FEWEST_BEATS - 1:
        return Detection.nothing(_NO_PULSE)
    found = _reject_rough(screen_rhythm(found, hr_range_bpm), rough)
    return replace(
        _reject_motion(found, track.time_s, suspected),
        channel="+".join(name for name, share in zip(names, timing.share, strict=True) if share > 0.2 / len(names)),
        polarity=int(upstrokes.polarity[timing.share.argmax()]),
    )


def _time_along(track: RateTrack, waveform: Waveform) -> _Timed | None:
    upstrokes = find_upstrokes(waveform, track)
    if len(upstrokes.position) < _FEWEST_BEATS:
        return None
    timing = time_upstrokes(waveform, upstrokes)
    return _Timed(upstrokes, timing, cadence_suspected(waveform, timing, track))


def _join(pulses: Pulses, inferred_s: Floats, edges_s: Floats, track: RateTrack) -> tuple[Detection, Flags]:
    """Merge the seen and the inferred beats outside the gaps' edges. Also mark the beats that are timed roughly."""
    (seen,) = pulses.seen.nonzero()
    time_s = np.concatenate([pulses.time_s[seen], inferred_s])
    order = time_s.argsort(kind="stable")
    order = order[edges_s.searchsorted(time_s[order]) % 2 == 0]
    order = order[differences(np.concatenate([[-1], time_s[order]])) > 0.1]
    time_s, pulse = time_s[order], np.concatenate([seen, np.full(len(inferred_s), -1)])[order]
    inferred, stretch, interval_s = pulse < 0, edges_s.searchsorted(time_s), differences(time_s)
    near_gap = np.minimum(time_s - edges_s[stretch - 1], edges_s[stretch] - time_s) < _NEAR_GAP_S
    label = np.where(inferred, Label.INFERRED.value, pulses.label[pulse])
    variance_s2 = np.where(inferred, np.nan, pulses.noise_s[pulse] ** 2)
    quality = np.where(inferred, 0, pulses.likeness[pulse])
    pace = interval_s * np.interp(time_s[1:], track.time_s, track.rate_bpm) / 60
    reason = np.zeros(len(pace), np.uint8)
    reason[_either(near_gap)] = Reason.NEAR_GAP.value
    doubtful = _either(label == Label.DOUBTFUL.value)
    reason[doubtful] = Reason.LOW_QUALITY.value
    reason[doubtful & (np.abs(np.log(pace)) < 0.3)] = Reason.IMPRECISE.value
    reason[_either(label == Label.ECTOPIC.value)] = Reason.ECTOPIC.value
    reason[_either(inferred)] = Reason.INFERRED.value
    found = Detection.from_beats(
        time_s,
        label=label,
        reason=reason,
        quality=np.minimum(quality[1:], quality[:-1]),
        noise_ms=1000 * np.sqrt((variance_s2[1:] + variance_s2[:-1]) / 2),
        spans_gap=(stretch[1:] > stretch[:-1])
        | (interval_s > _LONGEST_INTERVAL_S)
        | (_either(inferred) & (pace > 1.6)),
    )
    return found, pulses.rough[pulse] & ~inferred


def _reject_rough(found: Detection, rough: Flags) -> Detection:
    """This follows the rhythm's verdict, since an ectopic beat and its neighbours look roughly timed too."""
    beats, intervals = found.beats, found.intervals
    rough = rough & (beats.label == Label.NORMAL.value)
    spoilt = _either(rough)[beats.time_s.searchsorted(intervals.start_s)] & intervals.kept
    beats.label[rough], intervals.reason[spoilt] = Label.DOUBTFUL.value, Reason.IMPRECISE.value
    return found


def _reject_motion(found: Detection, time_s: Floats, suspected: Flags) -> Detection:
    """What may be steps serves neither variability nor the mean rate."""
    if suspected.any():
        beats, intervals = found.beats, found.intervals
        moving = np.interp(beats.time_s, time_s, suspected) > 0.5
        beats.label[moving & (beats.label != Label.INFERRED.value)] = Label.DOUBTFUL.value
        intervals.reason[_either(moving)[beats.time_s.searchsorted(intervals.start_s)]] = Reason.MOTION.value
    return found


def _either(flags: Flags) -> Flags:
    """Mark the intervals that begin or end at a marked beat."""
    return flags[1:] | flags[:-1]
