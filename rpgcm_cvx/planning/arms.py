"""A treatment's effect added to a curve that has none, and taken out again."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError


class Course(NamedTuple):
    """When a treatment acts: in full from ``start`` on, or growing from there to the last visit."""

    #: By default the first of several visits is an untreated baseline.
    start: float | None = None
    gradual: bool = False

    def shares(self, times: Array) -> list[float]:
        """The share of the full effect at each time.

        >>> times = np.array([0, 2, 8])
        >>> Course().shares(times), Course(5).shares(times), Course(gradual=True).shares(times)
        ([0, 1, 1], [0, 0, 1], [0.0, 0.25, 1.0])
        """
        usual = times[0 if self.gradual else min(1, len(times) - 1)]
        start = usual if self.start is None else self.start
        if start > times[-1] or (self.gradual and start == times[-1]):
            raise InputError("start", f"the last visit is at {times[-1]:g}. Give an earlier time.")
        if self.gradual:
            return ((times - start) / (times[-1] - start)).clip(0).tolist()
        return (times >= start).astype(int).tolist()


class Treated(NamedTuple):
    """A curve with a parameter and a covariate for each treatment."""

    curve: Formula
    effects: list[str]
    indicators: list[str]
    #: The covariates that all groups need, by time.
    shared: dict[str, list[int]]

    def covariates(self, treatment: int | None, shares: Any) -> dict[str, Any]:
        """Those of an arm that gets one treatment, by its index, or none."""
        return {name: shares if index == treatment else 0 for index, name in enumerate(self.indicators)}


class Untreated(NamedTuple):
    """What a study with treatments was made from."""

    curve: Curve
    #: The log rate ratio of each arm after the first, by the parameter's name.
    effects: Mapping[str, float]
    course: Course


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


def without_effects(study: Study) -> Untreated | None:
    """The polynomial or saturation curve, the effects and the course that give exactly this study's."""
    curve, times, treatments = study.curve, study.times, len(groups_of(study)) - 1
    if not isinstance(curve, Formula) or not 0 < treatments < len(curve.beta):
        return None
    own, effects = curve.beta[:-treatments], curve.beta[-treatments:].tolist()
    base = Saturation(own) if curve.names[0] == "top" and len(own) == 3 else Polynomial(own)
    treated = with_effects(base, effects)
    if (treated.curve.expression, treated.curve.names) != (curve.expression, curve.names):
        return None
    first = int(
        np.argmax(np.broadcast_to(groups_of(study)[1].covariates[treated.indicators[0]], times.shape) > 0)
    )
    courses = [Course(), Course(float(times[first]))]
    if first:
        courses += [Course(gradual=True), Course(float(times[first - 1]), gradual=True)]
    for course in courses:
        if all(
            _alike(group.covariates, treated.covariates(arm - 1, course.shares(times)))
            for arm, group in enumerate(groups_of(study))
        ):
            return Untreated(base, dict(zip(treated.effects, effects, strict=True)), course)
    return None


def _alike(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return first.keys() == second.keys() and all(np.all(np.equal(first[key], second[key])) for key in first)


def _unused(word: str, taken: Container[str]) -> str:
    name, number = word, 1
    while name in taken:
        number += 1
        name = f"{word}{number}"
    return name
