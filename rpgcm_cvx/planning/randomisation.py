"""The list that staff need: who is in which group and follows which plan, in permuted blocks.

The k-th person of a cohort with the share s has the place (k + ½)/s. In that order every stretch of the list
holds the cohorts in their proportions, as nearly as whole persons can. It is cut into blocks, and each
block is shuffled.
"""

import math
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, require_visits
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.planning.simulation import as_persons, cluster_size
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: A ratio whose terms add up to more than this would need blocks too long to keep the list in balance.
_LONGEST_RATIO = 12
#: The first of a block's two lengths is at least this. With less, its last person is too easily guessed.
_SHORTEST_BLOCK = 4


class AllocationList(NamedTuple):
    """A row for each person, in the order of recruitment."""

    header: list[str]
    rows: list[list[Any]]
    #: The lengths from which each block's was drawn, in persons or clusters.
    block_lengths: tuple[int, ...]


def cohorts_of(study: Study, items: Any) -> list[Cohort]:
    """One plan for all groups, in their shares. With periods there are no ``items``."""
    if items is not None:
        require_visits(study, "items")
    given = items.items if isinstance(items, Plan) else items
    plan = np.ones(len(study.times)) if given is None else checks.item_counts(given, study.times)
    return [Cohort(plan, group.share, index) for index, group in enumerate(groups_of(study)) if group.share]


def allocation_list(
    study: Study, cohorts: Sequence[Cohort], persons: int, seed: int, block: int | None = None
) -> AllocationList:
    """So many ``persons`` in the proportions of the ``cohorts``, which know their groups by index.

    A cluster is allocated whole. Blocks have the length ``block``, or else one of two lengths at random.
    """
    unit, shares = cluster_size(study), np.array([cohort.persons for cohort in cohorts], float)
    units, shares = as_persons(study, persons) // unit, shares / shares.sum()
    counts = _counts(cohorts, shares, units)
    lengths = _block_lengths(shares, block)
    # Python promises these numbers for a seed in every later version, which NumPy does not.
    chance = random.Random(checks.whole("seed", seed, least=0))
    used = np.any([cohort.items > 0 for cohort in cohorts], 0) & (study.periods is None)
    plans = list(dict.fromkeys(tuple(cohort.items[used].tolist()) for cohort in cohorts))
    names = [group.name or number for number, group in enumerate(groups_of(study), 1)]
    columns = [
        "person",
        "cluster",
        "block",
        "group",
        "plan",
        *(f"items at {x:.10g}" for x in study.times[used]),
    ]
    rows: list[list[Any]] = []
    for number, members in enumerate(_blocks(_in_proportion(shares, counts), lengths, chance), 1):
        for cohort in (cohorts[member] for member in members):
            plan, cluster = tuple(cohort.items[used].tolist()), len(rows) // unit + 1
            details = [cluster, number, names[int(cohort.group)], plans.index(plan) + 1, *plan]
            rows += [[len(rows) + place + 1, *details] for place in range(unit)]
    idle = {"cluster": study.clusters is None, "plan": study.periods is not None}
    kept = [place for place, name in enumerate(columns) if not idle.get(name)]
    return AllocationList([columns[x] for x in kept], [[row[x] for x in kept] for row in rows], lengths)


def _counts(cohorts: Sequence[Cohort], shares: Array, units: int) -> Array:
    """The groups' sizes are rounded first, so that several schedules do not unbalance them."""
    group = np.array([cohort.group for cohort in cohorts])
    counts = np.zeros(len(cohorts), int)
    for index, size in enumerate(largest_remainders(np.bincount(group, shares) * units, units)):
        if (members := group == index).any():
            counts[members] = largest_remainders(shares[members] / shares[members].sum() * size, size)
    if not counts.all():
        raise InputError("persons", "they are too few for every group and plan to get some. Give more.")
    return counts


def _block_lengths(shares: Array, block: int | None) -> tuple[int, ...]:
    parts = [Fraction(share).limit_denominator(_LONGEST_RATIO) for share in shares.tolist()]
    turn = math.lcm(*(part.denominator for part in parts))
    is_simple = turn <= _LONGEST_RATIO and np.allclose(np.array(parts, float), shares, rtol=1e-9, atol=0)
    if block is not None:
        block = checks.whole("block", block, least=2)
        if is_simple and block % turn:
            problem = f"{block} cannot hold the groups and plans in their ratio. Give a multiple of {turn}: "
            raise InputError("block", Message(problem, Setting("block", turn * -(-block // turn)), "."))
        return (block,)
    turn = turn if is_simple else len(shares)
    shortest = turn * -(-_SHORTEST_BLOCK // turn)
    return shortest, shortest + turn


def _in_proportion(shares: Array, counts: Array) -> list[int]:
    """Each person's cohort, in the order of their places."""
    places = np.concatenate([(np.arange(n) + 0.5) / share for n, share in zip(counts, shares, strict=True)])
    return np.repeat(np.arange(len(counts)), counts)[np.argsort(places, kind="stable")].tolist()


def _blocks(order: list[int], lengths: tuple[int, ...], chance: random.Random) -> Iterator[list[int]]:
    start = 0
    while start < len(order):
        stop = start + lengths[int(chance.random() * len(lengths))]
        yield sorted(order[start:stop], key=lambda _: chance.random())
        start = stop
