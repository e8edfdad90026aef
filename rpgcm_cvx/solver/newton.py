"""The solver that needs only NumPy: active-set steps where they work, the interior path where they do not."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.certificate import TOLERANCE, Score, evidence_bound, own_evidence, score_of
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.solver.active_set import newton_steps
from rpgcm_cvx.solver.barrier import Mixtures
from rpgcm_cvx.solver.interior import MET, Progress, interior_point
from rpgcm_cvx.solver.pinned import pinned_face, with_best_multipliers

#: Solvers aim well inside the tolerance, so that a check on another machine agrees.
_MARGIN = 0.1
_MOST_CURVATURE_NUMBERS = 4_000_000


class Answer(NamedTuple):
    """Feasible weights with their score_of, and the best bound known."""

    evidence: Evidence
    score: Score
    bound: float

    @property
    def gap(self) -> float:
        """The distance from the bound, in units of the tolerance."""
        gap = self.bound - self.score.log_phi
        return gap / self.score.tolerance if np.isfinite(gap) else np.inf

    @property
    def settled(self) -> bool:
        """Whether there is no point in going on."""
        return self.gap <= _MARGIN


class BestSoFar:
    """The best weights and the best witness offered so far. They need not have come together."""

    def __init__(self, objective: Objective, region: Region) -> None:
        self.objective, self.region = objective, region
        self._designs: list[tuple[Array, Score]] = []
        self._witness: Evidence | None = None
        self._bound = np.inf

    def offer(self, evidence: Evidence | None) -> bool:
        """Take what is better in ``evidence``. Returns whether the answer is now settled."""
        if evidence is not None:
            bound = evidence_bound(self.objective, self.region, evidence)
            if self._witness is None or bound < self._bound:
                self._witness, self._bound = evidence, bound
            if self.region.holds(evidence.weights):
                self._designs.append((evidence.weights, score_of(self.objective, evidence.weights)))
        answer = self.answer()
        return answer is not None and answer.settled

    def answer(self) -> Answer | None:
        """Of the proven designs the one with most exact zeros; failing that, the best one."""
        if self._witness is None or not self._designs:
            return None
        answers = [
            Answer(replace(self._witness, weights=w), score, self._bound) for w, score in self._designs
        ]
        proven = [answer for answer in answers if answer.gap <= 0.9]
        if proven:
            return min(proven, key=lambda answer: (np.count_nonzero(answer.evidence.weights), answer.gap))
        return max(answers, key=lambda answer: answer.score.log_phi)


def newton(best: BestSoFar, start: Array, multipliers: Array | None = None) -> bool:
    """Improve ``best`` from ``start``. Returns whether the answer is settled."""
    objective, model = best.objective, best.objective.model

    def settles(variant: Objective) -> bool:
        with np.errstate(all="ignore"):
            return any(
                best.offer(evidence) for evidence in _attempts(variant, best.region, start, multipliers)
            )

    if settles(objective):
        return True
    visits = len(model.last_visits)
    if visits > objective.curvature_patterns and visits * model.gradient.size <= _MOST_CURVATURE_NUMBERS:
        objective = replace(objective, curvature_patterns=visits)
        if settles(objective):
            return True
    answer = best.answer()
    at_no_kink = answer is not None and answer.score.tolerance == TOLERANCE
    return at_no_kink and not objective.smooth and settles(replace(objective, ignore_kinks=True))


def _attempts(
    objective: Objective, region: Region, start: Array, multipliers: Array | None
) -> Iterator[Evidence | None]:
    if objective.smooth:
        yield newton_steps(objective, region, start, multipliers)
    weights, witness, shortfalls = follow_path(objective, region, 1)
    inside = Evidence(weights[0], weights[0], witness[0])
    for margin in (1.0, 1e-4):
        face = _face(region, inside.weights, shortfalls[0], margin)
        on_face = np.clip(inside.weights, face.lower, face.upper)
        polished = newton_steps(objective, face, on_face, inside.witness.multipliers)
        if polished is not None:
            yield polished
            # At a singular optimum the polished weights give a poor witness, but the path's is good.
            yield replace(inside, weights=polished.weights)
            yield newton_steps(objective, region, polished.weights, polished.witness.multipliers)
        if not objective.smooth:
            yield _on_face(objective, face, inside.witness, margin)
    yield inside
    if len(region.rows) > 1:
        for margin in (1e-8, 1e-5):
            yield from _pinned(objective, region, inside, margin)


def _pinned(
    objective: Objective, region: Region, inside: Evidence, margin: float
) -> Iterator[Evidence | None]:
    weights, face = pinned_face(region, inside.weights, margin)
    if face is None:
        found = [
            own_evidence(objective, weights, inside.witness.multipliers),
            replace(inside, weights=weights),
        ]
    else:
        inner, witness, _ = follow_path(objective, face, 1)
        found = [Evidence(inner[0], inner[0], witness[0])]
        if polished := newton_steps(objective, face, inner[0], witness.multipliers[0]):
            found.insert(0, polished)
    yield from (with_best_multipliers(objective, region, evidence) for evidence in found)


def _on_face(objective: Objective, face: Region, witness: Witness, margin: float) -> Evidence:
    """Follow the path again without the times and scenarios that do not matter, since each blunts it."""
    kept = np.arange(len(witness.probabilities))
    if objective.probabilities is None:
        kept = np.flatnonzero(witness.probabilities > 1e-5 * margin**0.5 * witness.probabilities.max())
    fewer = replace(objective.select(kept), probabilities=objective.probabilities)
    weights, found, _ = follow_path(fewer, face, 1)
    factor, centres, probabilities = witness.factor.copy(), witness.contact.copy(), 0 * witness.probabilities
    factor[kept], centres[kept], probabilities[kept] = (
        found.factor[0],
        found.contact[0],
        found.probabilities[0],
    )
    return Evidence(weights[0], weights[0], Witness(factor, centres, probabilities, found.multipliers[0]))


def follow_path(objective: Objective, region: Region, count: int) -> tuple[Array, Witness, Array]:
    """Interior solutions of ``count`` problems on one region: weights, witnesses and shortfalls."""
    columns = np.stack([region.lower, region.upper], -1)
    centre, room = region.centre(), region.upper - region.lower
    upward = np.clip((centre - region.lower) / np.where(room > 0, room, 1), 1e-7, 1 - 1e-7) * (room > 0)
    arrays = (
        columns,
        np.stack([np.ones(len(room), bool), room > 0], -1),
        columns[..., None] * region.rows.T[:, None, :],
        region.bounds,
        region.equal,
        np.stack([1 - upward, upward], -1),
    )
    *sets, start = (np.broadcast_to(array, (count, *array.shape)) for array in arrays)
    aim = 0.01 * TOLERANCE if objective.smooth else 30 * TOLERANCE

    def finished(progress: Progress) -> Array:
        return (progress.miss < MET) & (
            progress.upper - progress.lower < np.maximum(aim * progress.scale, 1e-14)
        )

    solution = interior_point(objective, Mixtures(*sets), start, finished, 100 if objective.smooth else 300)
    weights = np.clip((solution.shares * columns).sum(-1), region.lower, region.upper)
    scale = np.abs(solution.witness.multipliers).max(-1)[:, None, None] + 1e-300
    return weights, solution.witness, solution.shortfalls / scale


def _face(region: Region, weights: Array, shortfalls: Array, margin: float) -> Region:
    """Pin each weight that is nearer to a limit than the pull towards that limit is strong."""
    room = region.upper - region.lower
    at_lower = (weights - region.lower) * room < margin * np.maximum(shortfalls[:, 1], 1e-7 * room) / len(
        room
    )
    at_upper = (region.upper - weights) * room < margin * np.maximum(shortfalls[:, 0], 1e-7 * room) / len(
        room
    )
    at_upper &= ~at_lower & (region.upper < 1)
    return replace(
        region,
        lower=np.where(at_upper, region.upper, region.lower),
        upper=np.where(at_lower, region.lower, region.upper),
    )
