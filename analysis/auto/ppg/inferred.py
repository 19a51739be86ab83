"""Place beats from the rate track where none can be seen. They serve the mean rate, never variability."""

import numpy as np

from beatlake.analysis.auto.ppg.quality import Pulses
from beatlake.analysis.auto.rate.track import RateTrack
from beatlake.analysis.signals import Floats

_BRIDGE_S = 6.0  # between seen beats this close, the count of beats is plain whatever the track's confidence
_PIN_S = 60.0  # the pieces of a long record start on whole minutes
_PIN_CLEARANCE_S = 30.0


def infer_beats(track: RateTrack, pulses: Pulses, duration_s: float) -> Floats:
    """Fill each run of unseen pulses with a whole number of the track's cycles, where the track can be believed.

    Far from any seen beat, the phase is unknown. A beat is then put on each whole minute, so that the
    others do not depend on where the record or its piece begins.
    """
    if pulses.seen.all():
        return np.empty(0)
    seen_s, pins_s = pulses.time_s[pulses.seen], np.arange(_PIN_S, duration_s, _PIN_S)
    pins_s = pins_s[
        np.searchsorted(seen_s, pins_s - _PIN_CLEARANCE_S) == np.searchsorted(seen_s, pins_s + _PIN_CLEARANCE_S)
    ]
    anchors_s = np.sort(np.concatenate([seen_s, pins_s])) if len(seen_s) or len(pins_s) else np.zeros(1)
    cycles = np.append(0, np.cumsum(np.diff(track.time_s) * (track.rate_bpm[1:] + track.rate_bpm[:-1]) / 120))
    at = np.interp(anchors_s, track.time_s, cycles)
    # Towards the edges of the record, beats go on at the track's own pace.
    at = np.concatenate([[at[0] - np.ceil(at[0])], at, [at[-1] + np.ceil(cycles[-1] - at[-1])]])
    bounds_s = np.concatenate([[-np.inf], anchors_s, [np.inf]])
    holds_unseen = np.diff(np.searchsorted(pulses.time_s[~pulses.seen], bounds_s)) > 0
    counts = np.maximum(np.round(np.diff(at)).astype(np.intp) - 1, 0) * holds_unseen
    run = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(run)) - (np.cumsum(counts) - counts)[run] + 1
    time_s = np.interp(at[run] + np.diff(at)[run] * number / (counts[run] + 1), cycles, track.time_s)
    bridged = np.diff(bounds_s)[run] < _BRIDGE_S
    others_s = np.append(time_s[~bridged], pins_s)
    return np.append(time_s[bridged], others_s[np.interp(others_s, track.time_s, pulses.tracked) > 0.5])
