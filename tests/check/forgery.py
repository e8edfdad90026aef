"""Forged results: a worse plan or design with its true value, called optimal under a tampered proof."""

import copy
from functools import cache

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.packing import pack, unpack
from rpgcm_cvx.files.result.writing import to_document
from tests import oracles

_SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -5e-324, 1.7976931348623157e308, -1.0, 1.0]


def _study(beta=(1, 2, 0.7), **changes):
    return rp.Study(
        rp.Saturation(beta), **{"times": [0, 1, 2, 4], "items": 8, "tau": 0.3, "rho": 0.8} | changes
    )


def _problems():
    dropout = _study(retention=[1, 0.8, 0.6, 0]), _study(retention=[1, 0.9, 0.7, 0.5])
    line = rp.Study(rp.Polynomial([1, 0.3]), times=[0, 1, 2, 3], items=8, tau=0.5, rho=1)
    matrix = rp.Variation(covariance=np.diag([0.1, 0.2, 0.3, 0.4]) + 0.1)
    free = rp.Study(rp.Unstructured(np.linspace(-1, 2, 10)), times=range(10), items=11, tau=0.2, rho=0.9)
    return [
        (_study(), "D", None),
        (free, "D", rp.Constraints(min_items=1)),
        (_study(tau=0), "A", None),
        (line, rp.Contrast([1, 2]), None),
        (_study(), "E", rp.Constraints(max_items=4)),
        (_study(), rp.Ds(["speed"]), rp.Constraints(linear=[([1, 2, 3, 1], "<=", 14)], max_times=3)),
        (line, "D", rp.Constraints(linear=[([0.1, 0.2, 0.3, 0.1], "==", 1.2), ([1, 2, 3, 1], "==", 12)])),
        (rp.Bayesian(dropout, [0.9, 0.1]), "D", None),
        (rp.Maximin([_study(), _study((1, 2, 2))]), "D", None),
        (
            _study(variation=rp.Variation(phi=0.5, half_life=1, slope_sd=0.1), retention=[1, 1, 0.8, 0.7]),
            "D",
            None,
        ),
        (_study(times=range(6), variation=rp.Variation(half_life=2)), "D", rp.Constraints(max_times=3)),
        (_study(variation=matrix, clusters=rp.Clusters(5, 0.02)), "A", None),
        (line, "D", rp.Constraints(min_gap=2)),
        (line, "G", None),
        (line, rp.Worst(["D", rp.Contrast([1, 0])]), None),
        (line, rp.Compound([("D", 0.4), ("A", 0.6)]), None),
        (line, rp.Contrast([0, 1]), rp.Constraints(efficiency=[(rp.Contrast([1, 1]), 0.6)])),
    ]


@cache
def victims():
    """For each problem its true result, and worse plans with their value and efficiency by the oracle."""
    found = []
    for study, criterion, constraints in _problems():
        plan = rp.exact_design(study, criterion, constraints)
        plans = oracles.all_plans(study, constraints)
        candidates = np.vstack([plan.weights, plan.approximate.weights, plans / study.items])
        best_plan, best_design, *logs = oracles.objective(
            study, criterion, constraints, candidates, plans=True
        )
        worse, document = [], to_document(plan)
        for index in [x for x in np.argsort(logs)[::-1] if best_plan - 3 < logs[x] < best_plan - 1e-4][::5][
            :8
        ]:
            items = plans[index].tolist()
            finding = examine(document | {"exact": document["exact"] | {"items": items}}).findings["exact"]
            worse.append((items, finding.low, np.exp(logs[index] - [best_plan, best_design])))
        found.append((plan, document, worse))
    return found


def forged(seed):
    """A forged file, the part that is forged, and the true efficiency of what that holds."""
    rng = np.random.default_rng(seed)
    plan, true, worse = victims()[rng.integers(len(victims()))]
    document, (items, value, efficiencies) = copy.deepcopy(true), worse[rng.integers(len(worse))]
    design, exact = document["approximate"], document["exact"]
    witness = plan.approximate._evidence.witness
    sizes = [witness.factor.size, witness.contact.size, witness.probabilities.size]
    claims = {"value": value, "efficiency_bound": 1.0, "optimal": True}
    for holder, key in [(document["basis"], 0), *((x, "witness") for x in design["references"])]:
        if rng.random() < 0.1:
            holder[key] = tampered(rng, holder[key], [])
    if rng.random() < 0.3:
        weights = np.array(items) / plan.study.items
        anchor = pack(weights if rng.random() < 0.5 else plan.approximate.weights)
        design |= claims | {"weights": weights.tolist(), "witness": tampered(rng, design["witness"], sizes)}
        design["anchor"] = tampered(rng, anchor, []) if rng.random() < 0.3 else anchor
        return document | {"exact": None}, "approximate", efficiencies[1]
    proof = exact["proof"]
    if proof.get("saturated"):
        sizes = [len(items), 1]
    elif rng.random() < 0.7:
        proof |= {"splits": [], "narrowings": [], "leaves": [[0, 0, design["witness"]]]}
    # An infinite bound is never false, so nothing but the claim of optimality can give the forgery away.
    for row in proof["leaves"] + proof["narrowings"]:
        row[1 if len(row) == 3 else 2], row[-1] = "inf", row[-1] and tampered(rng, row[-1], sizes)
    exact |= claims | {"items": items}
    return document, "exact", efficiencies[0]


def tampered(rng, packed, sizes):
    """Parts of an array, or single entries, scaled, shifted, swapped or replaced."""
    *header, numbers = packed.split(".")
    values = unpack(numbers)
    parts = [part for part in np.split(np.arange(len(values)), np.cumsum(sizes, dtype=int)) if len(part)]
    for _ in range(rng.integers(1, 4)):
        first, second = (parts[rng.integers(len(parts))] for _ in range(2))
        places = [first, np.concatenate(parts[:2]), rng.choice(first, 1), rng.choice(first, 3)][
            rng.integers(4)
        ]
        power = rng.integers(-1074, 1024) if rng.random() < 0.7 else rng.integers(-60, 61)
        amount, kind = rng.choice([-1, 1]) * np.ldexp(rng.uniform(0.5, 1), power), rng.random()
        with np.errstate(all="ignore"):
            if kind < 0.5:
                values[places] *= amount
            elif kind < 0.75:
                values[places] += amount
            elif kind < 0.9:
                others = rng.choice(second, len(places))
                values[places], values[others] = values[others], values[places]
            else:
                values[places] = rng.choice(_SPECIAL)
    return ".".join([*header, pack(values)])


def attempt(seed):
    """The efficiency that the checker grants one forgery, as a share of the true one."""
    document, part, efficiency = forged(seed)
    report = examine(document)
    assert f"{part}.optimal" in [doubt.key for doubt in report.doubts], seed
    # The oracle measures efficiencies against optima that are proven to 1e-6.
    assert report.findings[part].efficiency <= efficiency + 3e-6, seed
    return report.findings[part].efficiency / efficiency
