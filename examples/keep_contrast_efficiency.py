"""The best D design that keeps 90 % c-efficiency for the learning speed."""

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx import cvx

study = rp.Study(rp.Saturation([3, 2, 1]), times=np.linspace(0, 6, 13), items=120, tau=0.15, rho=1)
speed = rp.Contrast([0, 0, 1])

w = cp.Variable(len(study.times))
overall, overall_ties = cvx.efficiency(study, w, "D")
for_speed, speed_ties = cvx.efficiency(study, w, speed, relative_to=rp.optimal_design(study, speed))
constraints = [cp.sum(w) == 1, for_speed >= 0.9, *overall_ties, *speed_ties]
cp.Problem(cp.Maximize(overall), constraints).solve(solver="CLARABEL")

# A solver's status proves nothing, so judge the weights themselves.
designs = {"D-optimal": rp.optimal_design(study, "D").weights, "compromise": w.value}
for name, weights in designs.items():
    print(f"{name}: {np.abs(weights).round(3).tolist()}")
    print(f"  D-efficiency {rp.efficiency(study, weights, 'D'):.4f}")
    print(f"  c-efficiency {rp.efficiency(study, weights, speed):.4f}")
