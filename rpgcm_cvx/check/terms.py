"""The objective as the least of some terms, each a weighted mean of entries' log φ plus an offset."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flint import arb

from rpgcm_cvx.check.balls import NAN, ZERO, dot, larger, largest, least
from rpgcm_cvx.check.criteria import Entry


class Optimum(NamedTuple):
    """The best value of a problem lies from ``found`` − ``below`` to ``found`` + ``above``."""

    found: arb
    below: arb
    above: arb


class Term(NamedTuple):
    """Where an offset comes from optima that were found, the true term may be lower or higher."""

    entries: list[Entry]
    shares: list[arb]
    offset: arb = ZERO
    lower: arb = ZERO
    higher: arb = ZERO

    def value(self, logs: Mapping[Entry, arb]) -> arb:
        """The term, from its entries' log φ."""
        pairs = [
            (x, logs[entry]) for x, entry in zip(self.shares, self.entries, strict=True) if not x.is_zero()
        ]
        return dot(*zip(*pairs, strict=True)) + self.offset

    def against(self, optimum: Optimum) -> "Term":
        """The term as a log efficiency."""
        lower, higher = self.lower + optimum.above, self.higher + optimum.below
        return Term(self.entries, self.shares, self.offset - optimum.found, lower, higher)


def mean_of(terms: Sequence[Term], weights: Sequence[float]) -> Term:
    """The weighted mean of terms."""
    total = sum(map(arb, weights), ZERO)
    parts = [weight / total for weight in weights]
    return Term(
        [entry for term in terms for entry in term.entries],
        [part * share for part, term in zip(parts, terms, strict=True) for share in term.shares],
        *(dot(parts, column) for column in list(zip(*terms, strict=True))[2:]),
    )


class Objective(NamedTuple):
    """Maximise the least of ``terms``, while none of ``floors`` is negative."""

    terms: list[Term]
    floors: list[Term]

    @property
    def entries(self) -> list[Entry]:
        """In the order of a witness's arrays."""
        return [entry for term in self.terms + self.floors for entry in term.entries]

    def value(self, logs: Mapping[Entry, arb]) -> arb:
        """The objective, with efficiencies measured against the optima that were found."""
        return least(term.value(logs) for term in self.terms)

    def optimum(self, logs: Mapping[Entry, arb], bound: float) -> Optimum:
        """What a design with these ``logs``, and a bound on ``value`` for all others, say of the best."""
        found = self.value(logs)
        below = found - least(term.value(logs) - term.lower for term in self.terms)
        # A design that needs a tolerance, to be feasible or to estimate L, can lie above the bound.
        above = largest(x.higher for x in self.terms) + bound - found if bound > -math.inf else ZERO
        return Optimum(found, below, larger(above, ZERO) if above.is_finite() else NAN)
