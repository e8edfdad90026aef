"""A fit's results as rate ratios, with errors that are corrected for few persons."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.equations import by_person
from rpgcm_cvx.fitting.intervals import half_width
from rpgcm_cvx.fitting.pilot_arms import ARM
from rpgcm_cvx.fitting.scoring import orthonormal_change
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import WithEffects, effect_names, own_curve, step_name
from rpgcm_cvx.model.counted import Plateau, Trend
from rpgcm_cvx.model.curves import Curve, Polynomial, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.spec.checks import Array

# A parameter that rests on one person alone would have no finite error.
_MOST_LEVERAGE = 0.99
# A person's leverage is about parameters / persons. Where that is less, one factor for all corrects as well.
_SLIGHT_LEVERAGE = 0.002


class RateRatio(NamedTuple):
    """One row of a fit's results.

    Attributes
    ----------
    name
        What is compared, such as ``"active / placebo"``.
    ratio
        The estimate.
    interval
        Its 95 % interval, from the corrected sandwich error and the t distribution.
    p_value
        Of the two-sided test that goes with that interval, against a ratio of 1.
    """

    name: str
    ratio: float
    interval: tuple[float, float]
    p_value: float


def corrected_covariance(visits: Visits, curve: Curve, dispersion: Dispersion, sandwich: Array) -> Array:
    """Mancl and DeRouen's sandwich: the scatter of the steps that leaving one person out takes.

    The fit bends towards each person, so the plain ``sandwich`` sees residuals that are too small.
    """
    leverage = len(curve.beta) / len(visits.sizes)
    if leverage < _SLIGHT_LEVERAGE:
        return sandwich / (1 - leverage) ** 2
    eta, gradient = visits.curve_at_points(curve)
    change = orthonormal_change(gradient, visits.by_point(visits.exposure) * np.exp(eta))
    arguments = (visits, np.exp(eta), gradient @ change, dispersion)
    values, directions = np.linalg.eigh(sum(each.sum(0) for _, each in by_person(*arguments)))
    root = directions / np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
    scatter = np.zeros((len(values), len(values)))
    for scores, information in by_person(*arguments):
        leverages, axes = np.linalg.eigh(root.T @ information @ root)
        along = np.einsum("pab,pa->pb", axes, scores @ root) / (1 - leverages.clip(0, _MOST_LEVERAGE))
        steps = np.einsum("pab,pb->pa", axes, along)
        scatter += steps.T @ steps
    return change @ root @ scatter @ (change @ root).T


def degrees_of_freedom(visits: Visits, curve: Curve) -> int:
    """The persons, less one for the level and one for each arm or covariate that tells them apart."""
    arms = len(effect_names(curve)) if ARM in visits.covariates else 0
    return max(len(visits.sizes) - 1 - arms - len(own_curve(curve).covariates), 1)


def rate_ratios(visits: Visits, curve: Curve, covariance: Array) -> tuple[RateRatio, ...]:
    """Those of the arms, and then those that the curve itself has."""
    from scipy.special import stdtr

    freedom, found = degrees_of_freedom(visits, curve), []
    for name, weights in _contrasts(visits, curve):
        value, error = weights @ curve.beta, np.sqrt(abs(weights @ covariance @ weights))
        margin = half_width(error, freedom)
        with np.errstate(all="ignore"):
            ratio, low, high = np.exp([value, value - margin, value + margin]).tolist()
            p_value = float(2 * stdtr(freedom, -abs(value) / error)) if value else 1.0
        found.append(RateRatio(name, ratio, (low, high), p_value))
    return tuple(found)


def _contrasts(visits: Visits, curve: Curve) -> Iterator[tuple[str, Array]]:
    """The sums of parameters that are the logs of rate ratios."""
    unit = dict(zip(curve.names, np.eye(len(curve.beta)), strict=True))
    own, times = own_curve(curve), np.unique(visits.times)
    if isinstance(curve, WithEffects):
        reference = curve._source[0][0].name
        yield from ((f"{arm} / {reference}", unit[name]) for arm, name in effect_names(curve).items())
    if step := step_name(curve):
        yield "after / before, in the reference", unit[step]
    if isinstance(own, Unstructured):
        for time, name in zip(times[1:], own.names[1:], strict=True):
            yield f"time {time:g} / time {times[0]:g}", unit[name] - unit[own.names[0]]
    elif isinstance(own, Trend | Polynomial) and len(own.beta) > 1:
        ends = own.evaluate(times[[0, -1]], {})[1]
        change = np.pad(ends[1] - ends[0], (0, len(unit) - len(own.beta)))
        yield f"time {times[-1]:g} / time {times[0]:g}", change
        if len(own.beta) == 2:
            yield "for each unit of time", unit["slope"]
    elif isinstance(own, Formula):
        yield from ((f"exp({name})", unit[name]) for name in _coefficients(visits, own))
    elif "gain" in own.names:
        yield f"plateau / time {times[0] if isinstance(own, Plateau) else 0:g}", unit["gain"]


def _coefficients(visits: Visits, curve: Formula) -> Iterator[str]:
    """The parameters that multiply something that varies, and that no other parameter touches."""
    gradient = visits.curve_at_points(curve)[1]
    moved = visits.curve_at_points(curve.with_beta(1.01 * curve.beta + 1e-6))[1]
    for name, before, after in zip(curve.names, gradient.T, moved.T, strict=True):
        if np.ptp(before) and np.array_equal(before, after):
            yield name
