"""The best shares of listed cohorts as a cvxpy program, and its duals against the equivalence theorem.

A study's information is linear in the money that each candidate gets. At the optimum, the dual X of the
criterion makes tr(XᵀI_cX) what a candidate yields, the duals of the budget and of the limits on persons make
its price, and no candidate yields more than its price. Those that are used yield just that.
"""

from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rpgcm_cvx.cvx.forms import ObjectiveForm
from rpgcm_cvx.cvx.program import OPTIONS
from rpgcm_cvx.cvx.regression import Regression, regression_on
from rpgcm_cvx.cvx.solvers import ConicFailure, QuietProblem
from rpgcm_cvx.objective.cohorts import Whole
from rpgcm_cvx.spec.checks import Array

#: A share of the information that keeps a change of basis regular, and moves no figure that is shown.
_RIDGE = 1e-7


class ListedAnswer(NamedTuple):
    """What the solver returned, for each candidate."""

    persons: Array
    #: What it yields less its price, if it had the whole budget, on the scale of log efficiency.
    excess: Array

    def dual_error(self, spent: Array) -> float:
        """By how much the duals miss the theorem, at a best study that spends these shares of the budget."""
        return float(max(self.excess.max(), spent @ np.abs(self.excess)))


def solve_listed(whole: Whole, kinds: Array, plans: Array, budget: float, solver: str) -> ListedAnswer:
    """The most precise mixture of these kinds of person with these plans, or ``ConicFailure``."""
    count, objective, limits = len(plans), whole.objective, whole.limits
    # In x every candidate has a one where all get the same money.
    x, persons = cp.Variable(count), budget / count / whole.cost(kinds, plans)
    by_group = whole.kinds[kinds] * persons[:, None]
    roots = whole.root_alone(whole.blend_rows(by_group, plans))
    own = np.concatenate(list(roots), -2)
    rows = np.concatenate([own, whole.earlier_rows], -2)
    source = np.append(np.arange(count).repeat(roots.shape[-2]), [count] * whole.earlier_rows.shape[-2])
    weights = cp.hstack([x, 1])[source.astype(int)]

    def regressions(entry: int, used: Array) -> Regression:
        return regression_on(rows[entry][:, used], weights, _RIDGE * np.linalg.norm(rows[entry]))

    limit_rows = limits.rows @ by_group.T / by_group.sum()
    spending, limited = cp.sum(x) / count <= 1, limit_rows @ x <= limits.bounds / by_group.sum()
    constraints = [x >= 0, spending, limited]
    spectrum, estimable, _ = whole.spectrum(own)
    at_ones = objective.from_spectrum(np.linalg.svd(spectrum, compute_uv=False), estimable)
    form = ObjectiveForm(objective, regressions, at_ones, constraints, compact=True)
    problem = QuietProblem(cp.Maximize(form.efficiency()), constraints)
    *attempts, last = OPTIONS[solver]
    for options in attempts:
        with suppress(ConicFailure):
            problem.run(solver, options)
            break
    else:
        problem.run(solver, last)
    if not problem.value > 0:
        raise ConicFailure("it found no study that estimates what is asked")
    amounts, factor = np.maximum(np.asarray(x.value), 0), form.factors()
    yields = ((roots @ factor) ** 2).sum((1, 2, 3))
    yields /= yields @ amounts + ((whole.earlier_rows @ factor) ** 2).sum()
    prices = (spending.dual_value / count + np.asarray(limited.dual_value) @ limit_rows) / problem.value
    return ListedAnswer(amounts * persons, count * (yields - prices))
