"""The variances of the estimates under a design, singular designs included."""

from collections.abc import Sequence

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.blocks import Blocks
from rpgcm_cvx.model.study import Study, blocks_of
from rpgcm_cvx.problem.basis import inestimable_entries, observed_rows, triangle_of, whiten
from rpgcm_cvx.problem.objective import SINGULAR


def variances(studies: Sequence[Study], weights: Array, matrix: Array | None = None) -> Array:
    """One person's variance of each row of ``matrix`` · β (by default each parameter), a row per study.

    What the design cannot estimate has infinite variance. The weights may sum to more or less than one,
    for a plan with more or fewer items than the studies have.
    """
    blocks = Blocks.stack([blocks_of(study) for study in studies])
    count, size = len(studies), blocks.gradient.shape[-1]
    wanted = np.eye(size) if matrix is None else matrix
    wanted = np.broadcast_to(wanted, (count, *wanted.shape))
    basis = whiten(blocks)
    rows = basis.blocks.rows(basis.blocks.u(weights))[0]
    _, values, directions = np.linalg.svd(triangle_of(rows), full_matrices=False)
    parts = basis.apply(wanted) @ directions.mT / np.where(values > SINGULAR, values, np.inf)[:, None, :]
    lost = inestimable_entries(observed_rows(blocks, weights > 0), wanted)
    with np.errstate(over="ignore"):
        return np.where(lost, np.inf, (parts * parts).sum(-1) / studies[0].items)
