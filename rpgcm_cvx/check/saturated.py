"""The bound for a study with as many times as parameters, where C = H(diag(1/u) + K)Hᵀ with H = LF⁻¹.

Let θ_j = ū_j · ∂log φ/∂u_j at the witness's point ū.

- Determinant: det(diag(1/u) + K) is a sum of products of the 1/u_j with K's principal minors, none of them
  negative. So log φ is concave in log u, and at most log φ(ū) + Σ θ_j · log(u_j/ū_j).
- Trace: tr C is linear in 1/u, so log φ = log φ(ū) − log(1 − Σ θ_j · (1 − ū_j/u_j)).
"""

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import NAN, diagonal, inverse, unpacked, upper
from rpgcm_cvx.check.criteria import DETERMINANT, TRACE
from rpgcm_cvx.check.terms import Objective
from rpgcm_cvx.spec.errors import ProofError


class Saturated:
    """What all witnesses of one such tree share."""

    def __init__(self, objective: Objective) -> None:
        entry, *others = objective.entries
        self.scenario, self.family = scenario, family = entry.scenario, entry.family
        group, self.size = scenario.groups[0], len(scenario.times)
        square = not others and len(scenario.groups) == 1 and scenario.size == entry.rank == self.size
        # With a regular LᵀL, a design that skips a time cannot estimate L.
        if not (square and entry.squares.det() > 0) or not (
            family == DETERMINANT or (family == TRACE and group.presence[0] == group.presence[-1])
        ):
            raise ProofError("The proof uses the bound for saturated studies, but this is none.")
        rows = arb_mat(group.gradient).inv(nonstop=True)
        self.squares = rows.transpose() * entry.squares * rows
        self.covariance = arb_mat(scenario.covariance(range(self.size)))
        # Dropout scales each visit's share of the information, and so only adds a constant.
        self.level = objective.terms[0].offset + sum(x.log() for x in group.presence) / self.size
        if family == DETERMINANT:
            self.level -= self.squares.det().log() / self.size


class SaturatedMajorant:
    """Serves the boxes as a ``Majorant`` does."""

    needs_every_time = True

    def __init__(self, study: Saturated, packed: str) -> None:
        numbers, size = unpacked(packed), study.size
        if len(numbers) <= size:
            raise ProofError("A witness is too short for this problem.")
        study.scenario.effort.spend(size**3 + 100 * size)
        self._study, self.multipliers = study, numbers[size + 1 :]
        self._noise = [1 / arb(x) if x > 0 else NAN for x in numbers[:size]]
        total = study.covariance + diagonal(self._noise)
        if study.family == DETERMINANT:
            self._level, slopes = study.level - total.det().log() / size, inverse(total) / size
        else:
            trace = (study.squares * total).trace()
            self._level, slopes = study.level - trace.log(), study.squares / trace
        self._shares = [slopes[j, j] * noise for j, noise in enumerate(self._noise)]

    def gain(self, time: int, weight: arb) -> arb:
        """What a time adds to the sum, which is concave in its weight."""
        scenario = self._study.scenario
        ratio = (scenario.b + 1 / (scenario.groups[0].mean[time] * weight)) / self._noise[time]
        return self._shares[time] * (-ratio.log() if self._study.family == DETERMINANT else 1 - ratio)

    def bound(self, largest_sum: arb) -> float:
        """The bound, given at least the largest sum."""
        rise = largest_sum if self._study.family == DETERMINANT else -(1 - largest_sum).log()
        return upper(self._level + rise)
