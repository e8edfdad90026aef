"""Cohorts in your own cvxpy problem: each child is seen twice, and always at the first session.

A cohort has the share a of the children and the weights v/a. Its information is concave in both together.
"""

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx import cvx

study = rp.Study(rp.Plateau(6, 14, halfway=2), times=range(7), items=8, tau=0.3, rho=0.9)
second_visits = range(1, 7)

shares, amounts = cp.Variable(6), cp.Variable((6, 2))
total, ties = 0, [cp.sum(shares) == 1, cp.sum(amounts, axis=1) == shares]
for cohort, time in enumerate(second_visits):
    visits = np.eye(7)[:, [0, time]]
    information, own_ties = cvx.information(study, visits @ amounts[cohort], share=shares[cohort])
    total, ties = total + information, ties + own_ties
cp.Problem(cp.Maximize(cp.log_det(total)), ties).solve(solver="CLARABEL")

# Round to whole items and to 120 children, and ask how far that is from the best of all such studies.
cohorts = []
for time, share, amount in zip(second_visits, shares.value, amounts.value, strict=True):
    if children := round(120 * share):
        at_first = round(study.items * amount[0] / share)
        cohorts.append(rp.Cohort({0: at_first, time: study.items - at_first}, children))
twice = rp.Constraints(max_times=2, required=[0])
judged = rp.as_study_plan(study, cohorts, "D", twice, costs=rp.Costs(person=1), choose_total=False)
print(judged)
