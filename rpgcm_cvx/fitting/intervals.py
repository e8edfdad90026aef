"""Intervals for a curve's parameters."""

import numpy as np

from rpgcm_cvx.spec.checks import Array

CONFIDENCE = 0.95


def half_width(errors: Array, degrees_of_freedom: int) -> Array:
    """Of 95 % intervals by the t distribution."""
    from scipy.special import stdtrit

    return stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2) * errors


def ratio_texts(ratio: float, low: float, high: float) -> tuple[str, ...]:
    """A rate ratio and its interval, with enough digits to show the interval's width to two.

    >>> ratio_texts(0.57601, 0.51534, 0.64381), ratio_texts(1.00123, 1.00101, 1.00145)
    (('0.576', '0.515', '0.644'), ('1.00123', '1.00101', '1.00145'))
    """
    width = (high - low) / ratio if 0 < ratio < np.inf else 1
    digits = 3 if not 0 < width < 0.1 else min(2 - int(np.floor(np.log10(width))), 12)
    return tuple(f"{each:#.{digits}g}".rstrip(".") for each in (ratio, low, high))
