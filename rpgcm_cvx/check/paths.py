"""With fading, a tighter bound over a box: a longest path with a limit on its visits.

A plane's constant holds the *energy* AᵀKA of the fading part's course KA over all times. A plan needs only
that of the course at its own visits. The part is a Markov process, so what is *lost* is a sum over pairs of
consecutive visits. It is convex in A, so the patterns' mean A understates it. The paths are added up in
doubles that are rounded upwards.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from operator import add, sub
from typing import NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, lower, upper
from rpgcm_cvx.check.constraints import Plans
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.information import mean_pulls
from rpgcm_cvx.check.witness import Contact

_STEPS_FOR_PAIR = 15


class _Course(NamedTuple):
    """One group's course in one entry, at the times that a path may visit."""

    values: list[Vector]
    energies: Vector  #: up to each time
    weights: Vector  #: of what is lost after each time
    lost_before: Vector  #: if each time is the first visit
    lost_after: Vector


class Losses(NamedTuple):
    """What a path through some times loses of a plane's constant."""

    first: Vector  #: before a first visit at each time
    between: list[Vector]  #: from each time to each later one
    last: Vector  #: after a last visit

    @classmethod
    def total(cls, parts: Iterable["Losses"], count: int) -> "Losses":
        """Their sum, at so many times."""
        first = last = [ZERO] * count
        between = [[ZERO] * (count - i - 1) for i in range(count)]
        for part in parts:
            first, last = list(map(add, first, part.first)), list(map(add, last, part.last))
            between = [list(map(add, *rows)) for rows in zip(between, part.between, strict=True)]
        return cls(first, between, last)


def spend_on_pairs(effort: Effort, count: int, columns: int) -> None:
    """Count the work for the losses between so many times, of courses with so many columns in all."""
    effort.spend(count * count * (_STEPS_FOR_PAIR + columns / 4))


def tangent_losses(contacts: Sequence[Contact], times: Sequence[int]) -> Iterator[Losses]:
    """Those of the tangent planes with each half-life."""
    by_half_life = defaultdict(list)
    for contact in contacts:
        by_half_life[contact.scenario.half_life].append(contact)
    for alike in by_half_life.values():
        scenario = alike[0].scenario
        spend_on_pairs(scenario.effort, len(times), sum(x.factor.ncols() for x in alike))
        courses = [_course(contact, times) for contact in alike]
        yield Losses(
            [sum(x, ZERO) for x in zip(*(course.lost_before for course in courses), strict=True)],
            _between(courses, [scenario.correlation(j, k) for j, k in pairwise(times)]),
            [sum(x, ZERO) for x in zip(*(course.lost_after for course in courses), strict=True)],
        )


def most_from_others(
    parts: Iterable[Losses], plans: Plans, terms: dict[int, arb], needed: Sequence[bool], effort: Effort
) -> dict[int, arb | None]:
    """For each usable time, the most that a path through it adds to its term; ``None`` if there is none."""
    times, count = list(terms), len(terms)
    effort.spend(count * count * (1 + min(plans.most_visits, count) / 4))
    first, between, last = Losses.total(parts, count)
    before = [0, *accumulate(needed)]
    losses = [[math.inf] * count for _ in times]
    for i, (j, row) in enumerate(zip(times, between, strict=True)):
        for place, lost in enumerate(row, i + 1):
            if times[place] >= plans.until[j] and before[times[place]] == before[j + 1]:
                losses[i][place] = _at_least(lost)
    own = [upper(x) for x in terms.values()]
    starts = [-math.inf if before[j] else -_at_least(x) for j, x in zip(times, first, strict=True)]
    ends = [-math.inf if any(needed[j + 1 :]) else -_at_least(x) for j, x in zip(times, last, strict=True)]
    if math.inf in own:
        return dict.fromkeys(times, arb("inf"))
    visits = min(plans.most_visits, count)
    ways = list(
        zip(
            _ways(starts, own, list(zip(*losses, strict=True)), visits),
            _ways(ends, own, losses, visits)[::-1],
            strict=True,
        )
    )
    best = (_up(max((to[i] + on[i] for to, on in ways), default=-math.inf)) for i in range(count))
    return {j: None if x == -math.inf else arb(x) for j, x in zip(times, best, strict=True)}


def _ways(
    direct: list[float], own: list[float], losses: Sequence[Sequence[float]], visits: int
) -> list[list[float]]:
    """The best way between each time and one end, with at most 0, 1, 2, … other visits."""
    ways = [direct]
    while len(ways) < visits:
        reached = list(map(_up, map(add, ways[-1], own)))
        ways.append([max(x, _up(max(map(sub, reached, row)))) for x, row in zip(direct, losses, strict=True)])
    return ways[:visits]


def _course(contact: Contact, wanted: Sequence[int]) -> _Course:
    """With Q_j the pulls from j on, faded back to j, the step to j has the energy (1 − κ²)‖Q_j‖²."""
    share, scenario, group, factor, u = contact
    pulls, nothing = mean_pulls(scenario, group, factor, u), [ZERO] * factor.ncols()
    scenario.effort.spend(scenario.cost / len(scenario.groups))
    times = sorted({*wanted, *pulls})
    fading = [ZERO, *map(scenario.correlation, times, times[1:]), ZERO]
    later = [nothing]
    for j, kept in zip(times[::-1], fading[::-1], strict=False):
        later.append([x + kept * y for x, y in zip(pulls.get(j, nothing), later[-1], strict=True)])
    value, energy, found = nothing, ZERO, {}
    for j, kept, pull in zip(times, fading, later[::-1], strict=False):
        fresh = 1 - kept * kept
        value = [kept * x + fresh * y for x, y in zip(value, pull, strict=True)]
        energy += fresh * dot(pull, pull)
        found[j] = value, energy
    values, energies = [found[j][0] for j in wanted], [found[j][1] for j in wanted]
    start, *weights = (
        share * scenario.fading / x if (x := group.presence[j]) > 0 else ZERO for j in (0, *wanted)
    )
    before = [start * (total - dot(x, x)) for x, total in zip(values, energies, strict=True)]
    after = [weight * (energy - total) for weight, total in zip(weights, energies, strict=True)]
    return _Course(values, energies, weights, before, after)


def _between(courses: Sequence[_Course], fading: Vector) -> list[Vector]:
    """From each time to each later one: the energy between them, less ‖a_k − κa_j‖² / (1 − κ²)."""
    count = len(fading) + 1
    weights, energies, squares = (
        arb_mat(rows)
        for rows in zip(
            *((x.weights, x.energies, [dot(a, a) for a in x.values]) for x in courses), strict=True
        )
    )
    left = arb_mat([[2 * x.weights[i] * a for x in courses for a in x.values[i]] for i in range(count)])
    right = arb_mat([[a for x in courses for a in x.values[i]] for i in range(count)])
    tables = (weights.transpose() * energies, weights.transpose() * squares, left * right.transpose())
    rows = []
    for i, (energy, square, cross) in enumerate(zip(*(x.tolist() for x in tables), strict=True)):
        kept, row = ONE, []
        for k in range(i + 1, count):
            kept *= fading[k - 1]
            step = (square[k] + kept * (kept * square[i] - cross[k])) / (1 - kept * kept)
            row.append(energy[k] - energy[i] - step)
        rows.append(row)
    return rows


def _at_least(lost: arb) -> float:
    """No loss is negative."""
    return max(lower(lost), 0.0)


def _up(x: float) -> float:
    """At least the sum that was rounded to ``x``."""
    return x if x == -math.inf else math.nextafter(x, math.inf)
