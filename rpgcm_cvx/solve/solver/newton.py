"""The best weights, by Newton's method with NumPy alone.

    maximise  objective(w)  over a region that has room inside its inequalities (``reduced``)

Active-set steps from the start settle most smooth problems. Otherwise the interior-point method follows
the central path, which shows the face of the region that holds the optimum, and a crossover to that face
makes the zeros exact. Of very many goals, most are left out until they matter.
``docs/contributing/mathematics.md`` has the details under "Newton's method".
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.certificate import TOLERANCE, own_evidence, score_of
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.solve.solver.active_set import newton_steps, warmed_up
from rpgcm_cvx.solve.solver.barrier import NOISE, FeasibleSets
from rpgcm_cvx.solve.solver.best_so_far import BestSoFar
from rpgcm_cvx.solve.solver.interior import MET, Progress, interior_point
from rpgcm_cvx.spec.checks import Array

#: The gap at which the path ends, as a share of how much the objective changes with the weights at all.
#: At a kink, round-off stops it sooner, and the tolerance is wider too.
_SMOOTH_GAP, _KINK_GAP = 0.01 * TOLERANCE, 30 * TOLERANCE
_SMOOTH_STEPS, _KINK_STEPS = 100, 300
#: The path starts at least this share of a weight's range away from each end of it.
_INSIDE = 1e-7
#: On the path, a limit's slack times its dual is tiny, and at the optimum one of the two is zero. A limit
#: counts as active if the slack is less than this many times the dual: a bold guess, then a cautious one.
_BOLDNESS = (1.0, 1e-4)
#: At the bold guess, a goal with less than this share of the largest weight does not bind.
_IDLE_GOAL = 1e-5
#: From this many times on, a start from every fourth time costs less than the guesses that it saves.
_FINE_GRID, _COARSER = 400, 4
#: From this many goals × times on, a few rounds with few goals cost less than one with all.
_MANY_GOALS = 10_000
#: With fading, a goal costs at least so many times as much.
_FADING_COST = 4
#: Goals that a round adds. With these, three to five rounds are usual.
_NEW_GOALS, _MOST_ROUNDS = 12, 10


def newton(best: BestSoFar, start: Array, multipliers: Array | None = None) -> bool:
    """Improve ``best`` from ``start``. Returns whether the answer is settled."""
    with np.errstate(all="ignore"):
        return any(best.offer(evidence) for evidence in _candidates(best, start, multipliers))


def _candidates(best: BestSoFar, start: Array, multipliers: Array | None) -> Iterator[Evidence | None]:
    objective, region = best.objective, best.region
    if not (region.lower < region.upper).any():
        yield own_evidence(objective, region.lower, np.zeros(len(region.rows)))
        return
    if objective.smooth:
        if multipliers is None and region.is_simplex:
            start = _good_start(objective, region)
        yield newton_steps(objective, region, start, multipliers, best.deadline)
        if time.monotonic() > best.deadline and best.answer():
            return
    goals, cost = objective.terms.goals, len(region.times) * (_FADING_COST if objective.model.fades else 1)
    if goals > 4 * _NEW_GOALS and goals * cost >= _MANY_GOALS:
        yield from _with_few_goals(best)
    yield from _along_the_path(best)


def _with_few_goals(best: BestSoFar) -> Iterator[Evidence]:
    """Constraint generation: solve for some goals, add some that the answer neglects, and solve again.

    A bound for fewer goals holds for all of them.
    """
    objective, region, terms = best.objective, best.region, best.objective.terms
    others = own_evidence(objective, region.centre(), np.zeros(len(region.rows))).witness
    kept = np.arange(terms.count) >= terms.goals
    weights, reached = region.centre(), np.inf
    for _ in range(_MOST_ROUNDS):
        values = terms.means(objective.by_entry(weights))[: terms.goals]
        neglected = np.flatnonzero((values < reached) & ~kept[: terms.goals])
        if not len(neglected):
            return
        # The worst are much alike, so take some from all ranks.
        ranks = np.linspace(0, len(neglected) - 1, _NEW_GOALS).astype(int)
        kept[neglected[values[neglected].argsort()][ranks]] = True
        entries, fewer = objective.only(kept)
        few = BestSoFar(fewer, region, best.deadline)
        any(map(few.offer, _along_the_path(few)))
        if (answer := few.answer()) is None:
            return
        yield _for_all_entries(answer.evidence, entries, others)
        weights, reached = answer.evidence.weights, answer.score.log_phi


def _along_the_path(best: BestSoFar) -> Iterator[Evidence | None]:
    objective, region = best.objective, best.region
    weights, witness, duals = follow_path(objective, region, 1, best.deadline)
    inside = Evidence(weights[0], weights[0], witness[0])
    for boldness in _BOLDNESS:
        if time.monotonic() < best.deadline:
            yield from _crossover(best, inside, _face(region, inside.weights, duals[0], boldness), boldness)
    yield inside


def _good_start(objective: Objective, region: Region) -> Array:
    """For a problem without constraints. On a fine grid with fading, it comes from a coarser grid.

    There neighbouring times are so alike that each active-set guess moves the edge of a gap by one time.
    """
    count = len(region.times)
    if not objective.model.fades or count < _FINE_GRID:
        return warmed_up(objective, region.centre())
    kept = np.linspace(0, count - 1, count // _COARSER).round().astype(int)
    coarse, simplex = objective.at(kept), region.at(kept)
    found = newton_steps(coarse, simplex, _good_start(coarse, simplex))
    weights = np.interp(np.arange(count), kept, simplex.centre() if found is None else found.weights)
    return weights / weights.sum()


def _crossover(best: BestSoFar, inside: Evidence, face: Region, boldness: float) -> Iterator[Evidence | None]:
    """Solve again without the times and terms that do not matter, since each of them blunts the path."""
    terms = best.objective.terms
    shares = terms.totals(inside.witness.probabilities)
    entries, fewer = best.objective.only(shares > _IDLE_GOAL * boldness**0.5 * shares[: terms.goals].max())
    witness = inside.witness
    if fewer.terms.count == 1 and (fewer.smooth or score_of(fewer, inside.weights).tolerance == TOLERANCE):
        polished = newton_steps(
            fewer, face, np.clip(inside.weights, face.lower, face.upper), witness.multipliers
        )
        if polished is not None:
            yield _for_all_entries(polished, entries, witness)
            # At a singular optimum the polished weights give a poor witness, but the path's is good.
            yield replace(inside, weights=polished.weights)
            freed = newton_steps(fewer, best.region, polished.weights, polished.witness.multipliers)
            yield freed and _for_all_entries(freed, entries, witness)
    if not best.objective.smooth:
        if np.count_nonzero(face.lower < face.upper) == 1:
            # The total settles the one free weight, so the face is a point with no inside for a path.
            yield replace(inside, weights=face.centre())
        weights, found, _ = follow_path(fewer, face, 1, best.deadline)
        yield _for_all_entries(Evidence(weights[0], weights[0], found[0]), entries, witness)


def _for_all_entries(evidence: Evidence, entries: Array, others: Witness) -> Evidence:
    """Evidence for some ``entries``, filled up with the ``others`` at no weight."""
    found, factor, contact = evidence.witness, others.factor.copy(), others.contact.copy()
    probabilities = np.zeros_like(others.probabilities)
    factor[entries], contact[entries], probabilities[entries] = (
        found.factor,
        found.contact,
        found.probabilities,
    )
    return replace(evidence, witness=Witness(factor, contact, probabilities, found.multipliers))


def follow_path(
    objective: Objective, region: Region, count: int, deadline: float = np.inf
) -> tuple[Array, Witness, Array]:
    """Interior solutions of ``count`` problems on one region: weights, witnesses and the limits' duals.

    Each weight is a mixture of the two ends of its range. The duals (N, J, 2) are those of the upper and
    the lower limit, for the whole range and relative to the largest multiplier.
    """
    ends, room = np.stack([region.lower, region.upper], -1), region.upper - region.lower
    free = room > 0
    upward = np.clip((region.centre() - region.lower) / np.where(free, room, 1), _INSIDE, 1 - _INSIDE) * free
    live, rows = np.stack([np.ones_like(free), free], -1), ends[..., None] * region.rows.T[:, None, :]
    arrays = (ends, live, rows, region.bounds, region.equal, np.stack([1 - upward, upward], -1))
    *sets, start = (np.broadcast_to(array, (count, *array.shape)) for array in arrays)
    gap, steps = (_SMOOTH_GAP, _SMOOTH_STEPS) if objective.smooth else (_KINK_GAP, _KINK_STEPS)

    def finished(progress: Progress) -> Array:
        close = progress.upper - progress.lower < np.maximum(gap * progress.scale, 0.1 * NOISE)
        return (progress.miss < MET) & (close | (time.monotonic() > deadline))

    solution = interior_point(objective, FeasibleSets(*sets), start, finished, steps)
    weights = np.clip((solution.shares * ends).sum(-1), region.lower, region.upper)
    largest = np.abs(solution.witness.multipliers).max(-1)[:, None, None] + 1e-300
    return weights, solution.witness, solution.shortfalls / largest


def _face(region: Region, weights: Array, duals: Array, boldness: float) -> Region:
    """The region with each weight fixed whose limit is taken to be active."""
    room = region.upper - region.lower
    reach = boldness * np.maximum(duals, _INSIDE * room[:, None]) / len(room)
    at_lower = (weights - region.lower) * room < reach[:, 1]
    at_upper = ((region.upper - weights) * room < reach[:, 0]) & ~at_lower & (region.upper < 1)
    return region.fixed(at_lower, at_upper)
