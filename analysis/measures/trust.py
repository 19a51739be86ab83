"""The one place that decides which headline figures are withheld although they could be computed."""

import math
from typing import NamedTuple

from beatlake.analysis.detection import Reason
from beatlake.analysis.measures.bands import BANDS, why_no_stretch
from beatlake.analysis.measures.measure import Headline
from beatlake.analysis.measures.reasons import VARIABILITY, Cause
from beatlake.analysis.measures.scope import AMPLE_S, LEAST_COVERAGE, Scope
from beatlake.analysis.measures.settings import Band

_MOST_EXCESS_MS = 8.0
_MOST_EXCESS_SHARE = 0.2
_OF_VARIABILITY = (Headline.SDNN, Headline.RMSSD, *BANDS)
_CAUSE_OF_REASON = {
    Reason.IRREGULAR_RHYTHM: Cause.IRREGULAR_RHYTHM,
    Reason.PACED: Cause.PACED_RHYTHM,
    Reason.IMPRECISE: Cause.TIMING_NOISE,
}


class Verdict(NamedTuple):
    """Why a headline figure is withheld."""

    cause: Cause
    name: str | None = None  # one name in `reason` for all that falls with it, instead of each measure's own


def withhold(scope: Scope) -> dict[Headline, Verdict]:
    """Give the headline figures of a scope with intervals that must not be published."""
    verdicts = {}
    if not _is_enough(float(scope.heartbeats.ibi_ms.sum()) / 1000, scope):
        verdicts[Headline.RATE] = Verdict(Cause.LOW_COVERAGE)
    if not (scope.is_covered or scope.rests_on_segments):
        most = (cause for reason, cause in _CAUSE_OF_REASON.items() if scope.shares[reason] > 0.5)
        verdict = Verdict(next(most, Cause.LOW_COVERAGE), VARIABILITY)
        return verdicts | dict.fromkeys((Headline.MEAN_NN, *_OF_VARIABILITY), verdict)
    if len(scope.nn) < scope.settings.least_intervals:
        return verdicts | dict.fromkeys(_OF_VARIABILITY, Verdict(Cause.TOO_FEW, VARIABILITY))

    noise_ms, mean_ms = scope.figure("timing_noise_ms"), scope.figure(Headline.MEAN_NN)
    for headline, variance_gain in ((Headline.SDNN, 2), (Headline.RMSSD, 6)):
        if too_noisy(scope.figure(headline), noise_ms, variance_gain):
            verdicts[headline] = Verdict(Cause.TIMING_NOISE)
    for number, (headline, band_hz) in enumerate(zip(BANDS, scope.settings.bands, strict=True)):
        if not _is_enough(scope.spectra[number].duration_s, scope):
            verdicts[headline] = Verdict(why_no_stretch(scope, number))
        elif too_noisy(math.sqrt(scope.figure(headline)), noise_ms, noise_gain(band_hz, mean_ms)):
            verdicts[headline] = Verdict(Cause.TIMING_NOISE)
    return verdicts


def too_noisy(value_ms: float, noise_ms: float, variance_gain: float) -> bool:
    """Tell whether timing noise raises a root-mean-square metric by more than 8 ms and more than a fifth.

    Independent errors of `noise_ms` in the beat times add `variance_gain` times their variance to
    the metric's square: 2 for SDNN and 6 for RMSSD. An unknown noise, NaN, withholds nothing.
    """
    without_noise_ms = math.sqrt(max(value_ms**2 - variance_gain * noise_ms**2, 0.0))
    return value_ms - without_noise_ms > max(_MOST_EXCESS_MS, _MOST_EXCESS_SHARE * without_noise_ms)


def noise_gain(band_hz: Band, mean_ibi_ms: float) -> float:
    """Tell how many times the variance of independent errors in the beat times adds to a band's power."""
    low, high = (2 * math.pi * min(edge_hz * mean_ibi_ms / 1000, 0.5) for edge_hz in band_hz)
    return 2 / math.pi * (high - low - math.sin(high) + math.sin(low))


def _is_enough(data_s: float, scope: Scope) -> bool:
    return data_s > 0 and data_s >= min(LEAST_COVERAGE * scope.length_s, AMPLE_S)
