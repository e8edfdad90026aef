"""Assumed values in the terms that people know them in: counts and rate ratios, and not logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rpgcm_cvx.model.curves import Covariates, Curve, Polynomial, Saturation, Unstructured
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: How people know a parameter: by its exponential, by the time to get halfway at that speed, or as it is.
Scale = Literal["count", "ratio", "half_time", "plain"]

# Arbitrary points, so that a parameter's scale depends on the curve's form alone.
_PROBE_TIMES = np.array([0.13, 0.71, 1.9, 5.3, 47.0])
_PROBE_COVARIATE, _PROBE_BETA, _OTHER_PROBES = 0.61, 0.83, (-1.7, 0.37, 3.1)


@dataclass(frozen=True)
class Plateau:
    """A saturation curve by its expected ``count`` at one ``time``, and the count that it levels off at."""

    time: float
    count: float
    plateau: float
    #: The time in which the log of the count covers half of its distance to the log of the plateau.
    half_time: float

    def curve(self) -> Saturation:
        """The curve.

        >>> Plateau(time=0, count=5, plateau=10, half_time=1).curve().beta.round(3)
        array([2.303, 0.693, 0.693])
        """
        top, speed = log_of("plateau", self.plateau), from_plain("half_time", self.half_time)
        gain = (top - log_of("count", self.count)) * exp_of(speed * self.time)
        if not math.isfinite(gain):
            raise InputError(
                "time", "it is too far from 0 for so quick a change. Count from the first visit."
            )
        return Saturation([top, gain, speed])

    @classmethod
    def of(cls, curve: Saturation, time: float) -> "Plateau":
        """The terms that give this curve back."""
        top, gain, speed = curve.beta.tolist()
        count = exp_of(top - gain * exp_of(-speed * time))
        return cls(time, count, exp_of(top), to_plain("half_time", speed))


def polynomial_through(times: Sequence[float], counts: Sequence[float]) -> Polynomial:
    """The polynomial of least degree that has these expected counts at these times.

    >>> polynomial_through([0, 2], [1, 4]).beta.round(3)
    array([0.   , 0.693])
    """
    if len(set(times)) < len(times):
        raise InputError("times", "two of these counts are for the same time. Give each its own.")
    logs = [log_of("counts", count) for count in counts]
    with np.errstate(all="ignore"):
        try:
            beta = np.linalg.solve(np.vander(np.array(times, float), increasing=True), logs)
        except np.linalg.LinAlgError:
            beta = np.array([np.nan])
    if not np.isfinite(beta).all():
        raise InputError("times", "they are too large or too close for this curve. Use another unit.")
    return Polynomial(beta + 0.0)


def expected_counts(curve: Curve, times: Array, covariates: Covariates) -> Array:
    """The expected count of an item of easiness 1, which may have overflowed."""
    with np.errstate(all="ignore"):
        return np.exp(curve.evaluate(times, covariates)[0])


def scales_of(curve: Curve) -> dict[str, Scale]:
    """For each parameter, what its exponential is.

    One that is simply added to the log mean gives a count. Any other in which the log mean is linear gives a
    rate ratio.

    >>> scales_of(Saturation([3, 2, 1]))
    {'top': 'count', 'gain': 'ratio', 'speed': 'plain'}
    """
    if not curve.continuous:
        return dict.fromkeys(curve.names, "count" if isinstance(curve, Unstructured) else "plain")
    probe = curve.with_beta(np.full(len(curve.beta), _PROBE_BETA))
    covariates = dict.fromkeys(curve.covariates, _PROBE_COVARIATE)
    scales: dict[str, Scale] = {}
    with np.errstate(all="ignore"):
        gradient = probe.evaluate(_PROBE_TIMES, covariates)[1]
        for index, name in enumerate(curve.names):
            own = gradient[:, index]
            others = (probe.with_beta({name: x}).evaluate(_PROBE_TIMES, covariates)[1] for x in _OTHER_PROBES)
            linear = own.any() and all(np.allclose(own, each[:, index], rtol=1e-9, atol=0) for each in others)
            scales[name] = "plain" if not linear else "count" if (own == 1).all() else "ratio"
    return scales


def to_plain(scale: Scale, parameter: float) -> float:
    """A parameter on its scale.

    >>> to_plain("ratio", 0), to_plain("half_time", math.log(2) / 4)
    (1.0, 4.0)
    """
    if scale == "half_time":
        return math.log(2) / parameter if parameter else math.inf
    return parameter if scale == "plain" else exp_of(parameter)


def from_plain(scale: Scale, value: float) -> float:
    """The parameter behind a value on its scale."""
    if scale != "half_time":
        return value if scale == "plain" else log_of(scale, value)
    if value == 0:
        raise InputError(scale, "it cannot be 0. Give the time that half of the change takes.")
    return math.log(2) / value


def log_of(field: str, value: float) -> float:
    """The parameter behind a count or a rate ratio."""
    if not value > 0:
        raise InputError(field, f"got {value:g}. Give a number above 0.")
    return math.log(value)


def exp_of(value: float) -> float:
    """The count or rate ratio behind a parameter, or infinity."""
    with np.errstate(over="ignore"):
        return float(np.exp(value))


def steady_retention(times: Array, dropout: float) -> list[float]:
    """The share present at each time, if persons leave at a steady rate and ``dropout`` have by the last.

    >>> steady_retention(np.array([0, 1, 2]), 0.19)
    [1.0, 0.9, 0.81]
    """
    if not 0 <= checks.number("dropout", dropout) < 1:
        raise InputError("dropout", f"got {dropout:g}. Give a share from 0 to below 1, such as 0.2 or 20 %.")
    elapsed = (times - times[0]) / np.ptp(times) if np.ptp(times) else np.ones(len(times))
    return [float(f"{share:.6g}") for share in (1 - dropout) ** elapsed]


def steady_dropout(times: Array, retention: Sequence[float]) -> float | None:
    """The dropout from which ``steady_retention`` gives these shares, if there is one.

    >>> steady_dropout(np.array([0, 1, 2]), [1, 0.9, 0.81])
    0.19
    """
    dropout = round(1 - retention[-1], 6)
    return dropout if 0 < dropout < 1 and steady_retention(times, dropout) == list(retention) else None
