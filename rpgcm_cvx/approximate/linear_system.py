"""The linear system behind every Newton step, solved in time linear in the number of variables."""

import numpy as np

from rpgcm_cvx.checks import Array


def solve_low_rank(
    columns: Array, inverse_diagonal: Array, softness: Array, top: Array, bottom: Array
) -> Array:
    """q from  d = inverse_diagonal · (top − columns q)  and  columnsᵀ d − softness · q = bottom.

    A column of the curvature has softness 1, an equality has 0, and an inequality has slack / multiplier.
    """
    weighted = columns.mT * inverse_diagonal[..., None, :]
    matrix = weighted @ columns
    diagonal = np.einsum("...ii->...i", matrix)
    # The small extra keeps redundant constraints from making the matrix singular.
    diagonal += softness + 1e-14 * diagonal + 1e-30
    scale = 1 / np.sqrt(diagonal)[..., None]
    right = weighted @ top[..., None] - bottom[..., None]
    return (scale * np.linalg.solve(scale * matrix * scale.mT, scale * right))[..., 0]
