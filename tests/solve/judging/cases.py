"""Small problems under limits on whole numbers, and their check against enumeration."""

from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp
from rpgcm_cvx.problem.combinations import Combination
from tests import oracles, studies

#: In log efficiency: the tolerance at a kink.
TOLERANCE = 1e-6


def limited_problem(seed):
    """One that needs references: maximin, several aims or floors, with at least one of the four limits."""
    rng = np.random.default_rng([27, seed])
    study = studies.random_study(rng, most_times=7, most_items=12, extras=True, least_times=4)
    if rng.random() < 0.3:
        study = studies.with_random_variation(rng, study)
    study = replace(study, items=int(rng.choice([8, 10, 12])))
    size = len(study.curve.beta)
    limits = {
        "max_times": size + int(rng.integers(2)),
        "min_gap": float(rng.choice(np.diff(study.times)) * 1.01),
        "min_items_if_used": int(rng.integers(2, 4)),
        "block_size": 2,
    }
    chosen = {str(name): limits[name] for name in rng.choice(list(limits), rng.integers(1, 3), replace=False)}
    others = studies.random_constraints(rng, study) if rng.random() < 0.2 else rp.Constraints()
    constraints = replace(others, **chosen)
    if rng.random() < 0.4:
        scenarios = studies.random_scenarios(rng, study).studies
        return rp.Maximin(scenarios), studies.random_criterion(rng, study), constraints
    asked, criterion, constraints = studies.random_aims(rng, study, constraints)
    if isinstance(criterion, str) and isinstance(asked, rp.Study) and not constraints.efficiency:
        asked = rp.Maximin(studies.random_scenarios(rng, study).studies)
    return asked, criterion, constraints


def check_against_enumeration(study, criterion, constraints):
    """The plan, once it and its references are the best and are verified; ``None`` if there is none."""
    plans = oracles.all_plans(study, constraints) / study.items
    try:
        plan = rp.exact_design(study, criterion, constraints)
    except (rp.InfeasibleError, rp.IdentifiabilityError):
        assert not len(plans) or not np.isfinite(_values(study, criterion, constraints, plans, -1e-10)).any()
        return None
    own, *all_values = _values(study, criterion, constraints, np.vstack([plan.weights, plans]))
    assert plan.certificate.optimal
    assert own >= max(all_values) - TOLERANCE
    if isinstance(study, rp.Maximin) or isinstance(criterion, Combination):
        assert abs(np.log(plan.value) - own) <= TOLERANCE
    _check_references(plan._reference_plans, study, criterion, constraints, plans)
    verdict = rp.verify(plan)
    assert verdict.verified, verdict.reasons
    return plan


def _values(study, criterion, constraints, weights, slack=1e-10):
    return oracles.objective(study, criterion, constraints, weights, slack, plans=True)


def _check_references(references, study, criterion, constraints, plans):
    others = replace(constraints, efficiency=None)
    if constraints.efficiency:
        parts = [(study, aim) for aim in (criterion, *(floor.criterion for floor in constraints.efficiency))]
    elif isinstance(criterion, Combination):
        parts = [(study, aim) for aim in criterion.criteria]
    else:
        parts = [(each, criterion) for each in study.studies] if isinstance(study, rp.Maximin) else []
    for reference, part in zip(references, parts, strict=True):
        own, *all_values = _values(*part, others, np.vstack([reference.weights, plans]))
        assert own >= max(all_values) - TOLERANCE
        _check_references(reference.references, *part, others, plans)
