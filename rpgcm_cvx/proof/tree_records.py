"""What the proof of a plan consists of: plain data, which a result file stores."""

from dataclasses import dataclass
from typing import NamedTuple

from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.spec.checks import Array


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
    #: Whether all its witnesses are of the kind for as many times as parameters (``proof.separable``).
    saturated: bool = False
    #: If the tree bounds the least of only some terms, and so that of all: their rising numbers.
    terms: tuple[int, ...] | None = None
