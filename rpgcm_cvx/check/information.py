"""The information M(u), and planes above g(u) = tr(XᵀM(u)X).

Persons who are seen up to some time have the information Fᵀ(diag(1/u) + K)⁻¹F over the times until then,
and M is the sum of these, weighted by their shares. With Y = FX, each such pattern adds to g

    the minimum over A of  Σ u_j ‖y_j − (KA)_j‖² + tr(AᵀKA).

Fixing any A gives a plane above g, and the best A at ū gives the tangent plane there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, diagonal, dot, identity, weighted_product
from rpgcm_cvx.check.scenario import Group, Scenario

#: g(u) ≤ constant + Σ slopes[j] · u_j, for every u ≥ 0 that is zero at the times left out.
Plane = tuple[arb, dict[int, arb]]


class _Visit(NamedTuple):
    """A time's rows of Y and Z, less what the fading part of the earlier visits predicts of them."""

    time: int
    y: Vector
    z: Vector
    weight: arb  #: 1 / (1/u + variance)
    kept: arb  #: weight / u
    variance: arb  #: of the fading part, given the earlier visits
    correlation: arb  #: of the fading part, with the next visit


def information(scenario: Scenario, u: Sequence[Vector]) -> arb_mat:
    """M, for a list of u for each group."""
    total = arb_mat(scenario.size, scenario.size)
    for group, own in zip(scenario.groups, u, strict=True):
        times = [j for j, x in enumerate(own) if not x.is_zero()]
        rows = [group.gradient[j] for j in times]
        if times and scenario.dense:
            for count, share, _, solution in _solutions(scenario, group, own, times, rows):
                total += arb_mat(rows[:count]).transpose() * solution * share
        elif times:
            visits = _filtered(scenario, own, times, rows)
            rows = [visit.y for visit in visits]
            total += weighted_product(rows, [group.presence[x.time] * x.weight for x in visits], rows)
            for _, share, cross, effects in _effects(group, visits):
                total -= cross.transpose() * effects * share
    return total


def plane_from_centres(
    scenario: Scenario, group: Group, factor: arb_mat, centres: dict[int, Vector], times: Sequence[int]
) -> Plane:
    """Where K = r·11ᵀ, KA has one row c, the pattern's centre, and tr(AᵀKA) = ‖c‖²/r.

    A pattern takes the centre of its own last visit, or else of the next one that has a centre.
    """
    centre = sums = [ZERO] * factor.ncols()
    squares, later, slopes = ZERO, ZERO, {}
    wanted = dict(zip(times, _points(group, factor, times), strict=True))
    for j in sorted({*times, *centres}, reverse=True):
        centre, share, later = centres.get(j, centre), group.presence[j] - later, group.presence[j]
        if not share.is_zero():
            sums = [total + share * x for total, x in zip(sums, centre, strict=True)]
            squares += share * dot(centre, centre)
        if j in wanted:
            point = wanted[j]
            slopes[j] = (later * dot(point, point) - 2 * dot(point, sums) + squares).upper()
    return ZERO if squares.is_zero() else squares / scenario.level, slopes


def tangent_plane(
    scenario: Scenario, group: Group, factor: arb_mat, u: Vector, times: Sequence[int]
) -> Plane:
    """The plane that touches one group's part of g at u ≥ 0."""
    times = sorted({*times, *(j for j, x in enumerate(u) if not x.is_zero())})
    if not times:
        return ZERO, {}
    touch = _dense_tangent if scenario.dense else _filtered_tangent
    height, slopes = touch(scenario, group, u, times, _points(group, factor, times))
    return height - sum(slopes[j] * u[j] for j in times), {j: x.upper() for j, x in slopes.items()}


def mean_pulls(scenario: Scenario, group: Group, factor: arb_mat, u: Vector) -> dict[int, Vector]:
    """The rows of the best A at u, summed over the patterns with their shares. K must not be dense."""
    times = [j for j, x in enumerate(u) if not x.is_zero()]
    if not times:
        return {}
    visits = _filtered(scenario, u, times, _points(group, factor, times))
    leaving = {count: effects * share for count, share, _, effects in _effects(group, visits)}
    staying, later, pulls = arb_mat(len(visits[0].z), factor.ncols()), arb_mat(1, factor.ncols()), {}
    for count in range(len(visits), 0, -1):
        if count in leaving:
            staying += leaving[count]
        time, y, z, weight, kept, variance, correlation = visits[count - 1]
        news = arb_mat([y]) * group.presence[time] - arb_mat([z]) * staying
        pulls[time] = ((news - later * (correlation * variance)) * weight).entries()
        later = news * weight + later * (correlation * kept)
    return pulls


def _points(group: Group, factor: arb_mat, times: Sequence[int]) -> list[Vector]:
    return (arb_mat([group.gradient[j] for j in times]) * factor).tolist() if times else []


def _patterns(group: Group, times: Sequence[int]) -> Iterator[tuple[int, arb]]:
    """How many of the times each pattern is seen at, and its share."""
    presence = [*(group.presence[j] for j in times), ZERO]
    for count in range(1, len(presence)):
        if not (share := presence[count - 1] - presence[count]).is_zero():
            yield count, share


def _filtered(scenario: Scenario, u: Vector, times: Sequence[int], rows: Sequence[Vector]) -> list[_Visit]:
    """A Kalman filter for the fading part. Each step contracts, so that the balls do not grow."""
    if scenario.fading.is_zero():
        return [
            _Visit(j, row, scenario.loadings[j], u[j], ONE, ZERO, ZERO)
            for j, row in zip(times, rows, strict=True)
        ]
    width, visits = len(rows[0]), []
    variance, expected = scenario.fading, [ZERO] * (width + len(scenario.loadings[0]))
    for j, following, row in zip(times, [*times[1:], times[-1]], rows, strict=True):
        pairs = list(zip([*row, *scenario.loadings[j]], expected, strict=True))
        kept, correlation = 1 / (1 + variance * u[j]), scenario.correlation(j, following)
        news = [seen - old for seen, old in pairs]
        visits.append(_Visit(j, news[:width], news[width:], u[j] * kept, kept, variance, correlation))
        old_share, new_share, square = correlation * kept, correlation * (1 - kept), correlation * correlation
        expected = [old_share * old + new_share * seen for seen, old in pairs]
        variance = square / (1 / variance + u[j]) + scenario.fading * (1 - square)
    return visits


def _effects(group: Group, visits: Sequence[_Visit]) -> Iterator[tuple[int, arb, arb_mat, arb_mat]]:
    """For each pattern also C = Σ weight · z yᵀ, and the effects γ = (I + Σ weight · z zᵀ)⁻¹C of Z."""
    size, done = len(visits[0].z), 0
    squares, cross = identity(size), arb_mat(size, len(visits[0].y))
    for count, share in _patterns(group, [visit.time for visit in visits]):
        _, y, z, weights, *_ = zip(*visits[done:count], strict=True)
        squares, cross = squares + weighted_product(z, weights, z), cross + weighted_product(z, weights, y)
        done = count
        yield count, share, cross, squares.solve(cross, nonstop=True)


def _filtered_tangent(
    scenario: Scenario, group: Group, u: Vector, times: Sequence[int], points: Sequence[Vector]
) -> Plane:
    """g(u) and its slopes, by the smoother that runs backwards.

    In one pattern, a visit has the news e = y − zγ and the residual kept · (e − correlation · variance · r),
    after which r becomes weight · e + correlation · kept · r. The slope is the sum of the patterns' squared
    residuals. With e = (y, z)·Ξ, that needs only the patterns' sums of ΞΞᵀ, Ξrᵀ and rrᵀ.
    """
    visits, width = _filtered(scenario, u, times, points), len(points[0])
    leaving = {count: (share, effects) for count, share, _, effects in _effects(group, visits)}
    size, unit = width + len(visits[0].z), identity(width).tolist()
    moments, cross, squares, height, slopes = arb_mat(size, size), arb_mat(1, size), ZERO, ZERO, {}
    for count in range(len(visits), 0, -1):
        if count in leaving:
            share, effects = leaving[count]
            stacked = arb_mat(unit + (-effects).tolist())
            moments += stacked * stacked.transpose() * share
            height += (effects * effects.transpose()).trace() * share
        time, y, z, weight, kept, variance, correlation = visits[count - 1]
        column = arb_mat(size, 1, [*y, *z])
        spread = column.transpose() * moments
        own, mixed = (spread * column)[0, 0], 2 * (cross * column)[0, 0]
        pull, carry = correlation * variance, correlation * kept
        slopes[time] = kept * kept * (own - pull * mixed + pull * pull * squares)
        height += weight * own
        squares = weight * (weight * own + carry * mixed) + carry * carry * squares
        cross = spread * weight + cross * carry
    return height, slopes


def _solutions(
    scenario: Scenario, group: Group, u: Vector, times: Sequence[int], rows: Sequence[Vector]
) -> Iterator[tuple[int, arb, arb_mat, arb_mat]]:
    """For each pattern also K and A = (diag(1/u) + K)⁻¹Y, written so that u may be zero."""
    for count, share in _patterns(group, times):
        covariance = arb_mat(scenario.covariance(times[:count]))
        root = diagonal([u[j].sqrt() for j in times[:count]])
        system = identity(count) + root * covariance * root
        yield count, share, covariance, root * system.solve(root * arb_mat(rows[:count]), nonstop=True)


def _dense_tangent(
    scenario: Scenario, group: Group, u: Vector, times: Sequence[int], points: Sequence[Vector]
) -> Plane:
    height, slopes = ZERO, dict.fromkeys(times, ZERO)
    for count, share, covariance, solution in _solutions(scenario, group, u, times, points):
        seen = arb_mat(points[:count])
        height += share * dot(seen.entries(), solution.entries())
        for j, residual in zip(times, (seen - covariance * solution).tolist(), strict=False):
            slopes[j] += share * dot(residual, residual)
    return height, slopes
