"""What each step of precision for the learning speed costs in D-efficiency, from one compiled problem."""

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx import cvx

study = rp.Study(rp.Saturation([3, 2, 1]), times=np.linspace(0, 6, 13), items=120, tau=0.15, rho=1)
speed = rp.Contrast([0, 0, 1])

w = cp.Variable(len(study.times))
least = cp.Parameter()
overall, overall_ties = cvx.efficiency(study, w, "D")
for_speed, speed_ties = cvx.efficiency(study, w, speed, relative_to=rp.optimal_design(study, speed))
constraints = [cp.sum(w) == 1, for_speed >= least, *overall_ties, *speed_ties]
problem = cp.Problem(cp.Maximize(overall), constraints)

curve = []
for floor in (0.8, 0.85, 0.9, 0.95, 0.99):
    least.value = floor
    # The problem follows cvxpy's DPP rules, so only the first solve compiles it.
    problem.solve(solver="CLARABEL", enforce_dpp=True)
    curve.append((floor, rp.efficiency(study, w.value, speed), rp.efficiency(study, w.value, "D")))

print("floor  c-efficiency  D-efficiency")
for floor, on_speed, on_all in curve:
    print(f"{floor:5.2f}  {on_speed:12.4f}  {on_all:12.4f}")
