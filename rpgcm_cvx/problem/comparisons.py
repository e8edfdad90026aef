"""Rate ratios by name. Each serves as the contrast of a test, and as the criterion that plans for it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rpgcm_cvx.model.arms import effect_names
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Study, groups_of, is_continuous
from rpgcm_cvx.problem.families import TraceCriterion
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

_USE_A_CONTRAST = Message("Give a ", Setting("test.contrast"), " of the parameters in its place.")


class Comparison(TraceCriterion):
    """A log rate ratio, whose variance is to be small."""

    @abstractmethod
    def at(self, study: Study, curve: Curve | None = None) -> tuple[float, Array]:
        """The log ratio and its gradient in β, for the study's curve or that ``curve`` at other values."""

    def matrix_for(self, study: Study) -> Array:
        return self.at(study)[1][None]


@dataclass(frozen=True, eq=False)
class Compare(Comparison):
    """The rate ratio of two arms.

    Parameters
    ----------
    arm, other
        Their names. The ratio is the rate of ``arm`` over that of ``other``.

    Raises
    ------
    InputError
        If they are not two different names.

    Examples
    --------
    >>> from rpgcm_cvx import Arm, Level, Study, exact_design
    >>> arms = [Arm("placebo"), Arm("low", 0.8), Arm("high", 0.7)]
    >>> study = Study(Level(2), times=[0, 1], items=20, tau=0.8, rho=0.9, arms=arms)
    >>> exact_design(study, Compare("low", "placebo")).items
    array([10, 10])
    """

    arm: str
    other: str
    label = "c"
    aim = "the rate ratio of two arms"
    field = "compare"

    def __post_init__(self) -> None:
        if isinstance(self.arm, str) and isinstance(self.other, str):
            self._set(arm=checks.plain_name(self.arm), other=checks.plain_name(self.other))
        if not isinstance(self.arm, str) or not isinstance(self.other, str) or self.arm == self.other:
            given = checks.shown([self.arm, self.other])
            raise InputError("compare", f"got {given}. Give the names of two different arms.")

    def at(self, study: Study, curve: Curve | None = None) -> tuple[float, Array]:
        if study.arms is None:
            raise InputError("compare", "the study has no arms. Give it some. " + _USE_A_CONTRAST)
        known, effects = [arm.name for arm in study.arms], effect_names(study.curve)
        gradient = np.zeros(len(study.curve.beta))
        for name, sign in ((self.arm, 1), (self.other, -1)):
            if name not in known:
                raise InputError(
                    "compare", f"there is no arm {checks.shown(name)}. {checks.suggestion(name, known)}"
                )
            if name in effects:
                gradient[study.curve.names.index(effects[name])] = sign
        return float(gradient @ (curve or study.curve).beta), gradient


@dataclass(frozen=True, eq=False)
class Change(Comparison):
    """The ratio of the curve's means at two times. With arms, it is that of the reference.

    Parameters
    ----------
    earlier, later
        The times. The ratio is the mean at ``later`` over that at ``earlier``.

    Raises
    ------
    InputError
        If they are not two numbers in that order.

    Examples
    --------
    >>> from rpgcm_cvx import Study, Trend, exact_design
    >>> study = Study(Trend(4, 9), times=range(4), items=10, tau=0.2, rho=1)
    >>> exact_design(study, Change(0, 3)).items
    array([6, 0, 0, 4])
    """

    earlier: float
    later: float
    label = "c"
    aim = "the change between two times"
    field = "change"

    def __post_init__(self) -> None:
        self._set(earlier=checks.number("change", self.earlier), later=checks.number("change", self.later))
        if self.earlier >= self.later:
            problem = f"{self.later:.10g} is not after {self.earlier:.10g}"
            raise InputError("change", f"{problem}. Give two times, the earlier first.")

    def at(self, study: Study, curve: Curve | None = None) -> tuple[float, Array]:
        times, ends = self.points(study)
        changes = []
        for group in groups_of(study)[: 1 if study.arms else None]:
            with np.errstate(all="ignore"):
                values = np.column_stack((curve or study.curve).evaluate(times, group.covariates))
                changes.append(values[ends[1]] - values[ends[0]])
        value, gradient = changes[0][0], changes[0][1:]
        if curve is None:
            if not np.isfinite(changes).all() or not gradient.any():
                cause = "the curve cannot change between these times, or has no value there"
                raise InputError("change", f"{cause}. Choose other times, or a curve such as a trend.")
            if not np.allclose(changes, changes[0], rtol=1e-9, atol=0):
                cause = "the groups change differently, so there is no one change. "
                raise InputError("change", cause + _USE_A_CONTRAST)
        return float(value), gradient

    def points(self, study: Study) -> tuple[Array, list[int]]:
        """Times at which the curve can be evaluated, and where these two stand among them."""
        wanted, known = [self.earlier, self.later], study.times.tolist()
        span = study.times if study.periods is None else study.periods
        if is_continuous(study) and span[0] <= self.earlier and self.later <= span[-1]:
            return np.array(wanted), [0, 1]
        for time in wanted:
            if time not in known and not (is_continuous(study) and span[0] <= time <= span[-1]):
                what = "the times" if study.periods is None else "the periods' middles"
                listed = checks.listed(f"{each:.10g}" for each in known)
                raise InputError("change", f"{time:.10g} is none of {what}. Choose from {listed}.")
        return study.times, [known.index(time) for time in wanted]
