"""Intervals for a curve's parameters."""

import numpy as np

from rpgcm_cvx.spec.checks import Array

CONFIDENCE = 0.95


def half_width(errors: Array, degrees_of_freedom: int) -> Array:
    """Of 95 % intervals by the t distribution."""
    from scipy.special import stdtrit

    return stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2) * errors


def ratio_text(log_ratio: float) -> str:
    """A rate ratio, with three digits of its distance from 1 where that is small.

    >>> ratio_text(-0.5516), ratio_text(0.00123), ratio_text(1e4)
    ('0.576', '1.00123', 'inf')
    """
    near_one = int(np.clip(-np.log10(abs(log_ratio) or 1), 0, 6))
    with np.errstate(over="ignore"):
        return f"{np.exp(log_ratio):.{3 + near_one + (near_one > 0 < log_ratio)}g}"
