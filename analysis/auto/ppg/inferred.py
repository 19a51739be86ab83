"""Place beats from the rate track where none can be seen. They serve the mean rate, never variability."""

import numpy as np

from beatlake.analysis.auto.rate.track import RateTrack
from beatlake.analysis.signals import Flags, Floats

_PIN_S = 60.0  # the pieces of a long record start on whole minutes
_PIN_CLEARANCE_S = 30.0


def infer_beats(track: RateTrack, seen_s: Floats, open_before: Flags, duration_s: float) -> Floats:
    """Fill each open stretch between seen beats with a whole number of the track's cycles, and give their times.

    Far from any seen beat, the phase is unknown. A beat is then put on each whole minute, so that the
    others do not depend on where the record or its piece begins.

    Args:
        track: The rate over the whole record.
        seen_s: The times of the seen beats, of shape (beats,).
        open_before: Whether to fill the stretch before each of them and, last, that after them all; (beats + 1,).
        duration_s: The record's length.
    """
    if not open_before.any():
        return np.empty(0)
    pins_s = np.arange(_PIN_S, duration_s, _PIN_S)
    pins_s = pins_s[seen_s.searchsorted(pins_s - _PIN_CLEARANCE_S) == seen_s.searchsorted(pins_s + _PIN_CLEARANCE_S)]
    anchors_s = np.sort(np.concatenate([seen_s, pins_s])) if len(seen_s) or len(pins_s) else np.zeros(1)
    cycles = np.append(0, np.cumsum(np.diff(track.time_s) * (track.rate_bpm[1:] + track.rate_bpm[:-1]) / 120))
    at = np.interp(anchors_s, track.time_s, cycles)
    # Towards the edges of the record, beats go on at the track's own pace.
    at = np.concatenate([[at[0] - np.ceil(at[0])], at, [at[-1] + np.ceil(cycles[-1] - at[-1])]])
    is_open = open_before[seen_s.searchsorted(np.append(anchors_s, np.inf))]
    counts = np.maximum(np.round(np.diff(at)).astype(np.intp) - 1, 0) * is_open
    run = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(run)) - (np.cumsum(counts) - counts)[run] + 1
    time_s = np.interp(at[run] + np.diff(at)[run] * number / (counts[run] + 1), cycles, track.time_s)
    return np.append(time_s, pins_s)
