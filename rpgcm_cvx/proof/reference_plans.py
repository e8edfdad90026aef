"""Under limits on whole numbers, a plan's efficiencies are measured against plans, each with its proof."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec.checks import Array


class ReferencePlan(NamedTuple):
    """The best plan found for one scenario or aim, and a tree that bounds all others."""

    items: Array
    proof: Proof
    #: The plans that its own efficiencies are measured against.
    references: tuple["ReferencePlan", ...] = ()

    @property
    def weights(self) -> Array:
        """The share of the items at each time."""
        return self.items / self.items.sum()

    @property
    def bound(self) -> float:
        """On the objective of every plan."""
        return bound_of(self.proof)


def bound_of(proof: Proof) -> float:
    """The highest bound that a tree states."""
    return float(np.max([record.bound for records in (proof.narrowings, proof.leaves) for record in records]))
