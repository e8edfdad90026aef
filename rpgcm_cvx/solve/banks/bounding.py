"""A close bound on the assignments in one box, by simplicial decomposition.

A linear program gives the mixture of assignments that a witness values most, and its duals give a bound.
The next witness touches the objective at the best blend of all mixtures so far. Any witness is valid, so the
lowest bound is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.derivatives import Derivatives
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.boxes import Box
from rpgcm_cvx.proof.certificate import TOLERANCE
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.proof.transport import Transport, transport_bound, within
from rpgcm_cvx.solve.banks.pricing import BoxRows, PricedShares, best_mixture
from rpgcm_cvx.solve.banks.whole_items import Configurations
from rpgcm_cvx.spec.checks import Array

#: Another program is not worth it if it could gain less than this share of the bound's excess.
_WORTHWHILE = 0.1
#: A box that must be cut anyway is solved less well, to this share.
_ROUGHLY = 0.6
_MOST_PROGRAMS, _MOST_WHOLE_PROGRAMS, _NEWTON_STEPS = 15, 8, 4
_STEP_LENGTHS = np.append(0, np.geomspace(0.003, 1, 12))
#: Kinks are rounded off over a tenth of the excess, which counts as no more than this.
_WIDEST_EXCESS = 0.01
#: Newton's method adds this share of its largest curvature to all. Its inverse root holds the blend's sum.
_RIDGE = 1e-6


class Assignments(NamedTuple):
    """What is to be bounded: items with these shares of the easiness, in numbers that are plans."""

    objective: Objective
    space: PlanSpace
    masses: Array
    by_paths: bool
    must_stop: Callable[[], bool]


@dataclass(eq=False)
class BoundedBox:
    """A box with the lowest bound found for it, and the mixtures within it that have been met."""

    of: Assignments
    box: Box
    proof: Transport
    expected: Array  #: each time's share of the easiness, if it is used
    mixtures: list[PricedShares] = field(default_factory=list)
    blend: Array = field(default_factory=lambda: np.zeros(0))  #: the best chances for those

    def __post_init__(self) -> None:
        self.bound = self._bound_of(self.proof)

    @property
    def mean(self) -> tuple[Array, Array]:
        """The blend's chance of each visit, and its mean number of blocks."""
        use, counts = np.tensordot(self.blend, [(x.use, x.counts) for x in self.mixtures], 1)
        return use, counts * self.of.space.total

    def part(self, box: Box) -> "BoundedBox":
        """A box within this one, which starts from what is known."""
        kept = np.array([self._holds(box, each) for each in self.mixtures], bool)
        mixtures = [each for each, keep in zip(self.mixtures, kept, strict=True) if keep]
        return replace(self, box=box, mixtures=mixtures, blend=self.blend[kept])

    def meet(self, places: Array) -> None:
        """Take in an assignment, if it is in the box."""
        objective, masses, times = self.of.objective, self.of.masses, len(self.expected)
        counts, u = (
            np.bincount(places, minlength=times),
            objective.model.u(np.bincount(places, masses, times)),
        )
        self._take(PricedShares(self.proof, 1.0 * (counts > 0), counts / len(masses), u))

    def tighten(self, threshold: float, roughly: bool = False) -> None:
        """Lower the bound, until it is below the ``threshold`` or clearly cannot be."""
        objective, space, masses = self.of[:3]

        def program(witness: Witness) -> PricedShares | None:
            found = best_mixture(objective, space, self.box, masses, witness, self.expected)
            mixture, self.expected = found or (None, self.expected)
            return mixture

        self._decompose(program, _MOST_PROGRAMS, threshold, _ROUGHLY if roughly else _WORTHWHILE)

    def keep_whole(self, places: Array, threshold: float) -> None:
        """The same for a few items, which are kept whole. ``places`` is a good assignment."""
        objective, space, masses, _, must_stop = self.of
        program = Configurations(objective, space, self.box, masses, places, self.proof)
        self.mixtures, self.blend = [], np.zeros(0)
        self.meet(places)
        self._decompose(lambda x: program.solve(x, must_stop), _MOST_WHOLE_PROGRAMS, threshold, _WORTHWHILE)

    def _decompose(
        self, program: Callable[[Witness], PricedShares | None], most: int, threshold: float, enough: float
    ) -> None:
        witness = self.proof.witness
        for _ in range(most):
            if self.bound <= threshold or self.of.must_stop() or (found := program(witness)) is None:
                return
            if (bound := self._bound_of(found.proof)) < self.bound:
                self.proof, self.bound = found.proof, bound
            if not self._take(found):
                return
            excess = self.bound - threshold
            there = self._best_blend(_WORTHWHILE * min(max(excess, TOLERANCE), _WIDEST_EXCESS))
            if self.bound - there.enclosure()[0] < enough * excess:
                return
            witness = Witness(*there.tangent_plane(), np.zeros(0))

    def _bound_of(self, proof: Transport) -> float:
        objective, space, masses, by_paths, _ = self.of
        return transport_bound(objective, space, self.box, masses, proof, by_paths)

    def _holds(self, box: Box, mixture: PricedShares) -> bool:
        space, blocks = within(self.of.space, box), mixture.counts * self.of.space.total
        least, most = np.where(box.skip, mixture.use, 1) * box.first, mixture.use * box.last * space.usable
        singly = np.abs(np.clip(blocks, least, most) - blocks).max() + np.maximum(least - most, 0).max()
        whole = abs(mixture.counts.sum() - 1) + np.where(box.skip, 0, 1 - mixture.use).max()
        return bool(singly + whole < 1e-5) and BoxRows.of(self.of.space, box).hold_for(mixture)

    def _take(self, mixture: PricedShares) -> bool:
        if inside := self._holds(self.box, mixture):
            self.mixtures, self.blend = [*self.mixtures, mixture], np.append(self.blend, 0)
        return inside

    def _best_blend(self, smoothing: float) -> Derivatives:
        """Newton's method on the simplex of the mixtures' chances, with a search along each step."""
        from scipy.optimize import nnls

        objective, corners = self.of.objective, np.stack([each.u for each in self.mixtures], -1)
        # A trace of each keeps the start from a singular design.
        blend = (self.blend + _RIDGE) / (self.blend + _RIDGE).sum()
        there = Derivatives(objective, corners @ blend, smoothing)
        for _ in range(_NEWTON_STEPS):
            changes = corners - there.prediction.u[..., None]
            slopes, columns = (
                np.tensordot(there.gradient, changes, 3),
                there.curvature(changes).columns.sum(0),
            )
            bends = columns @ columns.T
            scale = bends.diagonal().max() + np.abs(slopes).max() + 1e-300
            bends += scale * (_RIDGE * np.eye(len(blend)) + _RIDGE**-0.5)
            try:
                root = np.linalg.cholesky(bends)
                target = nnls(root.T, np.linalg.solve(root, slopes + bends @ blend))[0]
            except (np.linalg.LinAlgError, ValueError, RuntimeError):
                break
            along = blend + _STEP_LENGTHS[:, None] * (target / target.sum() - blend)
            values = Derivatives(objective, np.moveaxis(corners @ along.T, -1, 0), smoothing).value
            if not (best := np.nan_to_num(values, nan=-np.inf).argmax()):
                break
            blend, gain = along[best], values[best] - values[0]
            there = Derivatives(objective, corners @ blend, smoothing)
            if gain < _WORTHWHILE * smoothing:
                break
        self.blend = blend
        return there
