"""A change of parameters under which an equal split has unit information.

Solvers and proofs work in this basis, so that days or years, and means of 0.001 or 1,000, look alike.
It is the inverse Cholesky factor, which is unique, so a saved witness means the same on every machine.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.estimability import TOO_FAINT, dependent_columns, observed_rows, triangle_of

_WELL_CONDITIONED = 1e4


class Basis(NamedTuple):
    """The studies in the new basis."""

    model: Model
    #: Upper triangular, (S, p, p) each. F times these, in turn, is the new F.
    changes: tuple[Array, ...]
    #: Columns that are zero: they depend on earlier ones, or only fill up the array. (S, p)
    unused: Array

    def apply(self, matrix: Array) -> Array:
        """Rows that refer to the parameters, such as contrasts, in the new basis."""
        return _changed(matrix * ~self.unused[:, None, :], self.changes)


def whiten(model: Model) -> Basis:
    """The basis for these studies."""
    unused = np.abs(model.gradient).max((1, 2)) == 0
    change, condition = _unit_change(model, unused)
    doubtful = ~(condition < _WELL_CONDITIONED)
    if not doubtful.any():
        return Basis(replace(model, gradient=model.gradient @ change[:, None]), (change,), unused)
    unused[doubtful] = dependent_columns(observed_rows(model.select(doubtful)))
    model = replace(model, gradient=model.gradient * ~unused[:, None, None, :])
    first = _unit_change(model, unused)[0]
    second = _unit_change(replace(model, gradient=_changed(model.gradient, (first[:, None],), True)), unused)[
        0
    ]
    gradient = _changed(model.gradient, (first[:, None], second[:, None]))
    return Basis(replace(model, gradient=gradient), (first, second), unused)


def _unit_change(model: Model, unused: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factor of an equal split's information, and its condition number."""
    times, size = model.gradient.shape[-2:]
    rows = Prediction(model, model.u(np.full(times, 1 / times))).rows
    rows = np.concatenate([rows, unused[..., None] * np.eye(size)], -2)
    lengths = np.maximum(np.abs(rows).max(-2, keepdims=True), TOO_FAINT)
    triangle = triangle_of(rows / lengths)
    pivots = np.einsum("sii->si", triangle)
    pivots[np.abs(pivots) < 1e-30] = 1e-30
    inverse = np.linalg.inv(triangle) * np.sign(pivots)[:, None, :]
    with np.errstate(over="ignore"):
        return inverse / lengths.mT, np.abs(inverse).max((1, 2))


def _changed(matrix: Array, changes: tuple[Array, ...], precise: bool = False) -> Array:
    """Two changes mark an ill-conditioned F, where the product cancels and extra digits pay."""
    if precise or len(changes) > 1:
        matrix = matrix.astype(np.longdouble)
    for change in changes:
        matrix = matrix @ change
    return matrix.astype(float, copy=False)
