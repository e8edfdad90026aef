"""The linear system behind every Newton step, solved in time linear in the number of variables.

Its matrix is a diagonal plus a few columns, so the Woodbury identity leaves a system of the size of those.
With fading or much dropout, a semiseparable matrix joins the diagonal, and a Cholesky factor takes both out.
"""

import numpy as np

from rpgcm_cvx.model.semiseparable import Semiseparable
from rpgcm_cvx.objective.estimability import triangle_of
from rpgcm_cvx.spec.checks import Array

#: This share of a diagonal is added to it, so that redundant constraints leave the matrix regular.
_RIDGE = 1e-14
#: The same for the semiseparable part, in which earlier stretches are subtracted from later ones.
_CHAIN_RIDGE = 1e-12
#: Variables factored at once: enough to hide NumPy's overhead, and few enough for their cube to be small.
_STRETCH = 48
_REFINEMENTS = 3


def solve_newton_system(
    columns: Array,
    inverse_diagonal: Array,
    softness: Array,
    top: Array,
    bottom: Array,
    *,
    chains: Semiseparable | None = None,
    stiff: bool = False,
) -> tuple[Array, Array]:
    """d and q from  (diagonal + chains) d + columns q = top  and  columnsᵀ d − softness · q = bottom.

    A column of the curvature has softness 1, an equality has 0, and an inequality has slack / multiplier.
    A ``stiff`` system would lose all digits in the normal equations, so it gets a QR factor and refinement.
    """
    solve = _by_orthogonal_factor if stiff else _by_normal_equations
    if chains is None:
        return solve(columns, inverse_diagonal, softness, top, bottom)
    factor = _SemiseparableFactor(chains, np.sqrt(inverse_diagonal))
    whitened = factor.forward(np.concatenate([columns, top[..., None]], -1))
    d, q = solve(whitened[..., :-1], np.ones_like(top), softness, whitened[..., -1], bottom)
    return factor.backward(d[..., None])[..., 0], q


def _by_normal_equations(
    columns: Array, inverse_diagonal: Array, softness: Array, top: Array, bottom: Array
) -> tuple[Array, Array]:
    weighted = columns * inverse_diagonal[..., None]
    d = (inverse_diagonal * top)[..., None]
    matrix = weighted.mT @ columns
    diagonal = matrix.reshape(*matrix.shape[:-2], -1)[..., :: matrix.shape[-1] + 1]
    diagonal += softness + _RIDGE * diagonal + 1e-30
    scale = 1 / np.sqrt(diagonal)[..., None]
    q = scale * np.linalg.solve(scale * matrix * scale.mT, scale * (columns.mT @ d - bottom[..., None]))
    return (d - weighted @ q)[..., 0], q[..., 0]


def _by_orthogonal_factor(
    columns: Array, inverse_diagonal: Array, softness: Array, top: Array, bottom: Array
) -> tuple[Array, Array]:
    weighted = columns * inverse_diagonal[..., None]
    d, rest = (inverse_diagonal * top)[..., None], bottom[..., None]
    may_be_redundant = (softness == 0) & ((softness == 0).cumsum(-1) > 1)
    extra = softness + _RIDGE * may_be_redundant * (weighted * columns).sum(-2) + 1e-30
    stacked = [
        columns * np.sqrt(inverse_diagonal)[..., None],
        np.sqrt(extra)[..., None] * np.eye(extra.shape[-1]),
    ]
    inverse = np.linalg.inv(triangle_of(np.concatenate(stacked, -2)))
    q = np.zeros_like(rest)
    for _ in range(_REFINEMENTS):
        update = inverse @ (inverse.mT @ (columns.mT @ d - rest))
        d, q, rest = d - weighted @ update, q + update, rest + softness[..., None] * update
    return d[..., 0], q[..., 0]


class _SemiseparableFactor:
    """L with LLᵀ = I + scale · H · scale, one stretch of variables at a time.

    All that a stretch needs of the earlier ones is a small state, with a row for each term of H.
    """

    def __init__(self, matrix: Semiseparable, scale: Array) -> None:
        self._scale = scale[..., None]
        left, right = (part * self._scale[..., None, :, :] for part in matrix[:2])
        batch, terms = scale.shape[:-1], left.shape[-3] * left.shape[-1]
        explained = np.zeros((*batch, terms, terms))
        self._stretches = []
        for start in range(0, scale.shape[-1], _STRETCH):
            part = slice(start, start + _STRETCH)
            local = Semiseparable(left[..., part, :], right[..., part, :], matrix.carry[..., part])
            logs = local.log_carries()[..., None]
            incoming = _by_variable(local.right * np.exp(logs[..., :-1, :]))
            outgoing = _by_variable(local.left * np.exp(logs[..., -1:, :] - logs[..., :-1, :]))
            carry = np.exp(logs[..., -1, :]).repeat(left.shape[-1], -2)
            own = local.matrix()
            diagonal = np.einsum("...ii->...i", own)
            diagonal += 1 + _CHAIN_RIDGE * diagonal
            known = incoming @ explained
            inverse = _inverse_root(own - known @ incoming.mT)
            passed_on = inverse @ (outgoing - known * carry.mT)
            explained = carry * explained * carry.mT + passed_on.mT @ passed_on
            self._stretches.append((part, inverse, incoming, passed_on, carry))

    def forward(self, columns: Array) -> Array:
        """L⁻¹ · scale · columns."""
        result = self._scale * columns
        state = np.zeros((*self._stretches[0][-1].shape[:-1], columns.shape[-1]))
        for part, inverse, incoming, passed_on, carry in self._stretches:
            result[..., part, :] = inverse @ (result[..., part, :] - incoming @ state)
            state = carry * state + passed_on.mT @ result[..., part, :]
        return result

    def backward(self, columns: Array) -> Array:
        """scale · L⁻ᵀ · columns."""
        result = columns.copy()
        state = np.zeros((*self._stretches[0][-1].shape[:-1], columns.shape[-1]))
        for part, inverse, incoming, passed_on, carry in reversed(self._stretches):
            result[..., part, :] = inverse.mT @ (result[..., part, :] - passed_on @ state)
            state = carry * state + incoming.mT @ result[..., part, :]
        return self._scale * result


def _by_variable(terms: Array) -> Array:
    """From (C, variables, T) to (variables, C·T)."""
    return terms.swapaxes(-2, -3).reshape(*terms.shape[:-3], terms.shape[-2], -1)


def _inverse_root(matrix: Array) -> Array:
    """R with RᵀR = matrix⁻¹, for a matrix that is at least the identity but for round-off."""
    try:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix, posinf=0, neginf=0))
        return vectors.mT / np.sqrt(np.maximum(np.abs(values), 1))[..., None]
