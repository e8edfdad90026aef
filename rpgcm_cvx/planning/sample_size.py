"""A study size as a protocol states it: whole persons or clusters in each group, and the power they have."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import groups_of
from rpgcm_cvx.planning.allocation import allocation_of, with_shares
from rpgcm_cvx.planning.cautions import few_notes, margin_notes, out_of_reach, warn
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.effect import AnyPlan, Effect, as_items, effect_at, effect_of
from rpgcm_cvx.planning.phrases import Phrases, assumptions_text, plan_text, power_text
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleSize(Displayed):
    """How many to recruit in each group, and what the test then achieves.

    Attributes
    ----------
    by_group, persons
        The persons in each group, in the study's order, and their sum.
    clusters
        The clusters in each group, or ``None`` if the study has none.
    power, standard_error
        At these numbers. A joint test has no one standard error, and gives NaN.
    notes
        What else to know, such as that the persons are too few for the formula.
    """

    by_group: tuple[int, ...]
    persons: int
    clusters: tuple[int, ...] | None
    power: float
    standard_error: float
    notes: tuple[str, ...]
    _study: AnyStudy  #: with the shares of ``by_group``
    _items: Array
    _effect: Effect

    @property
    def sentence(self) -> str:
        """The size, the test, its level and its power, as one sentence for a protocol."""
        count, power = len(self._effect.sizes), f"a power of {power_text(self.power)}"
        claim = self._phrases().claim(power)
        if count > 1:
            how = "in the worst of" if self._effect.probabilities is None else "on average over"
            claim += f", {how} {count:,} scenarios"
            if self._effect.probabilities is not None and np.ptp(self._effect.sizes, axis=0).any():
                claim += ", of whose effects this is the mean"
        return f"With {self._recruited()}, {claim}."

    def _statement(self) -> list[str]:
        """The sentence, the plan, and the assumed values unless scenarios vary them."""
        first, *others = scenarios_of(self._study)
        assumed = [] if others else [assumptions_text(first, self._items)]
        return [self.sentence, plan_text(first, self._items), *assumed]

    def _phrases(self) -> Phrases:
        return Phrases(central_study(self._study), self._effect.test, self._effect.assumed(self.persons))

    def _group_names(self) -> list[str]:
        groups = groups_of(scenarios_of(self._study)[0])
        return [group.name or f"group {number}" for number, group in enumerate(groups, 1)]

    def _recruited(self) -> str:
        counts, noun = self.by_group, ""
        total = f"{self.persons:,} person{'s' * (self.persons > 1)}"
        if self.clusters is not None:
            counts, number = self.clusters, sum(self.clusters)
            total += f" in {number:,} cluster{'s' * (number > 1)} of {self.persons // number:,}"
            noun = " cluster" + "s" * (max(counts) > 1)
        if len(counts) < 2:
            return total
        if len(set(counts)) == 1:
            return f"{total} ({counts[0]:,}{noun} in each of {len(counts)} groups)"
        parts = (f"{name}: {count:,}{noun}" for name, count in zip(self._group_names(), counts, strict=True))
        return f"{total} ({', '.join(parts)})"

    def _table(self) -> Table:
        columns = {"persons": self.by_group or (self.persons,)}
        if self.clusters is not None:
            columns["clusters"] = self.clusters
        rows = [["in all", *(f"{sum(column):,}" for column in columns.values())]]
        if len(self.by_group) > 1:
            each = zip(self._group_names(), *columns.values(), strict=True)
            rows[:0] = [[name, *(f"{count:,}" for count in counts)] for name, *counts in each]
        remarks = [*self._statement(), *self.notes]
        return Table(self._phrases().title, ["", *columns], rows, remarks)


def sample_size(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
) -> SampleSize:
    """The persons to recruit in each group for this ``power``. Arguments are as for ``power``.

    Each group's share of the unrounded total is rounded up to whole persons, or whole clusters. The result
    has ``by_group``, their sum ``persons``, the ``power`` at those numbers and a ``sentence`` for a protocol.

    Examples
    --------
    >>> from math import log
    >>> from rpgcm_cvx import Formula, Group, Study
    >>> curve = Formula("level + effect*treated", {"level": 0, "effect": 0})
    >>> arms = [Group(covariates={"treated": 0}), Group(covariates={"treated": 1})]
    >>> study = Study(curve, times=[0], items=1, tau=0.4, rho=1, groups=arms)
    >>> sample_size(study, [1], "effect", alpha=0.025, alternative="less", null=log(1.15)).by_group
    (1126, 1126)
    """
    test = wald_test(study, contrast, alternative=alternative, null=null, alpha=alpha, power=power)
    if allocation_of(study) is None:
        raise InputError(
            "study",
            "its scenarios differ in the groups' shares or the clusters' size, so no one allocation fits. "
            "Give them the same, or ask persons_needed for the total.",
        )
    size = size_needed(study, items, test)
    warn(size.notes)
    return size


def size_needed(study: AnyStudy, items: AnyPlan, test: WaldTest) -> SampleSize:
    """The size that reaches the test's power."""
    effect = effect_of(study, items, test)
    persons = effect.unrounded_persons(test.power)
    if persons is None:
        raise out_of_reach(study, effect)
    return size_of_at_least(study, items, test, persons)


def persons_with_equal_split(study: AnyStudy, test: WaldTest) -> int | None:
    """The persons for the test's power if all times get the same items, in fractions if need be."""
    first, allocation = scenarios_of(study)[0], allocation_of(study)
    items = np.full(len(first.times), first.items / len(first.times))
    persons = effect_at(study, items, test).unrounded_persons(test.power)
    if persons is None:
        return None
    return sum(allocation.rounded_up(persons)) if allocation else math.ceil(persons)


def size_of_at_least(study: AnyStudy, items: AnyPlan, test: WaldTest, persons: float) -> SampleSize:
    """Each group's share of ``persons``, rounded up."""
    allocation = allocation_of(study)
    return _size(
        study, items, test, allocation.rounded_up(persons) if allocation else None, math.ceil(persons)
    )


def size_given(study: AnyStudy, items: AnyPlan, test: WaldTest, persons: int) -> SampleSize:
    """So many persons, or the whole clusters that they fill, split as nearly as can be by the shares."""
    persons, allocation = checks.whole("persons", persons), allocation_of(study)
    return _size(study, items, test, allocation.split(persons) if allocation else None, persons)


def _size(
    study: AnyStudy, items: AnyPlan, test: WaldTest, by_group: tuple[int, ...] | None, persons: int
) -> SampleSize:
    """Where no whole split exists, ``by_group`` is empty, and the power is for the shares as they are."""
    clusters, cluster, notes = None, scenarios_of(study)[0].clusters, []
    if by_group:
        study, persons = with_shares(study, np.array(by_group, float)), sum(by_group)
        clusters = tuple(count // cluster.size for count in by_group) if cluster else None
    else:
        notes.append(
            f"{persons:,} cannot be split into whole groups or clusters, so exact shares are assumed."
        )
    effect = effect_of(study, items, test)
    return SampleSize(
        by_group=by_group or (),
        persons=persons,
        clusters=clusters,
        power=effect.power(persons),
        standard_error=math.nan if test.joint else effect.standard_error(persons),
        notes=(*notes, *margin_notes(study, effect), *few_notes(study, persons)),
        _study=study,
        _items=as_items(study, items),
        _effect=effect,
    )
