"""Seeded problems with a bank, and the best assignment by trying every choice of items and times."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

import rpgcm_cvx as rp
from tests import oracles, studies

_MOST_ASSIGNMENTS = 400_000


def seeded_bank(rng, size, spread=0.5):
    return {f"item {number}": x for number, x in enumerate(np.exp(rng.normal(0, spread, size)).tolist(), 1)}


def at_easiness(study, easiness):
    if isinstance(study, rp.Study):
        return replace(study, easiness=easiness)
    each = [replace(x, easiness=easiness) for x in study.studies]
    return rp.Maximin(each) if isinstance(study, rp.Maximin) else rp.Bayesian(each, study.probabilities)


def small_bank(seed):
    """A study, a bank, a criterion and constraints, with every feature now and then."""
    rng = np.random.default_rng([17, seed])
    study = studies.random_study(rng, most_times=5, most_items=9, extras=True)
    if rng.random() < 0.4:
        study = studies.with_random_variation(rng, study)
    most = int(np.log(_MOST_ASSIGNMENTS) / np.log(len(study.times) + 1))
    study = replace(study, items=min(max(study.items, int(rng.integers(3, 9))), most))
    size = min(study.items + int(rng.integers(3)), most)
    bank = seeded_bank(rng, size, rng.choice([0.02, 0.5, 1.5], p=[0.1, 0.7, 0.2]))
    constraints = studies.random_constraints(rng, study, whole=True)
    if rng.random() < 0.15:
        constraints = replace(constraints, min_gap=1.01 * np.diff(study.times).min())
    if rng.random() < 0.35:
        study, criterion, constraints = studies.random_aims(rng, study, constraints)
    else:
        criterion = studies.random_criterion(rng, study)
        study = studies.random_scenarios(rng, study) if rng.random() < 0.2 else study
    return at_easiness(study, 1), bank, criterion, constraints


def all_totals(study, bank, constraints):
    """The easiness at each time under every feasible assignment, whether or not it takes the easiest."""
    count = len(study.times)
    choices = np.eye(count + 1, count)
    items, totals = np.zeros((1, count)), np.zeros((1, count))
    for easiness in bank.values():
        items = (items[:, None] + choices).reshape(-1, count)
        totals = (totals[:, None] + easiness * choices).reshape(-1, count)
    kept = items.sum(-1) == study.items
    return totals[kept][oracles.keeps_to(constraints, items[kept], times=study.times)]


def objectives(study, bank, criterion, constraints, totals, slack=1e-10):
    mean = np.mean(sorted(bank.values())[-study.items :])
    weights = totals / mean / study.items
    return oracles.objective(at_easiness(study, mean), criterion, constraints, weights, slack, plans=True)


def against_enumeration(study, bank, criterion, constraints, tolerance=None):
    """The result and its true efficiency; ``None`` twice where it is rightly refused."""
    totals = all_totals(study, bank, constraints)
    try:
        result = rp.assign_items(study, bank, criterion, constraints, tolerance=tolerance)
    except (rp.InfeasibleError, rp.IdentifiabilityError):
        with suppress(rp.InfeasibleError, rp.IdentifiabilityError):
            assert not len(totals) or objectives(study, bank, criterion, constraints, totals).max() == -np.inf
        return None, None
    names = [name for at_time in result.by_time for name in at_time]
    assert len(names) == len(set(names)) == study.items
    assert result.items.tolist() == [len(at_time) for at_time in result.by_time]
    assert oracles.keeps_to(constraints, result.items, times=study.times)
    own = [sum(bank[name] for name in at_time) for at_time in result.by_time]
    values = objectives(study, bank, criterion, constraints, np.vstack([own, totals]))
    return result, float(np.exp(values[0] - values.max()))
