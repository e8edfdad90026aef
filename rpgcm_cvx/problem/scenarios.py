"""Several guesses at one study, and how to weigh them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.study import Study, columns_of, model_of, require_size, rows_of
from rpgcm_cvx.problem.priors import Prior
from rpgcm_cvx.problem.ranges import Ranges
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenarios(Record):
    """Studies with the same times and items, for which one design must serve."""

    studies: tuple[Study, ...]
    #: What the scenarios stand for, if they were made by ``over``.
    ranges: Ranges | None
    #: The study whose file listed the scenarios. It is no field, since it does not change the question.
    _best_guess = None

    def __init__(self, studies: Iterable[Study]) -> None:
        given = tuple(islice(studies, limits.SCENARIOS + 1)) if isinstance(studies, Iterable) else ()
        if not given or not all(isinstance(study, Study) for study in given):
            raise InputError("scenarios", f"got {checks.shown(studies)}. Give a list of at least one Study.")
        limits.require_within("scenarios", len(given), limits.SCENARIOS, "or more scenarios")
        times = given[0].times.tolist()
        for number, study in enumerate(given, 1):
            # With periods there is no plan, so their lengths may differ.
            both_periods = study.periods is not None and given[0].periods is not None
            same_times = study.times.tolist() == times and study.periods is None and given[0].periods is None
            if study.items != given[0].items or not (both_periods or same_times):
                what = "items" if study.items != given[0].items and not both_periods else "times"
                raise InputError(
                    "scenarios",
                    f"scenario {number} has other {what} than scenario 1. "
                    "One design serves them all, so give them the same times and items.",
                )
        self._set(studies=given, ranges=None)

    @classmethod
    def over(
        cls,
        study: Study,
        ranges: Mapping[str, Prior | tuple[float, float]],
        *,
        method: str | None = None,
        points: int | None = None,
        seed: int = 0,
    ) -> Self:
        """Scenarios that stand for ``ranges`` of the study's assumed values.

        Parameters
        ----------
        study
            The best guess. What has no range stays as it states it.
        ranges
            A ``Between``, ``Normal``, ``LogNormal`` or ``(low, high)`` by name: for a value of the curve,
            ``"tau"``, ``"rho"``, ``"easiness"`` (a factor), ``"low.ratio"``, ``"variation.half_life"``,
            ``"follow_up.dropout"`` and so on. ``Maximin`` spans a prior's central 95 %.
        method
            ``"quadrature"``, the default for up to three values, or ``"sobol"``.
        points
            For quadrature, the points for each value; for Sobol, the number of scenarios.
        seed
            Scrambles the Sobol set.

        Returns
        -------
        Bayesian or Maximin
            The scenarios, which remember their ranges.

        Raises
        ------
        InputError
            If the study assumes no such value, or a range reaches values that no study can have.

        Examples
        --------
        >>> from rpgcm_cvx import Saturation
        >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
        >>> Maximin.over(study, {"speed": (0.3, 2)})
        <Maximin over 9 scenarios>
        """
        checked = Ranges(study, ranges, method, points, seed)
        scenarios = cls._standing_for(checked)
        scenarios._set(ranges=checked)
        return scenarios

    @classmethod
    def _standing_for(cls, ranges: Ranges) -> Self:
        return cls(ranges.studies(ranges.spanning()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} over {len(self.studies)} scenarios>"

    @property
    def times(self) -> Array:
        """The times that the scenarios share."""
        return self.studies[0].times

    @property
    def items(self) -> int:
        """The number of items that the scenarios share."""
        return self.studies[0].items


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Bayesian(Scenarios):
    """Maximise the mean log efficiency over scenarios. ``Bayesian.over`` makes them from ranges.

    Parameters
    ----------
    studies
        The scenarios, which share their times and items.
    probabilities
        One for each, equal by default.

    Raises
    ------
    InputError
        If the scenarios differ in times or items, or the probabilities do not sum to one.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation
    >>> guesses = [Study(Saturation([3, 2, x]), times=range(7), items=120, tau=1, rho=0.9) for x in (0.5, 2)]
    >>> Bayesian(guesses, [0.3, 0.7])
    <Bayesian over 2 scenarios>
    """

    probabilities: Array

    def __init__(self, studies: Iterable[Study], probabilities: ArrayLike | None = None) -> None:
        super().__init__(studies)
        count = len(self.studies)
        given = np.full(count, 1 / count) if probabilities is None else probabilities
        values = checks.summing_to_one("probabilities", given)
        if len(values) != count:
            raise InputError(
                "probabilities", f"there are {len(values)} for {count} scenarios. Give one each."
            )
        self._set(probabilities=values)

    @classmethod
    def _standing_for(cls, ranges: Ranges) -> Self:
        values, probabilities = ranges.weighted()
        return cls(ranges.studies(values), probabilities)


class Maximin(Scenarios):
    """Maximise the worst efficiency over scenarios. ``Maximin.over`` makes them from ranges.

    Each scenario is measured against its own best design under the same constraints: the best plan where a
    limit binds only whole numbers, such as ``max_times``, and otherwise the best weights.

    Parameters
    ----------
    studies
        The scenarios, which share their times and items.

    Raises
    ------
    InputError
        If they differ in those.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation
    >>> guesses = [Study(Saturation([3, 2, x]), times=range(7), items=120, tau=1, rho=0.9) for x in (0.5, 2)]
    >>> Maximin(guesses)
    <Maximin over 2 scenarios>
    """


AnyStudy = Study | Bayesian | Maximin


def scenarios_of(study: AnyStudy) -> tuple[Study, ...]:
    """The scenarios of a robust study; a plain study is its own only scenario."""
    if isinstance(study, Study):
        return (study,)
    if isinstance(study, Scenarios):
        return study.studies
    raise InputError("study", f"got {checks.shown(study)}. Give a Study, a Bayesian or a Maximin.")


def stacked_model(study: AnyStudy) -> Model:
    """All scenarios as one set of arrays."""
    studies = scenarios_of(study)
    if len(studies) == 1:
        return model_of(studies[0])
    require_size(len(studies), *_largest_sizes(study))
    return Model.stack([model_of(each) for each in studies])


def require_entries(study: AnyStudy, entries: int, label: str) -> None:
    """Refuse a criterion that needs more copies of the study than the memory holds."""
    try:
        require_size(entries, *_largest_sizes(study))
    except InputError as error:
        cause = f"{label} needs {entries:,} copies of the study, each of which counts as a scenario"
        raise InputError("criterion", f"{cause}: {error.problem}") from None


def _largest_sizes(study: AnyStudy) -> tuple[int, int, int]:
    studies = scenarios_of(study)
    return max(map(rows_of, studies)), len(study.times), max(map(columns_of, studies))


def central_study(study: AnyStudy) -> Study:
    """One study to stand for all: the one that the ranges vary, or else the first scenario."""
    if isinstance(study, Scenarios) and study.ranges is not None:
        return study.ranges.study
    return scenarios_of(study)[0]
