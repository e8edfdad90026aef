"""The whole study: its visits and items, and how many persons of each group follow which plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.recruited import has_uneven_clusters
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.cohorts import Question, Whole, whole_problem
from rpgcm_cvx.objective.recruiting import placed
from rpgcm_cvx.planning.cautions import out_of_reach
from rpgcm_cvx.planning.choosing import the_test
from rpgcm_cvx.planning.cohorts import by_plan, cohort_effect, cohort_power
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.resizing import not_proven_cheapest, resized
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.planning.whole_notes import notes_on
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.costs import BUDGET, Choices, Cohort, Costs, as_cohorts
from rpgcm_cvx.problem.criteria import Contrast, Linear, as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.solve.approximate.solve import checked_solver
from rpgcm_cvx.solve.exact.running import SearchProgress, TimeLimit, checked_tolerance, deferred_interrupt
from rpgcm_cvx.solve.whole.listing import with_dual_error
from rpgcm_cvx.solve.whole.precision import vouched_for
from rpgcm_cvx.solve.whole.refusals import require_allowed
from rpgcm_cvx.solve.whole.study import StudySearch
from rpgcm_cvx.solve.whole.watch import Watch
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: The precision that a proof takes as needed stays this far below the true one, in its logarithm.
_BELOW_NEEDED = 1e-13


def best_study(
    study: AnyStudy,
    criterion: Criterion | str | None = None,
    constraints: Constraints | None = None,
    *,
    costs: Costs,
    budget: float | None = None,
    contrast: AnyContrast | None = None,
    power: float | None = None,
    alpha: float | None = None,
    alternative: str | None = None,
    null: ArrayLike | None = None,
    margin: ArrayLike | None = None,
    analysis: str | None = None,
    inflation: float | None = None,
    choose_total: bool = True,
    choose_shares: bool = False,
    choose_schedules: bool = False,
    least_shares: ArrayLike | Mapping[str, float] | None = None,
    least_persons: ArrayLike | Mapping[str, float] | None = None,
    most_persons: ArrayLike | Mapping[str, float] | None = None,
    earlier: Iterable[Cohort] | None = None,
    time_limit: float | None = 60,
    tolerance: float | None = None,
    progress: Callable[[SearchProgress], object] | None = None,
    solver: str = "newton",
) -> StudyPlan:
    """The most precise study for a budget, or the cheapest for a power, with a proof over all allowed plans.

    Parameters
    ----------
    study
        A ``Study`` with times, or ``Bayesian`` or ``Maximin`` scenarios.
    criterion
        What is to be precise for a budget: any criterion but E. By default it is the
        ``contrast`` if one is given, and otherwise D. The cheapest study always plans for its test.
    constraints
        What each cohort's plan keeps to. Floors on efficiency are refused.
    costs
        Of a person, a visit and an item.
    budget
        The money for the new persons. Without it, the result is the cheapest study that has the ``power``.
    contrast, power, alpha, alternative, null, margin, analysis, inflation
        The test, as for ``sample_size``. The cheapest study is proven for one scenario, one contrast and the
        Wald test. Otherwise the design is resized, and proven only as the most precise for its cost.
    choose_total
        Whether the items for each person are chosen. Otherwise they are the study's.
    choose_shares
        Whether the groups' sizes are chosen. A group may then get nobody.
    choose_schedules
        Whether persons may follow different plans. With given shares, every group gets the same mixture.
    least_shares
        Of the new persons: one number for every group, or one for each, as a list or by name.
    least_persons, most_persons
        New ones: one number for all groups together, or one for each.
    earlier
        Cohorts that were already seen. They inform, and cost nothing.
    time_limit, tolerance, progress
        As in ``exact_design``. At the limit, or on Ctrl-C, the result is the best study so far.
    solver
        With ``"clarabel"`` or ``"scs"``, the shares of up to 3,000 listed candidates are also found as a
        cvxpy program, for ``approximate.certificate.dual_error``.

    Returns
    -------
    StudyPlan
        Cohorts of whole persons, or of whole clusters, with their cost, power and certificate.

    Raises
    ------
    InputError
        If the question has no best answer, as with free items that nothing limits.
    InfeasibleError, IdentifiabilityError
        If no study within the budget and the limits can estimate what is asked, or reach the power.

    Examples
    --------
    >>> from rpgcm_cvx import Costs, Study, Trend
    >>> study = Study(Trend(4, 5), times=range(5), items=10, tau=0.2, rho=0.9)
    >>> found = best_study(study, costs=Costs(person=300, visit=150, item=10), budget=50_000)
    >>> found.cohorts, found.approximate.certificate.optimal
    ((Cohort(items=[12, 0, 0, 0, 11], persons=60, group=0),), True)
    """
    stated = {"contrast": contrast, "power": power, "alpha": alpha, "alternative": alternative, "null": null}
    stated |= {"margin": margin, "analysis": analysis, "inflation": inflation}
    choices = Choices(
        choose_total, choose_shares, choose_schedules, least_shares, least_persons, most_persons
    )
    budget, tolerance = BUDGET.checked("budget", budget), checked_tolerance(tolerance)
    with _watching(time_limit, progress) as watch:
        asked, test = _question(
            study, criterion, constraints, costs, choices, earlier, stated, budget is None
        )
        whole, solver = whole_problem(asked, budget), checked_solver(solver)
        if budget is None:
            assert test is not None
            whole = _needing(whole, test)
        if test is None or budget is not None or _is_provable(study, test):
            search = StudySearch(whole, tolerance, watch)
            result = search.result(search.whole_persons())
        else:
            cohorts, reached = resized(whole, test, tolerance, watch)
            whole = replace(whole, budget=math.fsum(whole.cost_split(cohorts)), needed=math.nan)
            result = StudySearch(whole, tolerance, watch, _plans_of(whole, cohorts)).result(cohorts)
            result = replace(result, power=reached, notes=(not_proven_cheapest(study, test),))
        result = _finished(result, test, watch)
    if budget is not None and test is not None and power is not None and (result.power or 1) < test.power:
        short = f"The budget falls short of the power of {test.power:g}. To reach it, leave out "
        result = replace(result, notes=(*result.notes, Message(short, Setting("costs.budget"), ".")))
    return with_dual_error(result, solver)


def as_study_plan(
    study: AnyStudy,
    cohorts: Iterable[Cohort],
    criterion: Criterion | str | None = None,
    constraints: Constraints | None = None,
    *,
    costs: Costs,
    budget: float | None = None,
    choose_total: bool = True,
    choose_shares: bool = False,
    choose_schedules: bool | None = None,
    least_shares: ArrayLike | Mapping[str, float] | None = None,
    least_persons: ArrayLike | Mapping[str, float] | None = None,
    most_persons: ArrayLike | Mapping[str, float] | None = None,
    earlier: Iterable[Cohort] | None = None,
    time_limit: float | None = 60,
    tolerance: float | None = None,
    progress: Callable[[SearchProgress], object] | None = None,
    **test: Any,
) -> StudyPlan:
    """Anyone's cohorts as a result, with a proven bound on their efficiency.

    Parameters
    ----------
    study, criterion, constraints, costs
        As in ``best_study``.
    cohorts
        The new persons, in whole numbers or fractions.
    budget
        That of their rivals; by default what the cohorts cost. With a ``power`` and no budget, the rivals are
        the studies of that power, where ``best_study`` proves the cheapest.
    choose_total, choose_shares, choose_schedules, least_shares, least_persons, most_persons, earlier
        What the rivals may do, as in ``best_study``. By default they mix schedules if the cohorts do.
    time_limit, tolerance, progress
        For the search that proves the bound.
    **test
        ``contrast``, ``power`` and the test's other keywords.

    Returns
    -------
    StudyPlan
        These cohorts. Its ``approximate`` is the best study.

    Raises
    ------
    InfeasibleError
        If the cohorts break a constraint, a limit or the budget, or fall short of the power.

    Examples
    --------
    >>> from rpgcm_cvx import Cohort, Costs, Study, Trend
    >>> study = Study(Trend(4, 5), times=range(5), items=10, tau=0.2, rho=0.9)
    >>> usual = as_study_plan(study, [Cohort([2] * 5, 40)], costs=Costs(person=300, visit=150, item=10))
    >>> usual.cost, round(usual.certificate.efficiency_bound, 2)
    (46000.0, 0.43)
    """
    if unknown := test.keys() - {
        "contrast",
        "power",
        "alpha",
        "alternative",
        "null",
        "margin",
        "analysis",
        "inflation",
    }:
        raise TypeError(f"as_study_plan() got an unexpected keyword argument {min(unknown)!r}")
    given = placed("cohorts", as_cohorts("cohorts", cohorts), central_study(study))
    if not given:
        raise InputError("cohorts", "there are none. Give a list of Cohort(items, persons, group).")
    mixed = len(by_plan(study, given)) > 1 if choose_schedules is None else choose_schedules
    choices = Choices(choose_total, choose_shares, mixed, least_shares, least_persons, most_persons)
    budget, tolerance = BUDGET.checked("budget", budget), checked_tolerance(tolerance)
    cheapest = budget is None and test.get("power") is not None
    with _watching(time_limit, progress) as watch:
        asked, checked = _question(study, criterion, constraints, costs, choices, earlier, test, cheapest)
        whole = whole_problem(asked, budget)
        if checked is not None and cheapest and _is_provable(study, checked):
            whole = _needing(whole, checked)
        elif budget is None:
            whole = replace(whole, budget=math.fsum(whole.cost_split(given)))
        require_allowed(whole, given)
        return _finished(
            StudySearch(whole, tolerance, watch, _plans_of(whole, given)).result(given), checked, watch
        )


@contextmanager
def _watching(
    time_limit: float | None, progress: Callable[[SearchProgress], object] | None
) -> Iterator[Watch]:
    limit = TimeLimit.from_now(time_limit)
    if progress is not None and not callable(progress):
        raise InputError(
            "progress", f"got {checks.shown(progress)}. Give a function of one argument, or None."
        )
    # What overflows in a hopeless plan only makes it lose.
    with deferred_interrupt() as interrupted, np.errstate(all="ignore"):
        yield Watch(limit, progress, interrupted)


def _question(
    study: AnyStudy,
    criterion: Criterion | str | None,
    constraints: Constraints | None,
    costs: Costs,
    choices: Choices,
    earlier: Iterable[Cohort] | None,
    stated: Mapping[str, Any],
    cheapest: bool,
) -> tuple[Question, WaldTest | None]:
    """The arguments, checked, with the criterion that is planned for; and the test, if there is one."""
    scenarios_of(study)
    if not isinstance(costs, Costs):
        raise InputError("costs", f"got {checks.shown(costs)}. Give Costs(person, visit, item).")
    aim = None if criterion is None else as_criterion(criterion)
    test = the_test(study, aim, {name: value for name, value in stated.items() if value is not None})
    if cheapest and test is None:
        raise InputError(
            "budget",
            Message(
                "give a ",
                Setting("costs.budget"),
                " for the most precise study, or a ",
                Setting("test.contrast"),
                " for the cheapest with a power.",
            ),
        )
    if test is not None and cheapest and test.unnamed and choices.shares:
        problem = "the best shares for one comparison leave the other arms empty. Say which it is with "
        raise InputError(
            "choose_shares", Message(problem, Setting("test.compare"), ", or give a budget and a criterion.")
        )
    if test is not None and (cheapest or (aim is None and stated.get("contrast") is not None)):
        aim = Linear(test.matrix) if test.joint else test.named[0] or Contrast(test.matrix[0])
    limits, seen = as_constraints(constraints), as_cohorts("earlier", earlier)
    return Question(study, aim or as_criterion("D"), limits, costs, choices, seen), test


def _is_provable(study: AnyStudy, test: WaldTest) -> bool:
    """Whether the power is a function of the criterion alone."""
    return isinstance(study, Study) and not (
        test.joint or test.analysis != "wald" or has_uneven_clusters(study)
    )


def _needing(whole: Whole, test: WaldTest) -> Whole:
    """The question for the precision that gives the Wald test its power; with scenarios, about that."""
    study, wald = whole.asked.study, replace(test, analysis="wald")
    everywhere = [Cohort(np.ones(len(study.times)), 1, group) for group in range(len(whole.person_cost))]
    effect = cohort_effect(study, everywhere, wald)
    if (persons := effect.unrounded_persons(test.power)) is None:
        raise out_of_reach(study, effect)
    if (seen := whole.asked.earlier) and (has := _power_or_none(study, seen, test) or 0) >= test.power:
        problem = f"they already have a power of {has:.3f}, so nobody more is needed. Ask for more with "
        raise InputError(
            "earlier", Message(problem, Setting("test.power"), ", or give a ", Setting("costs.budget"), ".")
        )
    alone = replace(whole, asked=whole.asked._replace(earlier=()))
    of_one = float(alone.log_phi(alone.cohort_rows(everywhere)[None])[0]) - math.log(len(everywhere))
    needed = -math.log(effect.variances[0]) if isinstance(study, Study) and not test.joint else of_one
    return replace(whole, needed=needed + math.log(persons) - _BELOW_NEEDED)


def _plans_of(whole: Whole, cohorts: Sequence[Cohort]) -> Any:
    return np.array([items for items, _ in by_plan(whole.asked.study, cohorts)]) // whole.plans.block_size


def _power_or_none(study: AnyStudy, cohorts: Sequence[Cohort], test: WaldTest) -> float | None:
    with suppress(IdentifiabilityError):
        return cohort_power(study, cohorts, test)
    return None


def _finished(result: StudyPlan, test: WaldTest | None, watch: Watch) -> StudyPlan:
    """With the power and the notes."""

    def tested(stage: StudyPlan) -> StudyPlan:
        if test is None:
            return stage
        power = stage.power or _power_or_none(stage.study, [*stage.cohorts, *stage.earlier], test)
        # A file holds a joint test by its weights.
        plain = replace(test, named=(None,) * len(test.named)) if test.joint else test
        return replace(stage, power=power, test=plain.arguments())

    approximate = tested(result.approximate)
    stopped = (
        None if approximate.certificate.optimal else watch.note(approximate.certificate.efficiency_bound)
    )
    first = () if stopped is None else (stopped,)
    result = replace(tested(result), _approximate=replace(approximate, notes=first))
    return vouched_for(replace(result, notes=(*first, *result.notes, *notes_on(result, test))))
