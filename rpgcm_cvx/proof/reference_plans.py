"""Under limits on whole numbers, a plan's efficiencies are measured against plans, each with its proof."""

from typing import NamedTuple

from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec.checks import Array


class ReferencePlan(NamedTuple):
    """The best plan found for one scenario or aim, and a tree that bounds all others."""

    items: Array
    proof: Proof
    #: The plans that its own efficiencies are measured against.
    references: tuple["ReferencePlan", ...] = ()
