"""Matrix products with twice the digits of a double, from doubles alone, so that every platform has them.

This is the compensated dot product of Ogita, Rump and Oishi (2005): the error of each product and of each sum
is itself a double, and the errors are added up on the side.
"""

from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.spec.checks import Array

#: Keeps the first 26 bits of a double, so that a product of two such halves is exact.
_FIRST_HALF = np.int64(-(2**27))


def precise_product(matrix: Array, factors: Sequence[Array]) -> Array:
    """``matrix`` times the ``factors`` in turn, rounded only at the end."""
    value, error = np.asarray(matrix, float), np.zeros(matrix.shape)
    with np.errstate(invalid="ignore"):
        for factor in factors:
            error = error @ factor
            total = np.zeros(error.shape)
            for k in range(factor.shape[-2]):
                term, lost_in_term = _two_product(value[..., k, None], factor[..., None, k, :])
                total, lost_in_sum = _two_sum(total, term)
                error += lost_in_term + lost_in_sum
            value, error = _two_sum(total, error)
    return value


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Knuth's: the rounded sum, and what the rounding lost."""
    total = a + b
    b_kept = total - a
    return total, (a - (total - b_kept)) + (b - b_kept)


def _two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """Dekker's: the rounded product, and what the rounding lost."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(x: Array) -> tuple[Array, Array]:
    high = (np.ascontiguousarray(x).view(np.int64) & _FIRST_HALF).view(np.float64)
    return high, x - high
