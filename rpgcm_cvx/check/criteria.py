"""A criterion on one scenario: φ(M), and the polar φ° with φ(M) ≤ tr(XᵀMX) / φ°(X) for every X."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import (
    ONE,
    Vector,
    dot,
    identity,
    largest_eigenvalue,
    nuclear_norm_at_least,
)
from rpgcm_cvx.check.quadrature import integral_of_squares
from rpgcm_cvx.check.scenario import Group, Scenario, Table
from rpgcm_cvx.spec.errors import ProofError

DETERMINANT, TRACE, EIGENVALUE = "determinant", "trace", "eigenvalue"
#: A double is zero below this, and G has no entry for a gradient of such numbers.
_UNDERFLOW = arb((1, -1075))


@dataclass(eq=False)
class Entry:
    """φ is det(C)^(−1/rank), 1/tr C or 1/λ_max(C), for C = L M⁻ Lᵀ. Of an integral only LᵀL is known."""

    scenario: Scenario
    family: str
    matrix: arb_mat  #: L, or LᵀL if ``integrated``
    integrated: bool = False

    @property
    def rank(self) -> int:
        """The rows of L, but no more than its columns."""
        return min(self.matrix.nrows(), self.scenario.size)

    @cached_property
    def squares(self) -> arb_mat:
        """LᵀL."""
        return self.matrix if self.integrated else self.matrix.transpose() * self.matrix

    def variances(self, covariance: arb_mat) -> Vector:
        """The diagonal of L · covariance · Lᵀ, or for an integral its sum."""
        if self.integrated:
            return [(self.squares * covariance).trace()]
        return list(map(dot, (self.matrix * covariance).tolist(), self.matrix.tolist()))

    def log_phi(self, covariance: arb_mat) -> arb:
        """log φ, where M⁻ = ``covariance``."""
        if self.family == DETERMINANT:
            return -(self.matrix * covariance * self.matrix.transpose()).det().log() / self.rank
        product = self.squares * covariance
        return -(product.trace() if self.family == TRACE else largest_eigenvalue(product)).log()

    def log_polar(self, factor: arb_mat) -> arb:
        """At most log φ°: rank · (Πσ)^(2/rank), (Σσ)² or Σσ², from the singular values σ of LX."""
        if self.family == DETERMINANT:
            product = self.matrix * factor
            return arb(self.rank).log() + (product * product.transpose()).det().log() / self.rank
        gram = factor.transpose() * self.squares * factor
        if self.family == EIGENVALUE or self.rank == 1:
            return gram.trace().log()
        return 2 * nuclear_norm_at_least(gram, self.scenario.effort).log()


def entries_of(criterion: Table, scenario: Scenario, number: int) -> list[Entry]:
    """The entries for the scenario with that ``number``. The criterion is the worst of them."""
    kind, unit = criterion["kind"], identity(scenario.size).tolist()
    if kind == "IMSE":
        return [_imse(criterion, scenario)]
    if kind == "own":
        rows = criterion["matrices"][number]
        parts = [[row] for row in rows] if criterion["by_row"] else [rows]
        return [Entry(scenario, criterion["family"], arb_mat(part)) for part in parts]
    if kind in ("G", "MV"):
        rows = [row for group in scenario.groups if group.share > 0 for row in group.gradient]
        rows = unit if kind == "MV" else [row for row in rows if not all(abs(x) < _UNDERFLOW for x in row)]
        return [Entry(scenario, TRACE, arb_mat([row])) for row in rows]
    if kind in ("compare", "change"):
        return [Entry(scenario, TRACE, arb_mat([_comparison(criterion, scenario)]))]
    if kind == "Ds":
        names = scenario.names
        unit = [unit[names.index(x) if isinstance(x, str) else int(x)] for x in criterion["parameters"]]
    rows = [criterion["vector"]] if kind == "c" else criterion["matrix"] if kind == "L" else unit
    family = {"D": DETERMINANT, "Ds": DETERMINANT, "E": EIGENVALUE, "A": TRACE, "c": TRACE, "L": TRACE}[kind]
    return [Entry(scenario, family, arb_mat(rows))]


def _comparison(criterion: Table, scenario: Scenario) -> list[Any]:
    """The gradient of the log ratio of two arms, or of two times in the first group."""
    if criterion["kind"] == "compare":
        if scenario.effects is None:
            raise ProofError("The criterion compares arms, and the study has none.")
        return [0] * len(scenario.curve.beta) + scenario.effects.contrast(
            criterion["arm"], criterion["other"]
        )
    first, ends = scenario.groups[0], [arb(criterion[key]) for key in ("earlier", "later")]
    if scenario.continuous:
        earlier, later = (scenario.at(0, first.covariates[0], time)[1] for time in ends)
    else:
        earlier, later = (first.gradient[scenario.times.index(time)] for time in ends)
    return [y - x for x, y in zip(earlier, later, strict=True)]


def _imse(criterion: Table, scenario: Scenario) -> Entry:
    times, size = scenario.times, scenario.size
    start, end = map(arb, criterion.get("interval") or (times[0], times[-1]))

    def scaled(eta: arb, gradient: Sequence[arb], factor: arb = ONE) -> Vector:
        factor = factor * eta.exp() if criterion.get("scale") == "mean" else factor
        return [x * factor for x in gradient]

    def integral(index: int, group: Group) -> arb_mat:
        def row(time: Any) -> Vector:
            return scaled(*scenario.at(index, group.covariates[0], time))

        return integral_of_squares(row, start, end, scenario.curve.cost, scenario.effort)

    if scenario.continuous:
        parts = (integral(index, group) * group.share for index, group in enumerate(scenario.groups))
        return Entry(scenario, TRACE, sum(parts, arb_mat(size, size)), integrated=True)
    inside = [j for j, time in enumerate(times) if start <= time <= end]
    rows = [scaled(x.eta[j], x.gradient[j], x.share.sqrt()) for x in scenario.groups for j in inside]
    return Entry(scenario, TRACE, arb_mat(rows))
