"""A curve written as a formula."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rpgcm_cvx.model.curves import Covariates, Curve
from rpgcm_cvx.model.expression import Dual, differentiate
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.formula_syntax import Step, parse

_POLYNOMIAL = ("Add", "Sub", "Mult")


@dataclass(frozen=True, init=False, eq=False)
class Formula(Curve):
    """η as a formula in the time ``t``, the parameters named in ``beta``, and covariates.

    Parameters
    ----------
    expression
        Arithmetic, which is parsed and never run as code. Any name but ``t``, ``pi`` and the parameters is a
        covariate, which groups or data must supply.
    beta
        The parameters' assumed values, by name.

    Raises
    ------
    InputError
        If the formula cannot be parsed, or lacks a parameter.

    Examples
    --------
    >>> curve = Formula("top - gain*exp(-speed*t) + effect*treated*t",
    ...                 beta={"top": 3, "gain": 2, "speed": 1, "effect": 0.1})
    >>> curve.covariates
    ('treated',)
    """

    expression: str
    _names: tuple[str, ...]
    _steps: tuple[Step, ...] = field(repr=False)

    def __init__(self, expression: str, beta: Mapping[str, float]) -> None:
        steps = parse(expression)
        beta = dict(beta) if hasattr(beta, "keys") else beta
        if not isinstance(beta, Mapping) or not beta:
            raise InputError("beta", f"got {checks.shown(beta)}. Give a formula's parameters by name.")
        used = [name for name in _names_in(steps) if name != "t"]
        for name in beta:
            if name == "t":
                raise InputError("beta", "'t' is the time. Give the parameter another name.")
            if name not in used:
                remedy = checks.suggestion(name, used) if used else "Use it there."
                raise InputError("beta", f"{checks.shown(name)} is not in the formula. {remedy}")
        super().__init__([checks.number(f"beta.{name}", value) for name, value in beta.items()])
        self._set(expression=expression, _names=tuple(beta), _steps=steps)

    def __repr__(self) -> str:
        return f"Formula({self.expression!r}, beta={dict(zip(self.names, self.beta.tolist(), strict=True))})"

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in _names_in(self._steps) if name not in (*self.names, "t", "pi"))

    @property
    def operations(self) -> int:
        return sum(kind == "apply" for kind, _ in self._steps) + 1

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return self._evaluate_each(self.beta, times, covariates)

    def _evaluate_each(self, betas: Array, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        for name in self.covariates:
            if name not in covariates:
                raise InputError(
                    "formula",
                    f"{checks.shown(name)} is not the time t, a parameter or a given covariate. "
                    "Add it to beta, or to the covariates of every group.",
                )
        shape, beta = (*betas.shape[:-1], len(times)), betas if betas.ndim == 1 else betas.T[..., None]
        eta, slopes = differentiate(self._steps, self._values(beta, times, covariates), self.names)
        gradient = np.empty((*shape, len(self.names)))
        for column, name in enumerate(self.names):
            gradient[..., column] = slopes[name]
        return eta + np.zeros(shape), gradient

    def _formula(self) -> str:
        return " ".join(self.expression.split())

    @property
    def bends(self) -> bool:
        """Whether it is more than sums and products, and so could have a kink or a narrow feature."""
        return any(kind == "apply" and what not in _POLYNOMIAL for kind, what in self._steps)

    def arguments(self, times: Array, covariates: Covariates) -> list[Array]:
        """What goes into the operations that bend, and its slope in t. For min and max, the difference."""
        found, zeros = [np.zeros(len(times))], np.zeros(len(times))

        def watch(name: str, arguments: list[Dual]) -> None:
            pairs = [(value, slopes.get("t", 0)) for value, slopes in arguments]
            if name in ("min", "max"):
                pairs = [(pairs[0][0] - pairs[1][0], pairs[0][1] - pairs[1][1])]
            if name not in _POLYNOMIAL:
                found.extend(part + zeros for pair in pairs for part in pair if np.ndim(part))

        differentiate(self._steps, self._values(self.beta, times, covariates), ["t"], watch)
        return found

    def _values(self, beta: Array, times: Array, covariates: Covariates) -> dict[str, float | Array]:
        return {**covariates, "pi": math.pi, "t": times, **dict(zip(self.names, beta, strict=True))}


def _names_in(steps: tuple[Step, ...]) -> list[str]:
    return list(dict.fromkeys(str(what) for kind, what in steps if kind == "name"))
