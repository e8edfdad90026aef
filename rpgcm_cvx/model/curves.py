"""Curves for the log mean ability η(t, β), each with its gradient in β."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of

Covariates = Mapping[str, float | Array]


@dataclass(frozen=True, init=False, eq=False)
class Curve(Record, ABC):
    """A log mean ability curve at assumed parameter values ``beta``."""

    beta: Array
    #: Whether the curve has values between the study's times.
    continuous: ClassVar[bool] = True

    def __init__(self, beta: ArrayLike) -> None:
        values = checks.labelled_numbers("beta", checks.as_list(beta))
        limits.require_within("beta", len(values), limits.PARAMETERS, "parameters")
        self._set(beta=values)
        if labels_of(values):
            self._set(beta=self._in_order(values))

    def _in_order(self, labelled: Array) -> Array:
        return checks.per_parameter("beta", labelled, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the order of ``beta``."""
        return tuple(f"beta{index}" for index in range(len(self.beta)))

    @property
    def covariates(self) -> tuple[str, ...]:
        """The covariates that the curve needs besides the time."""
        return ()

    @property
    def operations(self) -> int:
        """Roughly how many array operations ``evaluate`` takes for each parameter."""
        return 1

    @abstractmethod
    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        """η at each time, and its gradient with a row per time. Either may overflow to a non-finite value.

        A covariate is one number, or one for each entry of ``times``.
        """

    def with_beta(self, beta: ArrayLike | Mapping[str, float]) -> Self:
        """The same curve at other values: all of them in order, or some of them by name."""
        if isinstance(beta, Mapping) or labels_of(beta):
            beta = dict(beta)  # type: ignore[arg-type]
            for name in beta:
                if name not in self.names:
                    remedy = checks.suggestion(name, self.names)
                    raise InputError("beta", f"the curve has no parameter {checks.shown(name)}. {remedy}")
            beta = [beta.get(name, old) for name, old in zip(self.names, self.beta, strict=True)]
        values = checks.numbers("beta", checks.as_list(beta))
        _require_length(values, self.names)
        changed = copy.copy(self)
        changed._set(beta=values)
        return changed

    def _evaluate_each(self, betas: Array, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        """``evaluate`` at each row of ``betas``, with an axis for those in front."""
        etas, gradients = zip(*(self.with_beta(x).evaluate(times, covariates) for x in betas), strict=True)
        return np.array(etas), np.array(gradients)

    def _placed(self, times: Array) -> Self:
        """The curve as part of a study with these times."""
        return self

    def _formula(self) -> str | None:
        """η in the words of a formula, where it has one."""
        return None


class Polynomial(Curve):
    """η(t) = β₀ + β₁t + β₂t² + …

    Parameters
    ----------
    beta
        The coefficients, lowest power first.

    Raises
    ------
    InputError
        If they are not finite numbers.

    Examples
    --------
    >>> Polynomial([1, 0.5, -0.1]).names
    ('intercept', 'slope', 'quadratic')
    """

    @property
    def names(self) -> tuple[str, ...]:
        words = ("intercept", "slope", "quadratic", "cubic")
        return tuple(words[power] if power < 4 else f"power{power}" for power in range(len(self.beta)))

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        gradient = np.vander(times, len(self.beta), increasing=True)
        return gradient @ self.beta, gradient

    def _formula(self) -> str:
        powers = ["", "*t", *(f"*t^{power}" for power in range(2, len(self.beta)))]
        return " + ".join(name + power for name, power in zip(self.names, powers, strict=False))


class Saturation(Curve):
    """η(t) = top − gain · exp(−speed · t). ``Plateau`` is the same curve, stated by its counts.

    Parameters
    ----------
    beta
        ``[top, gain, speed]``, or those by name.

    Raises
    ------
    InputError
        If they are not three finite numbers.

    Examples
    --------
    >>> Saturation({"speed": 1, "top": 3, "gain": 2}).beta
    array([3., 2., 1.])
    """

    def __init__(self, beta: ArrayLike) -> None:
        super().__init__(beta)
        _require_length(self.beta, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return ("top", "gain", "speed")

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return saturation(self.beta, times)

    def _evaluate_each(self, betas: Array, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return saturation(betas.T[..., None], times)

    def _formula(self) -> str:
        return "top - gain*exp(-speed*t)"


def saturation(beta: Array, times: Array) -> tuple[Array, Array]:
    """top − gain · exp(−speed · t), and its gradient."""
    top, gain, speed = beta
    decay = np.exp(-speed * times)
    gradient = np.ones((*decay.shape, 3))
    gradient[..., 1] = -decay
    gradient[..., 2] = gain * times * decay
    return top - gain * decay, gradient


class Unstructured(Curve):
    """One free log mean for each time: η(t_j) = β_j.

    Parameters
    ----------
    beta
        The log means, in the order of the times or labelled by them.

    Raises
    ------
    InputError
        If they are not finite numbers.

    Examples
    --------
    >>> Unstructured([1, 1.5]).names
    ('beta0', 'beta1')
    """

    continuous = False

    def _in_order(self, labelled: Array) -> Array:
        """The labels are the parameters' names, or else times."""
        by_name = set(labels_of(labelled)[0] or ()) & set(self.names)
        return super()._in_order(labelled) if by_name else checks.in_time_order(labelled)

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return checks.per_time("beta", self.beta, times), np.eye(len(times))


@dataclass(frozen=True, init=False, eq=False)
class Tabulated(Curve):
    """Any curve, by a table. ``beta`` is the shift from the tabulated point: η = eta + gradient · beta.

    Parameters
    ----------
    eta
        The log mean at each of the study's times.
    gradient
        Its derivatives in the parameters, with a row for each time.

    Raises
    ------
    InputError
        If they are not finite numbers, or differ in their number of times.

    Examples
    --------
    >>> Tabulated([1, 1.3], [[1, 0], [1, 1]]).beta
    array([0., 0.])
    """

    eta: Array
    gradient: Array
    continuous = False

    def __init__(self, eta: ArrayLike, gradient: ArrayLike) -> None:
        values = checks.in_time_order(checks.labelled_numbers("eta", checks.as_list(eta)))
        rows = checks.in_time_order(checks.labelled_numbers("gradient", gradient, ndim=2))
        checks.per_time("gradient", np.asarray(rows), len(values))
        limits.require_within("gradient", rows.shape[1], limits.PARAMETERS, "parameters")
        super().__init__(np.zeros(rows.shape[1]))
        self._set(eta=values, gradient=rows)

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        eta, gradient = (
            checks.per_time("eta", self.eta, times),
            checks.per_time("gradient", self.gradient, times),
        )
        return eta + gradient @ self.beta, np.asarray(gradient)


def _require_length(beta: Array, names: tuple[str, ...]) -> None:
    if len(beta) != len(names):
        raise InputError("beta", f"got {len(beta)} values. Give {len(names)}: {checks.listed(names)}.")
