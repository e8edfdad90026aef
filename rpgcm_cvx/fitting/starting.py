"""Starting values for the scoring, from weighted least squares on the logs of the observed means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.scoring import regression, usable
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve, Saturation
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

_MOST_POINTS = 2_000
_MOST_STARTS = 3
_TRIES = 200
_LOCAL_FITS = 6


class _Target(NamedTuple):
    times: Array
    covariates: dict[str, Array]
    logs: Array
    weights: Array


def starting_curves(visits: Visits, curve: Curve) -> list[Curve]:
    """``curve`` at values near the data, best first. Of its own values only a formula's are tried."""
    counts, exposure = visits.by_point(visits.count), visits.by_point(visits.exposure)
    # Half a count at the overall rate keeps the log of an empty point finite.
    logs = np.log((counts + 0.5) / (exposure + 0.5 * exposure.sum() / counts.sum()))
    weights = counts + 0.5
    some = np.unique(np.linspace(0, len(logs) - 1, _MOST_POINTS).round().astype(int))
    covariates = {name: values[some] for name, values in visits.covariates.items()}
    target = _Target(visits.times[some], covariates, logs[some], weights[some])
    with np.errstate(all="ignore"):
        if isinstance(curve, Saturation):
            candidates = _over_speeds(target)
        elif isinstance(curve, Formula):
            candidates = _over_starts(curve, target)
        else:
            eta, gradient = visits.curve_at_points(curve.with_beta(0 * curve.beta))
            candidates = [regression(gradient, logs - eta, weights)] if usable(eta, gradient) else []
    curves = (curve.with_beta(beta) for beta in candidates if np.isfinite(beta).all())
    starts = [each for each in curves if usable(*visits.curve_at_points(each))]
    if starts:
        return starts[:_MOST_STARTS]
    columns = checks.listed(map(checks.shown, curve.covariates))
    clash = f" The formula takes {columns} from the table; rename any that is meant as a parameter."
    raise InputError(
        "curve",
        "no values were found at which it and its gradient are finite at every visit. Count the time from "
        "the first visit, in a larger unit; for a formula, check logs and divisions, "
        "and give starting values." + clash * bool(columns),
    )


def _over_speeds(target: _Target) -> list[Array]:
    """At a fixed speed the curve is linear, so the speeds can be searched one by one.

    The scoring cannot pass through speed 0, where top and gain are infinite, so each sign gets a start.
    """
    times = np.unique(target.times)
    elapsed = target.times - times[0]
    span = times[-1] - times[0] or 1.0
    soon = max(times[min(1, len(times) - 1)] - times[0], span / 1_000)
    tried = []
    for speed in [*np.geomspace(0.05 / span, 4 / soon, 25), *-np.geomspace(0.05 / span, 5 / span, 10)]:
        columns = np.stack([np.ones(len(elapsed)), -np.exp(-speed * elapsed)], 1)
        if np.isfinite(columns).all():
            top, gain = regression(columns, target.logs, target.weights)
            loss = target.weights @ (columns @ [top, gain] - target.logs) ** 2
            tried.append((loss, np.array([top, gain * np.exp(speed * times[0]), speed])))
    best: dict[bool, Array] = {}
    for _, beta in sorted(tried, key=lambda pair: pair[0]):
        best.setdefault(beta[2] > 0, beta)
    return list(best.values())


def _over_starts(curve: Formula, target: _Target) -> list[Array]:
    """Local fits from the user's values and from the best of many on the scales of the data. Best first."""
    rng, size, roots = np.random.default_rng(0), len(curve.beta), np.sqrt(target.weights)

    def evaluate(beta: Array) -> tuple[Array, Array]:
        return curve.with_beta(beta).evaluate(target.times, target.covariates)

    def residuals(beta: Array) -> Array:
        eta, gradient = evaluate(beta)
        return roots * (eta - target.logs if usable(eta, gradient) else np.inf)

    def completed(beta: Array) -> Array:
        """With the parameters that enter linearly at their best, which leaves few to be guessed."""
        beta = np.where(linear, 0, beta)
        eta, gradient = evaluate(beta)
        if linear.any() and np.isfinite(eta).all() and usable(0 * eta, gradient):
            beta[linear] = regression(gradient[:, linear], target.logs - eta, target.weights)
        return beta if np.isfinite(beta).all() else curve.beta

    span = np.ptp(target.times) or 1.0
    linear = linear_parameters(evaluate, rng.uniform(0.5, 1, (2, size)) / max(np.abs(target.times).max(), 1))
    if linear.all():
        return [completed(curve.beta)]

    from scipy.optimize import least_squares

    scales = rng.choice([1, 2 / span, span / 2, np.exp(target.logs.mean())], (_TRIES, size))
    guesses = scales * rng.choice([1, -1], scales.shape, p=[0.8, 0.2]) * rng.lognormal(0, 0.7, scales.shape)
    others = sorted(map(completed, guesses), key=lambda beta: np.sum(residuals(beta) ** 2))
    tried: list[tuple[float, Array]] = []
    for start in [curve.beta, *others[:_LOCAL_FITS]]:
        try:
            found = least_squares(
                residuals, start, lambda beta: roots[:, None] * evaluate(beta)[1], x_scale="jac", max_nfev=60
            )
        except (ValueError, np.linalg.LinAlgError):
            continue
        # Mirror images fit equally well; the one next to the user's values is the one they mean.
        tried.append((found.cost if start is curve.beta else 1.01 * found.cost + 1e-6, found.x))
    return [beta for _, beta in sorted(tried, key=lambda pair: pair[0])]


def linear_parameters(evaluate: Callable[[Array], tuple[Array, Array]], probes: Array) -> Array:
    """Parameters in which the curve is jointly linear: moving them leaves their own gradient as it is."""
    gradient, linear = evaluate(probes[0])[1], np.zeros(probes.shape[1], bool)
    for index in range(len(linear)):
        linear[index] = True
        moved = evaluate(probes[0] - 7 * linear * probes[1])[1]
        linear[index] = np.array_equal(gradient[:, linear], moved[:, linear])
    return linear
