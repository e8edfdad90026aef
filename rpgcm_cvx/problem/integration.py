"""The matrix of the IMSE criterion: the curve's gradient, integrated over time."""

from functools import cache

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, is_continuous
from rpgcm_cvx.problem.landmarks import landmarks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: A panel is done when its halves agree with it to this share of the whole integral.
_TOLERANCE = 1e-13
#: Halvings, panels and numbers in their rows, beyond which the integral is taken not to settle.
_MOST_ROUNDS, _MOST_PANELS, _MOST_NUMBERS = 120, 4_000, 4_000_000
#: Panels shrink towards a landmark by these shares of the interval, so that some panel fits any feature.
_GRADING = 100.0 ** -np.arange(1, 6)
#: Squares of the rows, and sums of them, must stay finite.
_LARGEST_ROW = 1e130


def curve_rows(study: Study, interval: tuple[float, float] | None, *, on_mean_scale: bool) -> Array:
    """L with LᵀL = ∫ f fᵀ dt, or ∫ θ² f fᵀ dt on the mean scale.

    The rows are kept as they are and never squared, since f fᵀ would lose half the digits.
    """
    start, end = interval or (study.times[0], study.times[-1])
    if not is_continuous(study):
        inside = (study.times >= start) & (study.times <= end)
        if not inside.any():
            raise InputError("interval", "it holds none of the times, and the curve has no others. Widen it.")
        rows = _gradients(study, study.times, on_mean_scale)[inside]
    elif start == end:
        raise InputError("interval", "with a single time it is empty. Give a start and a later end.")
    else:
        rows = _integrate(study, start, end, on_mean_scale)
    if not rows.any():
        raise InputError("interval", "the curve does not depend on beta there. Choose another interval.")
    return rows.reshape(-1, rows.shape[-1])


def _integrate(study: Study, start: float, end: float, on_mean_scale: bool) -> Array:
    """Gauss-Legendre panels, halved until the halves agree with the whole.

    SciPy's adaptive rules return only the sum and call the curve point by point; this needs the nodes.
    """
    nodes, weights = _rule()
    # The study's own times show where the curve changes, which a long interval could otherwise hide.
    marks = study.times[np.linspace(0, len(study.times) - 1, 4).astype(int)]
    near = landmarks(study, start, end)[:, None] + (end - start) * np.concatenate([[0], _GRADING, -_GRADING])
    marks = np.append(marks, near)
    edges = np.unique([start, end, *marks[(marks > start) & (marks < end)]])
    left, width = edges[:-1], np.diff(edges)
    finished, finished_total = [], 0.0
    for _ in range(_MOST_ROUNDS):
        times = left[:, None, None] + width[:, None, None] * nodes
        rows = _gradients(study, times.ravel(), on_mean_scale)
        rows = (
            rows.reshape(*times.shape, *rows.shape[1:])
            * np.sqrt(width[:, None, None] * weights)[..., None, None]
        )
        rows = rows.reshape(len(left), 3, -1, rows.shape[-1])
        sums = rows.mT @ rows
        halves = sums[:, 1] + sums[:, 2]
        size = np.sqrt((finished_total + halves.sum(0)).diagonal())
        settled = (np.abs(halves - sums[:, 0]) <= _TOLERANCE * np.outer(size, size)).all((1, 2))
        finished.append(rows[settled, 1:].reshape(-1, rows.shape[-1]))
        if settled.all():
            return np.concatenate(finished)
        finished_total += halves[settled].sum(0)
        left, width = left[~settled], width[~settled] / 2
        left, width = np.concatenate([left, left + width]), np.concatenate([width, width])
        if len(left) * rows[0].size > _MOST_NUMBERS or len(left) > _MOST_PANELS:
            break
    raise InputError("interval", "the curve's variance has no stable integral over it. Choose a shorter one.")


@cache
def _rule() -> tuple[Array, Array]:
    """Nodes and weights on [0, 1], for the whole and for each half."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    return np.array([nodes / 2 + 0.5, nodes / 4 + 0.25, nodes / 4 + 0.75]), np.outer(
        [0.5, 0.25, 0.25], weights
    )


def _gradients(study: Study, times: Array, on_mean_scale: bool) -> Array:
    """(times, groups, parameters), each group scaled by the root of its share."""
    parts = []
    with np.errstate(all="ignore"):
        for group in groups_of(study):
            eta, gradient = study.curve.evaluate(times, group.covariates)
            parts.append(group.share**0.5 * gradient * (np.exp(eta)[:, None] if on_mean_scale else 1))
    rows = np.stack(parts, 1)
    usable = (np.abs(rows) < _LARGEST_ROW).all((1, 2))
    if not usable.all():
        time = times[usable.argmin()]
        raise InputError(
            "interval", f"the curve is not finite at time {time:.6g}. Choose a shorter interval."
        )
    return rows
