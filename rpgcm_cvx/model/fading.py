"""The Kalman filter and smoother for the part of a person's factor that fades.

That part is a stationary Markov process a_j, with correlation κ_j between times j and j + 1. Visit j
observes it with the precision u_j. Every recursion here runs as a parallel prefix scan: a few array
operations for each halving of the times, where a loop would take a few for each time.

The last axis of a scalar quantity is the time. Arrays of columns have one more axis behind it.
"""

import numpy as np

from rpgcm_cvx.spec.checks import Array


class FadingFilter:
    """The filter for a process of this ``variance``, on a ``clock`` that ticks as correlation falls by e."""

    def __init__(self, variance: Array, clock: Array, u: Array) -> None:
        self._lags = np.diff(clock, append=np.inf)
        self._signal = variance * u
        self._relative = _unexplained(self._lags, self._signal)
        #: κ_j; zero at the last time.
        self.correlation = np.exp(-self._lags)
        #: P_j, the variance of a_j that earlier visits leave unexplained.
        self.variance = variance * self._relative
        #: d_j = 1 / (1 + P_j u_j), the share of a visit's innovation that is put down to noise.
        self.damping = 1 / (1 + self.variance * u)
        #: The innovation's precision.
        self.precision = u * self.damping
        #: How much of what was unexplained at time j carries over to the next.
        self.carry = self.correlation * self.damping

    def innovations(self, columns: Array) -> Array:
        """What the earlier visits could not predict of each row."""
        gain = self.correlation * self.variance * self.precision
        next_prediction = recurrence(self.carry[..., None], gain[..., None] * columns)
        result = columns + np.zeros_like(next_prediction)
        result[..., 1:, :] -= next_prediction[..., :-1, :]
        return result

    def evidence(self, terms: Array, power: int = 1) -> Array:
        """At each time, the sum of the ``terms`` from then on, each carried back to this ``power``."""
        return recurrence(self.carry[..., ::-1, None] ** power, terms[..., ::-1, :])[..., ::-1, :]

    def residuals(self, innovations: Array) -> Array:
        """What all the visits leave unexplained of each row. Innovations after a last visit must be zero."""
        later = self.evidence(self.precision[..., None] * innovations)
        result = self.damping[..., None] * innovations
        result[..., :-1, :] -= (self.variance * self.carry)[..., :-1, None] * later[..., 1:, :]
        return result

    def shrinkage(self, seen: Array | bool) -> Array:
        """The variance of a_j given all visits ``seen``, as a share of P_j. The process is reversible."""
        signal = self._signal * seen
        lags_back = np.roll(self._lags, 1, -1)[..., ::-1]
        backward = _unexplained(lags_back, signal[..., ::-1])[..., ::-1]
        return seen / (1 + self._relative * (signal + 1 / np.maximum(backward, 1e-300) - 1))


def recurrence(factors: Array, terms: Array) -> Array:
    """x_j = terms_j + factors_j · x_{j−1}, for arrays of columns. Every other x obeys one like it."""
    if terms.shape[-2] == 1:
        return terms + np.zeros_like(factors)
    odd = factors[..., 1::2, :]
    pairs = slice(0, 2 * odd.shape[-2], 2)
    found = recurrence(odd * factors[..., pairs, :], terms[..., 1::2, :] + odd * terms[..., pairs, :])
    result = np.empty((*found.shape[:-2], terms.shape[-2], found.shape[-1]))
    result[..., 0, :], result[..., 1::2, :] = terms[..., 0, :], found
    before = found[..., : (terms.shape[-2] - 1) // 2, :]
    result[..., 2::2, :] = terms[..., 2::2, :] + factors[..., 2::2, :] * before
    return result


def _unexplained(lags: Array, signal: Array) -> Array:
    """The Riccati recursion for a process of unit variance: P_{j+1} = κ_j² P_j/(1 + P_j u_j) + 1 − κ_j².

    Maps of the form P → kept · P/(1 + P · seen) + fresh compose into that form, with nothing subtracted.
    """
    kept, seen, fresh = np.zeros_like(signal), np.zeros_like(signal), np.ones_like(signal)
    kept[..., 1:], fresh[..., 1:] = np.exp(-2 * lags[..., :-1]), -np.expm1(-2 * lags[..., :-1])
    seen[..., 1:] = signal[..., :-1]
    step = 1
    while step < signal.shape[-1]:
        early, late = (..., slice(-step)), (..., slice(step, None))
        damping = 1 / (1 + fresh[early] * seen[late])
        kept_early, kept_late = kept[early] * damping, kept[late] * damping
        fresh[late] += kept_late * fresh[early]
        seen[late] = seen[early] + kept_early * seen[late]
        kept[late] = kept_early * kept_late
        step *= 2
    return fresh
