"""The times at which a curve may have a kink or a narrow feature, which quadrature must not step over.

A feature of a formula sits where the argument of one of its functions crosses zero or turns round. Those
arguments vary far more gently than the result: a spike of exp(−((t − 276)/0.1)²) has a straight line inside.
"""

import numpy as np

from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.counted import Level, Plateau, Trend
from rpgcm_cvx.model.curves import Polynomial, Saturation
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.spec.checks import Array

#: Points at which the arguments are first compared. Each landmark found joins them.
_GRID = 513
#: A bracket is cut into this many parts, this many times, which takes it down to the last digit.
_PARTS, _CUTS = 32, 10
#: Each round finds the features that lie one level deeper in the formula.
_MOST_ROUNDS = 5
#: With more than this the formula oscillates, which adaptive quadrature notices by itself.
_MOST_LANDMARKS = 150
#: Landmarks closer than this share of the interval are one.
_SAME = 1e-13
#: A saturation curve that settles within less than this share of the interval could be stepped over.
_ABRUPT = 1e-3


def landmarks(study: Study, start: float, end: float) -> Array:
    """The landmarks from ``start`` to ``end``. For a user's own class of curve, only its times are known."""
    curve, ends = own_curve(study.curve), np.array([start, end])
    if isinstance(curve, Saturation | Plateau):
        return ends if abs(curve.beta[2]) * (end - start) * _ABRUPT > 1 else ends[:0]
    if isinstance(curve, Polynomial | Level | Trend) or (isinstance(curve, Formula) and not curve.bends):
        return ends[:0]
    if not isinstance(curve, Formula):
        times = study.times[:: -(-len(study.times) // _MOST_LANDMARKS)]
        return times[(times >= start) & (times <= end)]
    found, even = ends, np.linspace(start, end, _GRID)
    for _ in range(_MOST_ROUNDS):
        before, grid = len(found), np.union1d(even, found)
        found = np.sort(np.concatenate([found, _crossings(study, curve, grid)]))
        found = found[np.diff(found, prepend=-np.inf) > _SAME * (end - start)]
        if len(found) == before or len(found) > _MOST_LANDMARKS:
            break
    return found[:: -(-len(found) // _MOST_LANDMARKS)]


def _crossings(study: Study, curve: Formula, grid: Array) -> Array:
    def signs(times: Array) -> Array:
        rows = [row for group in groups_of(study) for row in curve.arguments(times, group.covariates)]
        return np.array(rows) > 0

    on_grid = signs(grid)
    argument, cell = (part[: 4 * _MOST_LANDMARKS] for part in np.nonzero(on_grid[:, 1:] != on_grid[:, :-1]))
    low, high, each = grid[cell], grid[cell + 1], np.arange(len(cell))
    for _ in range(_CUTS if len(cell) else 0):
        points = np.linspace(low, high, _PARTS + 1, axis=-1)
        inside = signs(points.ravel()).reshape(-1, *points.shape)[argument, each]
        changed = np.maximum((inside != inside[:, :1]).argmax(-1), 1)
        low, high = points[each, changed - 1], points[each, changed]
    return high
