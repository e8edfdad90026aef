"""An enclosure of ∫ f fᵀ dt, which no narrow feature and no kink can escape.

Let g be analytic with |g| ≤ m in the ellipse whose foci are the ends of [−1, 1] and whose half axes sum
to ρ. Then the Gauss-Legendre rule with n nodes errs by at most (64/15)·m·ρ^(2 − 2n)/(ρ² − 1). One
evaluation of f on a complex ball around the ellipse shows both. A panel with a kink fails that test, and is
halved until its width times the range of f fᵀ on it is negligible.
"""

import math
from collections.abc import Callable
from functools import cache
from heapq import heappop, heappush
from itertools import count
from typing import Any

from flint import acb, arb, arb_mat, ctx

from rpgcm_cvx.check.balls import NAN, ZERO, largest, weighted_product
from rpgcm_cvx.check.effort import Effort

_RHO = 4
_HALF_AXES = (2.125, 1.875)
#: Panels are halved this often at most. One that still has no enclosure holds a singular point, such as
#: that of t**h at 0, and the claim leaves it out.
_DEEPEST = 100
_MOST_PANELS = 10_000

Integrand = Callable[[Any], list[Any]]


def integral_of_squares(f: Integrand, start: arb, end: arb, cost: int, effort: Effort) -> arb_mat:
    """∫ f fᵀ dt, to about a quarter of the working precision, or NaN. One value of f takes ``cost`` steps."""
    size, bits = len(f(start)), ctx.prec // 4
    total, nodes = arb_mat(size, size), _rule(bits // 4 + 4, ctx.prec)
    pending: list[tuple[Any, int, arb, arb, int, arb_mat]] = []
    order = count()

    def add(centre: arb, half: arb, depth: int) -> None:
        values = f(centre + half * arb(0, 1))
        crude = weighted_product([values], [2 * half], [values])
        # Panels that may hold the most come first, so that the total soon shows what is negligible.
        most = largest(
            [ZERO, *(crude[a, b].abs_upper() for a, b in _unsettled(crude, total, bits) if a == b)]
        )
        heappush(pending, (-most if most.is_finite() else -math.inf, next(order), centre, half, depth, crude))

    add((start + end) / 2, (end - start) / 2, 0)
    for _ in range(_MOST_PANELS):
        _, _, centre, half, depth, part = heappop(pending)
        effort.spend((len(nodes) + 4) * (cost + size * size))
        if depth < _DEEPEST and _unsettled(part, total, bits):
            part = _gauss(f, centre, half, nodes)
        if depth < _DEEPEST and _unsettled(part, total, bits):
            add(centre - half / 2, half / 2, depth + 1)
            add(centre + half / 2, half / 2, depth + 1)
        elif all(x.is_finite() for x in part.entries()):
            total += part
        if not pending:
            return total
    return total * NAN


def _gauss(f: Integrand, centre: arb, half: arb, nodes: list[tuple[arb, arb]]) -> arb_mat:
    around = centre + half * acb(arb(0, _HALF_AXES[0]), arb(0, _HALF_AXES[1]))
    sizes = [x.abs_upper() if x.is_finite() else NAN for x in f(around)]
    error = half * 64 / 15 / (_RHO**2 - 1) / _RHO ** (2 * len(nodes) - 2) * arb(0, 1)
    part = weighted_product([sizes], [error], [sizes])
    if not all(size.is_finite() for size in sizes):
        return part
    rows = [f(centre + half * node) for node, _ in nodes]
    return part + weighted_product(rows, [half * weight for _, weight in nodes], rows)


def _unsettled(part: arb_mat, total: arb_mat, bits: int) -> list[tuple[int, int]]:
    """The entries that are too wide. This only decides when to stop: any radius stays in the result."""
    size = range(part.nrows())
    scales = [(total[a, a] + part[a, a]).abs_lower().sqrt() / 2 ** (bits // 2) for a in size]
    return [
        (a, b)
        for a in size
        for b in range(a + 1)
        if not (part[a, b].is_finite() and part[a, b].rad() <= scales[a] * scales[b])
    ]


@cache
def _rule(nodes: int, precision: int) -> list[tuple[arb, arb]]:
    with ctx.workprec(precision):
        return [arb.legendre_p_root(nodes, index, weight=True) for index in range(nodes)]
