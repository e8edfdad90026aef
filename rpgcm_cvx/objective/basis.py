"""A change of parameters under which an equal split over the usable times has unit information.

Solvers and proofs work in this basis, so that days or years, and means of 0.001 or 1,000, look alike.
It is the inverse Cholesky factor, which is unique.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.compensated import precise_product
from rpgcm_cvx.objective.estimability import TOO_FAINT, dependent_columns, observed_rows, triangle_of
from rpgcm_cvx.spec.checks import Array

#: Up to this condition number, one change in double precision keeps twelve digits.
_WELL_CONDITIONED = 1e4
#: Stands in for a pivot of zero, so that a dependent column shows as a huge condition number.
_LEAST_PIVOT = 1e-30


class Basis(NamedTuple):
    """The studies in the new basis."""

    model: Model
    #: Upper triangular, (S, p, p) each. F times these, in turn, is the new F.
    changes: tuple[Array, ...]
    #: Columns that are zero: they depend on earlier ones, or only fill up the array. (S, p)
    unused: Array
    #: The times that the basis was taken from, (J,).
    usable: Array
    #: F as it was, (S, G, J, p).
    original: Array

    def apply(self, matrix: Array) -> Array:
        """Rows that refer to the parameters, such as contrasts, in the new basis."""
        return _changed(matrix * ~self.unused[:, None, :], self.changes)

    def select(self, scenarios: Array) -> "Basis":
        """Some of the scenarios."""
        changes = tuple(change[scenarios] for change in self.changes)
        model = self.model.select(scenarios)
        return Basis(model, changes, self.unused[scenarios], self.usable, self.original[scenarios])


def whiten(model: Model, usable: Array | None = None) -> Basis:
    """The basis for these studies, from the ``usable`` times; by default all."""
    usable = np.ones(model.mean.shape[-1], bool) if usable is None else usable
    weights = usable / usable.sum()
    unused = np.asarray(~model.gradient.any((1, 2)))
    change, condition = _unit_change(model, weights, unused)
    doubtful = ~(condition < _WELL_CONDITIONED)
    if not doubtful.any():
        return in_basis(model, (change,), unused, usable)
    unused[doubtful] = dependent_columns(observed_rows(model.select(doubtful), usable))
    kept = replace(model, gradient=model.gradient * ~unused[:, None, None, :])
    first = _unit_change(kept, weights, unused)[0]
    nearly = replace(model, gradient=_changed(kept.gradient, (first[:, None],), precise=True))
    return in_basis(model, (first, _unit_change(nearly, weights, unused)[0]), unused, usable)


def in_basis(model: Model, changes: tuple[Array, ...], unused: Array, usable: Array) -> Basis:
    """The studies under changes that are known already, as from a result file."""
    gradient = model.gradient * ~unused[:, None, None, :]
    gradient = _changed(gradient, tuple(change[:, None] for change in changes))
    return Basis(replace(model, gradient=gradient), changes, unused, usable, model.gradient)


def _unit_change(model: Model, weights: Array, unused: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factor of the information at these weights, and its condition number."""
    rows = Prediction(model, model.u(weights)).rows
    rows = np.concatenate([rows, unused[..., None] * np.eye(unused.shape[-1])], -2)
    lengths = np.maximum(np.abs(rows).max(-2, keepdims=True), TOO_FAINT)
    triangle = triangle_of(rows / lengths)
    pivots = np.einsum("sii->si", triangle)
    pivots[np.abs(pivots) < _LEAST_PIVOT] = _LEAST_PIVOT
    inverse = np.linalg.inv(triangle) * np.sign(pivots)[:, None, :]
    with np.errstate(over="ignore"):
        return inverse / lengths.mT, np.abs(inverse).max((1, 2))


def _changed(matrix: Array, changes: tuple[Array, ...], precise: bool = False) -> Array:
    """Two changes mark an ill-conditioned F, where the product cancels and extra digits pay."""
    if precise or len(changes) > 1:
        return precise_product(matrix, changes)
    return matrix @ changes[0]
