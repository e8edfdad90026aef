"""A study size as a protocol states it: whole persons or clusters in each group, and the power they have."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.planning.allocation import allocation_of, with_shares
from rpgcm_cvx.planning.analyses import is_simulated, permutes
from rpgcm_cvx.planning.calendar import Calendar, calendar_of
from rpgcm_cvx.planning.cautions import few_notes, margin_notes, out_of_reach, too_few_to_reject, warn
from rpgcm_cvx.planning.contrasts import AnyContrast, against_the_reference
from rpgcm_cvx.planning.effect import AnyPlan, Effect, as_items, effect_at, effect_of, whole_persons
from rpgcm_cvx.planning.phrases import Phrases, counted, group_names, joined, power_text
from rpgcm_cvx.planning.pitfalls import pitfalls
from rpgcm_cvx.planning.protocol import analysis_sentence, design_sentences
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.comparisons import Compare
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: Told the simulated trials that are done, and how many there will be.
Progress = Callable[[int, int], object] | None

#: Said of the tables and plots that rest on one simulation.
CORRECTED = "Other values are not simulated: the formula is moved to agree with the one simulation."
# A simulated power nearer than this to alpha, or to 1, says too little of how far off the formula is.
_NEAR_ALPHA, _NEAR_ONE = 0.02, 0.0025
# Effects this close differ by the rounding of a file's values.
_SAME = 1e-5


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
    simulated
        Whether the power comes from a simulation, as that of the score test does in a small study.
    provisional
        Whether these are the formula's numbers, which a simulation is to replace. Only the page shows such.
    """

    by_group: tuple[int, ...]
    persons: int
    clusters: tuple[int, ...] | None
    power: float
    standard_error: float
    simulated: bool
    provisional: bool
    _asked: AnyStudy  #: with its own shares
    _study: AnyStudy  #: with the shares of ``by_group``
    _plan: AnyPlan
    _items: Array
    _effect: Effect
    _for_power: bool  #: whether the persons were chosen for the test's power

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

    @cached_property
    def protocol(self) -> tuple[str, ...]:
        """The ``sentence``, and then all that a reader needs in order to compute the size again."""
        centre, test = central_study(self._asked), self._effect.test
        permuted = test.analysis == "score" and permutes(centre, test, self.by_group)
        return (
            self.sentence,
            *self._other_arms(),
            *design_sentences(self._asked, self._items),
            analysis_sentence(centre, test.analysis, permuted),
            *self._method(),
        )

    @cached_property
    def comparisons(self) -> dict[str, float]:
        """Where arms are compared: by each treated arm, the power of the same test against the reference."""
        test, found = self._effect.test, {}
        if not all(isinstance(named, Compare) for named in test.named):
            return {}
        for pair in against_the_reference(self._study):
            # A side and a margin are for the ratio in the order in which it was named.
            turned = getattr(test.named[0], "arm", None) == pair.other
            asked = Compare(pair.other, pair.arm) if turned else pair
            if test.named == (asked,):
                found[pair.arm] = self.power
                continue
            null = test.null[:1] if test.joint else test.null
            own = replace(
                test, matrix=asked.matrix_for(central_study(self._study)), named=(asked,), null=null
            )
            try:
                found[pair.arm] = effect_at(self._study, self._items, own).power(self.persons)
            except IdentifiabilityError:
                continue  # The arm has nobody.
        return found

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What else to know, such as that the persons are too few for the formula."""
        return (*self._warnings, *self._remarks)

    def calendar(self, dates: ArrayLike = (), fractions: ArrayLike = ()) -> Calendar:
        """How the persons and the test's information accrue, as the study's ``follow_up`` has it.

        Parameters
        ----------
        dates
            Counted from the first entry, in the unit of the study's times.
        fractions
            Of the final information, such as those of a design's interim looks.

        Returns
        -------
        Calendar
            A row for each date, and then for each fraction. With neither, the fractions are the quarters.

        Raises
        ------
        InputError
            If a date is negative, a fraction is not from 0 to 1, or dropout is given as ``retention``.

        Examples
        --------
        >>> from rpgcm_cvx import Arm, FollowUp, Level, Study
        >>> arms, follow_up = [Arm("placebo"), Arm("drug", 0.8)], FollowUp(accrual=18, end=30)
        >>> study = Study(Level(0.1), periods=[0, 30], tau=0.7, rho=1, arms=arms, follow_up=follow_up)
        >>> sample_size(study, None, "effect").calendar(fractions=[0.5]).dates.round(2)
        array([16.24])
        """
        return calendar_of(self._asked, self._items, self._effect.test, self.persons, dates, fractions)

    def _needed_with(self, study: AnyStudy, effect: Effect) -> int | None:
        """The persons for another effect by the formula; for the same effect, these very persons."""
        if self.simulated and self._for_power:
            own = effect_at(self._asked, self._items, self._effect.test).distances
            if own.shape == effect.distances.shape and np.allclose(own, effect.distances, rtol=_SAME, atol=0):
                return self.persons
        return whole_persons(study, effect)

    @property
    def _without_looks(self) -> tuple[int, ...]:
        """The groups of the trial that has the same power without interim looks."""
        allocation, persons = allocation_of(self._study), round(self.persons / self._effect.test.inflation)
        return (allocation and allocation.split(persons)) or self.by_group or (persons,)

    @cached_property
    def _warnings(self) -> list[str]:
        """The notes that put the size itself in doubt."""
        hopeless = too_few_to_reject(self._asked, self._effect.test, self.persons)
        effect = effect_at(self._asked, self._items, self._effect.test)
        return [*filter(None, [hopeless]), *pitfalls(self._asked, self._plan, effect)]

    @property
    def _remarks(self) -> list[str]:
        notes = margin_notes(self._study, self._effect)
        if not self.by_group:
            whole = f"{self.persons:,} cannot be split into whole groups or clusters"
            notes.insert(0, f"{whole}, so exact shares are assumed.")
            if is_simulated(self._study, self._effect.test, self.persons):
                notes.insert(1, "So the score test is not simulated, and its power here is optimistic.")
        if self._effect.test.unnamed:
            chosen = "No comparison is named, so this is the one that needs the most persons."
            notes.append(Message(chosen, " For another, give ", Setting("test.compare"), "."))
        return (
            notes if self.simulated or self.provisional else [*notes, *few_notes(self._study, self.persons)]
        )

    def _other_arms(self) -> list[str]:
        arms = central_study(self._study).arms or ()
        if len(arms) < 3 or not self.comparisons:
            return []
        each = joined(f"{power_text(power)} for {arm}" for arm, power in self.comparisons.items())
        return [
            f"Against {arms[0].name}, the power is {each}.",
            "α is not adjusted for several comparisons.",
        ]

    def _method(self) -> list[str]:
        test = self._effect.test
        source = "the large-sample formula"
        if self.simulated:
            from rpgcm_cvx.planning.score_power import RUNS

            source = f"{RUNS:,} simulated trials"
        if self._for_power:
            parts = "clusters" if self.clusters else "groups" if len(self.by_group) > 1 else "persons"
            target = f"{100 * test.power:g} %"
            sentences = [f"The size was found for a power of {target} by {source}, in whole {parts}."]
        else:
            sentences = [f"The power was found by {source}."]
        if self.simulated:
            formula = effect_at(self._asked, self._items, replace(test, shortfall=0.0))
            if self._for_power:
                sentences.append(
                    f"The large-sample formula gives {whole_persons(self._asked, formula):,} persons."
                )
            else:
                sentences.append(f"The large-sample formula gives {power_text(formula.power(self.persons))}.")
        if test.inflation != 1:
            sentences.append(
                f"For interim looks, the information needed was multiplied by {test.inflation:.7g}."
            )
        return sentences

    def _phrases(self) -> Phrases:
        return Phrases(central_study(self._study), self._effect.test, self._effect.assumed(self.persons))

    def _recruited(self) -> str:
        first = scenarios_of(self._study)[0]
        counts, total = self.clusters or self.by_group, counted(self.persons, "person")
        if self.clusters is not None:
            on_average = " on average" if first.clusters and first.clusters.size_cv else ""
            total += f" in {counted(sum(counts), 'cluster')} of {self.persons // sum(counts):,}{on_average}"
        each = [counted(count, "cluster") if self.clusters else f"{count:,}" for count in counts]
        if len(counts) < 2:
            return total
        if len(set(counts)) == 1:
            return f"{total} ({each[0]} in each of {len(counts)} {'arms' if first.arms else 'groups'})"
        parts = (f"{name}: {count}" for name, count in zip(group_names(first), each, strict=True))
        return f"{total} ({', '.join(parts)})"

    def _table(self) -> Table:
        columns = {"persons": self.by_group or (self.persons,)}
        if self.clusters is not None:
            columns["clusters"] = self.clusters
        rows = [["in all", *(f"{sum(column):,}" for column in columns.values())]]
        if len(self.by_group) > 1:
            each = zip(group_names(scenarios_of(self._study)[0]), *columns.values(), strict=True)
            rows[:0] = [[name, *(f"{count:,}" for count in counts)] for name, *counts in each]
        return Table(self._phrases().title, ["", *columns], rows, [*self.protocol, *self.notes])


def sample_size(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
    progress: Progress = None,
) -> SampleSize:
    """The persons to recruit in each group for this ``power``.

    Parameters
    ----------
    study, items, contrast, alpha, alternative, null, margin, analysis, inflation
        As for ``power``.
    power
        The chance to find the assumed effect.
    progress
        Where the size is simulated, it is called with the trials that are done and their number in all.

    Returns
    -------
    SampleSize
        Each group's share of the unrounded total, rounded up to whole persons or clusters, with the power at
        those numbers and the text for a protocol.

    Raises
    ------
    InputError
        If an argument does not fit the study, or no number of persons will do.

    Examples
    --------
    >>> from rpgcm_cvx import Arm, Compare, Level, Study
    >>> study = Study(Level(1), periods=[0, 1], tau=0.4, rho=1, arms=[Arm("standard"), Arm("new")])
    >>> test = {"alpha": 0.025, "alternative": "less", "margin": 1.15}
    >>> sample_size(study, None, Compare("new", "standard"), **test).by_group
    (1126, 1126)
    """
    test = wald_test(
        study,
        contrast,
        alternative=alternative,
        null=null,
        alpha=alpha,
        power=power,
        margin=margin,
        analysis=analysis,
        inflation=inflation,
    )
    if allocation_of(study) is None:
        raise InputError(
            "study",
            "its scenarios differ in the groups' shares or the clusters' size, so no one allocation fits. "
            "Give them the same, or ask persons_needed for the total.",
        )
    size = size_needed(study, items, test, progress=progress)
    warn(size.notes)
    return size


def size_needed(
    study: AnyStudy, items: AnyPlan, test: WaldTest, *, provisional: bool = False, progress: Progress = None
) -> SampleSize:
    """The size that reaches the test's power. A ``provisional`` one is never simulated."""
    effect, allocation = effect_of(study, items, test), allocation_of(study)
    persons = effect.unrounded_persons(test.power)
    if persons is None:
        raise out_of_reach(study, effect)
    is_small = allocation is not None and is_simulated(study, test, persons / test.inflation)
    if provisional or not is_small:
        return replace(size_of_at_least(study, items, test, persons), provisional=is_small, _for_power=True)
    # A simulation loads all that fits need, for which the formula should not wait.
    from rpgcm_cvx.planning.score_power import score_size

    counts = as_items(study, items)
    by_group, power = score_size(study, counts, test, persons / test.inflation, progress=progress)
    return replace(_simulated(study, items, test, by_group, power), _for_power=True)


def sized_for(power: float, *known: SampleSize) -> SampleSize:
    """The size whose test tells the persons for this ``power`` at other values: one of the ``known``, or new.

    The score test falls short of the formula by another number at each power.
    """
    first, test = known[0], replace(known[0]._effect.test, power=power, shortfall=0.0)
    for size in known:
        if size._for_power and size._effect.test.power == power:
            return size
    if test.analysis == "score":
        with suppress(InputError):
            return size_needed(first._asked, first._items, test, provisional=first.provisional)
    return replace(first, _effect=replace(first._effect, test=test), _for_power=False)


def size_of_at_least(study: AnyStudy, items: AnyPlan, test: WaldTest, persons: float) -> SampleSize:
    """Each group's share of ``persons``, rounded up, with its power by the formula."""
    allocation = allocation_of(study)
    return _size(
        study, items, test, allocation.rounded_up(persons) if allocation else None, math.ceil(persons)
    )


def size_given(
    study: AnyStudy,
    items: AnyPlan,
    test: WaldTest,
    persons: int,
    *,
    provisional: bool = False,
    progress: Progress = None,
) -> SampleSize:
    """So many persons, or the whole clusters that they fill, split as nearly as can be by the shares."""
    persons, allocation = checks.whole("persons", persons), allocation_of(study)
    size = _size(study, items, test, allocation.split(persons) if allocation else None, persons)
    if test.analysis == "score" and (hopeless := too_few_to_reject(study, test, size.persons)):
        raise InputError("persons", hopeless[0].lower() + hopeless[1:])
    return size if provisional else with_true_power(size, progress)


def with_true_power(size: SampleSize, progress: Progress = None) -> SampleSize:
    """The same persons with a simulated power, where the formula's is only provisional."""
    if not size.provisional:
        return size
    from rpgcm_cvx.planning.score_power import score_power

    test, fixed = size._effect.test, size._without_looks
    power = score_power(size._study, size._items, test, fixed, progress=progress)
    return _simulated(size._asked, size._plan, test, fixed, power, size.by_group)


def _simulated(
    study: AnyStudy,
    items: AnyPlan,
    test: WaldTest,
    fixed: tuple[int, ...],
    power: float,
    by_group: tuple[int, ...] | None = None,
) -> SampleSize:
    """A size from the ``power`` that was simulated for a trial of ``fixed`` persons without looks.

    Its test notes by how many persons the formula was off, so that plots and tables of other values can use
    the formula and still agree with it.
    """
    plain, shortfall = replace(test, inflation=1.0, shortfall=0.0), 0.0
    if test.alpha + _NEAR_ALPHA < power < 1 - _NEAR_ONE:
        by_formula = _size(study, items, plain, fixed, sum(fixed))._effect.unrounded_persons(power)
        shortfall = 0.0 if by_formula is None else sum(fixed) - by_formula
    if by_group is None:
        allocation = allocation_of(study)
        by_group = (
            fixed
            if test.inflation == 1 or not allocation
            else allocation.rounded_up(sum(fixed) * test.inflation)
        )
    size = _size(study, items, replace(test, shortfall=shortfall), by_group, sum(by_group))
    return replace(
        size, simulated=True, provisional=False, power=power if test.inflation == 1 else size.power
    )


def _size(
    study: AnyStudy, items: AnyPlan, test: WaldTest, by_group: tuple[int, ...] | None, persons: int
) -> SampleSize:
    """Where no whole split exists, ``by_group`` is empty, and the power is for the shares as they are."""
    clusters, cluster, split = None, scenarios_of(study)[0].clusters, study
    if by_group:
        split, persons = with_shares(study, np.array(by_group, float)), sum(by_group)
        clusters = tuple(count // cluster.size for count in by_group) if cluster else None
    effect = effect_of(split, items, test)
    return SampleSize(
        by_group=by_group or (),
        persons=persons,
        clusters=clusters,
        power=effect.power(persons),
        standard_error=math.nan if test.joint else effect.standard_error(persons),
        simulated=False,
        provisional=bool(by_group) and is_simulated(study, test, persons / test.inflation),
        _asked=study,
        _study=split,
        _plan=items,
        _items=as_items(study, items),
        _effect=effect,
        _for_power=False,
    )
