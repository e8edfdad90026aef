"""The scenarios that stand for ranges of the assumed values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rpgcm_cvx.model.study import Study, most_copies, require_copies
from rpgcm_cvx.problem.assumed import combinations, require_assumed_values, valid_range, varied
from rpgcm_cvx.problem.priors import Prior, as_prior
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError

#: Points for each value when one, two or three of them vary.
_DEFAULT_POINTS = (9, 7, 5)
_DEFAULT_SOBOL_POINTS = 256
FINER_POINTS = 200
_MOST_POINTS = 300


@dataclass(frozen=True, eq=False)
class Ranges(Record):
    """Independent ``priors`` around ``study``, and how to turn them into scenarios.

    The method ``"quadrature"`` takes ``points`` values of each and all their combinations. ``"sobol"``
    takes ``points`` scenarios in all.
    """

    study: Study
    priors: Mapping[str, Any]
    method: str | None = None
    points: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.study, Study):
            raise InputError("study", f"got {checks.shown(self.study)}. Give the Study that the ranges vary.")
        require_assumed_values("ranges", self.study, self.priors)
        method = self.method or ("quadrature" if len(self.priors) <= len(_DEFAULT_POINTS) else "sobol")
        if not isinstance(method, str) or method not in ("quadrature", "sobol"):
            raise InputError("method", f"got {checks.shown(method)}. Give 'quadrature' or 'sobol'.")
        usual = (
            _DEFAULT_SOBOL_POINTS
            if method == "sobol"
            else (*_DEFAULT_POINTS, 3)[min(len(self.priors), 4) - 1]
        )
        points = usual if self.points is None else checks.whole("points", self.points, least=2)
        count = points if method == "sobol" else points ** len(self.priors)
        limits.require_within("points", count, limits.SCENARIOS, "scenarios")
        if method == "quadrature":
            limits.require_within("points", points, _MOST_POINTS, "points for one value")
        require_copies(count, self.study)
        priors = {name: as_prior(name, prior) for name, prior in self.priors.items()}
        self._set(priors=priors, method=method, points=points, seed=checks.whole("seed", self.seed, least=0))

    @cached_property
    def valid_priors(self) -> dict[str, Prior]:
        """The priors, without the tails that no study can have."""
        return {
            name: prior.within(*valid) if (valid := valid_range(self.study, name)) else prior
            for name, prior in self.priors.items()
        }

    def __str__(self) -> str:
        return "; ".join(f"{name} {prior}" for name, prior in self.valid_priors.items())

    def weighted(self) -> tuple[Array, Array]:
        """Values, a row for each scenario, and probabilities that stand for the priors."""
        assert self.points is not None
        with np.errstate(over="ignore", invalid="ignore"):
            if self.method == "sobol":
                levels = self._sobol(self.points)
                columns = [
                    prior.quantiles(x) for prior, x in zip(self.valid_priors.values(), levels.T, strict=True)
                ]
                return np.column_stack(columns), np.full(self.points, 1 / self.points)
            nodes, weights = zip(
                *(prior.quadrature(self.points) for prior in self.valid_priors.values()), strict=True
            )
        probabilities = combinations(weights).prod(-1)
        return combinations(nodes), probabilities / probabilities.sum()

    def spanning(self, finer: bool = False, enough: int = FINER_POINTS) -> Array:
        """Values that span the plausible ranges, ends included.

        The ``finer`` set holds the other, and is refined until it has ``enough`` points.
        """
        assert self.points is not None
        size, points = len(self.priors), self.points
        most = most_copies(self.study)
        if self.method == "sobol":
            count = min(max(4 * points, enough), most) if finer else points
            corners = (
                combinations([np.array([0.0, 1.0])] * size)
                if 2 ** (size + 1) <= points
                else np.zeros((0, size))
            )
            places = np.concatenate([corners, self._sobol(count - len(corners))])
        else:
            for split in range(2, enough * finer):
                wider = (self.points - 1) * split + 1
                if wider**size <= most and (split == 2 or points**size < enough):
                    points = wider
            places = combinations([np.linspace(0, 1, points)] * size)
            if finer and points == self.points:
                places = np.concatenate([places, self._sobol(most - len(places))])
        with np.errstate(over="ignore", invalid="ignore"):
            return np.column_stack(
                [prior.across(x) for prior, x in zip(self.valid_priors.values(), places.T, strict=True)]
            )

    def studies(self, values: Array) -> list[Study]:
        """A study for each row of ``values``."""
        return [
            varied("ranges", self.study, dict(zip(self.priors, row, strict=True))) for row in values.tolist()
        ]

    def _sobol(self, count: int) -> Array:
        from scipy.stats import qmc

        return qmc.Sobol(len(self.priors), rng=self.seed).random_base2(max(count - 1, 1).bit_length())[:count]
