"""A user's program, written against commit acadc33. It must keep giving ``acadc33.json``'s answers."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

import rpgcm_cvx as rp
from tests.release import program_1
from tests.release.program_1 import HERE, PAPER, TRIAL

FILES = HERE / "format_2"
VARIED = replace(
    PAPER,
    items=24,
    variation=rp.Variation(0.8, 3, 0.4, 0.02, 1, 0.01 * np.eye(7)),
    clusters=rp.Clusters(5, 0.02, 0.8),
    words={"count": "words", "item": "list", "time_unit": "weeks"},
)
SCHOOLS = replace(TRIAL, clusters=rp.Clusters(10, 0.01))
ITEMS, EFFECT = [8, 2, 2, 8], [0, 0, 1]


def model():
    return [VARIED.information(np.full(7, 1 / 7)), VARIED.moments([1, 0, 2, 0, 0, 0, 0])[1]]


def designs():
    floor = rp.Constraints(efficiency=[("A", 0.97)])
    found = [rp.optimal_design(VARIED, criterion, solver="newton") for criterion in ("D", "G", "MV")]
    found.append(rp.optimal_design(PAPER, rp.Compound([("D", 0.6), ("A", 0.4)])))
    found.append(rp.optimal_design(PAPER, rp.Worst(["D", rp.Contrast([0, 0, 1])])))
    found.append(rp.optimal_design(PAPER, "D", floor))
    found.append(rp.optimal_design(rp.Maximin.over(VARIED, {"variation.half_life": (1, 9)}), solver="newton"))
    return [[design.value, design.certificate.optimal] for design in found]


def plans():
    found = [rp.exact_design(VARIED, "D", rp.Constraints(min_gap=2)), rp.exact_design(VARIED, "A")]
    return [[*plan.items, plan.value] for plan in found]


def study_size():
    sizes = [
        rp.sample_size(TRIAL, ITEMS, "effect"),
        rp.sample_size(SCHOOLS, ITEMS, "effect", alternative="greater", null=-0.02, alpha=0.025),
        rp.sample_size(TRIAL, ITEMS, "effect", alternative="equivalence", null=(-0.2, 0.2)),
    ]
    return [
        *([size.persons, size.power, size.standard_error] for size in sizes),
        rp.best_shares(TRIAL, ITEMS, "effect"),
        rp.simulate(replace(SCHOOLS, variation=rp.Variation(1.5, 2)), ITEMS, persons=20, seed=1)["count"],
    ]


def summary():
    means, sds = [10, 12, 13], [4, 5, 5]
    return rp.study_from_summary("a + b*t", times=[0, 1, 2], means=means, sds=sds, correlation=0.5)


def pilot():
    fitted = rp.fit(FILES / "recall.csv", "a + b*t", variation="phi,fading")
    return [fitted.beta, fitted.se, [fitted.tau, fitted.rho, fitted.variation.phi], summary().means]


def own_problem():
    weights = cp.Variable(7)
    gain, ties = rp.cvx.efficiency(VARIED, weights, "A")
    return [cp.Problem(cp.Maximize(gain), [*ties, cp.sum(weights) == 1]).solve(solver="CLARABEL")]


PARTS = {part.__name__: part for part in (model, designs, plans, study_size, pilot, own_problem)}


def returned_objects():
    """One of each kind of result."""
    reading = rp.read_study(FILES / "reading.toml")
    return program_1.returned_objects() | {
        "variation": VARIED.variation,
        "clusters": VARIED.clusters,
        "words": VARIED.words,
        "sample size": rp.sample_size(SCHOOLS, ITEMS, "effect"),
        "assignment": rp.assign_items(reading.study, FILES / "passages.csv", tolerance=0.05),
        "test": rp.read_study(FILES / "epilepsy.toml").test,
    }


COMMANDS = [
    "design {}/every_term.toml",
    "design {}/reading.toml --bank {}/passages.csv --tolerance 0.05",
    "evaluate {}/every_term.toml --items 8,4,4,0,4 --vary variation.phi=0.5,1",
    "verify {}/bank.json",
    "fit {}/recall.csv --curve saturation --variation auto",
    "power {}/epilepsy.toml --vary dropout=0,0.2",
    "power {}/epilepsy.toml --best-shares",
    "power {}/stepped-wedge.toml",
    "power {}/non-inferiority.toml --persons 2000",
    "power {}/epilepsy.toml --person-cost 50 --item-cost 1",
]
