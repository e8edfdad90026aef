import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.planning.cases import LINE, TRIAL, variance_of
from tests.planning.trials import covariance_in_full

MOST = 9
LIMITS = [
    ({}, lambda plan: True),
    ({"min_items": 1}, lambda plan: min(plan) >= 1),
    ({"max_items": 2}, lambda plan: max(plan) <= 2),
    ({"block_size": 2}, lambda plan: not any(items % 2 for items in plan)),
    ({"linear": [([1, 1, 3], "<=", 8)]}, lambda plan: plan[0] + plan[1] + 3 * plan[2] <= 8),
    ({"linear": [([1, -1, 0], "==", 1)]}, lambda plan: plan[0] - plan[1] == 1),
    ({"min_items_if_used": 3, "max_times": 2}, lambda plan: 0 in plan and not {1, 2} & set(plan)),
]


def brute_force(study, vector, person_cost, item_cost, allowed, least):
    from scipy.optimize import brentq
    from scipy.stats import chi2, ncx2

    shift = brentq(lambda value: ncx2.sf(chi2.isf(0.05, 1), 1, value) - 0.8, 1, 20)
    studies = []
    for plan in itertools.product(range(MOST + 1), repeat=3):
        if (
            0 < sum(plan) <= MOST
            and allowed(plan)
            and (variance := variance_of(study, plan, vector)) < np.inf
        ):
            persons = max(math.ceil(shift * variance / (vector @ study.curve.beta) ** 2), least)
            studies.append((persons * (person_cost + item_cost * sum(plan)), sum(plan), persons))
    return min(studies)


@pytest.mark.parametrize("seed", range(21))
def test_it_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    base = [replace(LINE, times=range(3)), replace(TRIAL, times=range(3), retention=[1, 0.8, 0.5])][seed % 2]
    curve = base.curve.with_beta(rng.uniform(0.1, 0.5, len(base.curve.beta)))
    study = replace(base, curve=curve, items=5, tau=rng.choice([0, 0.3, 2]), rho=rng.choice([0, 0.6, 1]))
    # The level at time 0 has a singular best plan.
    vector = np.eye(len(curve.beta))[0 if seed % 3 == 0 else -1]
    person_cost, item_cost, least = rng.choice([0, 2, 10]), rng.choice([0.5, 1]), rng.choice([1, 40])
    limits, allowed = LIMITS[seed % len(LIMITS)]
    costs = {"person_cost": person_cost, "item_cost": item_cost, "least_persons": least, "most_items": MOST}
    found = rp.cheapest_study(study, vector, constraints=rp.Constraints(**limits), **costs)
    expected = brute_force(study, vector, person_cost, item_cost, allowed, least)
    assert (found.cost, found.plan.items.sum(), found.persons) == expected
    assert found.optimal and found.cost_bound == found.cost
    assert allowed(found.plan.items.tolist())
    assert found.power == rp.power(study, found.plan, vector, persons=found.persons) >= 0.8


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_brute_force_with_variation_clusters_and_a_margin(seed):
    from scipy.stats import norm

    rng = np.random.default_rng(seed)
    variation = [{"phi": 0.4}, {"half_life": 1, "floor": 0.2}, {"slope_sd": 0.2}, {"phi": 3, "half_life": 4}]
    size = [1, 6][seed // 4]
    study = replace(
        TRIAL,
        times=range(3),
        retention=[1, 0.8, 0.5],
        items=4,
        variation=rp.Variation(**variation[seed % 4]),
        clusters=rp.Clusters(size, 0.05, 0.5) if size > 1 else None,
    )
    person_cost, shift = rng.choice([1, 4, 12]), ((norm.isf(0.05) + norm.ppf(0.8)) / (0.05 + 0.1)) ** 2
    studies = []
    for plan in itertools.product(range(MOST + 1), repeat=3):
        if sum(plan) <= MOST and any(plan[1:]):
            total = shift * covariance_in_full(study, plan, [0, 0, 1]).item()
            parts = [total] if size == 1 else [group.share * total for group in study.groups]
            persons = sum(size * math.ceil(part / size) for part in parts)
            studies.append((persons * (person_cost + sum(plan)), sum(plan), persons))
    found = rp.cheapest_study(
        study,
        "effect",
        person_cost=person_cost,
        item_cost=1,
        most_items=MOST,
        alternative="greater",
        null=-0.1,
    )
    assert (found.cost, found.plan.items.sum(), found.persons) == min(studies)
    assert found.optimal and found.power >= 0.8


def test_free_items_run_into_their_limit_and_it_says_so():
    found = rp.cheapest_study(TRIAL, "effect", person_cost=1, item_cost=0, most_items=20)
    assert found.plan.items.sum() == 20
    assert "the most items allowed, 20" in str(found)


def test_out_of_time_it_gives_a_true_bound():
    costs = {"person_cost": 100, "item_cost": 1}
    hurried, best = (rp.cheapest_study(TRIAL, "effect", time_limit=limit, **costs) for limit in (0, 60))
    assert best.optimal and not hurried.optimal
    assert hurried.cost_bound <= best.cost < hurried.cost
    assert "Not proven cheapest" in str(hurried)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"person_cost": -1}, "person_cost: -1 is out of range"),
        ({"person_cost": 0, "item_cost": 0}, "every study is free"),
        ({"study": replace(LINE, curve=rp.Polynomial([1, 0]))}, "the effect is zero"),
        ({"study": rp.Bayesian([LINE])}, "one set of assumed values"),
        ({"constraints": rp.Constraints(min_items=5), "most_items": 10}, "allow no total"),
        ({"most_items": 1}, "no total of up to 1 items"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.cheapest_study(**{"study": LINE, "contrast": "slope", "person_cost": 9, "item_cost": 1, **change})
