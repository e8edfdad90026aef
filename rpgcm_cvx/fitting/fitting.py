"""Fitting a curve to visits: refuse what cannot be fitted, estimate, and diagnose."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.fitting.attendance import rates_of_those_present
from rpgcm_cvx.fitting.contradiction import contradiction
from rpgcm_cvx.fitting.diagnostics import below_poisson, concerns, misfit_of, pools, visit_means
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.influence import Source, influence_on
from rpgcm_cvx.fitting.scoring import Estimate, estimate
from rpgcm_cvx.fitting.selection import asked_terms, supported_terms
from rpgcm_cvx.fitting.starting import starting_curves
from rpgcm_cvx.fitting.terms import assumed_values, require_possible, with_terms
from rpgcm_cvx.fitting.variances import Variances
from rpgcm_cvx.fitting.variation_notes import variation_notes
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.counted import Plateau
from rpgcm_cvx.model.curves import Curve, Saturation
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting


def fit_visits(
    visits: Visits,
    curve: Curve,
    tau: float | None,
    rho: float | None,
    variation: object = None,
    source: Source = lambda visit: (f"row {visit + 1}", None),
) -> Fit:
    """The fit, as of a table with a row for each visit. Its warnings are listed but not issued."""
    tau = None if tau is None else declarations(Study)["tau"].checked("tau", tau)
    rho = None if rho is None else declarations(Study)["rho"].checked("rho", rho)
    asked, given = asked_terms(variation), (tau, rho)
    _require_enough(visits, curve, tau, rho)
    found, pool = first_estimate(visits, curve, tau, rho), pools(visits)
    terms: tuple[str, ...] = ()
    misfit_p, too_regular, variances, notes, doubts = None, None, None, [], []
    if found.converged:
        misfit_p, rates = misfit_of(visits, found, pool)
        rates = rates_of_those_present(visits, rates, pool)
        too_regular = below_poisson(visits, found)
        variances = Variances(visits, found, rates, given, chosen=asked is None)
        if asked == ():
            doubts = contradiction(visits, found, rates, given, overturned=bool(too_regular))
        else:
            squares, matcher = variances.squares, variances.matcher
            require_possible(squares, asked or ())
            terms = asked or supported_terms(squares, matcher, overturned=bool(too_regular))
            notes = list(variation_notes(squares, matcher, terms, chosen=asked is None))
            if terms:
                found = with_terms(visits, found, matcher, terms)
                misfit_p = misfit_of(visits, found, pool).p if found.converged else None
    if variances and found.converged:
        influence = influence_on(
            visits, found, variances.rates, given, asked, source, contradicted=bool(doubts)
        )
        notes, doubts = notes + influence.notes, influence.warnings + doubts
    means = visit_means(visits, found, pool)
    tau_used, rho_used, variation_used = assumed_values(found.dispersion, given, terms)
    return Fit(
        curve=found.curve,
        covariance=found.covariance,
        robust_covariance=found.robust_covariance,
        tau=tau_used,
        rho=rho_used,
        converged=found.converged,
        means=means,
        misfit_p=misfit_p,
        persons=len(visits.sizes),
        rows=len(visits.count),
        left_out={},
        notes=tuple(notes),
        warnings=(*concerns(visits, found, means, misfit_p, tau, rho, terms, too_regular), *doubts),
        variation=variation_used,
        _visits=visits,
        _dispersion=found.dispersion.given(*given),
        _variances=replace(variances, terms=terms) if variances and found.converged else None,
    )


def first_estimate(
    visits: Visits, curve: Curve, tau: float | None, rho: float | None, held: Dispersion | None = None
) -> Estimate:
    """The estimate from starting values that are found in the data."""
    first, *others = _starts(visits, curve)
    _require_identifiable(visits, first)
    found = estimate(visits, first, tau, rho, held)
    if found.converged:
        return found
    retries = (estimate(visits, start, tau, rho, held) for start in others if not _lost(visits, start).any())
    # A root that fits worse than where the search ran off to would only hide the trouble.
    limit = 1.02 * _distance(visits, found.curve)
    return next(
        (each for each in retries if each.converged and _distance(visits, each.curve) <= limit), found
    )


def _starts(visits: Visits, curve: Curve) -> list[Curve]:
    """A bent curve starts as without its arms, and a plateau as the saturation curve that it is."""
    own = own_curve(curve)
    if isinstance(own, Plateau):
        starts = starting_curves(replace(visits, times=visits.times - own._span[0]), Saturation(own.beta))
    elif own is not curve and isinstance(own, Saturation | Formula):
        starts = starting_curves(visits, own)
    else:
        return starting_curves(visits, curve)
    return [curve.with_beta(np.pad(each.beta, (0, len(curve.beta) - len(own.beta)))) for each in starts]


def _require_enough(visits: Visits, curve: Curve, tau: float | None, rho: float | None) -> None:
    size, times = len(curve.beta), len(np.unique(visits.times))
    limits.require_within(
        "data", len(visits.times) * size, limits.FIT_SIZE, "numbers (distinct visits × parameters)"
    )
    if not visits.count.any():
        raise InputError(
            "count",
            "every count is 0, so there is no level or change to estimate. Check the column of counts.",
        )
    own = own_curve(curve)
    if times == 1 and len(own.beta) > 1 and not own.covariates:
        raise IdentifiabilityError(
            "time",
            f"there is only a single visit, at time {visits.times[0]:g}, "
            "which cannot show a change over time. "
            "Give data from at least two times, or fit " + Message(Setting("curve", "level"), "."),
        )
    if visits.sizes.max() == 1 < times and rho is None and tau != 0:
        raise IdentifiabilityError(
            "person",
            "every person has only a single visit, so nothing shows how alike a person's visits are. "
            "Check that a person keeps one label at all visits, or give " + Message(Setting("rho"), "."),
        )
    if len(visits.sizes) == 1:
        raise IdentifiabilityError(
            "person",
            "there is only one person, so nothing shows how persons differ. Check the column of persons.",
        )
    if not curve.continuous and len(getattr(own, "eta", own.beta)) != times:
        raise InputError(
            "curve", f"it needs one value for each of the data's {times} times. Give it that many."
        )


def _distance(visits: Visits, curve: Curve) -> float:
    """Between the observed and the fitted counts of the points, on the scale of their square roots."""
    fitted = visits.by_point(visits.exposure) * np.exp(visits.curve_at_points(curve)[0])
    return float(((np.sqrt(fitted) - np.sqrt(visits.by_point(visits.count))) ** 2).sum())


def _lost(visits: Visits, curve: Curve) -> Array:
    """Which parameters the data cannot identify at the curve's values."""
    return inestimable_entries(visits.curve_at_points(curve)[1], np.eye(len(curve.beta)))


def _require_identifiable(visits: Visits, curve: Curve) -> None:
    lost = _lost(visits, curve)
    if lost.any():
        remedy = "Fit a curve with fewer parameters"
        if isinstance(own_curve(curve), Formula):
            remedy += ", and check that each covariate varies and is spelt like its column"
        raise IdentifiabilityError(
            "curve",
            f"these data, with {len(np.unique(visits.times))} distinct times, cannot identify "
            f"{checks.listed(np.array(curve.names)[lost])}. {remedy}.",
        )
