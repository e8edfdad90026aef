"""Checking a stated power, and the test's level, by simulating and analysing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.trials.table import Counts, Trials
from rpgcm_cvx.model.recruited import has_uneven_clusters
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.allocation import allocation_of, with_shares
from rpgcm_cvx.planning.cohorts import cohort_effect
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.drawing import Block, by_shares, draw, one_plan, times_in
from rpgcm_cvx.planning.effect import AnyPlan, Effect, as_items, effect_of
from rpgcm_cvx.planning.simulation import as_persons, blocks_of, cohorts_in
from rpgcm_cvx.planning.verdicts import CLOSE, ROUGH, Analyst, Care, two_sided
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.planned_test import ANALYSES
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

# Runs are analysed together until they have this many visits.
_VISITS_AT_ONCE = 100_000
# The null's curve keeps this share of the effect, since a plateau may not be its own start.
_SHORT_OF_NULL = 1e-7
# A simulated share is remarked on where it is off by this many Monte Carlo errors, and by enough to matter.
_CLEARLY, _POWER_THAT_MATTERS, _LEVEL_THAT_MATTERS = 3, 0.03, 1.3


@dataclass(frozen=True, repr=False, kw_only=True)
class SimulatedPower(Displayed):
    """What happened in simulated studies, each analysed with its variances estimated.

    Attributes
    ----------
    analysis, alpha
        The analysis, and the level that its test claims.
    power, monte_carlo_error
        The share of all runs that found the effect, and the standard error of that share.
    level
        The share that found an effect in as many runs again, drawn on the null or on the nearer margin.
        ``None`` if no counts can be drawn there.
    formula
        The power from the large-sample formula.
    coverage
        The share of the fitted runs whose two-sided 1 − alpha interval, or region, held the true effect.
    robust_power, robust_coverage
        The same two shares for the estimate over its sandwich standard error.
    spread, standard_error
        The root mean square error of the estimates, and what the formula predicts; for a joint test, over
        all its contrasts.
    persons, runs, failed
        A run fails if its fit does not converge. It then counts as not finding the effect.
    """

    power: float
    monte_carlo_error: float
    formula: float
    coverage: float
    robust_power: float
    robust_coverage: float
    spread: float
    standard_error: float
    persons: int
    runs: int
    failed: int
    analysis: str = "wald"
    alpha: float = 0.05
    level: float | None = None

    def _table(self) -> Table:
        level = "" if self.level is None else f"{self.level:.3f}"
        rows = [
            ["formula", f"{self.formula:.3f}", f"{self.alpha:.3g}", f"{self.standard_error:.4g}", ""],
            ["simulated", f"{self.power:.3f}", level, f"{self.spread:.4g}", f"{self.coverage:.3f}"],
        ]
        if self.analysis == "wald":
            rows.append(
                ["with sandwich SE", f"{self.robust_power:.3f}", "", "", f"{self.robust_coverage:.3f}"]
            )
        title = f"Check by {self.runs:,} simulated studies of {self.persons:,} persons"
        return Table(title, ["", "power", "level", "standard error", "coverage"], rows, list(self._remarks()))

    def _remarks(self) -> Iterator[str]:
        name = ANALYSES[self.analysis].replace("The ", "the ", 1)
        yield f"Analysis: {name}. Monte Carlo error of the simulated power: {self.monte_carlo_error:.3f}."
        if self.failed:
            yield f"Fits that did not converge count as not finding the effect: {self.failed:,}."
        if self.analysis == "score":
            yield "The formula is for large studies. A small one's stated power comes from simulation."
        elif abs(self.power - self.formula) > max(_POWER_THAT_MATTERS, _CLEARLY * self.monte_carlo_error):
            yield "The formula does not hold for this study. Go by the simulation."
        error = math.sqrt(self.alpha * (1 - self.alpha) / self.runs)
        if self.level is None:
            yield "The level is not shown, since no counts can be drawn on the null."
        elif self.level > max(_LEVEL_THAT_MATTERS * self.alpha, self.alpha + _CLEARLY * error):
            remedy = (
                "Use more persons." if self.analysis == "score" else "The score test keeps its level better."
            )
            yield f"This test rejects a true null too often, which also flatters its power. {remedy}"


def simulated_power(
    study: AnyStudy,
    items: AnyPlan | StudyPlan | Sequence[Cohort] | None,
    contrast: AnyContrast,
    *,
    persons: int | None = None,
    alpha: float = 0.05,
    runs: int = 1000,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
) -> SimulatedPower:
    """The power and the true level of a test, found by simulating the study and analysing each run.

    Parameters
    ----------
    study
        The true values. A ``Bayesian`` draws a scenario for each run, and a ``Maximin`` takes the one of
        least power.
    items, persons
        As for ``power``. A ``StudyPlan`` or a list of ``Cohort`` brings its own persons.
    contrast, alpha, alternative, null, margin, analysis
        As for ``power``.
    runs
        How many studies are drawn with the assumed effect. As many again are drawn without.
    seed
        The same seed gives the same answer.
    progress
        Called with the number of runs that are done.

    Returns
    -------
    SimulatedPower
        The power, the level and the coverage, beside the formula's.

    Raises
    ------
    InputError
        If the persons do not fill whole clusters, or no run can be fitted.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> found = simulated_power(study, [5, 5], "slope", persons=100, analysis="score")
    >>> round(found.power, 1), found.level < 0.07
    (0.6, True)
    """
    test = wald_test(
        study, contrast, alternative=alternative, null=null, alpha=alpha, margin=margin, analysis=analysis
    )
    runs, seed = checks.whole("runs", runs), checks.whole("seed", seed, least=0)
    limits.require_within("runs", runs, limits.SIMULATION_RUNS, "runs")
    plan, rng, null_rng = (
        _plan(study, items, persons, test),
        np.random.default_rng(seed),
        np.random.default_rng([seed, 1]),
    )
    studies, effect, persons = plan.studies, plan.effect, plan.persons
    if effect.probabilities is None:
        chosen = np.full(runs, effect.weakest(persons))
    else:
        chosen = rng.choice(len(studies), runs, p=effect.probabilities)
    truth, level = _Tally(plan), _Level(plan, int(np.bincount(chosen).argmax()))
    at_once = max(_VISITS_AT_ONCE // (persons * len(plan.used)), 1)
    for first in range(0, runs, at_once):
        some = chosen[first : first + at_once]
        drawn = [plan.draw(scenario, rng) for scenario in some]
        for scenario in np.unique(some):
            truth.add(scenario, [drawn[run] for run in np.flatnonzero(some == scenario)])
        level.add(len(some), null_rng)
        if progress:
            for done in range(first, first + len(some)):
                progress(done + 1)
    if not truth.fitted:
        raise InputError("persons", f"no simulated study of {persons:,} persons could be fitted. Use more.")
    power, robust_power = (truth.rejected / runs).tolist()
    # Half a run each way keeps the error above zero when every run agrees.
    share = (power * runs + 0.5) / (runs + 1)
    return SimulatedPower(
        power=power,
        monte_carlo_error=math.sqrt(share * (1 - share) / runs),
        formula=effect.power(persons),
        coverage=float(truth.covered[0] / truth.fitted),
        robust_power=robust_power,
        robust_coverage=float(truth.covered[1] / max(truth.estimated, 1)),
        spread=math.sqrt(truth.squared_errors / truth.estimated) if truth.estimated else math.inf,
        standard_error=math.sqrt(effect.variances[chosen].mean() / persons),
        persons=persons,
        runs=runs,
        failed=runs - truth.fitted,
        analysis=test.analysis,
        alpha=test.alpha,
        level=None if level.study is None else level.rejected / runs,
    )


class _Plan(NamedTuple):
    """What is simulated, in each scenario."""

    studies: Sequence[Study]
    blocks: list[list[Block]]
    used: Array  #: the times at which anyone gets items
    effect: Effect
    persons: int

    def draw(self, scenario: int, rng: np.random.Generator, study: Study | None = None) -> Counts:
        study = study or self.studies[scenario]
        return draw(study, self.blocks[scenario], rng).counts(study, self.used)

    def analyst(self, scenario: int, care: Care) -> Analyst:
        study = self.studies[scenario]
        return Analyst(study, self.effect.test, self.used, care, even=not has_uneven_clusters(study))


def _plan(study: AnyStudy, items: Any, persons: int | None, test: WaldTest) -> _Plan:
    first = scenarios_of(study)[0]
    if cohorts := cohorts_in(first, items, persons):
        persons, effect = int(sum(cohort.persons for cohort in cohorts)), cohort_effect(study, cohorts, test)
        blocks = [blocks_of(each, cohorts) for each in scenarios_of(study)]
    else:
        counts, persons, allocation = (
            as_items(study, items),
            as_persons(first, persons, least=2),
            allocation_of(study),
        )
        if allocation and allocation.unit > 1 and (by_group := allocation.split(persons)):
            # Whole clusters can be far from the shares, and the formula is to be for the study that is drawn.
            study = with_shares(study, np.array(by_group, float))
        effect = effect_of(study, counts, test)
        blocks = [[one_plan(each, counts, by_shares(each, persons))] for each in scenarios_of(study)]
    return _Plan(scenarios_of(study), blocks, times_in(blocks[0]), effect, persons)


class _Tally:
    """Runs with the assumed effect. Each pair counts the analysis itself, and then the sandwich."""

    def __init__(self, plan: _Plan) -> None:
        self.plan, (self.rejected, self.covered) = plan, np.zeros((2, 2))
        self.fitted, self.estimated, self.squared_errors = 0, 0, 0.0

    def add(self, scenario: int, runs: list[Counts]) -> None:
        test, true = self.plan.effect.test, self.plan.effect.sizes[scenario]
        as_fit = test.analysis == "wald" and not has_uneven_clusters(self.plan.studies[scenario])
        analyst = self.plan.analyst(scenario, CLOSE if as_fit else ROUGH)
        trials = Trials.stacked(runs, totals=analyst.takes_totals)
        found = analyst.estimates(trials)
        own = analyst.p_values([analyst.tails(trials, null, found) for null in analyst.nulls])
        robust = analyst.p_values([analyst.wald_tails(found, null, sandwich=True) for null in analyst.nulls])
        at_truth = true[test.independent]
        inside = [analyst.tails(trials, at_truth, found), analyst.wald_tails(found, at_truth, sandwich=True)]
        self.rejected += [np.sum(p <= test.alpha) for p in (own, robust)]
        self.covered += [np.sum((two_sided(x) > test.alpha) & ~np.isnan(own)) for x in inside]
        self.fitted += int(np.sum(~np.isnan(own)))
        self.estimated += int(found.found.sum())
        errors = analyst.all_contrasts(found.beta[found.found]) - true
        self.squared_errors += float((errors**2).mean(1).sum())


class _Level:
    """Runs of one scenario that is moved to the null, or for equivalence to the nearer margin."""

    def __init__(self, plan: _Plan, scenario: int) -> None:
        self.plan, self.scenario, self.analyst, self.rejected = (
            plan,
            scenario,
            plan.analyst(scenario, ROUGH),
            0,
        )
        assumed, test, regression, nulls = (
            plan.studies[scenario],
            plan.effect.test,
            self.analyst.regression,
            self.analyst.nulls,
        )
        null = nulls[np.abs(nulls - plan.effect.sizes[scenario, test.independent]).sum(1).argmin()]
        beta = regression.on_null(null)
        self.study: Study | None = None
        # On the null the means may overflow, or be too low for the study's φ.
        with suppress(InputError):
            moved = replace(
                assumed, curve=assumed.curve.with_beta(beta + _SHORT_OF_NULL * (regression.beta - beta))
            )
            plan.draw(scenario, np.random.default_rng(0), moved)
            self.study = moved

    def add(self, runs: int, rng: np.random.Generator) -> None:
        if self.study is not None:
            drawn = [self.plan.draw(self.scenario, rng, self.study) for _ in range(runs)]
            self.rejected += int(
                self.analyst.rejects(Trials.stacked(drawn, totals=self.analyst.takes_totals)).sum()
            )
