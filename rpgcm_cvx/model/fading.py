"""The Kalman filter and smoother for the part of a person's factor that fades.

That part is a stationary Markov process a_j, with correlation κ_j between times j and j + 1. Visit j
observes it with the precision u_j. Every recursion here runs as a parallel prefix scan: a few array
operations for each doubling of the times, where a loop would take a few for each time.

The last axis of a scalar quantity is the time. Arrays of columns have one more axis behind it.
"""

import numpy as np

from rpgcm_cvx.checks import Array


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
        next_prediction = recurrence(self.carry, gain[..., None] * columns)
        result = columns + np.zeros_like(next_prediction)
        result[..., 1:, :] -= next_prediction[..., :-1, :]
        return result

    def hindsight(self, terms: Array, power: int = 1) -> Array:
        """At each time, the later ``terms`` summed, each discounted by its link to that time to a power."""
        later = recurrence((self.carry**power)[..., ::-1], terms[..., ::-1, :])[..., ::-1, :]
        result = np.zeros_like(later)
        result[..., :-1, :] = later[..., 1:, :]
        return result * (self.correlation**power)[..., None]

    def residuals(self, innovations: Array) -> Array:
        """What all the visits leave unexplained of each row. Innovations after a last visit must be zero."""
        later = self.hindsight(self.precision[..., None] * innovations)
        return self.damping[..., None] * (innovations - self.variance[..., None] * later)

    def shrinkage(self, seen: Array) -> Array:
        """The variance of a_j given all visits ``seen``, as a share of P_j. The process is reversible."""
        signal = self._signal * seen
        lags_back = np.roll(self._lags, 1, -1)[..., ::-1]
        backward = _unexplained(lags_back, signal[..., ::-1])[..., ::-1]
        return seen / (1 + self._relative * (signal + 1 / np.maximum(backward, 1e-300) - 1))


def recurrence(factors: Array, terms: Array) -> Array:
    """x_j = terms_j + factors_j · x_{j−1}, for arrays of columns."""
    factors = factors[..., None].copy()
    result, step = terms + np.zeros_like(factors), 1
    while step < result.shape[-2]:
        result[..., step:, :] += factors[..., step:, :] * result[..., :-step, :]
        factors[..., step:, :] = factors[..., step:, :] * factors[..., :-step, :]
        step *= 2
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
