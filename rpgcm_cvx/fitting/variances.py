"""What a pilot says about how counts vary in the next study: estimates, upper limits and rival terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.fitting.assurance import Interval, at_upper_limits, tau_and_rho_intervals
from rpgcm_cvx.fitting.bootstrap import FEWEST_PERSONS
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.matching import TERMS, Matcher
from rpgcm_cvx.fitting.scoring import Estimate
from rpgcm_cvx.fitting.selection import (
    TO_TELL_APART,
    evidence,
    possible_terms,
    swapped,
    terms_beyond_the_pilot,
)
from rpgcm_cvx.fitting.squares import Squares
from rpgcm_cvx.fitting.terms import Given, assumed_values, residual_squares
from rpgcm_cvx.fitting.variation_notes import beyond_the_pilot
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.problem.pilot_record import FITTED_TERMS, variances_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

#: τ, ρ and the values of a variation, by name.
Values = dict[str, float]


@dataclass(frozen=True, eq=False)
class Variances:
    """The residuals of a converged fit. Their squares are large, so a fit keeps a copy that lacks them."""

    visits: Visits
    first: Estimate  #: under the paper's model
    rates: Array  #: of the points, around which the residuals are taken
    given: Given
    terms: tuple[str, ...] = ()  #: those that were estimated, even if they came out as nothing
    chosen: bool = False  #: whether the data chose them

    @cached_property
    def squares(self) -> Squares:
        """The squared residuals."""
        return residual_squares(self.visits, self.first, self.rates)

    @cached_property
    def matcher(self) -> Matcher:
        """It keeps to the values that were given."""
        return Matcher(self.squares.cells, *self.given)

    @property
    def has_limits(self) -> bool:
        """Whether there are enough persons to resample."""
        return len(self.visits.sizes) >= FEWEST_PERSONS

    @property
    def knows_rho(self) -> bool:
        """Whether someone came twice, or the user's values settle it."""
        return bool(self.visits.sizes.max() > 1) or self.given[0] == 0 or self.given[1] is not None

    @property
    def terms_beyond_the_pilot(self) -> tuple[str, ...]:
        """Those of a study with times that the pilot did not reach. Terms that a user named stay."""
        return terms_beyond_the_pilot(self.squares, self.matcher, self.terms) if self.chosen else self.terms

    @property
    def advice_beyond_the_pilot(self) -> str:
        """Sentences for the warning that such a study gets."""
        terms = self.terms_beyond_the_pilot
        return beyond_the_pilot(
            self.estimated(terms),
            changed=self.estimated(terms) != self.estimated(self.terms),
            shows_lags=possible_terms(self.squares.cells) == TERMS,
            asked=self.chosen or bool(terms),
        )

    def estimated(self, terms: tuple[str, ...]) -> Values:
        """The estimates under these terms."""
        return variances_of(*assumed_values(self._dispersion(terms), self.given, terms))

    def assured(self, terms: tuple[str, ...], assurance: float) -> Values:
        """The same with the variances of a change and of a level at their upper limits."""
        if not self.has_limits:
            problem = f"a pilot of fewer than {FEWEST_PERSONS} persons gives its variances no upper limit"
            raise InputError("assurance", f"{problem}. Leave it out, and try larger values of tau instead.")
        shape = estimate = self._dispersion(terms)
        # A small pilot often misses that changes grow with the lag, and one factor could not mend that.
        if possible_terms(self.squares.cells) == TERMS and not {"fading", "slope"} & set(terms):
            richer = self._dispersion((*terms, "fading"))
            shape = richer if richer.fading else estimate
        upper = at_upper_limits(self.squares, shape, estimate, assurance)
        # One count a person shows nothing of ρ, which therefore stays.
        rho = None if len(self.squares.early) else estimate.tau_and_rho(*self.given)[1]
        return variances_of(*assumed_values(upper, (None, rho), TERMS))

    def rivals(self, terms: tuple[str, ...]) -> dict[str, Values]:
        """The estimates with own slopes for fading, or the reverse, if the pilot allows that too."""
        others = swapped(terms)
        if set(others) == set(terms):
            return {}
        (word,), values = set(others) - set(terms), self.estimated(others)
        shows = declarations(FITTED_TERMS[word]).keys() & values
        if not shows or evidence(self.squares, *map(self.matcher.best, (others, terms))) >= TO_TELL_APART:
            return {}
        return {"own_slopes" if word == "slope" else word: values}

    @cached_property
    def intervals(self) -> tuple[Interval | None, Interval | None]:
        """Of τ and ρ; ``None`` for one that was given, or that the pilot is too small for."""
        if not self.has_limits or None not in self.given:
            return None, None
        choices = {self.terms}
        # τ and ρ trade off against φ and fading, which a choice by the data may have left out by chance.
        if self.chosen and self.terms and possible_terms(self.squares.cells) == TERMS:
            choices.add(tuple(term for term in TERMS if term in (*self.terms, "phi", "fading")))
        ends = np.array([tau_and_rho_intervals(self.squares, self._dispersion(x), x) for x in choices])
        tau, rho = ((float(each.min()), float(each.max())) for each in ends.swapaxes(0, 1))
        estimates_rho = self.given[1] is None and self.given[0] != 0 and self.knows_rho
        return tau if self.given[0] is None else None, rho if estimates_rho else None

    def _dispersion(self, terms: tuple[str, ...]) -> Dispersion:
        found = self.matcher.best(terms).dispersion if terms else self.first.dispersion
        return found.given(*self.given)
