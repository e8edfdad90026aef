"""How far the true variances may lie from a pilot's estimates.

Each person adds a share to an estimate, and the limits come from those shares. Nothing is refitted.
"""

from collections.abc import Collection

import numpy as np

from rpgcm_cvx.fitting.bootstrap import upper_limit
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.intervals import half_width
from rpgcm_cvx.fitting.matching import derivatives, variances_under
from rpgcm_cvx.fitting.squares import Squares
from rpgcm_cvx.spec.checks import Array

Interval = tuple[float, float]
# Of the shapes tried in simulation, this one came nearest to 95 % for τ and ρ alike.
_SHORTER_BELOW = 0.15
_STEPS = 10_000


def at_upper_limits(squares: Squares, shape: Dispersion, least: Dispersion, assurance: float) -> Dispersion:
    """``shape``, with the variances of a change and of a person's level at their upper limits.

    All that varies within a person is multiplied by one factor, so that every change in every plan grows by
    it. The lasting part then makes up what the level still lacks. Neither falls below that of ``least``.
    """
    single, cells = squares.single, squares.cells
    model, factor = variances_under(single, shape), 1.0
    if single.change.any():
        weight, ratios = single.weight * single.change, single.observed / model
        shortfall = variances_under(cells, least) / variances_under(cells, shape)
        factor = max(
            _upper_factor(squares.by_person(weight * ratios), squares.by_person(weight), assurance),
            _of_longest_changes(squares, ratios, assurance),
            float(shortfall[cells.change].max()),
        )
    expected = _of_levels(squares, model)
    found, floor = (_of_levels(squares, each) for each in (single.observed, variances_under(single, least)))
    level = max(
        _upper_factor(found / expected, np.ones(len(found)), assurance), float(np.mean(floor / expected))
    )
    lasting = factor * shape.lasting + (level - factor) / np.mean(1 / expected)
    return shape._replace(
        lasting=max(float(lasting), shape.lasting),
        passing=factor * shape.passing,
        phi=factor * shape.phi,
        fading=factor * shape.fading,
        slope_sd=factor**0.5 * shape.slope_sd,
    )


def tau_and_rho_intervals(
    squares: Squares, dispersion: Dispersion, terms: Collection[str]
) -> tuple[Interval, Interval]:
    """95 % intervals.

    Where the means are alike, φ and the passing part trade off, and to first order without end. But neither
    can be negative, so no more than all of one can go to the other.
    """
    tau, rho = _to_first_order(squares, dispersion, terms)
    if "phi" not in terms:
        return tau, rho
    (low, high), (least, _) = _to_first_order(squares, dispersion, set(terms) - {"phi"})
    total = sum(dispersion.parts)
    noise = dispersion.phi * float(squares.single.noise[~squares.single.change].mean())
    bounded = (max(tau[0], low - dispersion.passing), min(tau[1], high + noise))
    return bounded, (max(rho[0], least * total / (total + noise)), rho[1])


def _to_first_order(
    squares: Squares, dispersion: Dispersion, terms: Collection[str]
) -> tuple[Interval, Interval]:
    """From each person's influence on the matching of the squares."""
    single = squares.single
    model, columns = variances_under(single, dispersion), derivatives(single, dispersion, terms)
    columns = columns / model[:, None]
    excess = single.weight * (_free_of_the_level(squares, dispersion, model) / model - 1)
    scores = np.array([squares.by_person(excess * column) for column in columns.T])
    information = columns.T @ (single.weight[:, None] * columns)
    # A term that the fit lacks has a column of zeros.
    scale = 1 / np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), np.inf))[:, None]
    inverse = np.linalg.pinv(scale * information * scale.T, rcond=1e-12, hermitian=True)
    persons = scores.shape[1]
    lasting, passing, fading = (scale * inverse @ (scale * scores))[:3] * persons
    shared = dispersion.lasting + dispersion.fading + _centred(lasting + fading)
    passing = dispersion.passing + _centred(passing)
    tau, down, up = _reach(shared + passing)
    # Where τ may be 0, nothing varies that could be correlated.
    return (max(tau - down, 0.0), tau + up), _of_the_share(shared, passing) if tau > down else (0.0, 1.0)


def _reach(shares: Array) -> tuple[float, float, float]:
    """The mean of the persons' shares of a variance, and how far its interval reaches down and up.

    A variance's standard error grows with the variance, so the interval is longer above than below.
    """
    mean = float(shares.mean())
    margin = float(half_width(shares.std(ddof=1) / np.sqrt(len(shares)), len(shares) - 2))
    relative = margin / mean if margin < mean else 1.0
    return mean, margin * (1 - _SHORTER_BELOW * relative), margin * (1 + relative)


def _of_the_share(shared: Array, passing: Array) -> Interval:
    """The ρ at which (1 − ρ)·shared − ρ·passing may be 0. The two reaches add up as standard errors do."""
    (first, first_down, first_up), (second, second_down, second_up) = _reach(shared), _reach(passing)
    correlation = np.mean(_centred(shared) * _centred(passing)) / (shared.std() * passing.std() or 1)
    rho = np.append(np.linspace(0, 1, _STEPS + 1), first / (first + second))

    def reach(of_shared: float, of_passing: float) -> Array:
        one, other = (1 - rho) * of_shared, rho * of_passing
        return np.sqrt(np.abs(one**2 + other**2 - 2 * correlation * one * other))

    difference = (1 - rho) * first - rho * second
    allowed = (difference <= reach(first_down, second_up)) & (-difference <= reach(first_up, second_down))
    allowed[-1] = True
    return max(float(rho[allowed].min()), 0.0), min(float(rho[allowed].max()), 1.0)


def _of_longest_changes(squares: Squares, ratios: Array, assurance: float) -> float:
    """The χ² limit for each person's longest change. Most studies rest on it, and the model may miss it.

    One square a person is too few to resample where tails are long, so those are left to the pooled limit.
    """
    from scipy.special import chdtri

    lags = squares.single.place * squares.single.change
    longest = np.zeros(squares.person.max() + 1)
    np.maximum.at(longest, squares.person, lags)
    chosen = ratios[squares.single.change & (lags == longest[squares.person])]
    return float(chosen.sum() / chdtri(len(chosen), assurance))


def _of_levels(squares: Squares, values: Array) -> Array:
    """The square of each person's mean residual: their visits' mean square, less half of the changes'."""
    single = squares.single
    of_visits, of_changes = (
        squares.by_person(single.weight * values * x) for x in (~single.change, single.change)
    )
    # In a long series only some pairs are taken, and the difference is then not exact.
    level = np.maximum(of_visits - of_changes / 2, np.finfo(float).eps * of_visits)
    return level / squares.by_person(~single.change)


def _free_of_the_level(squares: Squares, dispersion: Dispersion, model: Array) -> Array:
    """The squares, less what each person takes from all of them by raising the fitted mean."""
    visits = len(squares.residual)
    own = np.bincount(squares.person[:visits], squares.residual)
    rise = (own - own.mean()) * len(own) / visits
    return squares.single.observed - rise[squares.person] * (
        2 * model - dispersion.phi * squares.single.noise
    )


def _upper_factor(observed: Array, expected: Array, assurance: float) -> float:
    """By which a variance must grow. A model that is above the data anyway still gets its margin."""
    ratio = observed.sum() / expected.sum()
    if not ratio > 0:
        return 1.0
    return max(upper_limit(observed, expected, assurance) / min(float(ratio), 1), 1.0)


def _centred(values: Array) -> Array:
    return values - values.mean()
