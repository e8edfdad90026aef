"""Halfway through a trial, find its size again from the pooled counts. Nobody sees who is in which arm."""

from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp


def reestimated(study, blinded):
    """The study with the rates and the variation of the pooled data, and the rate ratio that was assumed.

    The arms' difference passes for variation here, which errs towards a larger trial.
    """
    pooled = rp.fit(blinded, "unstructured")
    baseline, treated = np.exp(pooled.beta)
    mean_ratio = np.average([arm.ratio for arm in study.arms], weights=[arm.share for arm in study.arms])
    treatment = replace(study.treatment, step=treated / mean_ratio / baseline)
    return replace(study, curve=rp.Level(baseline), treatment=treatment, tau=pooled.tau, rho=pooled.rho)


arms = [rp.Arm("placebo"), rp.Arm("drug", ratio=0.75)]
planned = rp.Study(
    rp.Level(2), times=[0, 1], items=20, tau=0.8, rho=0.9, arms=arms, treatment=rp.Treatment(1)
)
diary, effect = [8, 12], rp.Compare("drug", "placebo")
first = rp.sample_size(planned, diary, effect, analysis="score").persons

# These simulated counts stand for the trial's: its persons have fewer seizures, and are less stable.
truth = replace(planned, curve=rp.Level(1.5), rho=0.8)
blinded = rp.simulate(truth, diary, persons=60, seed=2)[["person", "time", "items", "count"]]

seen = reestimated(planned, blinded)
again = rp.sample_size(seen, diary, effect, analysis="score").persons
# The protocol states these limits beforehand.
final = min(max(again, first), 3 * first)
print(f"Planned: {first} persons. The pooled data show tau = {seen.tau:.2f} and rho = {seen.rho:.2f}.")
print(f"Recruit {final} in all.")
