"""Mixtures of whole numbers of blocks: the points of a box's relaxation."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.proof.boxes import Boxes
from rpgcm_cvx.spec.checks import Array

#: A share or a fraction of a block below this is round-off.
NEGLIGIBLE = 1e-7
_TRACE = 1e-3


class Mixture(NamedTuple):
    """A fractional plan, or a batch of them.

    A time is skipped, or gets one of the two whole numbers next to its ``size``. Since u is concave, no
    other mixture with the same means does better.
    """

    use: Array  #: the probability that each time is used
    size: Array  #: its mean number of blocks if it is

    @classmethod
    def of_blocks(cls, blocks: Array) -> "Mixture":
        """The mixture with these means that uses each time as often as it can."""
        return cls(np.minimum(blocks, 1.0), np.maximum(blocks, 1.0))

    @property
    def blocks(self) -> Array:
        """The mean number of blocks."""
        return self.use * self.size

    def among(self, members: Array) -> "Mixture":
        """Some of a batch."""
        return Mixture(self.use[members], self.size[members])

    def without_traces(self) -> "Mixture":
        """With whole numbers where an interior-point solution only comes close to them."""
        return Mixture(_snapped(self.use, _TRACE), _snapped(self.size, _TRACE))

    def within(self, boxes: Boxes) -> "Mixture":
        """The nearest mixture that keeps to the boxes' limits for single times, cleared of round-off."""
        use = np.where(boxes.skip, _snapped(np.minimum(self.use, 1)), 1) * (boxes.first <= boxes.last)
        return Mixture(use, np.maximum(np.minimum(_snapped(self.size), boxes.last), boxes.first))


def _snapped(amounts: Array, within: float = NEGLIGIBLE) -> Array:
    whole = np.round(amounts)
    return np.where(np.abs(amounts - whole) < within, whole, amounts)
