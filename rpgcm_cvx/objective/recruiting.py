"""Whom a whole study may recruit: its groups by name, and limits on their persons and shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.study import group_index, groups_of
from rpgcm_cvx.problem.costs import Choices, Cohort, choosing
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError, InputError
from rpgcm_cvx.spec.labels import labels_of
from rpgcm_cvx.spec.messages import Message

#: Fractions of persons may miss a limit by this share of themselves.
LIMIT_ROUND_OFF = 1e-10


class Limits(NamedTuple):
    """rows · (the new persons of each group) ≤ bounds. The first row asks for anybody at all."""

    rows: Array
    bounds: Array
    names: tuple[str, ...]
    #: The persons who come together: a cluster's, or 1.
    unit: int

    def multiples(self, by_group: Array) -> tuple[Array, Array]:
        """The least and the largest multiple of each row of persons that keep to the limits."""
        used, bounds = by_group @ self.rows.T, self.bounds
        with np.errstate(all="ignore"):
            fewest = np.where(bounds < 0, np.where(used < 0, bounds / used, np.inf), 0).max(-1)
            most = np.where((bounds > 0) & (used > 0), bounds / used, np.inf).min(-1)
        broken = (bounds == 0) & (used > LIMIT_ROUND_OFF * by_group.sum(-1, keepdims=True))
        return np.where(broken.any(-1), np.inf, fewest), np.where(broken.any(-1), 0, most)

    def misses(self, by_group: Array) -> Array:
        """By how many persons each limit is broken, beyond round-off."""
        slack = 2 * LIMIT_ROUND_OFF * by_group.sum(-1, keepdims=True)
        return np.maximum(by_group @ self.rows.T - self.bounds - slack, 0)


def group_names(study: AnyStudy) -> list[str]:
    """As text and plots call them."""
    return [x.name or f"group {number}" for number, x in enumerate(groups_of(central_study(study)), 1)]


def per_group(field: str, values: float | Array, study: AnyStudy, missing: float | None = None) -> Array:
    """One number for each group: from one for all, a list, or numbers by name."""
    names = group_names(study)
    if not isinstance(values, np.ndarray):
        return np.full(len(names), float(values))
    if labels_of(values):
        given = {
            group_index(field, central_study(study), name): x
            for name, x in zip(labels_of(values)[0] or (), values, strict=True)
        }
        if missing is None and (left := [x for g, x in enumerate(names) if g not in given]):
            raise InputError(field, f"there is no value for {checks.listed(left)}. Give one for each group.")
        return np.array([given.get(g, missing) for g in range(len(names))], float)
    if len(values) != len(names):
        raise InputError(
            field, f"there are {len(values)} values for {len(names)} groups. Give one, or one each."
        )
    return np.asarray(values, float)


def placed(field: str, cohorts: Sequence[Cohort], study: AnyStudy) -> tuple[Cohort, ...]:
    """Cohorts that fit the study, each with its group's index and items for every time."""
    return tuple(
        Cohort(
            checks.item_counts(x.items, study.times, f"{field}[{number}].items"),
            x.persons,
            group_index(f"{field}[{number}].group", central_study(study), x.group),
        )
        for number, x in enumerate(cohorts, 1)
    )


def build_limits(study: AnyStudy, choices: Choices) -> tuple[Limits, Array]:
    """The limits, and the study's own shares. Refuses limits that cannot hold together."""
    (given, unit), *others = {
        (tuple(x.share for x in groups_of(each)), 1 if each.clusters is None else each.clusters.size)
        for each in scenarios_of(study)
    }
    if others:
        cause = "its scenarios differ in their groups, their shares or the size of their clusters"
        raise InputError("study", f"{cause}, and one study must serve them all. Give them the same.")
    shares, one = np.array(given) / sum(given), np.eye(len(given))
    # Every group that has a given share gets somebody.
    rows, bounds = [-one.sum(0)], [-unit * (1 if choices.shares else np.count_nonzero(shares))]
    names = ["one person in each group"]
    if choices.least_shares is not None:
        rows += list(per_group("least_shares", choices.least_shares, study, 0)[:, None] - one)
        bounds += [0] * len(one)
        names += ["least_shares"] * len(one)
    for name, sign, missing in (("least_persons", -1, 0.0), ("most_persons", 1, np.inf)):
        if (limit := getattr(choices, name)) is not None:
            each = per_group(name, limit, study, missing) if np.ndim(limit) else np.array([limit])
            rows += list(sign * (one if np.ndim(limit) else one.sum(0)[None])[np.isfinite(each)])
            bounds += list(sign * each[np.isfinite(each)])
            names += [name] * (len(rows) - len(names))
    limits = Limits(np.array(rows), np.array(bounds, float), tuple(names), unit)
    _require_possible(limits, choices, shares, study)
    return limits, shares


def _require_possible(limits: Limits, choices: Choices, shares: Array, study: AnyStudy) -> None:
    if choices.least_shares is not None:
        least = per_group("least_shares", choices.least_shares, study, 0)
        if least.sum() > 1 + LIMIT_ROUND_OFF:
            remedy = f"Lower them: {len(least)} groups can each have {1 / len(least):.4g} at most."
            raise InfeasibleError(
                "least_shares", f"they add up to {least.sum():.10g}, which is above 1. {remedy}"
            )
        if not choices.shares and (shares < least - LIMIT_ROUND_OFF).any():
            problem = "the study's own shares are below them. Change those, or give "
            raise InfeasibleError("least_shares", Message(problem, choosing("shares", True), "."))
    if choices.shares and choices.most_persons is not None:
        from scipy.optimize import linprog

        possible = linprog(np.ones(len(shares)), limits.rows, limits.bounds).status != 2
    else:
        fewest, most = limits.multiples(shares)
        possible = choices.shares or (np.isfinite(fewest) and fewest <= most * (1 + LIMIT_ROUND_OFF))
    if not possible:
        raise InfeasibleError(
            "least_persons" if choices.most_persons is None else "most_persons",
            f"no study keeps to the groups' shares and to {checks.listed(dict.fromkeys(limits.names))} "
            "together. Ease a limit.",
        )
