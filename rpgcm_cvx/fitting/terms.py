"""A fit with more terms of variation than the paper's model has, in two stages.

The paper's fit gives the residuals, which give the covariance, and β is then solved for with that covariance
held. The first β is consistent already, so further rounds would gain nothing in large samples.
"""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.fitting.attendance import rates_of_those_present
from rpgcm_cvx.fitting.diagnostics import below_poisson, misfit_of, pools
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.matching import Matcher
from rpgcm_cvx.fitting.scoring import Estimate, estimate
from rpgcm_cvx.fitting.selection import possible_terms, supported_terms
from rpgcm_cvx.fitting.squares import Squares, sample_of, squares_of
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import LARGEST_VARIANCE, Variation, is_used
from rpgcm_cvx.problem.pilot_record import FITTED_TERMS
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError

#: τ and ρ, where the user gave them.
Given = tuple[float | None, float | None]
# So many visits fix every variance to about 1 %, and their pairs still fit in memory.
_MOST_VISITS = 200_000


def residual_squares(visits: Visits, found: Estimate, rates: Array, known: Array | None = None) -> Squares:
    """The squares around the points' mean ``rates``."""
    return squares_of(sample_of(visits, _MOST_VISITS), rates, len(found.curve.beta), known)


def with_terms(
    visits: Visits, found: Estimate, matcher: Matcher, terms: tuple[str, ...], known: Array | None = None
) -> Estimate:
    """The second stage. Terms that the lags cannot show are left out."""
    possible = set(terms) & set(possible_terms(matcher.cells))
    held = matcher.best(possible).dispersion._replace(known=known)
    return estimate(visits, found.curve, matcher.tau, matcher.rho, held)


def refitted(
    visits: Visits, curve: Curve, given: Given, terms: tuple[str, ...] | None
) -> tuple[Estimate, tuple[str, ...]]:
    """Both stages from ``curve``'s values, and the terms: those named, or for ``None`` those supported."""
    found = estimate(visits, curve, *given)
    if terms == () or not found.converged:
        return found, ()
    pool = pools(visits)
    rates = rates_of_those_present(visits, misfit_of(visits, found, pool).rates, pool)
    squares = residual_squares(visits, found, rates)
    matcher = Matcher(squares.cells, *given)
    terms = terms or supported_terms(squares, matcher, overturned=bool(below_poisson(visits, found)))
    return with_terms(visits, found, matcher, terms) if terms else found, terms


def require_possible(squares: Squares, terms: tuple[str, ...]) -> None:
    """Refuse terms that a user asks for and the data cannot show."""
    if lost := [term for term in terms if term not in possible_terms(squares.cells)]:
        raise IdentifiabilityError(
            "variation",
            f"{' and '.join(map(repr, lost))} can be seen only in changes over short and long lags, which "
            "these data do not have. Give data from three or more times, or ask for 'auto' or 'phi'.",
        )


def assumed_values(
    dispersion: Dispersion, given: Given, terms: tuple[str, ...]
) -> tuple[float, float, Variation | None]:
    """A study's τ, ρ and variation, where those ``given`` take the place of the estimates."""
    tau, rho = dispersion.tau_and_rho(*given)
    if not terms:
        return tau, rho, None
    used = dispersion.given(*given)
    variation = Variation(phi=float(np.clip(used.phi, 1 / LARGEST_VARIANCE, LARGEST_VARIANCE)))
    if used.fading:
        variation = replace(variation, half_life=used.half_life, floor=min(used.lasting / tau, rho))
    if used.slope_sd:
        variation = replace(variation, slope_sd=used.slope_sd, pivot=used.pivot)
    return tau, rho, variation


def terms_of(study: Study) -> tuple[str, ...]:
    """The terms that a study has, less a user's matrix."""
    return tuple(word for word, kind in FITTED_TERMS.items() if is_used(kind, study.variation or Variation()))
