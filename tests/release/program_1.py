"""A user's program, written against commit d74c0c5. It must keep giving ``d74c0c5.json``'s answers."""

from dataclasses import dataclass, replace
from pathlib import Path

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.problem.families import DeterminantCriterion, EigenvalueCriterion, TraceCriterion

HERE = Path(__file__).parent
FILES = HERE / "format_1"
PILOT = FILES / "pilot.csv"
PAPER = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
TRIAL = rp.Study(
    rp.Formula("level + (slope + effect*treated)*t", beta={"level": 1, "slope": 0.1, "effect": 0.05}),
    times=range(4),
    items=20,
    tau=0.2,
    rho=0.8,
    retention=[1, 0.9, 0.8, 0.7],
    groups=[rp.Group(0.5, {"treated": 0}), rp.Group(0.5, {"treated": 1}, "treated")],
)
LIMITS = rp.Constraints(2, 50, [([3, 2, 2, 1, 1, 1, 1], "<=", 220, "minutes")], 2, 4, 7)


class PowerLaw(Curve):
    names = ("level", "rate")

    def evaluate(self, times, covariates):
        gradient = np.column_stack([np.ones(len(times)), np.log1p(times)])
        return gradient @ self.beta, gradient


def own_criterion(family):
    @dataclass(frozen=True, eq=False)
    class Change(family):
        label = "change"
        aim = "the change from the first time to the last"

        def matrix_for(self, study):
            return np.diff(study.curve.evaluate(study.times[[0, -1]], {})[1], axis=0)

    return Change()


def model():
    even = np.full(7, 1 / 7)
    return [
        PAPER.means,
        PAPER.u(even),
        PAPER.core_matrix(even),
        PAPER.information(even),
        TRIAL.information([0.4, 0.1, 0.2, 0.3]),
        PAPER.moments([1, 0, 2, 0, 0, 0, 0])[1],
        PAPER.item_information([[1, 2], [], [0.5], [], [], [], [1]]),
    ]


def designs():
    criteria = ["D", "A", "E", "IMSE", rp.Contrast([0, 0, 1]), rp.Ds(["gain", "speed"])]
    found = [rp.optimal_design(PAPER, criterion, LIMITS) for criterion in criteria]
    found.append(rp.optimal_design(rp.Maximin.over(PAPER, {"speed": (0.3, 2)}), solver="newton"))
    found.append(rp.optimal_design(rp.Bayesian.over(PAPER, {"rho": rp.Between(0.5, 1)}), solver="scs"))
    return [[design.value, design.certificate.optimal] for design in found]


def plans():
    small = replace(PAPER, items=24)
    families = (TraceCriterion, DeterminantCriterion, EigenvalueCriterion)
    found = [
        rp.exact_design(PAPER),
        rp.exact_design(PAPER, "A", LIMITS),
        rp.exact_design(TRIAL, rp.Ds(["effect"])),
        rp.exact_design(rp.Maximin.over(small, {"speed": (0.3, 2)}), "D", rp.Constraints(max_times=4)),
        rp.exact_design(replace(small, curve=PowerLaw([1, 0.4]))),
        *(rp.exact_design(small, own_criterion(family), solver="clarabel") for family in families),
        rp.round_design(rp.optimal_design(PAPER)),
    ]
    return [[*plan.items, plan.value] for plan in found]


def judging():
    items = np.array([30, 15, 15, 15, 15, 15, 15])
    judged = rp.evaluate(PAPER, items=items, persons=200)
    return [
        [judged.efficiency, judged.value, judged.best_time, *judged.standard_errors.values()],
        rp.efficiency(PAPER, items / 120, "A"),
        rp.certify(PAPER, items / 120).sensitivity,
        rp.sensitivity(PAPER, items / 120, {"speed": [0.5, 2], "rho": [0.5, 1]}).efficiency,
    ]


def study_size():
    items, effect = [8, 2, 2, 8], [0, 0, 1]
    cheapest = rp.cheapest_study(TRIAL, effect, person_cost=50, item_cost=2)
    return [
        rp.power(TRIAL, items, effect, persons=200),
        rp.persons_needed(TRIAL, items, effect, power=0.9, alpha=0.01),
        rp.persons_for_standard_error(TRIAL, items, effect, standard_error=0.01),
        [cheapest.persons, cheapest.cost, cheapest.power],
        rp.simulate(TRIAL, items, persons=4, seed=1)["count"],
    ]


def pilot():
    fitted = rp.fit(PILOT, "saturation")
    return [fitted.beta, fitted.se, fitted.robust_se, [fitted.tau, fitted.rho], fitted.study().means]


def own_problem():
    weights = cp.Variable(7)
    gain, ties = rp.cvx.log_efficiency(PAPER, weights, "A")
    return [cp.Problem(cp.Maximize(gain), [*ties, cp.sum(weights) == 1]).solve(solver="CLARABEL")]


PARTS = {part.__name__: part for part in (model, designs, plans, judging, study_size, pilot, own_problem)}


def returned_objects():
    """One of each kind of result."""
    plan, items, effect = rp.exact_design(TRIAL), [8, 2, 2, 8], [0, 0, 1]
    return {
        "study": TRIAL,
        "group": TRIAL.groups[0],
        "constraints": LIMITS,
        "scenarios": rp.Bayesian([PAPER]),
        "plan": plan,
        "design": plan.approximate,
        "certificate": plan.certificate,
        "evaluation": rp.evaluate(TRIAL, items=items),
        "sensitivity": rp.sensitivity(TRIAL, plan.weights, {"tau": [0.1]}),
        "verification": rp.verify(plan),
        "fit": rp.fit(PILOT, "saturation"),
        "simulated power": rp.simulated_power(TRIAL, items, effect, persons=60, runs=5),
        "cheapest": rp.cheapest_study(TRIAL, effect, person_cost=50, item_cost=2),
        "study file": rp.read_study(FILES / "seven_visits.toml"),
    }


COMMANDS = [
    "design {}/limited_visits.toml",
    "design {}/ranges.toml --approximate",
    "evaluate {}/seven_visits.toml --items 30,15,15,15,15,15,15 --vary rho=0.5,0.9",
    "verify {}/seven_visits.json",
    "fit {}/pilot.csv --curve saturation",
    "power {}/two_arms_bayesian.toml --contrast effect",
    "power {}/seven_visits.toml --contrast speed --persons 50",
    "power {}/seven_visits.toml --contrast speed --person-cost 50 --item-cost 1",
]
