"""With fading and few visits, a tighter bound from the same witness: a longest path through the visits.

A tangent plane fixes the course of the fading part, and pays for its *energy* at all times. A plan pays only
for the course as its own visits see it. So the bound may fall by the energy *lost* between each two
consecutive visits, and dynamic programming finds the visits that lose least.
``docs/contributing/search.md`` derives it.
Axes: N witnesses, J times, U usable times, C columns (entries, groups and rows of L).
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.fading import recurrence
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.bounds import ROUNDING
from rpgcm_cvx.proof.courses import CourseWitness
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.spec.checks import Array

#: More visits than this follow the course so closely that little is lost.
_MOST_VISITS = 12
#: The table of losses grows with the square of the open times, and past this costs more than it saves.
MOST_TIMES = 400


class Paths(NamedTuple):
    """The largest sum of terms less losses."""

    longest: Array  #: (N,)
    through: Array  #: among the paths that visit each time, (N, J)


def is_markov(problem: Problem) -> bool:
    """Whether some part fades, and no matrix of the user's keeps the checker from following paths."""
    studies = scenarios_of(problem.study)
    own_matrix = any(x.variation is not None and x.variation.covariance is not None for x in studies)
    return bool(problem.objective.model.fading.any()) and not own_matrix


def has_paths(problem: Problem, space: PlanSpace) -> bool:
    """Whether the longest path is worth its cost for tangent planes."""
    return is_markov(problem) and space.most_spaced_visits <= _MOST_VISITS


def longest_paths(
    objective: Objective, space: PlanSpace, witness: Witness, terms: Array, skip: Array
) -> Paths:
    """``terms`` (N, J) is what each time adds if it is used; −inf where it cannot be."""
    usable, each = (terms > -np.inf) | ~skip, np.arange(len(terms))[:, None]
    if isinstance(witness, CourseWitness):
        times, losses = np.arange(terms.shape[1]) + 0 * each, witness.losses(objective)
    else:
        times = np.argsort(~usable, axis=-1, kind="stable")[:, : max(usable.sum(-1).max(), 1)]
        losses = _losses(objective, witness, times)
    own, allowed = terms[each, times], allowed_steps(space, times, ~skip[each, times])
    first, edges, last = (np.where(x, -lost, -np.inf) for x, lost in zip(allowed, losses, strict=True))
    # The best way to and from each time, with at most 0, 1, 2, … other visits.
    ways_to, ways_from = [first], [last]
    for _ in range(min(space.most_spaced_visits, times.shape[1]) - 1):
        ways_to.append(np.maximum(ways_to[0], ((ways_to[-1] + own)[..., None] + edges).max(1)))
        ways_from.append(np.maximum(ways_from[0], ((ways_from[-1] + own)[:, None] + edges).max(2)))
    through = np.full(terms.shape, -np.inf)
    through[each, times] = own + np.add(ways_to, ways_from[::-1]).max(0)
    return Paths(through.max(-1), through)


def allowed_steps(space: PlanSpace, times: Array, needed: Array) -> tuple[Array, Array, Array]:
    """Which of the ``times`` can be a first visit, can follow each other (U, U), and can be a last one."""
    after = needed.cumsum(-1)
    before, clear = after - needed, times + 1 if space.spacing is None else space.spacing.stop[times]
    follows = (times[..., None, :] >= clear[..., None]) & (before[..., None, :] == after[..., None])
    return before == 0, follows, after == after[..., -1:]


def _losses(objective: Objective, witness: Witness, times: Array) -> tuple[Array, Array, Array]:
    """At least what is lost before a first visit (N, U), between two (N, U, U) and after a last (N, U)."""
    shares = np.broadcast_to(
        objective.terms.usable_shares(witness.probabilities), witness.probabilities.shape
    )
    weighted = np.flatnonzero(shares.any(0))
    model, each = objective.model.select(weighted), np.arange(len(times))[:, None]
    there = Prediction(model, np.maximum(witness.contact[:, weighted], 0))
    assert there.fading is not None
    correlation = there.fading.correlation[..., None]
    pull = _forces(there, witness.factor[:, weighted])
    pull *= np.sqrt(model.fading * shares[:, weighted, None, None])[..., None]
    later = recurrence(correlation[..., ::-1, :], pull[..., ::-1, :])[..., ::-1, :]
    course = later + recurrence(np.roll(correlation, 1, -2), pull) - pull
    energy = (-np.expm1(-2 * np.diff(model.clock, prepend=-np.inf)) * (later * later).sum(-1)).cumsum(-1)
    # Only those who are still there lose anything, so their mean counts for more.
    scale = np.where(model.presence > 0, 1 / model.presence, 0) + np.zeros_like(energy)
    total, start = energy[..., -1:], scale[..., :1]
    course = np.moveaxis(course[each, :, :, times], 1, 3)
    energy, scale = (np.moveaxis(x[each, :, :, times], 1, 3) for x in (energy, scale))
    squares = (course * course).sum(-1)
    first, last = (start * (energy - squares)).sum((1, 2)), (scale * (total - energy)).sum((1, 2))
    edges = np.zeros((*times.shape, times.shape[1]))
    clocks, kind = np.unique(model.clock[:, 0], axis=0, return_inverse=True)
    for index, clock in enumerate(clocks):
        own = kind.ravel() == index
        edges += _between(clock[times], *(x[:, own] for x in (course, squares, energy, scale)))
    slack = ROUNDING * model.mean.shape[-1] * (scale * total).sum((1, 2))
    return np.fmax(first - slack, 0), np.fmax(edges - slack[..., None], 0), np.fmax(last - slack, 0)


def _between(clock: Array, course: Array, squares: Array, energy: Array, scale: Array) -> Array:
    """The energy from time j to time k, less that of one step: ‖a_k − κa_j‖² / (1 − κ²)."""
    count, width = clock.shape

    def products(left: Array, right: Array) -> Array:
        return left.reshape(count, -1, width).mT @ right.reshape(count, -1, width)

    fall = np.expm1(clock[..., None] - clock[:, None])
    correlation, squares = 1 + fall, squares * (1 + 4 * ROUNDING)
    cross = products(2 * scale[..., None, :] * course.mT, course.mT)
    step = products(scale, squares) + correlation * (
        correlation * (scale * squares).sum((1, 2))[..., None] - cross
    )
    return products(scale, energy) - (scale * energy).sum((1, 2))[..., None] + step / (fall * (2 + fall))


def _forces(there: Prediction, factor: Array) -> Array:
    """u times the residual of FX, summed over the patterns with their shares, (N, S, G, J, s)."""
    model, factor = there.model, factor[:, :, None]
    assert there.fading is not None
    effects = there.effects @ factor[:, :, None] * model.pattern_shares[..., None, None]
    staying = np.concatenate([effects[:, :, :, ::-1].cumsum(3)[:, :, :, ::-1], 0 * effects[:, :, :, :1]], 3)
    staying = staying[:, :, :, np.searchsorted(model.last_visits, np.arange(there.u.shape[-1]))]
    news = model.presence[..., None] * (there.gradient @ factor) - (there.loadings[..., None] * staying).sum(
        -2
    )
    return there.u[..., None] * there.fading.residuals(news)
