"""What a proof consists of: plain data, which a result file stores.

``docs/contributing/mathematics.md`` explains it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from rpgcm_cvx.model.information import padded_stack
from rpgcm_cvx.spec.checks import Array


@dataclass(frozen=True, eq=False)
class Witness:
    """Numbers from which a bound on every feasible design follows. Any values give a valid bound.

    Axes: S entries, G groups, B last visits, p parameters, s rows of the criterion's matrix. Inside
    the solvers the arrays may have one more axis in front.
    """

    factor: Array  #: X with Y = XXᵀ, in the basis where an equal split has unit information, (S, p, s)
    #: Where its plane touches the information: a u, (S, G, J). Where persons differ only in level, it is
    #: each pattern's centre √r·Xᵀγ, (S, G, B, s).
    contact: Array
    probabilities: Array  #: the weight of each entry, (S,)
    multipliers: Array  #: one for each linear row: the total, the user's constraints, then a box's own

    @classmethod
    def stack(cls, witnesses: Sequence["Witness"]) -> "Witness":
        """One batch. Shorter lists of multipliers are filled up with zeros."""
        return cls(
            *(padded_stack([getattr(one, name)[None] for one in witnesses]) for name in cls.__annotations__)
        )

    def __getitem__(self, index: int | Array) -> "Witness":
        """Some of a batch of witnesses."""
        return Witness(
            self.factor[index], self.contact[index], self.probabilities[index], self.multipliers[index]
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """Feasible weights, and a witness that bounds all others through the tangents at ``anchor``."""

    weights: Array  #: (J,)
    anchor: Array  #: (J,)
    witness: Witness
    #: The optima that this design's own efficiencies are measured against, if it is a reference itself.
    references: tuple["Evidence", ...] = ()
