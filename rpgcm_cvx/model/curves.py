"""Curves for the log mean ability η(t, β), each with its gradient in β."""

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
        values = checks.labelled_numbers("beta", beta)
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
        values = checks.numbers("beta", beta)
        _require_length(values, self.names)
        changed = copy.copy(self)
        changed._set(beta=values)
        return changed


class Polynomial(Curve):
    """η(t) = β₀ + β₁t + β₂t² + …, lowest power first.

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


class Saturation(Curve):
    """η(t) = top − gain · exp(−speed · t), with ``beta = [top, gain, speed]``."""

    def __init__(self, beta: ArrayLike) -> None:
        super().__init__(beta)
        _require_length(self.beta, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return ("top", "gain", "speed")

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        top, gain, speed = self.beta
        decay = np.exp(-speed * times)
        gradient = np.ones((len(times), 3))
        gradient[:, 1] = -decay
        gradient[:, 2] = gain * times * decay
        return top - gain * decay, gradient


class Unstructured(Curve):
    """One free log mean for each time: η(t_j) = β_j."""

    continuous = False

    def _in_order(self, labelled: Array) -> Array:
        """The labels are the parameters' names, or else times."""
        by_name = set(labels_of(labelled)[0] or ()) & set(self.names)
        return super()._in_order(labelled) if by_name else checks.in_time_order(labelled)

    def evaluate(self, times: Array, covariates: Covariates) -> tuple[Array, Array]:
        return checks.per_time("beta", self.beta, times), np.eye(len(times))


@dataclass(frozen=True, init=False, eq=False)
class Tabulated(Curve):
    """Any curve, given by its values ``eta`` and its ``gradient`` (a row per time) at the study's times.

    ``beta`` is the shift from the tabulated point, so it starts at zero, and η = eta + gradient · beta.
    """

    eta: Array
    gradient: Array
    continuous = False

    def __init__(self, eta: ArrayLike, gradient: ArrayLike) -> None:
        values = checks.in_time_order(checks.labelled_numbers("eta", eta))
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
