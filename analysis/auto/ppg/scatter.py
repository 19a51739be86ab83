"""Hold the timing noise that a pulse's shape suggests against how the times scatter. No time is moved."""

import numpy as np

from beatlake.analysis.dsp.running import differences, running_mean, running_median
from beatlake.analysis.signals import Flags, Floats

_AROUND, _WIDELY = 31, 61  # beats
_DRIFT_BEATS = 6  # longer than most breaths, so that their pull on the pulse is not taken for the heart's drift
_MOST_HEART = 0.5  # of the steps' variance: a smooth swing drifts far on small steps, and would be given it all


def given_rhythm(time_s: Floats, expected_s: Floats) -> Floats:
    """Update each beat's expected error by how far it lies off the curve through its four neighbours.

    The distance counts as error in proportion to the beat's noise against the usual distance nearby,
    so a clean pulse may be as irregular as it likes.
    """
    if len(time_s) < 9:
        return expected_s
    off_s, noise_s = differences(time_s, 4) / 6, expected_s.copy()
    variance = expected_s[2:-2] ** 2
    blame = variance / (variance + 1.2 * running_median(off_s**2, _AROUND) + 1e-8)
    noise_s[2:-2] = np.sqrt((blame * off_s) ** 2 + (1 - blame) * variance)
    return noise_s


def within_scatter(time_s: Floats, noise_s: Floats, sure: Flags) -> Floats:
    """Lower the noise of the sure beats where their times scatter less than it would make them.

    Independent errors add 20 times their variance to the third differences, and the heart only adds more.
    """
    if len(time_s) < _DRIFT_BEATS + 2:
        return noise_s
    counted = sure[3:] & sure[2:-1] & sure[1:-2] & sure[:-3]
    shown, stated = running_mean(np.array([differences(time_s, 3) ** 2 / 20, noise_s[2:-1] ** 2]) * counted, _WIDELY)
    doubt = 3 / _WIDELY * noise_s[2:-1] ** 2 + 1e-12  # a few beats can agree by chance
    share = np.ones(len(noise_s))
    share[2:-1] = np.minimum(np.maximum(shown + doubt, 0) / (stated + doubt), 1)
    share[1:] = np.minimum(share[1:], np.maximum(_room_left(time_s, noise_s, sure), (1 - _MOST_HEART) * share[1:]))
    return np.where(sure, np.sqrt(share) * noise_s, noise_s)


def _room_left(time_s: Floats, noise_s: Floats, sure: Flags) -> Floats:
    """Give for each interval the share of the noise's variance that fits beside the heart's own steps.

    A heart that drifts must take steps to do so, whose variance adds up over the beats. Noise does not add up:
    it gives 6 times its variance to the step between neighbouring intervals, and 4 times to any longer one.
    """
    interval_s, whole = time_s[1:] - time_s[:-1], sure[1:] & sure[:-1]
    squares, counted = terms = np.zeros((2, 3, len(whole)))
    for row, lag in enumerate((1, _DRIFT_BEATS)):
        squares[row, lag:], counted[row, lag:] = (interval_s[lag:] - interval_s[:-lag]) ** 2, whole[lag:] & whole[:-lag]
    squares[2], counted[2] = noise_s[1:] ** 2, whole
    squares *= counted
    sums, counts = running_mean(terms, _WIDELY)
    step, drift, stated = sums / np.maximum(counts, 1e-3)
    heart = np.maximum(drift - 4 / 6 * step, 0) / (_DRIFT_BEATS - 4 / 6)
    return (step - np.minimum(heart, _MOST_HEART * step)) / (6 * stated + 1e-12)
