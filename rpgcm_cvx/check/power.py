"""The power of a Wald test, in balls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import NAN, ONE, ZERO, Vector, dot, larger, least, pivots
from rpgcm_cvx.check.cohorts import Cohort, WholeProblem
from rpgcm_cvx.check.criteria import TRACE, Entry, entries_of
from rpgcm_cvx.check.scenario import Scenario, Table
from rpgcm_cvx.spec.errors import ProofError

#: A contrast that adds less than this share of its square to the earlier ones is implied by them.
_DEPENDENT = 1e-20
#: The χ² test's power is summed up to this noncentrality, beyond its critical value, where it is all but 1.
_CERTAIN, _HALVINGS = 400, 70


@dataclass(eq=False)
class _Noncentrality(Entry):
    """gapsᵀ · C⁻¹ · gaps, which grows with the information as φ does."""

    gaps: arb_mat | None = None

    def log_phi(self, covariance: arb_mat) -> arb:
        assert self.gaps is not None
        spread = self.matrix * covariance * self.matrix.transpose()
        return (self.gaps.transpose() * spread.solve(self.gaps, nonstop=True))[0, 0].log()


class Test:
    """The table ``test`` of a result file."""

    def __init__(self, table: Table, problem: WholeProblem) -> None:
        self._table, self._problem = table, problem
        self._alternative, self._alpha = table.get("alternative", "two-sided"), arb(table.get("alpha", 0.05))
        self.target = table.get("power", 0.8)
        #: Whether the formula gives the power that a result states.
        self.by_formula = table.get("analysis", "wald") == "wald" and not problem.uneven_clusters
        given = table.get("margin", table.get("null", 0))
        self._null = [
            arb(x).log() if "margin" in table else arb(x)
            for x in (given if isinstance(given, list) else [given])
        ]
        self._tested = [self._contrasts(scenario) for scenario in problem.scenarios]
        self.joint = len(self._tested[0][0]) > 1
        self.by_formula &= not (self.joint and problem.is_maximin and problem.has_ranges)
        nulls = {
            "two-sided": (1, len(self._tested[0][0])),
            "greater": (1,),
            "less": (1,),
            "equivalence": (2,),
        }
        known = isinstance(self._alternative, str) and len(self._null) in nulls.get(self._alternative, ())
        if not known or (self.joint and self._alternative != "two-sided"):
            raise ProofError("The test's alternative does not fit its contrasts and its null.")

    def _contrasts(self, scenario: Scenario) -> tuple[list[Vector], Vector]:
        """Their gradients and their values."""
        table, beta = (
            self._table,
            [*scenario.curve.beta, *(scenario.effects.beta if scenario.effects else ())],
        )
        if "change" in table:
            ends = dict(zip(("earlier", "later"), table["change"], strict=True))
            rows, first = (
                entries_of({"kind": "change", **ends}, scenario, 0)[0].matrix.tolist(),
                scenario.groups[0],
            )
            earlier, later = (
                scenario.at(0, first.covariates[0], arb(x))[0]
                if scenario.continuous
                else first.eta[scenario.times.index(arb(x))]
                for x in table["change"]
            )
            return rows, [later - earlier]
        if "compare" in table:
            arms = dict(zip(("arm", "other"), table["compare"], strict=True))
            rows = entries_of({"kind": "compare", **arms}, scenario, 0)[0].matrix.tolist()
        else:
            given = table.get("contrast")
            rows = [
                _weights(x, scenario.names) for x in (given if isinstance(given, list) and given else [given])
            ]
        return rows, [dot(row, beta) for row in rows]

    def entries(self) -> list[Entry]:
        """For each scenario, the precision of the one contrast."""
        pairs = zip(self._problem.scenarios, self._tested, strict=True)
        return [Entry(scenario, TRACE, arb_mat(rows)) for scenario, (rows, _) in pairs]

    def power(self, cohorts: Sequence[Cohort]) -> arb:
        """With the earlier persons. NaN where a contrast may be inestimable."""
        problem = self._problem
        if not self.joint:
            logs = problem.logs(self.entries(), cohorts)
            return self._overall([self.at_precision(x, number) for number, x in enumerate(logs)])
        powers, nulls = [], self._null * len(self._tested[0][0])
        for scenario, (rows, values) in zip(problem.scenarios, self._tested, strict=True):
            gram = (arb_mat(rows) * arb_mat(rows).transpose()).tolist()
            kept = [k for k, pivot in enumerate(pivots(gram, _DEPENDENT)) if pivot is not None]
            gaps, matrix = [values[k] - nulls[k] for k in kept], arb_mat([rows[k] for k in kept])
            if all(abs(gap) < _DEPENDENT for gap in gaps):
                powers.append(self._alpha)
                continue
            entry = _Noncentrality(scenario, TRACE, matrix, gaps=arb_mat(len(kept), 1, gaps))
            shift = problem.logs([entry], cohorts)[0].exp() / self._table.get("inflation", 1)
            problem.effort.spend(100_000)
            powers.append(_chi_square_power(len(kept), shift, self._alpha))
        return self._overall(powers)

    def _overall(self, powers: Vector) -> arb:
        """The mean, or for maximin the least. Ranges around the null hold it, wherever the scenarios fall."""
        if not self._problem.is_maximin:
            return dot(self._problem.probabilities, powers)
        gaps = [values[0] - self._null[0] for _, values in self._tested]
        around = self._alternative == "two-sided" and any(x < 0 for x in gaps) and any(x > 0 for x in gaps)
        return self._alpha if around and self._problem.has_ranges else least(powers)

    def at_precision(self, log_precision: arb, scenario: int = 0) -> arb:
        """For one contrast whose variance has this logarithm with the other sign."""
        scale = (log_precision.exp() / self._table.get("inflation", 1)).sqrt()
        first, *second = ((self._tested[scenario][1][0] - null) * scale for null in self._null)
        critical = arb(2).sqrt() * (self._alpha * (1 if self._alternative == "two-sided" else 2)).erfcinv()
        above, below = _normal(first - critical), _normal(-first - critical)
        if self._alternative == "equivalence":
            return larger(above - _normal(critical + second[0]), ZERO)
        return {"two-sided": above + below, "greater": above, "less": below}[self._alternative]

    @property
    def grows_with_precision(self) -> bool:
        """Whether the effect lies inside the alternative, so that the power only grows."""
        first, *second = (self._tested[0][1][0] - null for null in self._null)
        sides = {"two-sided": True, "greater": first > 0, "less": first < 0}
        return bool(sides.get(self._alternative, first > 0 and all(x < 0 for x in second)))


def _weights(contrast: Any, names: Sequence[str]) -> Vector:
    by_name = {contrast: 1} if isinstance(contrast, str) else contrast
    if not (isinstance(by_name, Mapping) and by_name and by_name.keys() <= set(names)):
        raise ProofError("The test's contrast does not name the study's parameters.")
    if not all(isinstance(x, int | float) for x in by_name.values()):
        raise ProofError("The test's contrast has a weight that is no number.")
    return [arb(by_name.get(name, 0)) for name in names]


def _normal(x: arb) -> arb:
    return (-x / arb(2).sqrt()).erfc() / 2


def _chi_square_power(degrees: int, shift: arb, alpha: arb) -> arb:
    """The noncentral χ² is a Poisson mixture of central ones. Terms left out add at most their chance."""
    if not shift.is_finite():
        return NAN

    def tail(more: int, x: arb) -> arb:
        return (x / 2).gamma_upper(arb(degrees) / 2 + more, regularized=1)

    low, high = ZERO, arb(4 * degrees + 4000)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if (found := tail(0, middle)) > alpha:
            low = middle
        elif found < alpha:
            high = middle
    cap = (_CERTAIN + 4 * high).mid()
    half = cap / 2 if shift > cap else shift / 2
    chance, left, total = (-half).exp(), ONE, ZERO
    for more in range(2 * int(float(half)) + 100):
        total, left = total + chance * tail(more, low).union(tail(more, high)), left - chance
        chance *= half / (more + 1)
    return total.union(ONE if shift > cap else total + left)
