"""Small tools for balls: numbers with a radius that encloses all rounding."""

import base64
import math
import struct
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from operator import mul

from flint import arb, arb_mat, ctx

from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.spec.errors import ProofError

ZERO, ONE, NAN = arb(0), arb(1), arb("nan")
Vector = list[arb]

#: After this many squarings, the trace of a power gives the largest eigenvalue to a relative 1e-14.
_SQUARINGS = 50
#: Columns whose squared cosine is below this lose as little of the nuclear norm.
_ORTHOGONAL = arb(1e-15)
_MOST_SWEEPS = 10
_STEPS_IN_ROTATION = 15
_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with so many bits. Flint has one precision for the whole process, so threads take turns."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def unpacked(text: str, code: str = "d") -> tuple:
    """The little-endian doubles, or with the code "i" the 32-bit integers, in Base64 text."""
    try:
        data = base64.b64decode(text, validate=True)
        numbers = struct.unpack(f"<{len(data) // struct.calcsize(code)}{code}", data)
    except (ValueError, struct.error):
        raise ProofError("An array of the proof is cut short or is not Base64.") from None
    return tuple(x if math.isfinite(x) else math.nan for x in numbers)


def per_time(given: float | Sequence[float], count: int) -> Vector:
    """One number for all times, or one for each."""
    return [arb(x) for x in given] if isinstance(given, Sequence) else [arb(given)] * count


def upper(x: arb) -> float:
    """A double that is not below the ball."""
    return math.nextafter(float(x.upper()), math.inf) if x.is_finite() else math.inf


def lower(x: arb) -> float:
    """A double that is not above the ball."""
    return -upper(-x)


def larger(x: arb, y: arb) -> arb:
    """The larger of two balls, or a ball around it if they overlap."""
    return x if x >= y else y if y >= x else x.max(y)


def largest(balls: Iterable[arb]) -> arb:
    """The largest of at least one ball."""
    found, *others = balls
    for ball in others:
        found = larger(found, ball)
    return found


def least(balls: Iterable[arb]) -> arb:
    """The least of at least one ball."""
    return -largest(-ball for ball in balls)


def dot(first: Iterable[arb], second: Iterable[arb]) -> arb:
    """Σ first · second, as far as the shorter goes."""
    return sum(map(mul, first, second), ZERO)


def diagonal(entries: Sequence[arb]) -> arb_mat:
    """A diagonal matrix."""
    matrix = arb_mat(len(entries), len(entries))
    for index, entry in enumerate(entries):
        matrix[index, index] = entry
    return matrix


def identity(size: int) -> arb_mat:
    """The identity matrix."""
    return diagonal([ONE] * size)


def weighted_product(left: Sequence[Vector], weights: Sequence[arb], right: Sequence[Vector]) -> arb_mat:
    """leftᵀ · diag(weights) · right, for at least one row."""
    scaled = [[weight * x for x in row] for weight, row in zip(weights, left, strict=True)]
    return arb_mat(scaled).transpose() * arb_mat(list(right))


def inverse(matrix: arb_mat) -> arb_mat:
    """The inverse of a positive definite matrix in any units, or NaN if it may be singular."""
    size = matrix.nrows()
    scale = diagonal([matrix[index, index].rsqrt().mid() for index in range(size)])
    return scale * (scale * matrix * scale).solve(scale, nonstop=True)


def pivots(matrix: Sequence[Vector], floor: float = 0.0) -> list[arb | None]:
    """The diagonal of a Cholesky factor. Columns that add under ``floor`` of their square are left out."""
    kept: list[tuple[int, Vector]] = []
    found: list[arb | None] = []
    for index, row in enumerate(matrix):
        factor: Vector = []
        for earlier, other in kept:
            factor.append((row[earlier] - dot(factor, other)) / other[-1])
        rest = row[index] - dot(factor, factor)
        found.append(rest.sqrt() if rest > 0 and rest > floor * row[index] else None)
        if found[-1] is not None:
            kept.append((index, [*factor, found[-1]]))
    return found


def largest_eigenvalue(matrix: arb_mat) -> arb:
    """λ_max, where no eigenvalue is negative: λ_max^k ≤ tr(matrix^k) ≤ size · λ_max^k."""
    for _ in range(_SQUARINGS):
        matrix = matrix * matrix
    trace = matrix.trace()
    return ((trace / matrix.nrows()).log().union(trace.log()) / 2**_SQUARINGS).exp()


def nuclear_norm_at_least(gram: arb_mat, effort: Effort) -> arb:
    """At most the sum of the singular values of any A with AᵀA = ``gram``, and next to it.

    Rotating A's columns keeps that sum, and leaving some out cannot raise it. It is at least the trace of
    their Cholesky factor, and equal to it once Jacobi's rotations have made them orthogonal.
    """
    rows, size = gram.tolist(), gram.nrows()
    negligible = gram.trace() * _ORTHOGONAL * _ORTHOGONAL
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for i in range(size):
            for j in range(i):
                first, second, cross = rows[i][i], rows[j][j], rows[i][j]
                if cross * cross > _ORTHOGONAL * (first + negligible) * (second + negligible):
                    effort.spend(_STEPS_IN_ROTATION * size)
                    _rotate(rows, i, j)
                    rotated = True
        if not rotated:
            break
    order = sorted(range(size), key=lambda index: -rows[index][index].mid())
    found = pivots([[rows[i][j] for j in order] for i in order])
    return sum((pivot for pivot in found if pivot is not None), ZERO)


def _rotate(rows: list[Vector], i: int, j: int) -> None:
    """Turn columns i and j of A until they are orthogonal. Any angle would keep the bound valid."""
    apart = (rows[i][i] - rows[j][j]).mid()
    angle = arb.pi() / 2 if apart.is_zero() else (2 * rows[i][j].mid() / apart).atan()
    sin, cos = (angle.mid() / 2).sin_cos()
    for row in rows:
        row[i], row[j] = cos * row[i] + sin * row[j], cos * row[j] - sin * row[i]
    pairs = list(zip(rows[i], rows[j], strict=True))
    rows[i], rows[j] = [cos * x + sin * y for x, y in pairs], [cos * y - sin * x for x, y in pairs]
