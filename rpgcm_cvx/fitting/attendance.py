"""Whether the persons who miss visits are like those who come, as the fit assumes."""

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array

# In standard errors. Counts are skewed, so this is wider than a normal test at 1 % would need.
_SELECTIVE = 3.0
# The mean of fewer visits is too rough to take the place of the curve.
_LEAST_VISITS = 10


def selection_of(visits: Visits, rates: Array) -> int:
    """1 if persons with fewer visits clearly count higher, −1 if lower, and else 0."""
    if not np.ptp(visits.sizes):
        return 0
    ratios = visits.count / (visits.exposure * rates[visits.point])
    levels = np.add.reduceat(ratios, visits.starts) / visits.sizes
    shares = (visits.sizes.mean() - visits.sizes) * (levels - levels.mean())
    return int(np.sign(shares.sum())) if shares.sum() ** 2 > _SELECTIVE**2 * (shares @ shares) else 0


def rates_of_those_present(visits: Visits, rates: Array, pool: Array) -> Array:
    """The points' mean ``rates``, moved to each pool's observed mean if attendance is selective.

    The curve then stands for everyone, and residuals relative to it would misstate how those who come vary.
    Otherwise it is the better centre, since the mean of whoever happens to come adds noise to every change.
    """
    if not selection_of(visits, rates):
        return rates
    of_visit, size = pool[visits.point], pool.max() + 1
    observed = np.bincount(of_visit, visits.count, size)
    fitted = np.bincount(of_visit, visits.exposure * rates[visits.point], size)
    reliable = (np.bincount(of_visit, minlength=size) >= _LEAST_VISITS) & (observed > 0)
    return rates * np.divide(observed, fitted, out=np.ones(size), where=reliable)[pool]
