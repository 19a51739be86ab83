"""Series of beats whose answers are known, and the way from them to the tables."""

import numpy as np
import pandas as pd

from beatlake.analysis.detection import Detection
from beatlake.analysis.measures import HrvSettings
from beatlake.analysis.simulate import rhythm_along
from beatlake.storage.results import RecordResult, SignalResult
from beatlake.tasks.analyse import add_measures


def beats_along(course_ms, duration_s, jitter_ms=0.0, step_s=0.05):
    """Give the times of beats whose intervals follow `course_ms(time_s)`."""
    time_s = np.arange(0, duration_s, step_s)
    return rhythm_along(time_s, course_ms(time_s), jitter_ms).beats_s


def sine(time_s, per_min):
    return np.sin(2 * np.pi * per_min / 60 * time_s)


def judged(beats_s, **columns):
    """Make the result of a judge that is sure of every interval."""
    chance = np.equal(columns.get("reason", 0), 0) * 1.0
    return Detection.from_beats(beats_s, **{"seen_chance": 1.0, "sinus_chance": chance} | columns)


def measured(found, phases=(), started_at=None, timezone=None, duration_s=None, signal="rr", **settings):
    """Give the `SignalResult` of some beats, or of a detection, as a run computes it."""
    found = found if isinstance(found, Detection) else judged(found)
    result = RecordResult(
        duration_s=duration_s or float(found.beats.time_s[-1]),
        started_at=started_at,
        signals=[SignalResult(signal=signal, method="auto", detection=found, method_rank=0)],
    )
    return add_measures(result, HrvSettings(**settings), phases, None, timezone).signals[0]


def whole(found, **settings):
    """Give the record's row of the hrv view."""
    return pd.DataFrame(measured(found, window_s=1e6, **settings).hrv).iloc[0]


def conditions(result):
    return pd.DataFrame(result.hrv).query("scope == 'condition'").set_index("phase")
