"""Counts drawn from the model, as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.planning.drawing import Block, Drawn, by_shares, cluster_size, draw, one_plan
from rpgcm_cvx.planning.effect import AnyPlan, as_items
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    study: Study,
    items: AnyPlan | StudyPlan | Sequence[Cohort] | None = None,
    *,
    persons: int | Mapping[str, int] | None = None,
    seed: int,
) -> pd.DataFrame:
    """Data with the study's means, covariance, clusters and follow-up, as ``fit`` and ``analyse`` read them.

    Parameters
    ----------
    study
        The true values.
    items
        A ``Plan``, or the items at each time. Or a ``StudyPlan`` or a list of ``Cohort``, which say who
        follows which plan; earlier persons come first. A study with periods needs none.
    persons
        How many are recruited. Groups get their shares as nearly as whole persons or clusters allow. Or give
        each arm's or group's number by its name. Cohorts have their own.
    seed
        The same seed gives the same data.

    Returns
    -------
    pandas.DataFrame
        A row for each visit that took place: ``person``, ``time``, ``items`` and their summed ``count``. With
        periods, ``time`` is a period's middle, and ``exposure``, the time at risk, stands in place of
        ``items``. Where the study has them, there are ``easiness``, ``group``, ``cluster``, the date of
        ``entry`` and a column for each covariate.

    Raises
    ------
    InputError
        If the persons do not fill whole clusters, or no counts can have the study's moments.

    Examples
    --------
    >>> from rpgcm_cvx import Arm, Level, Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> simulate(study, [4, 6], persons=30, seed=1).shape
    (60, 4)
    >>> trial = Study(Level(2), periods=[0, 12], tau=0.4, rho=1, arms=[Arm("placebo"), Arm("drug", 0.8)])
    >>> simulate(trial, persons={"placebo": 10, "drug": 20}, seed=1).value_counts("group").to_dict()
    {'drug': 20, 'placebo': 10}
    """
    if not isinstance(study, Study):
        raise InputError("study", f"got {checks.shown(study)}. Give one Study, such as one of the scenarios.")
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    return _table(study, draw(study, _blocks(study, items, persons), rng))


def as_persons(study: Study, persons: object, field: str = "persons", least: int = 1) -> int:
    """A number of persons to simulate, checked."""
    count = checks.whole(field, persons, least=least)
    limits.require_within(
        field, count * len(study.times), limits.SIMULATED_VISITS, "visits (persons × times)"
    )
    size = cluster_size(study)
    if count % size:
        fewer = count - count % size
        options = f"{fewer:,} or {fewer + size:,}" if fewer else f"{size:,}"
        raise InputError(field, f"{count:,} do not fill whole clusters of {size:,}. Give {options}.")
    return count


def group_labels(study: Study) -> list[str | int]:
    """What stands for each group in a table: its name, or else its number from 1."""
    return [group.name or number for number, group in enumerate(groups_of(study), 1)]


def cohorts_in(study: Study, items: Any, persons: object) -> list[Cohort]:
    """The cohorts that stand for ``items``, with their groups' indices. Without any, persons are needed."""
    cohorts = [*items.earlier, *items.cohorts] if isinstance(items, StudyPlan) else items
    if not (isinstance(cohorts, list | tuple) and cohorts and all(isinstance(x, Cohort) for x in cohorts)):
        if persons is None:
            raise InputError("persons", "it is missing. Give the number who are recruited.")
        return []
    if persons is not None:
        raise InputError("persons", "the cohorts say how many there are. Leave it out.")
    if isinstance(items, StudyPlan) and not np.array_equal(central_study(items.study).times, study.times):
        raise InputError("items", "the plan was made for other times. Give a plan for this study's times.")
    checked, groups = [], len(groups_of(study))
    for cohort in cohorts:
        group = (
            _group_index(study, "cohort.group", cohort.group)
            if isinstance(cohort.group, str)
            else cohort.group
        )
        if group >= groups:
            raise InputError("cohort.group", f"there is no group {group}. Count from 0 to {groups - 1}.")
        checked.append(
            Cohort(as_items(study, cohort.items), as_persons(study, cohort.persons, "cohort.persons"), group)
        )
    as_persons(study, sum(cohort.persons for cohort in checked))
    return checked


def blocks_of(study: Study, cohorts: Sequence[Cohort]) -> list[Block]:
    """Of cohorts that are checked."""
    return [Block(x.items, np.full(int(x.persons) // cluster_size(study), x.group)) for x in cohorts]


def _blocks(study: Study, items: Any, persons: Any) -> list[Block]:
    if cohorts := cohorts_in(study, items, persons):
        return blocks_of(study, cohorts)
    counts = as_items(study, items)
    if not hasattr(persons, "keys"):
        return [one_plan(study, counts, by_shares(study, as_persons(study, persons)))]
    by_group = [0] * len(groups_of(study))
    for name, count in dict(persons).items():
        by_group[_group_index(study, "persons", name)] = as_persons(study, count, least=0)
    if len(persons) < len(by_group):
        names = checks.listed(map(checks.shown, group_labels(study)))
        raise InputError(
            "persons", f"some groups have no number. Give one for each of {names}, even if it is 0."
        )
    as_persons(study, sum(by_group))
    return [one_plan(study, counts, by_group)]


def _group_index(study: Study, field: str, name: object) -> int:
    labels, plain = (
        [checks.plain_name(str(label)) for label in group_labels(study)],
        checks.plain_name(str(name)),
    )
    if plain not in labels:
        raise InputError(field, f"there is no group {checks.shown(name)}. {checks.suggestion(plain, labels)}")
    return labels.index(plain)


def _table(study: Study, drawn: Drawn) -> pd.DataFrame:
    import pandas as pd

    person, time = seen = np.nonzero(drawn.items * drawn.part)
    cluster = np.arange(len(drawn.sizes)).repeat(drawn.sizes)[person]
    group, times = drawn.group[cluster], len(study.times)
    whole_times = (study.times == study.times.round()).all() and np.abs(study.times).max() < 2**53
    columns: dict[str, Any] = {
        "person": person + 1,
        "time": study.times[time].astype(int if whole_times else float),
    }
    if study.periods is None:
        columns["items"] = drawn.items[seen]
    else:
        columns["exposure"] = drawn.part[seen] * np.diff(study.periods)[time]
    columns["count"] = drawn.count[seen].astype(int)
    if np.any(study.easiness != 1):
        columns["easiness"] = checks.per_time("easiness", study.easiness, times)[time]
    if study.groups:
        columns["group"] = np.array(group_labels(study))[group]
    if study.clusters:
        columns["cluster"] = cluster + 1
    if study.follow_up and study.follow_up.accrual:
        columns["entry"] = drawn.entry[person]
    for name in study.curve.covariates:
        # A formula's own covariate "group" has always taken the place of the labels.
        if name in (*columns, "items", "easiness") and name != "group":
            raise InputError("covariates", f"{name!r} is the name of another column. Rename the covariate.")
        values = np.array([np.broadcast_to(each.covariates[name], times) for each in groups_of(study)])
        columns[name] = values[group, time]
    return pd.DataFrame(columns)
