"""A treatment's effect added to a curve that has none."""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Unstructured
from rpgcm_cvx.model.formula import Formula


class Treated(NamedTuple):
    """A curve with a parameter and a covariate for each treatment."""

    curve: Formula
    effects: list[str]
    indicators: list[str]
    #: The covariates that all groups need, by time.
    shared: dict[str, list[int]]


def formula_of(curve: Curve) -> str:
    """A curve's log mean as the text of a formula. A free mean for each time takes an indicator for each.

    >>> formula_of(Polynomial([1, 2, 3]))
    'intercept + slope*t + quadratic*t^2'
    """
    if isinstance(curve, Formula):
        return curve.expression
    if isinstance(curve, Saturation):
        return "top - gain*exp(-speed*t)"
    if isinstance(curve, Polynomial):
        powers = ["", "*t", *(f"*t^{power}" for power in range(2, len(curve.beta)))]
        return " + ".join(name + power for name, power in zip(curve.names, powers, strict=False))
    if isinstance(curve, Unstructured):
        return " + ".join(f"{name}*visit{index}" for index, name in enumerate(curve.names))
    raise InputError("curve", "it has no formula, to which an effect could be added. Give it as one.")


def with_effects(curve: Curve, effects: Sequence[float]) -> Treated:
    """The curve plus each of ``effects``, a log rate ratio, times an indicator of its own.

    >>> with_effects(Polynomial([1]), [0.2, 0.3]).curve.expression
    'intercept + effect*treated + effect2*treated2'
    """
    text, beta = formula_of(curve), dict(zip(curve.names, curve.beta.tolist(), strict=True))
    names: list[str] = []
    indicators: list[str] = []
    for effect in effects:
        names.append(_unused("effect", {*beta, *curve.covariates}))
        indicators.append(_unused("treated", {*beta, *curve.covariates, *indicators}))
        beta[names[-1]] = effect
        text += f" + {names[-1]}*{indicators[-1]}"
    visits = np.eye(len(curve.beta), dtype=int).tolist() if isinstance(curve, Unstructured) else []
    return Treated(Formula(text, beta), names, indicators, {f"visit{i}": x for i, x in enumerate(visits)})


def treated_from(times: Array, start: float | None) -> list[int]:
    """1 at the times from ``start`` on. By default the first of several visits is an untreated baseline.

    >>> treated_from(np.array([0, 4, 8]), None), treated_from(np.array([0, 4, 8]), 5)
    ([0, 1, 1], [0, 0, 1])
    """
    if start is None:
        start = times[min(1, len(times) - 1)]
    if start > times[-1]:
        raise InputError("start", f"the last visit is at {times[-1]:g}, before it. Give an earlier time.")
    return (times >= start).astype(int).tolist()


def _unused(word: str, taken: Container[str]) -> str:
    name, number = word, 1
    while name in taken:
        number += 1
        name = f"{word}{number}"
    return name
