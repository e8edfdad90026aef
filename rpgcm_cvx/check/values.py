"""log φ at given weights, singular ones included.

Balls cannot show that a singular design estimates a contrast when F is inexact. So such a design is valued
for a contrast L′ that it does estimate, and L′ must be next to L. Distances are measured with R, the
information of an equal split of the times that may be used, which makes them free of any units.
"""

from collections.abc import Sequence

from flint import arb, arb_mat, ctx

from rpgcm_cvx.check.balls import NAN, ONE, ZERO, Vector, identity, inverse, pivots
from rpgcm_cvx.check.criteria import Entry
from rpgcm_cvx.check.information import information
from rpgcm_cvx.check.scenario import Scenario

#: A direction in which a design has less than this share of R counts as not covered,
_UNCOVERED = 1e-22
#: and each row of L′ may miss that of L by this share of its length.
_ESTIMABLE = 1e-8
#: A column of F depends on the earlier ones if it adds less than this share of its square. The gradient of a
#: table comes rounded; any other is exact.
_DEPENDENT_IN_TABLE, _DEPENDENT = 1e-24, 1e-60
#: R's entry for a column of zeros, so small that L may ask nothing of it.
_NEARLY_ZERO = arb((1, -10_000))
_SHARPENINGS = 20


class Values:
    """The values of designs that use only the ``allowed`` times."""

    def __init__(self, allowed: Sequence[int]) -> None:
        self._allowed = allowed
        self._yardsticks: dict[Scenario, arb_mat] = {}

    def at(self, entries: Sequence[Entry], weights: Vector) -> dict[Entry, arb]:
        """An enclosure of each entry's log φ; NaN where the weights cannot be shown to estimate it."""
        found: dict[Entry, arb] = {}
        for scenario, own in _by_scenario(entries).items():
            matrix, yardstick = self._matrices(scenario, weights, len(own))
            exact = inverse(matrix)
            if (yardstick * exact).trace() * _UNCOVERED < 1:
                found |= {entry: entry.log_phi(exact) for entry in own}
                continue
            # Any K will do: L′ = LKM is estimable, and has the covariance L·KMKᵀ·Lᵀ.
            chosen, lengths = _inverse_where_covered(matrix, yardstick), inverse(yardstick)
            missed = identity(scenario.size) - chosen * matrix
            misses, covariance = missed * lengths * missed.transpose(), chosen * matrix * chosen.transpose()
            for entry in own:
                pairs = zip(entry.variances(misses), entry.variances(lengths), strict=True)
                near = all(miss <= _ESTIMABLE**2 * length for miss, length in pairs)
                found[entry] = entry.log_phi(covariance if near else exact)
        return found

    def above(self, entries: Sequence[Entry], weights: Vector) -> dict[Entry, arb]:
        """Balls whose upper ends are above each entry's log φ: a trace of R only adds information."""
        found: dict[Entry, arb] = {}
        for scenario, own in _by_scenario(entries).items():
            matrix, yardstick = self._matrices(scenario, weights, len(own))
            covariance = inverse(matrix + yardstick * arb((1, -ctx.prec // 3)))
            found |= {entry: entry.log_phi(covariance) for entry in own}
        return found

    def _matrices(self, scenario: Scenario, weights: Vector, entries: int) -> tuple[arb_mat, arb_mat]:
        scenario.effort.spend(scenario.cost + (entries + 10) * (20 + scenario.size**3))
        if scenario not in self._yardsticks:
            self._yardsticks[scenario] = self._yardstick(scenario)
        return information(scenario, scenario.u(weights)), self._yardsticks[scenario]

    def _yardstick(self, scenario: Scenario) -> arb_mat:
        """R, made regular where the study cannot tell parameters apart."""
        weights = [ZERO] * len(scenario.times)
        for j in self._allowed:
            weights[j] = ONE / len(self._allowed)
        matrix = information(scenario, scenario.u(weights))
        seen = [x.gradient[j] for x in scenario.groups for j in self._allowed if x.presence[j] > 0]
        if not seen:
            return matrix * NAN
        rows = arb_mat(seen)
        floor = _DEPENDENT_IN_TABLE if scenario.curve.kind == "tabulated" else _DEPENDENT
        for k, pivot in enumerate(pivots((rows.transpose() * rows).tolist(), floor)):
            if pivot is None:
                matrix[k, k] += matrix[k, k].abs_upper() + _NEARLY_ZERO
        return matrix


def _by_scenario(entries: Sequence[Entry]) -> dict[Scenario, list[Entry]]:
    sorted_out: dict[Scenario, list[Entry]] = {}
    for entry in entries:
        sorted_out.setdefault(entry.scenario, []).append(entry)
    return sorted_out


def _inverse_where_covered(matrix: arb_mat, yardstick: arb_mat) -> arb_mat:
    """A choice of K, which needs no rigour. 3P² − 2P³ drives P's eigenvalues to the nearer of 0 and 1."""
    covered = (inverse(matrix + yardstick * _UNCOVERED) * matrix).mid()
    for _ in range(_SHARPENINGS):
        square = covered * covered
        covered = (square * 3 - square * covered * 2).mid()
    rest = identity(matrix.nrows()) - covered
    return (covered * inverse(matrix + rest.transpose() * yardstick * rest) * covered.transpose()).mid()
