"""How long persons are followed: they enter evenly, leave at a constant hazard, and stop at a common end.

A person is followed for T = min(time of leaving, end − entry). So the share who are still there at t is

    S(t) = exp(−hazard · t) · A(t),    A(t) = (end − t) / accrual, cut off at 0 and 1.

A visit needs T to reach it. A period gets the part of it that lies before T, and the information is the mean
over T: a sum over patterns, one for each node of a quadrature rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.groups import declared_dropout
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declaring, declare
from rpgcm_cvx.spec.errors import InputError

#: Nodes for each stretch of time. They crowd at its start, where the first events tell most.
_NODES = 16
#: Two dates that differ by this share of the end are the same, as 0.1 + 0.2 and 0.3 are.
_SAME_DATE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class FollowUp(Declaring):
    """Dropout, recruitment and the end of a study.

    With ``periods``, a person's time counts from 0. With ``times``, it counts from the first of them.

    Parameters
    ----------
    dropout, per
        The share who leave in ``per`` units of time, at a constant hazard. By default that is the whole
        time, up to the last visit or the end of the last period.
    accrual
        Persons enter evenly over this long.
    end
        Everyone's follow-up ends at this date, counted from the first entry.

    Raises
    ------
    InputError
        If a value is out of range, or the end comes before recruitment closes.

    Examples
    --------
    >>> FollowUp(dropout=0.12, per=12, accrual=18, end=30)
    FollowUp(dropout=0.12, per=12.0, accrual=18.0, end=30.0)
    """

    dropout: float = declared_dropout("Dropout", default=0)
    per: float | None = declare(
        "Time of that dropout",
        "The time in which that share leaves, such as 12 months.",
        default=None,
        least=0,
        above_least=True,
        meaning="the time in which that share leaves{in_unit}",
        unset="the whole follow-up",
        example=12,
        assumed=True,
    )
    accrual: float = declare(
        "Length of recruitment",
        "Persons enter evenly over this long.",
        default=0,
        least=0,
        meaning="the length of recruitment{in_unit}",
        example=4,
        assumed=True,
    )
    end: float | None = declare(
        "Common end",
        "Everyone's follow-up ends at this date, counted from the first entry.",
        default=None,
        least=0,
        above_least=True,
        meaning="the date at which all follow-up ends{in_unit}",
        unset="when the last has finished",
        example=9,
        assumed=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.end is not None and self.end < self.accrual:
            raise InputError(
                "end",
                f"{self.end:g} comes before recruitment closes at {self.accrual:g}. The end is a date, "
                "counted from the first entry: add the last person's follow-up to the accrual.",
            )


class Staying(NamedTuple):
    """The distribution of T in one group."""

    hazard: float
    accrual: float
    end: float

    @classmethod
    def of(cls, follow_up: FollowUp, dropout: float | None, length: float) -> Staying:
        """For a group's own ``dropout``, if it has one, and a full follow-up of this ``length``."""
        share = follow_up.dropout if dropout is None else dropout
        hazard = share and -math.log1p(-share) / (follow_up.per or length)
        return cls(hazard, follow_up.accrual, follow_up.end or math.inf)

    def present(self, elapsed: Array) -> Array:
        """S(t). Everyone is there up to time 0."""
        elapsed = np.maximum(elapsed, 0)
        return np.exp(-self.hazard * elapsed) * self._in_time(elapsed)

    def patterns(self, edges: Array) -> tuple[Array, Array]:
        """Values of T and their shares of the persons. The first is the whole follow-up."""
        last = max(edges[-1], 0)
        horizon = min(last, self.end)
        marks = np.unique(np.clip([0, *edges, self.end - self.accrual, horizon], 0, horizon))
        nodes, weights = _rule()
        inner = (marks[:-1, None] + np.diff(marks)[:, None] * nodes).ravel()
        closing = (inner > self.end - self.accrual) / (self.accrual or 1)
        density = np.exp(-self.hazard * inner) * (self.hazard * self._in_time(inner) + closing)
        staying = self.present(np.array(horizon))
        lengths = np.array([last, horizon, *inner])
        shares = np.append([0, staying], density * np.outer(np.diff(marks), weights).ravel())
        if horizon == last:
            shares[:2] = staying, 0
        kept = np.append(True, shares[1:] > 0)
        return lengths[kept], shares[kept]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The dates of entry and the values of T, for so many persons."""
        entry = rng.uniform(0, self.accrual, count)
        leaving = rng.exponential(1 / self.hazard, count) if self.hazard else np.full(count, math.inf)
        return entry, np.minimum(leaving, self.end * (1 + _SAME_DATE) - entry)

    def _in_time(self, elapsed: Array) -> Array:
        """A(t): the share who entered early enough to be followed for so long."""
        if self.end == math.inf:
            return np.ones_like(elapsed, float)
        left, slack = self.end - elapsed, _SAME_DATE * self.end
        return np.where(left >= self.accrual - slack, 1.0, (left > slack) * left / (self.accrual or 1) + 0.0)


def time_at_risk(edges: Array, lengths: Array) -> Array:
    """The part of each period that lies before T, with a row for each of its ``lengths``.

    >>> time_at_risk(np.array([-2, 0, 6, 12]), np.array([0, 7.5]))
    array([[2. , 0. , 0. ],
           [2. , 6. , 1.5]])
    """
    return np.clip(lengths[:, None], edges[:-1], edges[1:]) - edges[:-1]


@cache
def _rule() -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1], in the square root of the time."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    roots = (nodes + 1) / 2
    return roots**2, roots * weights
