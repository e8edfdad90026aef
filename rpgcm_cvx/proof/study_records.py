"""What the proof of a whole study consists of: plain data, which a result file stores."""

from typing import NamedTuple

from rpgcm_cvx.proof.tree_records import Split
from rpgcm_cvx.spec.checks import Array


class Prices(NamedTuple):
    """What information is worth, and what limits on persons charge. In a search, a batch axis is in front."""

    factor: Array  #: X, (S, p, s)
    probabilities: Array  #: the weight of each entry, (S,)
    limits: Array  #: a multiplier for each limit on persons


class StudyWitness(NamedTuple):
    """With these, no plan of a box yields more than ``rate`` for a unit of money. Any values are valid."""

    prices: Prices
    rate: float
    multipliers: Array  #: for each kind of person and each row of the plans, (T, R)
    #: The planes touch the information where u is ``contact`` (S, G, times) at these ``times``, and else 0.
    times: Array
    contact: Array


class StudyProof(NamedTuple):
    """A tree of boxes, numbered from the root 0, that covers every allowed plan.

    A leaf without a witness holds no allowed plan. With several schedules, all leaves share their prices.
    """

    splits: tuple[Split, ...]
    leaves: tuple[tuple[int, StudyWitness | None], ...]
    bound: float  #: on the merit
