"""Which combinations of the parameters some rows of F can estimate, to the precision of floating point."""

from functools import cache

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.spec.checks import Array

#: Below this, a square would underflow.
TOO_FAINT = 1e-140
#: With columns of unit length, a singular value of F below this leaves too few digits to work with.
_DEPENDENT = 1e-12
# It is a true dependence only if it is plain round-off, and stands well apart from the other values.
_ROUND_OFF = 3e-14
_WELL_APART = 1e-5
#: In the whitened basis: a singular value of √M below this counts as zero,
SINGULAR = 1e-11
#: and a contrast may then have this share of its length in that direction. Its entries are good to as much.
_ESTIMABLE = 1e-9


def is_observed(model: Model, used: Array | bool = True) -> Array:
    """Whether anything is counted, (S, G, J)."""
    return (model.presence * model.mean > TOO_FAINT) & used


def observed_rows(model: Model, used: Array | bool = True) -> Array:
    """F, (S, G·J, p), with zeros for the times at which nothing is counted."""
    seen = is_observed(model, used)
    return (model.gradient * seen[..., None]).reshape(len(seen), -1, model.gradient.shape[-1])


def dependent_columns(rows: Array) -> Array:
    """Which columns of each matrix in ``rows`` add nothing to those before them, (S, p)."""
    triangle = triangle_of(rows / _lengths(rows))
    dependent = np.zeros((len(rows), rows.shape[-1]), bool)
    for column in range(rows.shape[-1]):
        kept = ~dependent[:, : column + 1]
        values = np.linalg.svd(triangle[..., : column + 1] * kept[:, None], compute_uv=False)
        dependent[:, column] = (values > _DEPENDENT).sum(-1) < kept.sum(-1)
    return dependent


def inestimable_entries(rows: Array, matrix: Array) -> Array:
    """Which rows of ``matrix`` are no combination of ``rows``. Both may have leading axes.

    Powers of large times fade into round-off one by one, and a lost one looks like a dependent one. Then
    nothing counts as estimable, since leaving that column out would solve another problem.
    """
    outside, values = _outside_span(rows, matrix, 0)
    deficient = (values > _DEPENDENT).sum(-1) < rows.any(-2).sum(-1)
    unclear = deficient & ((values > _ROUND_OFF) & (values < _WELL_APART)).any(-1)
    return outside | (unclear[..., None] & matrix.any(-1))


def beyond_visits(rows: Array, used: Array, matrix: Array) -> Array:
    """Which rows of ``matrix`` are no combination of the ``used`` ones of ``rows``.

    A curve that has all but reached its ceiling still does not tell the ceiling from the rest. So however
    faint a column is at the times used, it counts in full, unless it is mere round-off beside the others.
    """
    real = np.abs(rows) > _ROUND_OFF * np.abs(rows).max(-2, keepdims=True)
    largest = np.abs(matrix / _lengths(rows))
    asked = matrix * (largest > _ROUND_OFF * largest.max(-1, keepdims=True))
    return _outside_span(rows * (real & used[..., None]), asked, _ESTIMABLE)[0]


def _outside_span(rows: Array, matrix: Array, leeway: float) -> tuple[Array, Array]:
    """The test with columns of unit length, and their singular values. Entries may be off by ``leeway``."""
    lengths = _lengths(rows)
    _, values, directions = np.linalg.svd(triangle_of(rows / lengths), full_matrices=False)
    kept = values > _DEPENDENT
    directions, scaled = directions * kept[..., None], matrix / lengths
    multiples = np.abs(scaled @ directions.mT / np.where(kept, values, 1)[..., None, :]).sum(
        -1, keepdims=True
    )
    beside = np.eye(rows.shape[-1]) - directions.mT @ directions
    allowed = 10 * _ROUND_OFF * multiples + leeway * np.abs(scaled) @ np.abs(beside)
    absent = ((matrix != 0) & ~(rows / lengths).any(-2, keepdims=True)).any(-1)
    return absent | (np.abs(scaled @ beside) > allowed).any(-1), values


def spanning_rows(matrix: Array) -> Array:
    """At most p rows with the span of ``matrix``, however small some of its rows or columns are."""
    size = matrix.shape[1]
    if len(matrix) == 1 or np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()) == len(matrix):
        return matrix
    rest = matrix / np.maximum(np.abs(matrix).max(0), 1e-300)
    rest /= np.maximum(np.abs(rest).max(1, keepdims=True), 1e-300)
    picked: list[int] = []
    for _ in range(size):
        squares = (rest * rest).sum(1)
        row = int(squares.argmax())
        if not squares[row] > _DEPENDENT**2:
            return matrix[picked]
        picked.append(row)
        rest = rest - np.outer(rest @ rest[row] / squares[row], rest[row])
    return np.eye(size)


def lost_rows(rows: Array, values: Array, directions: Array) -> Array:
    """Which whitened ``rows`` a design cannot estimate, given the singular value decomposition of its √M."""
    parts = np.abs(rows @ directions.mT)
    return (parts * (values < SINGULAR)[..., None, :]).max(-1) > _ESTIMABLE * parts.max(-1)


def triangle_of(rows: Array) -> Array:
    """Upper triangular R with RᵀR = rowsᵀ·rows, found without squaring."""
    size = min(rows.shape[-2:])
    return np.where(_upper(size, rows.shape[-1]), np.linalg.qr(rows, mode="raw")[0].mT[..., :size, :], 0.0)


@cache
def _upper(rows: int, columns: int) -> Array:
    """NumPy would build this mask anew each time, which for small matrices doubles the cost."""
    return ~np.tri(rows, columns, -1, bool)


def _lengths(rows: Array) -> Array:
    lengths = np.sqrt((rows * rows).sum(-2, keepdims=True))
    return np.where(lengths > TOO_FAINT, lengths, np.where(rows.any(-2, keepdims=True), np.inf, 1))
