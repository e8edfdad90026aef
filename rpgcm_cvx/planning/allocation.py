"""Whole persons, or whole clusters, for each group."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec.checks import Array

_Study = TypeVar("_Study", bound=AnyStudy)


@dataclass(frozen=True, eq=False)
class Allocation:
    """How a study's persons are divided."""

    shares: Array
    unit: int  #: the persons who come together: a cluster's, or 1

    def rounded_up(self, persons: float) -> tuple[int, ...]:
        """Each group's share of the persons, rounded up to whole units."""
        return tuple(self.unit * math.ceil(share * persons / self.unit) for share in self.shares.tolist())

    def split(self, persons: int) -> tuple[int, ...] | None:
        """As many whole units as the persons fill, nearest to the shares; ``None`` if a group gets nobody."""
        total = persons // self.unit
        if not 0 < total < 2**53:
            return None
        units = largest_remainders(self.shares * total, total)
        return None if ((units == 0) & (self.shares > 0)).any() else tuple(self.unit * int(x) for x in units)


def allocation_of(study: AnyStudy) -> Allocation | None:
    """``None`` if the scenarios disagree on the groups' shares or the clusters' size."""
    (shares, unit), *others = {
        (tuple(group.share for group in groups_of(each)), 1 if each.clusters is None else each.clusters.size)
        for each in scenarios_of(study)
    }
    return None if others else Allocation(np.array(shares) / math.fsum(shares), unit)


def with_shares(study: _Study, amounts: Array) -> _Study:
    """The study, and each of its scenarios, with groups in proportion to ``amounts``."""
    shares = (amounts / amounts.sum()).tolist()

    def changed(each: Study) -> Study:
        groups = groups_of(each)
        if [group.share for group in groups] == shares:
            return each
        return replace(
            each, groups=tuple(replace(x, share=share) for x, share in zip(groups, shares, strict=True))
        )

    return in_each_scenario(study, changed)


def in_each_scenario(study: _Study, changed: Callable[[Study], Study]) -> _Study:
    """The study with one change made to all its scenarios, and to the study that their ranges vary."""
    if isinstance(study, Study):
        return changed(study)  # type: ignore[return-value]
    scenarios = copy.copy(study)
    scenarios._set(studies=tuple(map(changed, scenarios_of(study))))
    if study.ranges is not None:
        scenarios._set(ranges=replace(study.ranges, study=changed(study.ranges.study)))
    return scenarios
