"""The best whole-number plan under a rule of your own: if week 2 is used, week 3 is not.

It needs a mixed-integer solver: ``pip install pyscipopt``.
"""

import cvxpy as cp

import rpgcm_cvx as rp
from rpgcm_cvx import cvx

study = rp.Study(rp.Saturation([2, 1, 0.5]), times=range(7), items=14, tau=0.2, rho=0.7)

items, used = cp.Variable(7, integer=True), cp.Variable(7, boolean=True)
efficiency, ties = cvx.efficiency(study, items / study.items, "D")
rules = [cp.sum(items) == study.items, items <= study.items * used, used[2] + used[3] <= 1]
cp.Problem(cp.Maximize(efficiency), [*rules, *ties]).solve(solver="SCIP")

# SCIP works to a tolerance, so round its numbers and judge the plan itself.
plans = {"without the rule": rp.exact_design(study).items, "with it": items.value.round().astype(int)}
for name, plan in plans.items():
    print(f"{name}: {plan.tolist()}, D-efficiency {rp.efficiency(study, plan / study.items):.4f}")
