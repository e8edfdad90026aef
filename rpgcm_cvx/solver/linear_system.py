"""The linear system behind every Newton step, solved in time linear in the number of variables."""

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.estimability import triangle_of


def solve_low_rank(
    columns: Array, inverse_diagonal: Array, softness: Array, top: Array, bottom: Array, stiff: bool = False
) -> tuple[Array, Array]:
    """d and q from  d = inverse_diagonal · (top − columns q)  and  columnsᵀ d − softness · q = bottom.

    A column of the curvature has softness 1, an equality has 0, and an inequality has slack / multiplier.
    A ``stiff`` system would lose all digits in the normal equations, so it gets a QR factor and refinement.
    """
    weighted = columns * inverse_diagonal[..., None]
    d, rest = (inverse_diagonal * top)[..., None], bottom[..., None]
    if not stiff:
        matrix = weighted.mT @ columns
        diagonal = np.einsum("...ii->...i", matrix)
        # The small extra keeps redundant constraints from making the matrix singular.
        diagonal += softness + 1e-14 * diagonal + 1e-30
        scale = 1 / np.sqrt(diagonal)[..., None]
        q = scale * np.linalg.solve(scale * matrix * scale.mT, scale * (columns.mT @ d - rest))
        return (d - weighted @ q)[..., 0], q[..., 0]
    extra = softness + 1e-14 * (softness == 0) * (weighted * columns).sum(-2) + 1e-30
    stacked = [
        columns * np.sqrt(inverse_diagonal)[..., None],
        np.sqrt(extra)[..., None] * np.eye(extra.shape[-1]),
    ]
    inverse = np.linalg.inv(triangle_of(np.concatenate(stacked, -2)))
    q = np.zeros_like(rest)
    for _ in range(3):
        update = inverse @ (inverse.mT @ (columns.mT @ d - rest))
        d, q, rest = d - weighted @ update, q + update, rest + softness[..., None] * update
    return d[..., 0], q[..., 0]
