"""What a proof consists of: plain data, which a result file stores.

``docs/contributing/mathematics.md`` explains it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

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

    @staticmethod
    def stack(witnesses: Sequence["Witness"]) -> "Witness":
        """One batch of witnesses of one kind. Shorter lists of multipliers are filled up with zeros."""
        arrays = (padded_stack([getattr(one, x.name)[None] for one in witnesses]) for x in fields(Witness))
        return type(witnesses[0])(*arrays)

    def __getitem__(self, index: int | Array) -> Self:
        """Some of a batch of witnesses."""
        return type(self)(
            self.factor[index], self.contact[index], self.probabilities[index], self.multipliers[index]
        )


class SaturatedWitness(Witness):
    """The kind for as many times as parameters (``proof.separable``): a point of contact ū, and no X."""

    @classmethod
    def at(cls, u: Array, multipliers: Array) -> Self:
        """The witness at this u, (1, 1, J), or a batch of them."""
        entries = u.shape[:-2]
        return cls(np.zeros((*entries, 0, 0)), u, np.ones(entries), multipliers)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Feasible weights, and a witness that bounds all others through the tangents at ``anchor``."""

    weights: Array  #: (J,)
    anchor: Array  #: (J,)
    witness: Witness
    #: The optima that this design's own efficiencies are measured against, if it is a reference itself.
    references: tuple["Evidence", ...] = ()
