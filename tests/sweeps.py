"""Checks of one random problem against the oracles. The tests run a few, the sweep benchmark thousands."""

from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests import oracles

#: What the oracles' own round-off may amount to, in log efficiency.
ORACLE_ERROR = 1e-9
#: In items: the package allows a scaled miss of 1e-11, and these studies have up to 400 items.
_SLACK = 2e-8


def seeds(quick, total, first=0):
    """So many seeds in all, of which those after the ``quick`` ones are marked slow."""
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(first + quick, first + total))
    return [*range(first, first + quick), *slow]


def check_design(study, criterion, constraints, solver):
    """The design, once it is feasible and no other design that can be found beats its bound."""
    design = rp.optimal_design(study, criterion, constraints, solver=solver)
    weights, count = design.weights, len(design.weights)
    assert abs(weights.sum() - 1) < 1e-10
    assert oracles.keeps_to(constraints, weights * study.items, whole=False, slack=_SLACK)
    rng = np.random.default_rng(0)
    # Feasible rivals: other criteria's optima, and small moves towards them and between pairs of times.
    unfloored = replace(constraints or rp.Constraints(), efficiency=None)
    asked = [(criterion, constraints), ("D", unfloored)]
    others = [rp.optimal_design(study, *each, solver="newton").weights for each in asked]
    sources = rng.choice(np.flatnonzero(weights), 20)
    moves = (np.eye(count)[rng.integers(count, size=20)] - np.eye(count)[sources]) * weights[sources, None]
    steps = np.concatenate([others - weights, moves])
    rivals = np.concatenate([weights + size * steps for size in (1, 1e-2, 1e-4)])
    rivals = rivals[oracles.keeps_to(constraints, rivals * study.items, whole=False, slack=_SLACK)]
    own, *values = oracles.objective(study, criterion, constraints, np.vstack([weights, rivals]))
    assert design.certificate.efficiency_bound <= np.exp(own - max(values)) + _error(study, criterion)
    return design


def check_plan(study, criterion, constraints):
    """The plan, once it equals full enumeration; ``None`` if enumeration finds no usable plan either."""
    plans = oracles.all_plans(study, constraints)
    try:
        plan = rp.exact_design(study, criterion, constraints)
    except rp.InputError:
        if len(plans):
            try:
                values = oracles.objective(
                    study, criterion, constraints, plans / study.items, slack=-1e-10, plans=True
                )
            except rp.IdentifiabilityError:
                return None  # Not even weights can estimate it.
            assert not np.isfinite(values).any()
        return None
    rounded = rp.round_design(plan.approximate)
    candidates = np.vstack([plan.items, rounded.items, plans])
    values = oracles.objective(study, criterion, constraints, candidates / study.items, plans=True)
    assert plan.certificate.optimal
    for result, value in zip((plan, rounded), values, strict=False):
        assert (plans == result.items).all(-1).any()
        assert result.certificate.efficiency_bound <= np.exp(value - values.max()) + _error(study, criterion)
    return plan


def _error(study, criterion):
    """The oracle for a least efficiency rests on optima that are proven to 1e-6 at a kink."""
    return 1e-6 if isinstance(study, rp.Maximin) or isinstance(criterion, rp.Worst) else ORACLE_ERROR
