"""How the values of an objective's entries make one number.

An *entry* is a scenario with a family and a matrix L. A *term* is a fixed weighted mean of entries. The
objective is the least of the first terms, its *goals*, and the other terms are *floors* that must not fall
below zero. So a Bayesian or compound design has one goal, and maximin, G and MV have one for each entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.problem.softmin import softmin
from rpgcm_cvx.spec.checks import Array

#: Solvers charge this much for each unit of log efficiency below a floor. The penalty is exact while the
#: floor's multiplier is smaller, which holds for floors up to 1 with the slack that a floor is given.
PENALTY = 1e6
#: A floor that is missed by this much in log efficiency is met but for round-off.
FLOOR_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Terms:
    """Runs of consecutive entries. Values may have batch axes in front."""

    of_entry: Array  #: each entry's term, rising from 0, (S,)
    weights: Array  #: each entry's weight within its term, (S,)
    goals: int

    @classmethod
    def mean(cls, weights: Array) -> "Terms":
        """One goal."""
        return cls(np.zeros(len(weights), int), weights, 1)

    @classmethod
    def least(cls, count: int) -> "Terms":
        """A goal for each entry."""
        return cls(np.arange(count), np.ones(count), count)

    @classmethod
    def chained(cls, parts: Sequence["Terms"], goals: int) -> "Terms":
        """The terms of all parts in turn."""
        firsts = np.cumsum([0, *(part.count for part in parts)])
        of_entry = [part.of_entry + first for part, first in zip(parts, firsts, strict=False)]
        return cls(np.concatenate(of_entry), np.concatenate([part.weights for part in parts]), goals)

    @cached_property
    def count(self) -> int:
        """The number of terms."""
        return int(self.of_entry[-1]) + 1

    @property
    def floors(self) -> int:
        """The number of terms that are floors."""
        return self.count - self.goals

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.of_entry, np.arange(self.count))

    def totals(self, by_entry: Array) -> Array:
        """Sums over each term's entries, along the last axis."""
        if self.count == len(self.weights):
            return by_entry
        return np.add.reduceat(by_entry, self._starts, -1)

    def means(self, by_entry: Array) -> Array:
        """Each term's value. An entry without weight does not count, even if it is infinite."""
        if self.count == len(self.weights):
            return by_entry
        return self.totals(np.where(self.weights > 0, by_entry, 0) * self.weights)

    def spread(self, by_term: Array) -> Array:
        """Weights of the terms as weights of their entries."""
        return by_term if self.count == len(self.weights) else by_term[..., self.of_entry] * self.weights

    def least_goal(self, by_entry: Array) -> Array:
        """The objective, whatever the floors."""
        return self.means(by_entry)[..., : self.goals].min(-1)

    def shortfall(self, by_entry: Array) -> Array:
        """By how much the floors are missed, in sum."""
        return np.maximum(-self.means(by_entry)[..., self.goals :], 0).sum(-1)

    def combine(self, by_entry: Array) -> Array:
        """The objective; −inf where a floor is missed."""
        value = self.least_goal(by_entry)
        return np.where(self.shortfall(by_entry) <= FLOOR_ROUND_OFF, value, -np.inf) if self.floors else value

    def smoothed(self, by_entry: Array, smoothing: Array | float) -> tuple[Array, Array, Array | None]:
        """The objective less the floors' penalties, with a log barrier of width ``smoothing`` at each kink.

        Also returns its gradient in the entries, and the terms' curvatures as ``centred`` explains them.
        """
        if self.count == 1:
            return by_entry @ self.weights, self.weights, None
        means = self.means(by_entry)
        value, shares, bends = softmin(means[..., : self.goals], smoothing)
        if self.floors:
            charges = PENALTY * means[..., self.goals :, None] * np.arange(2)
            fines, pulls, both = softmin(charges, np.asarray(smoothing)[..., None])
            value = value + fines.sum(-1)
            shares = np.concatenate([shares, PENALTY * pulls[..., 1]], -1)
            bends = np.concatenate([bends, PENALTY**2 * both.prod(-1) / (both.sum(-1) + 1e-300)], -1)
        return value, self.spread(shares), bends

    def centred(self, changes: Array, bends: Array) -> Array:
        """d, such that ``changes`` of the terms bend the smoothed objective by −Σ bends · d²."""
        is_goal = np.arange(self.count) < self.goals
        pull = bends * is_goal
        return changes - is_goal * (changes * pull).sum(-1, keepdims=True) / (
            pull.sum(-1, keepdims=True) + 1e-300
        )

    def usable_shares(self, probabilities: Array) -> Array:
        """Weights of the entries that give a valid bound: the goals' sum to one, and none is negative."""
        if self.count == 1:
            return self.weights
        shares = self.totals(np.maximum(probabilities, 0))
        shares = shares / shares.max(-1, keepdims=True)  # Their sum could overflow.
        return self.spread(shares / shares[..., : self.goals].sum(-1, keepdims=True))

    def only(self, kept: Array) -> tuple[Array, "Terms"]:
        """The entries of the terms where ``kept`` is true, and those terms."""
        entries = np.flatnonzero(kept[self.of_entry])
        of_entry = (kept.cumsum() - 1)[self.of_entry[entries]]
        return entries, Terms(of_entry, self.weights[entries], int(kept[: self.goals].sum()))
