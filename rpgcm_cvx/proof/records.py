"""What a proof consists of: plain data, which a result file stores. ``docs/mathematics.md`` explains it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rpgcm_cvx.checks import Array
from rpgcm_cvx.model.information import padded_stack


@dataclass(frozen=True, eq=False)
class Witness:
    """Numbers from which a bound on every feasible design follows. Any values give a valid bound.

    Axes: S scenarios, G groups, B last visits, p parameters, s rows of the criterion's matrix. Inside
    the solvers the arrays may have one more axis in front.
    """

    factor: Array  #: X with Y = XXᵀ, in the basis where an equal split has unit information, (S, p, s)
    centres: Array  #: √r·Xᵀγ for each block, (S, G, B, s)
    probabilities: Array  #: the weight of each scenario, (S,)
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
            self.factor[index], self.centres[index], self.probabilities[index], self.multipliers[index]
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """Feasible weights, and a witness that bounds all others through the tangents at ``anchor``."""

    weights: Array  #: (J,)
    anchor: Array  #: (J,)
    witness: Witness


class Cut(NamedTuple):
    """The blocks of items (or, with ``visits``, the times used) at times ``start`` to ``stop − 1``."""

    visits: bool
    start: int
    stop: int
    at: int  #: one side has at most this many, the other has more


class Split(NamedTuple):
    """Box ``box`` is the union of the two sides of a cut."""

    box: int
    cut: Cut
    below: int
    above: int


class Narrowing(NamedTuple):
    """The witness bounds the plans of ``box`` that are not in ``child``."""

    box: int
    witness: Witness
    #: whole-number rows (time, may be skipped, least blocks if used, most blocks), (changes, 4)
    changes: Array
    child: int
    bound: float


class Leaf(NamedTuple):
    """The witness bounds the whole box. Without one, the box's upper corner does."""

    box: int
    witness: Witness | None
    bound: float  #: on log φ; −inf where the box holds no usable plan


@dataclass(frozen=True, eq=False)
class Proof:
    """A tree of boxes, numbered from the root 0, that covers every feasible plan."""

    splits: tuple[Split, ...]
    narrowings: tuple[Narrowing, ...]
    leaves: tuple[Leaf, ...]
