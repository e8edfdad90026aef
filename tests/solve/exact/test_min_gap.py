from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.objective.plans import Spacing
from tests import oracles
from tests.studies import paper, small_problem
from tests.sweeps import check_plan


def spaced_problem(seed):
    """A small problem with a gap that is often exactly the distance of two times."""
    study, criterion, constraints = small_problem(seed, variation=seed % 2 == 1)
    rng, times = np.random.default_rng(seed), study.times
    start = rng.integers(len(times) - 1)
    gap = (times[min(start + rng.integers(1, 3), len(times) - 1)] - times[start]) * rng.choice([1, 1.2])
    return study, criterion, replace(constraints, min_gap=gap)


@pytest.mark.parametrize("batch", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 4))])
def test_equals_full_enumeration(batch):
    plans = [check_plan(*spaced_problem(seed)) for seed in range(15 * batch, 15 * batch + 15)]
    assert any(plans)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(-3, 9)), min_size=2, max_size=8), st.integers(5, 9))
def test_the_longest_path_is_the_best_of_all_spaced_sets(steps, gap):
    times, merits = np.cumsum([step for step, _ in steps]), np.array([1.0 * merit for _, merit in steps])
    subsets = (list(x) for size in range(len(times) + 1) for x in combinations(range(len(times)), size))
    best = max(merits[subset].sum() for subset in subsets if (np.diff(times[subset]) >= gap).all())
    spacing = Spacing.of(times, gap)
    chosen = spacing.best_times(merits)
    assert spacing.longest_paths(merits)[-1] == spacing.mirrored.longest_paths(merits[::-1])[-1] == best
    assert merits[chosen].sum() == best
    assert (np.diff(times[chosen]) >= gap).all()


def test_decimal_times_keep_their_own_spacing():
    study = paper(np.arange(12) / 10, items=60)
    assert (
        rp.exact_design(study, "D", rp.Constraints(min_gap=0.1)).items == rp.exact_design(study).items
    ).all()


@pytest.mark.parametrize("limits", [{}, {"max_times": 4}, {"max_items": 6}, {"min_items_if_used": 5}])
def test_rounding_on_a_daily_grid_keeps_the_gap(limits):
    study = paper(range(181), beta=(2, 1.5, 0.03), items=36, tau=0.2)
    constraints = rp.Constraints(min_gap=28, **limits)
    plan = rp.round_design(rp.optimal_design(study, "D", constraints, solver="newton"))
    assert oracles.keeps_to(constraints, plan.items, times=study.times)
    assert plan.certificate.efficiency_bound > 0.9


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"min_gap": 3.5},
            "min_gap: .* at least 3 times, but a gap of 3.5 leaves room for 2. Use min_gap = 3,",
        ),
        ({"min_gap": 100}, "min_gap: .* room for 1. Use min_gap = 3,"),
        ({"min_gap": 2.5, "max_items": 30}, "max_items, min_gap together.* max_items = 40, or min_gap = 2"),
        ({"min_gap": 2, "min_items": [1, 1, 0, 0, 0, 0, 1]}, "min_items, min_gap together.* min_gap = 1"),
        (
            {"min_gap": 2, "linear": [([0, 1, 0, 0, 0, 0, 0], ">=", 1), ([0, 0, 1, 0, 0, 0, 0], ">=", 1)]},
            "min_gap = 1",
        ),
    ],
)
def test_a_gap_that_no_plan_can_keep(limits, message):
    with pytest.raises(rp.InputError, match=message):
        rp.exact_design(paper(), "D", rp.Constraints(**limits))


def test_the_gap_that_an_error_suggests_works():
    study = paper(np.linspace(0, 4 / 3, 9))
    with pytest.raises(rp.InputError, match=r"Use min_gap = 0\.66666\d,") as error:
        rp.exact_design(study, "D", rp.Constraints(min_gap=1))
    gap = float(str(error.value).split("Use min_gap = ")[1].split(",")[0])
    assert np.flatnonzero(rp.exact_design(study, "D", rp.Constraints(min_gap=gap)).items).tolist() == [
        0,
        4,
        8,
    ]
