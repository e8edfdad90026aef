"""A batch of boxes without the times that all of them have closed.

Narrowing closes most of a fine grid of times, and the steps need not carry those along.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.boxes import Box, stack_boxes
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.spec.checks import Array


class OpenTimes:
    """The objective, the space and the boxes at the ``times`` that are open, and the way back."""

    def __init__(self, objective: Objective, space: PlanSpace, boxes: Sequence[Box]) -> None:
        self._whole = objective.model
        is_open = np.logical_or.reduce([(box.first <= box.last) | ~box.skip for box in boxes])
        # With the first time, every pattern sees some time that is kept.
        is_open[0] = True
        self.times = np.flatnonzero(is_open)
        self._all = bool(is_open.all())
        self.objective = objective if self._all else objective.at(self.times)
        self.space = space if self._all else space.at(self.times)
        self.boxes = stack_boxes(space, boxes, None if self._all else self.times)

    def mixtures(self, mixtures: Sequence[Mixture]) -> Mixture:
        """One batch, at the open times."""
        use, size = (np.array(part) for part in zip(*mixtures, strict=True))
        return Mixture(use, size) if self._all else Mixture(use[:, self.times], size[:, self.times])

    def whole_mixture(self, mixture: Mixture) -> Mixture:
        """The mixtures for all times."""
        return Mixture(*map(self._filled, mixture))

    def _filled(self, part: Array) -> Array:
        if self._all:
            return part
        whole = np.zeros((*part.shape[:-1], self._whole.mean.shape[-1]), part.dtype)
        whole[..., self.times] = part
        return whole

    def whole_witness(self, witness: Witness) -> Witness:
        """The witnesses that put the same bounds on the boxes, for all times."""
        if self._all:
            return witness
        if not self._whole.level_only:
            return replace(witness, contact=self._filled(witness.contact))
        # Patterns that see the same open times share a centre.
        kept = self.times[self.objective.model.last_visits]
        return replace(
            witness,
            contact=witness.contact[..., np.searchsorted(kept, self._whole.last_visits, "right") - 1, :],
        )
