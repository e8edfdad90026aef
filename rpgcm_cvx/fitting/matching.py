"""The dispersion whose variances best match the cells' observed ones.

It minimises Σ weight · (x − 1 − log x), where x is a cell's observed variance over the model's: the deviance
of a gamma regression. At a fixed half-life the model is linear in φ and the variances, which must not be
negative, so the method is reweighted non-negative least squares. Slopes about several pivots add up to one
slope about their mean and some more of the level, so a grid of pivots keeps the problem linear. Only the
half-life is searched for.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.squares import Cells
from rpgcm_cvx.model.terms import LARGEST_VARIANCE, Fading, Slopes
from rpgcm_cvx.problem.pilot_record import FITTED_TERMS
from rpgcm_cvx.spec.checks import Array

TERMS = tuple(FITTED_TERMS)
_PHI, _PASSING, _LASTING, _FADING, _SLOPES = range(5)
# In units of the span of the times, from the first time.
_PIVOTS = np.array([-3, -2, -1.4, -1, -0.7, -0.5, *np.linspace(-0.3, 1.3, 17), 1.5, 1.7, 2, 2.4, 3, 4])
# A half-life under half the shortest lag looks like the passing part, and one over 8 spans like any longer.
_SHORTEST_HALF_LIFE, _LONGEST_HALF_LIFE = 0.5, 8.0
_MOST_HALF_LIVES = 12
_REFINEMENTS = 4
# Where fading lowers the deviance by less, the data say next to nothing about the half-life.
_WORTH_REFINING = 1.0
# One imagined square that speaks for a φ near 1. It keeps φ positive, and decides where the data cannot.
_PRIOR_WEIGHT = 1.0
# How much more than the cells an equation for a given τ or ρ weighs.
_BINDING = 1e5
_MOST_STEPS, _MOST_HALVINGS = 50, 10
_SETTLED = 1e-3  # in the deviance, where 4 is significant
_TINY = 1e-100
# The step of a difference quotient in the half-life or the pivot.
_NUDGE = 1e-4


class Match(NamedTuple):
    """A dispersion with its variance for each cell."""

    dispersion: Dispersion
    variances: Array
    deviance: float  #: up to a constant


@dataclass(frozen=True, eq=False)
class Matcher:
    """Matches one set of cells, with τ, ρ or φ held where given."""

    cells: Cells
    tau: float | None = None
    rho: float | None = None
    phi: float | None = None

    def best(self, terms: Collection[str]) -> Match:
        """The best match that has the paper's two parts and ``terms``."""
        key = frozenset(terms)
        if key not in self._found:
            if "fading" in key:
                self._found[key] = self._over_half_lives(key)
            else:
                self._found[key] = self.at(key, None)
        return self._found[key]

    def at(self, terms: Collection[str], half_life: float | None, start: Match | None = None) -> Match:
        """The best match at one half-life, in units of the span. ``start`` gives the first weights."""
        return self._descend(terms, half_life, self._paper_guess if start is None else start.variances)

    @cached_property
    def half_lives(self) -> Array:
        """A grid over the half-lives that the lags can show, in units of the span."""
        shortest = max(_SHORTEST_HALF_LIFE * self.cells.lags.min(), _TINY)
        count = min(int(np.log2(_LONGEST_HALF_LIFE / shortest)) + 1, _MOST_HALF_LIVES)
        return np.geomspace(shortest, _LONGEST_HALF_LIFE, count)

    @cached_property
    def _found(self) -> dict[frozenset[str], Match]:
        return {}

    @cached_property
    def _paper_guess(self) -> Array:
        """The mean square of all visits, and of all changes, which is near enough for the first weights."""
        cells, kind = self.cells, self.cells.change.astype(int)
        typical = np.bincount(kind, cells.weight * cells.observed) / np.bincount(kind, cells.weight)
        return typical[kind] + cells.noise

    @cached_property
    def _likely_phi(self) -> float:
        """1, or less where the changes are too small for that even if they are all noise."""
        cells = self.cells
        chosen = cells.change if cells.change.any() else ~cells.change
        largest = np.average((cells.observed / cells.noise)[chosen], weights=cells.weight[chosen])
        return float(np.clip(largest, 1 / LARGEST_VARIANCE, 1))

    def _over_half_lives(self, terms: frozenset[str]) -> Match:
        without, grid = self.best(terms - {"fading"}), self.half_lives
        glances = [self._descend(terms, each, without.variances, steps=1) for each in grid]
        index = int(np.argmin([each.deviance for each in glances]))
        half_life, ratio = grid[index], grid[1] / grid[0]
        best = self.at(terms, half_life, glances[index])
        for _ in range(_REFINEMENTS if best.deviance < without.deviance - _WORTH_REFINING else 0):
            ratio = np.sqrt(ratio)
            for trial in (half_life * ratio, half_life / ratio):
                if grid[0] <= trial <= grid[-1]:
                    found = self.at(terms, trial, best)
                    if found.deviance < best.deviance - _SETTLED:
                        half_life, best = trial, found
                        break
        return best if best.deviance < without.deviance - _SETTLED else without

    def _pivots(self, terms: Collection[str]) -> Array:
        if "slope" not in terms:
            return np.zeros(0)
        if self.tau is None and self.rho is None:
            return _PIVOTS
        # Several pivots would add to the level, behind the back of a given τ or ρ.
        free = self._free.best(terms).dispersion
        return np.array([(free.pivot - self.cells.origin) / self.cells.span if free.slope_sd else 0.0])

    @cached_property
    def _free(self) -> "Matcher":
        return replace(self, tau=None, rho=None)

    def _descend(
        self, terms: Collection[str], half_life: float | None, variances: Array, steps: int = _MOST_STEPS
    ) -> Match:
        cells, pivots = self.cells, self._pivots(terms)
        columns, offset = _columns(cells, half_life, pivots), cells.known
        fixed_phi = self.phi if self.phi is not None else None if "phi" in terms else 1.0
        if fixed_phi is not None:
            columns[:, _PHI], offset = 0, offset + fixed_phi * cells.noise
        # The prior is one more cell. With φ fixed it is met as it stands.
        columns = np.vstack(
            [columns, np.eye(1, columns.shape[1], _PHI) * (fixed_phi is None) / self._likely_phi]
        )
        offset, observed = np.append(offset, fixed_phi is not None), np.append(cells.observed, 1)
        weight, model = np.append(cells.weight, _PRIOR_WEIGHT), np.append(variances, 1)
        values, loss = np.zeros(columns.shape[1]), np.inf
        for _ in range(steps):
            scale = np.sqrt(weight) / model
            trial = self._least_squares(columns * scale[:, None], (observed - offset) * scale)
            if fixed_phi is None and not trial[_PHI]:
                trial[_PHI] = self._likely_phi * model[-1] / 10
            for _ in range(_MOST_HALVINGS):
                trial_model = np.maximum(columns @ trial + offset, _TINY)
                trial_loss = _deviance(weight, observed, trial_model)
                if trial_loss <= loss + _SETTLED:
                    break
                trial = (trial + values) / 2
            else:
                break
            gain, values, model, loss = loss - trial_loss, trial, trial_model, trial_loss
            if gain < _SETTLED:
                break
        if fixed_phi is not None:
            values[_PHI] = fixed_phi
        dispersion = _dispersion(cells, values, half_life, pivots)
        return Match(dispersion, model[:-1], _deviance(cells.weight, cells.observed, model[:-1]))

    def _least_squares(self, rows: Array, targets: Array) -> Array:
        from scipy.optimize import nnls

        lengths = np.maximum(np.abs(rows).max(0), _TINY)
        rows, reach = rows / lengths, max(np.abs(targets).max(), _TINY)
        for coefficients, target in self._given_equations():
            row = np.zeros(len(lengths))
            row[_PASSING:_SLOPES] = coefficients * (lengths > _TINY)[_PASSING:_SLOPES]
            row /= lengths
            factor = _BINDING / max(np.abs(row).max(), _TINY)
            rows, targets = np.vstack([rows, factor * row]), np.append(targets, factor * target)
        return nnls(rows, targets / reach, maxiter=100 * len(lengths))[0] * reach / lengths

    def _given_equations(self) -> list[tuple[Array, float]]:
        """In the passing, the lasting and the fading variance."""
        equations = [] if self.tau is None else [(np.ones(3), self.tau)]
        if self.rho is not None:
            equations.append((np.array([0, 1, 1]) - self.rho, 0.0))
        return equations


def variances_under(cells: Cells, dispersion: Dispersion) -> Array:
    """The variance that any dispersion gives each cell."""
    half_life = dispersion.half_life and dispersion.half_life / cells.span
    columns = _columns(cells, half_life, np.array([(dispersion.pivot - cells.origin) / cells.span]))
    values = [dispersion.phi, dispersion.passing, dispersion.lasting, dispersion.fading]
    return columns @ [*values, (dispersion.slope_sd * cells.span) ** 2] + cells.known


def derivatives(cells: Cells, dispersion: Dispersion, terms: Collection[str]) -> Array:
    """Directions in which the cells' variances can move: with the lasting, the passing and the fading part,
    and then with the other values of ``terms``."""
    half_life = dispersion.half_life / cells.span if dispersion.fading and dispersion.half_life else None
    pivots = (dispersion.pivot - cells.origin) / cells.span + np.array([0, _NUDGE])
    columns = _columns(cells, half_life, pivots)
    found = [columns[:, index] for index in (_LASTING, _PASSING, _FADING)]
    if "phi" in terms:
        found.append(columns[:, _PHI])
    if half_life is not None:
        found.append(_columns(cells, half_life * (1 + _NUDGE), pivots[:0])[:, _FADING] - columns[:, _FADING])
    if dispersion.slope_sd:
        found += [columns[:, _SLOPES], columns[:, _SLOPES + 1] - columns[:, _SLOPES]]
    return np.column_stack(found)


def _columns(cells: Cells, half_life: float | None, pivots: Array) -> Array:
    """What one unit of φ, and of each variance, adds to each cell."""
    columns = np.zeros((len(cells.weight), _SLOPES + len(pivots)))
    single = ~cells.change
    columns[:, _PHI], columns[:, _PASSING], columns[:, _LASTING] = cells.noise, 1 + cells.change, single
    if half_life is not None:
        columns[:, _FADING] = np.where(single, 1, -2 * np.expm1(-Fading.rate(half_life) * cells.place))
    # A change's loading is that of its lag, whatever the pivot.
    loadings = Slopes.loading(cells.place[:, None], 1, single[:, None] * pivots)
    columns[:, _SLOPES:] = loadings**2 + cells.place_variance[:, None]
    return columns


def _dispersion(cells: Cells, values: Array, half_life: float | None, pivots: Array) -> Dispersion:
    phi, passing, lasting, fading = values[:_SLOPES].tolist()
    found, slopes = Dispersion(lasting, passing, phi), values[_SLOPES:]
    if fading and half_life is not None:
        found = found._replace(fading=fading, half_life=float(half_life * cells.span))
    if slopes.any():
        pivot = slopes @ pivots / slopes.sum()
        found = found._replace(
            lasting=lasting + float(slopes @ (pivots - pivot) ** 2),
            slope_sd=float(np.sqrt(slopes.sum()) / cells.span),
            pivot=float(cells.origin + pivot * cells.span),
        )
    return found


def _deviance(weight: Array, observed: Array, model: Array) -> float:
    return float(weight @ (observed / model + np.log(model)))
