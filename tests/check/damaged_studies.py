"""Results of whole studies with a false claim, under proofs that were tampered with in every way."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.files.result.format import fingerprint
from rpgcm_cvx.files.result.packing import WHOLE_NUMBERS, pack, unpack
from rpgcm_cvx.files.result.verdict import check
from rpgcm_cvx.files.result.whole import whole_document

_SPECIAL = [0.0, np.inf, -np.inf, np.nan, 5e-324, 1.7e308, -1.0, 1.0]
_PROBLEM = ("constraints", "choose", "costs")


def _questions():
    """Each question, and what narrows it so that its best study is lost: a group, some plans or a choice."""
    line = rp.Study(rp.Trend(2, 4), times=[0, 1, 2], items=4, tau=0.3, rho=0.8)
    groups = [rp.Group(covariates={"x": dose}) for dose in (0, 0.5, 1)]
    doses = replace(line, curve=rp.Formula("a + b*x*t", {"a": 0.5, "b": 0.2}), times=[0, 1], groups=groups)
    arms = replace(line, arms=[rp.Arm("old"), rp.Arm("new", 0.7)], retention=[1, 0.9, 0.8])
    bent = replace(line, curve=rp.Polynomial([1, 0.3, -0.1]), variation=rp.Variation(half_life=2))
    limited, early = rp.Constraints(max_items=3), rp.Constraints(max_items=[3, 3, 0])
    usual = {"costs": rp.Costs(30, 20, 4), "budget": 10_100, "constraints": limited}
    cheapest = usual | {"budget": None, "contrast": rp.Change(0, 2), "power": 0.99}
    shares = usual | {"study": doses, "choose_shares": True, "most_persons": [1000, 1000, 1000]}
    return [
        (usual | {"study": line}, {"constraints": early}),
        (usual | {"study": line, "criterion": "A"}, {"constraints": rp.Constraints(max_items=2)}),
        (usual | {"study": line, "choose_total": False}, {"constraints": early}),
        (usual | {"study": arms, "criterion": "A"}, {"constraints": replace(limited, required=[1])}),
        (shares, {"most_persons": [1000, 1000, 0]}),
        (shares | {"choose_schedules": True, "criterion": "A"}, {"most_persons": [1000, 1000, 0]}),
        (usual | {"study": bent, "choose_schedules": True, "criterion": "A"}, {"choose_schedules": False}),
        (cheapest | {"study": line}, {"constraints": early}),
        (cheapest | {"study": line, "earlier": [rp.Cohort([1, 1, 0], 4)]}, {"least_persons": 200}),
        (usual | {"study": rp.Bayesian([line, replace(line, tau=1)])}, {"constraints": early}),
    ]


@cache
def documents():
    """Pairs of a true result, and the narrower question's result passed off as the best of the whole one."""
    pairs = []
    for asked, narrower in _questions():
        best, poorer = rp.best_study(**asked), rp.best_study(**asked | narrower)
        assert (
            rp.as_study_plan(cohorts=poorer.approximate.cohorts, **asked).certificate.efficiency_bound
            < 0.9999
        )
        true, forged = whole_document(best), whole_document(poorer.approximate)
        assert forged["approximate"]["optimal"]
        pairs.append((true, forged | {key: true[key] for key in (*_PROBLEM, "fingerprint")}))
    return pairs


def damaged(seed):
    """A document that claims something false."""
    rng = np.random.default_rng([3, seed])
    true, forged = documents()[rng.integers(len(documents()))]
    if rng.random() < 0.25:
        return _with_false_claim(rng, copy.deepcopy(true))
    document = copy.deepcopy(forged)
    if rng.random() < 0.5:
        document |= {"basis": true["basis"], "ruled_out": None}
        document["approximate"]["proof"] = copy.deepcopy(true["approximate"]["proof"])
    for _ in range(rng.integers(4)):
        _tamper(rng, document)
    return document


def is_verified(document):
    try:
        return check(document).verification.verified
    except rp.InputError:
        return False


def _with_false_claim(rng, document):
    stage, factor = (
        document[rng.choice(["approximate", "whole"])],
        1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-7, -0.3),
    )
    cohort, kind = stage["cohorts"][rng.integers(len(stage["cohorts"]))], rng.integers(7)
    if kind == 0:
        key = rng.choice([x for x in ("cost", "value", "power", "persons") if stage[x] and stage[x] != 1])
        stage[key] *= factor
    elif kind == 1:
        cohort["persons"] *= factor
    elif kind == 2:
        cohort["items"][rng.integers(len(cohort["items"]))] += int(rng.choice([-1, 1]))
    elif kind == 3:
        stage["cohorts"].remove(cohort)
    elif kind == 4:
        stage["efficiency_bound"] += abs(factor - 1)
    elif kind == 5:
        document["costs"][rng.choice(["person", "visit", "item"])] *= factor
    elif document["needed"] is None:
        document["costs"]["budget"] *= factor
    else:
        document["test"]["power"] -= abs(factor - 1) / 2
    return document | {"fingerprint": fingerprint(document)}


def _tamper(rng, document):
    proof, kind = document["approximate"]["proof"], rng.integers(10)
    leaves, splits = proof["leaves"], proof["splits"]
    if not leaves:
        return
    leaf = leaves[rng.integers(len(leaves))]
    if kind == 0:
        leaves.remove(leaf)
        proof["empty"] += [leaf[0]] if rng.random() < 0.7 else []
    elif kind == 1:
        proof |= {"splits": [], "leaves": [[0, *leaf[1:]]], "empty": []}
    elif kind == 2:
        factor = rng.choice([0, -1, 0.5, 0.9, 0.99, 1 - 1e-6])
        for row in leaves if rng.random() < 0.7 else [leaf]:
            row[1] *= factor
    elif kind == 3 and splits:
        splits[rng.integers(len(splits))][rng.choice([0, 2, 3, 4, 5, 6])] += int(
            rng.choice([-1, 1, 2, -(10**6)])
        )
    elif kind == 4:
        # Prices for each box are what one plan for all may have, and a mixture may not.
        shared = proof["prices"]
        proof["prices"] = None if shared else leaf[2]
        for row in leaves:
            row[2] = shared
    elif kind == 5:
        leaf[4] = pack(unpack(leaf[4], WHOLE_NUMBERS) + rng.integers(-1, 2), WHOLE_NUMBERS)
    elif kind == 6:
        document["basis"] = [_altered(rng, x) for x in document["basis"]]
    elif kind == 7 and document["needed"] is not None:
        document["needed"] += rng.choice([1e-3, 0.1, 1, 50])
    elif kind == 8 and proof["prices"]:
        proof["prices"] = _altered(rng, proof["prices"])
    else:
        column = rng.choice([x for x in (2, 3, 5) if leaf[x] is not None])
        for row in leaves if rng.random() < 0.5 else [leaf]:
            row[column] = _altered(rng, row[column])


def _altered(rng, packed):
    numbers, kind = unpack(packed), rng.integers(5)
    chosen = rng.random(len(numbers)) < rng.choice([0.2, 0.5, 1])
    with np.errstate(all="ignore"):
        if kind == 0:
            # Without its last part, which is that of the last group.
            return pack(numbers[: len(numbers) * rng.integers(3) // 3])
        if kind == 1:
            return pack(np.append(numbers, rng.normal(size=rng.integers(1, 3))))
        changed = (
            rng.choice(_SPECIAL)
            if kind == 2
            else numbers * rng.normal(1, 10 ** rng.uniform(-3, 1), len(numbers))
        )
    return pack(np.where(chosen, changed, numbers))
