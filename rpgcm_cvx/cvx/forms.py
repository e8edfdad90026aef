"""An objective in cones: each entry's criterion, the terms' means of them, and the least of the goals."""

from collections import defaultdict
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

from rpgcm_cvx.cvx.bounds import Bounds
from rpgcm_cvx.cvx.cones import ConstraintList, logarithm
from rpgcm_cvx.cvx.criteria import criterion_form, joined
from rpgcm_cvx.cvx.regression import Regression, regression_of
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.spec.checks import Array

#: From an entry, and which of its parameters are in use, to its information as a regression.
Regressions = Callable[[int, Array], Regression]


class ObjectiveForm:
    """The objective over some ``regressions``, whose ties and floors are appended to ``constraints``.

    Each entry has the value ``at_ones`` where the regressions' weights are all one. With ``compact``,
    semidefinite cones are used wherever they are quicker.
    """

    def __init__(
        self,
        objective: Objective,
        regressions: Regressions,
        at_ones: Array,
        constraints: ConstraintList,
        compact: bool = False,
    ) -> None:
        self._objective, self._constraints = objective, constraints
        #: For each form: its entries, the change from its basis to the objective's, and its reader of duals.
        self._forms: list[tuple[list[int], Array, Callable[[], Array]]] = []
        ratios = []
        for scenario in np.unique(objective.scenario):
            ratios += self._scenario(np.flatnonzero(objective.scenario == scenario), regressions, compact)
        self._ratios, terms = joined(ratios), objective.terms
        order = np.concatenate([entries for entries, _, _ in self._forms])
        #: A row for each term, with its weight for each of the ratios.
        self._terms = sparse.csr_array((terms.weights[order], (terms.of_entry[order], np.arange(len(order)))))
        self._terms.eliminate_zeros()
        levels = terms.means(at_ones)
        self._goals = levels[: terms.goals]
        #: The objective at the equal split, whatever the floors.
        self.origin = float(self._goals.min())
        if terms.floors:
            self._require(self._terms[terms.goals :], cp.Constant(np.exp(-levels[terms.goals :])))

    @classmethod
    def of_weights(
        cls, objective: Objective, x: cp.Expression, constraints: ConstraintList, compact: bool = False
    ) -> "ObjectiveForm":
        """The objective at the weights x/J."""

        def regressions(entry: int, used: Array) -> Regression:
            return regression_of(objective.model.select(np.array([entry])), used, x, constraints)

        return cls(
            objective, regressions, objective.by_entry(np.full(x.size, 1 / x.size)), constraints, compact
        )

    def efficiency(self) -> cp.Expression:
        """exp(objective − origin)."""
        goals = self._terms[: len(self._goals)]
        if goals.nnz == 1:
            return self._ratios[goals.indices[0]]
        least = cp.Variable()
        self._require(goals, least * np.exp(self.origin - self._goals))
        return least

    def log_efficiency(self) -> cp.Expression:
        """objective − origin."""
        if len(self._goals) > 1:
            values, shares = self.efficiency().flatten("C"), np.ones(1)
        else:
            goal = self._terms[:1]
            values, shares = self._ratios[goal.indices], goal.data
        return shares @ logarithm(values, cp.Constant(np.ones(len(shares))), self._constraints)

    def factors(self) -> Array:
        """After a solve, the witness's X from the duals, (S, p, s). Each tr(XᵀMX) is the price of log φ."""
        found = np.zeros(self._objective.matrix.mT.shape)
        for entries, change, read in self._forms:
            factors = change @ read()
            found[entries, :, : factors.shape[-1]] = factors
        return found

    def _scenario(self, entries: Array, regressions: Regressions, compact: bool) -> list[cp.Expression]:
        """Each entry's φ over that at the equal split. Those of one family and rank share one form."""
        objective = self._objective
        used = ~objective.unused[entries[0]]
        regression = regressions(entries[0], used)
        bounds, change = (
            Bounds(regression, self._constraints, compact),
            np.eye(len(used))[:, used] @ regression.change,
        )
        alike = defaultdict(list)
        for entry in entries:
            alike[objective.family[entry], objective.rank[entry]].append(entry)
        ratios = []
        for (family, rank), members in alike.items():
            matrices = objective.matrix[members]
            matrices = matrices[matrices.any(-1)].reshape(len(members), rank, -1)
            form = criterion_form(objective.families[family], matrices @ change, bounds)
            self._forms.append((members, change, form.factors))
            ratios.append(form.ratios)
        return ratios

    def _require(self, terms: sparse.csr_array, lower: cp.Expression) -> None:
        """Each term's weighted geometric mean of the ratios is at least t: Σ weight · t·log(ratio/t) ≥ 0."""
        counts = np.diff(terms.indptr)
        single, several = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        if len(single):
            self._constraints.append(lower[single] <= self._ratios[terms[single].indices])
        if len(several):
            means = terms[several].tocoo()
            logs = logarithm(self._ratios[means.col], lower[several[means.row]], self._constraints)
            sums = sparse.csr_array((means.data, (means.row, np.arange(means.nnz))))
            self._constraints.append(sums @ logs >= 0)
