"""The warning of a fit under the paper's model whose data call for more terms of variation."""

import numpy as np

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.equations import equations
from rpgcm_cvx.fitting.matching import Matcher, variances_under
from rpgcm_cvx.fitting.scoring import Estimate, orthonormal_change
from rpgcm_cvx.fitting.selection import supported_terms
from rpgcm_cvx.fitting.squares import Cells, sample_of, squares_of
from rpgcm_cvx.fitting.terms import Given
from rpgcm_cvx.fitting.variation_notes import AUTO, findings
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array

# A warning that nobody asked for needs more evidence than "auto" does: about 1 % for all terms together.
_TO_WARN = 9.0
# A study size that is off by a smaller factor is not worth a warning.
_MATERIAL = 1.1
# Enough to show a factor that matters, and few enough to cost a large fit nothing.
_MOST_VISITS = 5_000


def contradiction(
    visits: Visits,
    found: Estimate,
    rates: Array,
    given: Given,
    *,
    overturned: bool,
) -> list[str]:
    """The warning, if one is due. ``given`` are τ and ρ where the user fixed them."""
    sample = sample_of(visits, _MOST_VISITS)
    squares = squares_of(sample, rates, len(found.curve.beta))
    matcher = Matcher(squares.cells)
    terms = supported_terms(squares, matcher, _TO_WARN, overturned=overturned)
    if not terms:
        return []
    richer, used = matcher.best(terms), found.dispersion.given(*given)
    changes = by_lag(squares.cells, richer.variances / variances_under(squares.cells, used))
    parameters = _variances(sample, found, richer.dispersion) / _variances(sample, found, used)
    if np.abs(np.log([*changes, *parameters])).max() < np.log(_MATERIAL):
        return []
    worst = np.abs(np.log(parameters)).argmax()
    off = f"{parameters[worst]:.2g} times as many for {found.curve.names[worst]}"
    if changes:
        factors = " to ".join(dict.fromkeys(f"{factor:.2g}" for factor in sorted(changes)))
        off = f"{factors} times as many for a change between two visits, and {off}"
    return [
        f"The data contradict this fit's covariance: {findings(richer.dispersion, terms)}. So the persons "
        f"needed may be off: it may take {off}. Fit again with " + AUTO + "."
    ]


def by_lag(cells: Cells, ratios: Array) -> list[float]:
    """The mean of the ratios over the shortest and over the longest third of the lags."""
    if not cells.change.any():
        return []
    lags, weights, ratios = cells.lags, cells.weight[cells.change], ratios[cells.change]
    thirds = (lags <= lags.min() + np.ptp(lags) / 3, lags >= lags.max() - np.ptp(lags) / 3)
    return [float(np.average(ratios[third], weights=weights[third])) for third in thirds]


def _variances(visits: Visits, found: Estimate, dispersion: Dispersion) -> Array:
    """Of the parameters, if the visits had this dispersion."""
    eta, gradient = visits.curve_at_points(found.curve)
    change = orthonormal_change(gradient, visits.by_point(visits.exposure))
    information = equations(visits, np.exp(eta), gradient @ change, dispersion).information
    variances = (change @ np.linalg.pinv(information, hermitian=True) * change).sum(1)
    return np.maximum(variances, np.finfo(float).tiny)
