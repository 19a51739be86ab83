"""Tell whether what was found in an ECG is a heartbeat at all. The judge only sees records that pass."""

import numpy as np

from beatlake.analysis.auto.ecg.search import Complexes
from beatlake.analysis.dsp.running import running_median
from beatlake.analysis.signals import Flags, Floats

WORST_MATCH = 0.84  # with the usual shape; below it the fit slips by whole waves
_HAPHAZARD = 0.3  # a median change of the logarithm; atrial fibrillation with ectopic beats stays near 0.2


def is_swamped(found: Complexes) -> bool:
    """Tell whether beats of no recurring shape are so many and so widespread that the others may be chance."""
    match = np.where(found.other_match > 0.9, 1.0, found.match)
    shapeless: Flags = (match < WORST_MATCH) | (running_median(match, 9) < WORST_MATCH)
    longest_run = np.diff(shapeless.nonzero()[0], prepend=-1, append=len(match)).max()
    return bool(shapeless.mean() > 0.4 and longest_run <= 20)


def is_haphazard(ibi_s: Floats, gain: Floats) -> bool:
    """Tell whether both the times and the sizes of the beats come by chance, as those of clicks do.

    All clicks have one shape, that of the filters. Ectopic beats change both as well, but in a pattern.
    """
    return all(
        len(logs) > 5 and all(np.median(np.abs(logs[lag:] - logs[:-lag])) > _HAPHAZARD for lag in (1, 2, 3, 4))
        for logs in (np.log(gain), np.log(ibi_s))
    )
