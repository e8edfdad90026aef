"""The calendar of a study: the persons who have entered and the information that they have given, by date."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.recruited import at_date, last_date
from rpgcm_cvx.model.study import Study, elapsed_of
from rpgcm_cvx.planning.effect import roots_of
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

_QUARTERS = (0.25, 0.5, 0.75, 1)
# Halving the study's length this often finds a date to nine digits. The information may rise in steps.
_HALVINGS = 30
# Stands for the moment just after the first entry, as a share of the study's length.
_AT_ONCE = 1e-12
_JUST_BEFORE, _MOST_CORNERS = 1e-6, 30


@dataclass(frozen=True, eq=False)
class Progression:
    """One test's information over the dates of a study."""

    study: Study
    items: Array
    test: WaldTest

    @cached_property
    def end(self) -> float:
        """The date of the last count."""
        accrual = self.study.follow_up.accrual if self.study.follow_up else 0.0
        return min(
            last_date(self.study), accrual + max(elapsed_of(self.study)[np.flatnonzero(self.items)[-1]], 0)
        )

    @property
    def corners(self) -> Array:
        """Dates at which the curves bend or jump, with the moment before each."""
        accrual = self.study.follow_up.accrual if self.study.follow_up else 0.0
        visits = elapsed_of(self.study)[np.flatnonzero(self.items)][:_MOST_CORNERS].clip(0)
        dates = np.concatenate([[accrual], visits, visits + accrual]).clip(0, self.end)
        return np.concatenate([dates, dates * (1 - _JUST_BEFORE)])

    def at(self, date: float) -> tuple[float, float]:
        """The shares of the persons and of the information."""
        if date >= self.end:
            return 1.0, 1.0
        so_far, entered = at_date(self.study, max(date, _AT_ONCE * self.end))
        fraction = entered * self._information(so_far) / self._final
        return (entered, fraction) if date else (float(entered == 1), round(fraction, 9))

    def date_of(self, fraction: float) -> float:
        """The first date with this share of the information."""
        early, late = 0.0, self.end
        for _ in range(_HALVINGS if fraction < 1 else 0):
            middle = (early + late) / 2
            early, late = (middle, late) if self.at(middle)[1] < fraction else (early, middle)
        return late

    @cached_property
    def _final(self) -> float:
        return self._information(self.study)

    def _information(self, study: Study) -> float:
        """One person's; for a joint test, the geometric mean over its directions."""
        roots, lost = roots_of([study], self.items, self.test)
        if lost.any():
            return 0.0
        return float(
            np.exp(-2 * np.log(np.linalg.svd(roots[0, self.test.independent], compute_uv=False)).mean())
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calendar(Displayed):
    """The state of a study at some dates.

    Attributes
    ----------
    dates
        Counted from the first entry.
    persons
        How many are expected to have entered by each.
    fractions
        The share of the test's final information that they have given.
    notes
        What else to know.
    """

    dates: Array
    persons: Array
    fractions: Array
    notes: tuple[str, ...]
    _progression: Progression
    _total: int

    def _table(self) -> Table:
        unit = self._progression.study.words.unit
        header = [f"date ({unit})" if unit else "date", "persons entered", "fraction of the information"]
        rows = [
            [f"{date:.5g}", f"{persons:,.0f}", f"{fraction:.4f}"]
            for date, persons, fraction in zip(self.dates, self.persons, self.fractions, strict=True)
        ]
        return Table(f"Calendar of {self._total:,} persons", header, rows, self.notes)


def calendar_of(
    study: AnyStudy, items: Array, test: WaldTest, persons: int, dates: ArrayLike, fractions: ArrayLike
) -> Calendar:
    """A row for each of the ``dates``, and then for each of the ``fractions``."""
    centre, asked, wanted = central_study(study), _listed("dates", dates), _listed("fractions", fractions)
    for fraction in wanted:
        if not 0 < fraction <= 1:
            raise InputError("fractions", f"{fraction:g} is not above 0 and at most 1. For half, give 0.5.")
    progression = Progression(centre, items, test)
    at_date(centre, 1)  # Refuses a study whose dropout has no dates.
    unasked = not asked and not wanted
    wanted = list(_QUARTERS) if unasked else wanted
    days = [*asked, *map(progression.date_of, wanted)]
    entered, reached = np.array([progression.at(date) for date in days]).T
    # A fraction that was asked for is given back as it is, unless the information jumps past it.
    found = reached[len(asked) :]
    reached[len(asked) :] = np.where(np.isclose(found, wanted, rtol=1e-6, atol=0), wanted, found)
    notes: list[str] = [f"Dates count from the first entry. The last count is at {progression.end:.6g}."]
    if unasked:
        notes.append("No dates or looks were named, so these are the quarters.")
    if centre.follow_up is None or not centre.follow_up.accrual:
        notes.append(Message("All enter at once, since there is no ", Setting("follow_up.accrual"), "."))
    if centre is not study:
        notes.append("This is for the values that the ranges vary, or the first scenario's.")
    if test.analysis.startswith("gee") and np.count_nonzero(items) > 1:
        notes.append(
            "GEE estimates need not have independent increments, so the usual boundaries may not hold."
        )
    return Calendar(
        dates=np.array(days),
        persons=persons * entered,
        fractions=reached,
        notes=tuple(notes),
        _progression=progression,
        _total=persons,
    )


def _listed(field: str, given: ArrayLike) -> list[float]:
    if checks.is_list(given) and not len(given):
        return []
    values = np.array(checks.number_or_numbers(field, given, least=0), ndmin=1)
    limits.require_within(field, len(values), limits.TIMES, field)
    return values.tolist()
