"""The variances of the estimates under a design, singular designs included."""

from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.model.information import Model, padded_stack
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.recruited import has_uneven_clusters, information_rows
from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.objective.basis import whiten
from rpgcm_cvx.objective.estimability import (
    SINGULAR,
    inestimable_entries,
    lost_rows,
    observed_rows,
    triangle_of,
)
from rpgcm_cvx.spec.checks import Array


def variances(studies: Sequence[Study], weights: Array, matrix: Array | None = None) -> Array:
    """One person's variance of each row of ``matrix`` · β (by default each parameter), a row per study.

    What the design cannot estimate has infinite variance. The weights may sum to more or less than one,
    for a plan with more or fewer items than the studies have.
    """
    roots, lost = covariance_roots(studies, weights, matrix)
    with np.errstate(over="ignore"):
        return np.where(lost, np.inf, (roots * roots).sum(-1))


def covariance_roots(
    studies: Sequence[Study], weights: Array, matrix: Array | None = None
) -> tuple[Array, Array]:
    """R, (S, k, p), with RRᵀ one person's covariance of ``matrix`` · β; and which rows are inestimable."""
    model, rows = Model.stack([model_of(study) for study in studies]), None
    if any(map(has_uneven_clusters, studies)):
        rows = padded_stack([information_rows(study, weights)[None] for study in studies])
    parts, lost = model_roots(model, weights, matrix, rows)
    return parts / studies[0].items ** 0.5, lost


def model_roots(
    model: Model, weights: Array, matrix: Array | None = None, rows: Array | None = None
) -> tuple[Array, Array]:
    """The same for one item of a model. ``matrix`` may have a first axis for the scenarios.

    ``rows`` whose squares sum to the information take the place of the model's own.
    """
    count, size = len(model.gradient), model.gradient.shape[-1]
    wanted = np.eye(size) if matrix is None else matrix
    wanted = np.broadcast_to(wanted, (count, *wanted.shape[-2:]))
    basis = whiten(model)
    rows = Prediction(basis.model, basis.model.u(weights)).rows if rows is None else basis.apply(rows)
    padded = np.concatenate([rows, np.zeros((count, size, size))], 1)
    _, values, directions = np.linalg.svd(triangle_of(padded))
    whitened = basis.apply(wanted)
    parts = whitened @ directions.mT / np.where(values > SINGULAR, values, np.inf)[:, None, :]
    lost = lost_rows(whitened, values, directions) | inestimable_entries(observed_rows(model), wanted)
    return parts, lost
