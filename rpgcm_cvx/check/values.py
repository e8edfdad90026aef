"""log φ at given weights, singular ones included.

Balls cannot show that a singular design estimates a contrast when F is inexact. So such a design is valued
for a contrast L′ that it does estimate, and only round-off may set the two apart. That takes two tests:
L′ is next to L as measured by R, the information of an equal split of the times that may be used; and the
rows of F in use span L, but for the last digits of their entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, diagonal, identity, inverse, largest, pivots
from rpgcm_cvx.check.constraints import Plans
from rpgcm_cvx.check.criteria import Entry
from rpgcm_cvx.check.information import information
from rpgcm_cvx.check.scenario import Scenario

#: A direction in which a design has less than this share of R counts as not covered,
_UNCOVERED = 1e-22
#: and each row of L′ may miss that of L by this share of its length.
_ESTIMABLE = 1e-8
#: An entry of L may be off by that share of itself, and by this share of the largest in F's columns' units.
_IN_COLUMN = 1e-13
#: A column of F depends on the earlier ones if it adds less than this share of its square. The gradient of a
#: table comes rounded; any other is exact.
_DEPENDENT_IN_TABLE, _DEPENDENT = 1e-24, 1e-60
#: The size of a column of zeros, so small that L may ask nothing of it.
_NEARLY_ZERO = arb((1, -10_000))
_SHARPENINGS = 20


class _Yardstick(NamedTuple):
    """What the times that may be used show of the parameters."""

    information: arb_mat  #: R, made regular where the study cannot tell parameters apart
    peaks: Vector  #: the largest square in each column of F


class Values:
    """The values of designs that use only the ``allowed`` times."""

    def __init__(self, allowed: Sequence[int]) -> None:
        self._allowed = allowed
        self._yardsticks: dict[Scenario, _Yardstick] = {}

    def of_plans(self, plans: Plans) -> "Values":
        """The values of plans, which may have fewer times to choose from."""
        usable = plans.usable(self._allowed)
        return self if usable == self._allowed else Values(usable)

    def at(self, entries: Sequence[Entry], weights: Vector) -> dict[Entry, arb]:
        """An enclosure of each entry's log φ; NaN where the weights cannot be shown to estimate it."""
        found: dict[Entry, arb] = {}
        used = [j for j, weight in enumerate(weights) if weight > 0]
        measurable = set(used) <= set(self._allowed)
        for scenario, own in _by_scenario(entries).items():
            matrix, (even, peaks) = self._matrices(scenario, weights, len(own))
            exact = inverse(matrix)
            rows = _rows_seen(scenario, used)
            squares = rows.transpose() * rows
            full_rank = (diagonal(peaks) * inverse(squares)).trace() * _ESTIMABLE**2 < 1
            if full_rank or not measurable or (even * exact).trace() * _UNCOVERED < 1:
                found |= {entry: entry.log_phi(exact) for entry in own}
                continue
            # Any K will do: L′ = LKM is estimable, and has the covariance L·KMKᵀ·Lᵀ.
            scenario.effort.spend((len(own) + _SHARPENINGS) * (100 + scenario.size**3))
            chosen, lengths = _inverse_where_covered(matrix, even), inverse(even)
            missed = identity(scenario.size) - chosen * matrix
            misses, covariance = missed * lengths * missed.transpose(), chosen * matrix * chosen.transpose()
            for entry in own:
                pairs = zip(entry.variances(misses), entry.variances(lengths), strict=True)
                near = all(miss <= _ESTIMABLE**2 * length for miss, length in pairs)
                found[entry] = entry.log_phi(covariance if near and _spans(squares, entry, peaks) else exact)
        return found

    def above(self, entries: Sequence[Entry], weights: Vector) -> dict[Entry, arb]:
        """Balls whose upper ends are above each entry's log φ, since more information never hurts."""
        found: dict[Entry, arb] = {}
        for scenario, own in _by_scenario(entries).items():
            matrix, (even, _) = self._matrices(scenario, weights, len(own))
            # The inverse magnifies the radius of an integral, which has only a quarter of the digits.
            covariance = inverse(matrix + even * arb((1, -ctx.prec // 6)))
            found |= {entry: entry.log_phi(covariance) for entry in own}
        return found

    def _matrices(self, scenario: Scenario, weights: Vector, entries: int) -> tuple[arb_mat, _Yardstick]:
        scenario.effort.spend(scenario.cost + (entries + 10) * (20 + scenario.size**3))
        if scenario not in self._yardsticks:
            scenario.effort.spend(scenario.cost)
            self._yardsticks[scenario] = self._yardstick(scenario)
        return information(scenario, scenario.u(weights)), self._yardsticks[scenario]

    def _yardstick(self, scenario: Scenario) -> _Yardstick:
        weights = [ZERO] * len(scenario.times)
        for j in self._allowed:
            weights[j] = ONE / len(self._allowed)
        matrix, rows = information(scenario, scenario.u(weights)), _rows_seen(scenario, self._allowed)
        floor = _DEPENDENT_IN_TABLE if scenario.curve.kind == "tabulated" else _DEPENDENT
        for k, pivot in enumerate(pivots((rows.transpose() * rows).tolist(), floor)):
            if pivot is None:
                matrix[k, k] += matrix[k, k].abs_upper() + _NEARLY_ZERO
        peaks = [largest(map(arb.abs_upper, x)) ** 2 + _NEARLY_ZERO for x in rows.transpose().tolist()]
        return _Yardstick(matrix, peaks)


def _by_scenario(entries: Sequence[Entry]) -> dict[Scenario, list[Entry]]:
    sorted_out: dict[Scenario, list[Entry]] = {}
    for entry in entries:
        sorted_out.setdefault(entry.scenario, []).append(entry)
    return sorted_out


def _rows_seen(scenario: Scenario, times: Sequence[int]) -> arb_mat:
    """The rows of F at those of the times at which somebody is left."""
    rows = [group.gradient[j] for group in scenario.groups for j in times if group.presence[j] > 0]
    return arb_mat(rows) if rows else arb_mat(1, scenario.size)


def _spans(squares: arb_mat, entry: Entry, peaks: Vector) -> bool:
    """Whether L = AF + E with a tiny E, for the F with these ``squares``.

    The trace is the least Σ E²/allowed, plus a charge for A that matters only if its entries are vast.
    """
    asked = [entry.squares[k, k] for k in range(len(peaks))]
    size = largest(x / peak for x, peak in zip(asked, peaks, strict=True)).mid()
    allowed = [_ESTIMABLE**2 * x + _IN_COLUMN**2 * size * peak for x, peak in zip(asked, peaks, strict=True)]
    leeway = diagonal([x.mid() for x in allowed]) + squares * (size / _IN_COLUMN**2)
    return bool((entry.squares * inverse(leeway)).trace() <= 1)


def _inverse_where_covered(matrix: arb_mat, yardstick: arb_mat) -> arb_mat:
    """A choice of K, which needs no rigour. 3P² − 2P³ drives P's eigenvalues to the nearer of 0 and 1."""
    covered = (inverse(matrix + yardstick * _UNCOVERED) * matrix).mid()
    for _ in range(_SHARPENINGS):
        square = covered * covered
        covered = (square * 3 - square * covered * 2).mid()
    rest = identity(matrix.nrows()) - covered
    return (covered * inverse(matrix + rest.transpose() * yardstick * rest) * covered.transpose()).mid()
