"""Quicker forms of NumPy functions that `auto` calls often, mostly on arrays of a few hundred beats."""

import numpy as np

from beatlake.analysis.signals import Floats


def squashed(values: Floats) -> Floats:
    """Give the inverse hyperbolic sine by its logarithm, which NumPy takes several times as fast."""
    result: Floats = np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values)
    return result


def changes(values: Floats) -> Floats:
    """Give each of `values`, of shape (n,), minus the one before. The first has no change."""
    result = np.zeros_like(values)
    np.subtract(values[1:], values[:-1], out=result[1:])
    return result


def known_or(values: Floats, instead: float) -> Floats:
    """Put a number in the place of each NaN."""
    return np.where(np.isnan(values), instead, values)
