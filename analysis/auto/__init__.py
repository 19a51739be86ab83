"""beatlake's own method: one set of defaults for any device."""

from beatlake.analysis.auto import rr
from beatlake.analysis.auto.ecg import detector as ecg
from beatlake.analysis.auto.ppg import detector as ppg
from beatlake.analysis.auto.settings import Settings
from beatlake.analysis.detection import Detection
from beatlake.analysis.signals import Signal

VERSION = 1
MIN_FS_HZ = {"ppg": 10.0, "ecg": 25.0}
LIMITS = "Heart rates within hr_range_bpm. In motion it gives the rate and withholds beat-to-beat variability."


def find_beats(signal: Signal, settings: Settings) -> Detection:
    return (ecg if signal.kind == "ecg" else ppg).find_beats(signal, settings)


def screen_intervals(given: Detection, settings: Settings) -> Detection:
    """Label the beats and filter the intervals of a recording that has no waveform."""
    return rr.screen_intervals(given, settings)
