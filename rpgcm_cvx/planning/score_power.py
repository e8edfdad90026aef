"""The power and the size of the score test in small studies, by seeded simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.recruited import has_uneven_clusters
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.allocation import allocation_of, with_shares
from rpgcm_cvx.planning.analyses import fewest_units
from rpgcm_cvx.planning.drawing import Block, draw_many, one_plan, times_in
from rpgcm_cvx.planning.effect import effect_at
from rpgcm_cvx.planning.simulation import blocks_of, cohorts_in
from rpgcm_cvx.planning.verdicts import ROUGH, Analyst
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, scenarios_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: Called with the trials that are done, and with as many as there will probably be.
Progress = Callable[[int, int], object] | None
#: At a power of 0.8, so many trials leave a standard error of 0.6 points.
RUNS = 4_000
# So many of a prior's scenarios are simulated. The formula stands for the differences between them all.
_SCENARIOS = 16
# So many visits of one person are drawn at a time, over as many runs as these limits allow.
_VISITS_AT_ONCE, _RUNS_AT_ONCE = 8_000, (20, 1_000)
# The score test usually needs about this many persons or clusters more than the formula says.
_USUAL_SHORTFALL = 5
# The sizes that a search usually tries, and those after which it takes the least that was found to be enough.
_USUAL_TRIES, _MOST_TRIES = 3, 6
# It gives up at this multiple of its first guess.
_FURTHEST = 8


def score_power(
    study: AnyStudy, items: Array, test: WaldTest, by_group: Sequence[int], *, progress: Progress = None
) -> float:
    """With so many persons in each group: the mean power over a prior, or that of the weakest scenario."""
    test = replace(test, inflation=1.0, shortfall=0.0)
    effect = effect_at(with_shares(study, np.array(by_group, float)), items, test)
    blocks = [one_plan(scenarios_of(study)[0], items, by_group)]
    return _over_scenarios(study, blocks, test, effect.powers(sum(by_group)), progress)


def cohorts_power(
    study: AnyStudy,
    cohorts: Sequence[Cohort],
    test: WaldTest,
    *,
    formula: Sequence[float] = (0,),
    progress: Progress = None,
) -> float:
    """The same for cohorts of whole persons. Scenarios need each one's power by the ``formula``."""
    first = scenarios_of(study)[0]
    blocks = blocks_of(first, cohorts_in(first, cohorts, None))
    return _over_scenarios(study, blocks, test, np.reshape(formula, len(scenarios_of(study))), progress)


def score_size(
    study: AnyStudy, items: Array, test: WaldTest, persons: float, *, progress: Progress = None
) -> tuple[tuple[int, ...], float]:
    """Each group's persons for the test's power, and what they have. The formula asks for ``persons``.

    After each simulation the formula says how far off that size is, until the next smaller one is too few.
    """
    test, allocation = replace(test, inflation=1.0, shortfall=0.0), allocation_of(study)
    assert allocation is not None
    effect, unit, fewest = (
        effect_at(study, items, test),
        allocation.unit,
        fewest_units(test, allocation.shares),
    )
    guess = max(persons + _USUAL_SHORTFALL * unit, fewest * unit)
    every = (allocation.rounded_up(units * unit) for units in range(1, math.ceil(_FURTHEST * guess / unit)))
    sizes = [size for size in dict.fromkeys(every) if sum(size) >= fewest * unit]
    totals, powers = np.sum(sizes, 1), dict[int, float]()
    too_few, enough = -1, len(sizes)

    def tell(done: int, _: int) -> None:
        if progress:
            progress(RUNS * len(powers) + done, RUNS * max(_USUAL_TRIES, len(powers) + 1))

    while enough - too_few > 1 and (len(powers) < _MOST_TRIES or enough == len(sizes)):
        index = int(np.clip(np.searchsorted(totals, guess), too_few + 1, enough - 1))
        powers[index] = power = score_power(study, items, test, sizes[index], progress=tell)
        too_few, enough = (too_few, index) if power >= test.power else (index, enough)
        worth = effect.unrounded_persons(float(np.clip(power, 2 * test.alpha, 1 - 1 / RUNS))) or persons
        # Where the formula is a poor guide, the steps must grow.
        haste = 2 ** max(len(powers) - _USUAL_TRIES, 0) if enough == len(sizes) else 1
        guess = totals[index] + haste * (persons - worth) * max(1, (totals[index] / worth) ** 0.5)
    if enough == len(sizes):
        raise InputError(
            "analysis",
            Message(
                f"the score test has a power of only {powers[too_few]:.2f} with {totals[-1]:,} persons, far "
                "less than the formula says. The counts may be too rare, or the curve too hard to fit. Give "
                "more items or a simpler curve, or choose ",
                Setting("test.analysis", "wald"),
                " and check it by simulation.",
            ),
        )
    return sizes[enough], powers[enough]


def _over_scenarios(
    study: AnyStudy, blocks: list[Block], test: WaldTest, formula: Array, progress: Progress
) -> float:
    studies, done = scenarios_of(study), 0

    def tell(runs: int) -> None:
        nonlocal done
        done += runs
        if progress:
            progress(done, RUNS)

    if not isinstance(study, Bayesian):
        return _rejections(studies[int(formula.argmin())], blocks, test, RUNS, 0, tell) / RUNS
    # A systematic sample of the scenarios, in the order of their power.
    chances, order = study.probabilities / study.probabilities.sum(), np.argsort(formula, kind="stable")
    sample = order[np.searchsorted(chances[order].cumsum(), (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)]
    found = sum(
        _rejections(studies[scenario], blocks, test, times * RUNS // _SCENARIOS, scenario, tell)
        for scenario, times in zip(*np.unique(sample, return_counts=True), strict=True)
    )
    return float(np.clip(found / RUNS + chances @ formula - formula[sample].mean(), 0, 1))


def _rejections(
    study: Study, blocks: list[Block], test: WaldTest, runs: int, seed: int, tell: Callable[[int], None]
) -> int:
    used = times_in(blocks)
    analyst = Analyst(study, test, used, ROUGH, even=not has_uneven_clusters(study))
    at_once, found = int(np.clip(_VISITS_AT_ONCE // len(study.times), *_RUNS_AT_ONCE)), 0
    for first in range(0, runs, at_once):
        trials = draw_many(study, blocks, used, min(at_once, runs - first), (seed, first))
        found += int(analyst.rejects(trials).sum())
        tell(trials.runs)
    return found
