"""From a witness to a bound on the objective that is a sum over the times.

Give each term a weight, those of the objective summing to one, and let π be an entry's part of its term's
weight and Λ = Σ π. A feasible design's objective is at most the weighted sum of all terms. With
φ ≤ g/φ° and Jensen's inequality, that is at most

    Λ · log(Σ π · g / Λ) + Σ weight · offset − Σ π · log φ°,

and each g lies below a plane in u. This holds for any witness, so a damaged one only gives a poor bound.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import NAN, ONE, ZERO, Vector, unpacked, upper
from rpgcm_cvx.check.constraints import Region
from rpgcm_cvx.check.information import Plane, plane_from_centres, tangent_plane
from rpgcm_cvx.check.scenario import Group, Scenario
from rpgcm_cvx.check.terms import Objective, Term
from rpgcm_cvx.spec.errors import ProofError


class Layout(NamedTuple):
    """The shapes of a witness's arrays, which are filled up to the largest scenario's."""

    bases: Mapping[Scenario, arb_mat]  #: X is the basis times the witness's factor
    parameters: int
    groups: int
    last_visits: list[int] | None  #: of the centres, or None if the witness has a point u in their place
    columns: int = 0


class Contact(NamedTuple):
    """Where a plane touches one group's part of an entry that has fading."""

    share: arb
    scenario: Scenario
    group: Group
    factor: arb_mat
    u: Vector


class Majorant:
    """objective ≤ ``bound``(Σ over the times and their ``parts`` of height · w / (1 + damping · w))."""

    #: Whether a design that skips a time is worthless.
    needs_every_time = False

    def __init__(self, objective: Objective, layout: Layout, packed: str, times: Sequence[int]) -> None:
        """The bound holds for the designs that use only ``times``."""
        entries, numbers = objective.entries, unpacked(packed)
        count, width = len(entries[0].scenario.times), layout.columns
        self._layout, for_group = layout, self._numbers_for_group(layout, count)
        for_factor, for_contact = layout.parameters * width, layout.groups * for_group
        contacts, start = len(entries) * for_factor, len(entries) * (for_factor + for_contact)
        if len(numbers) < start + len(entries):
            raise ProofError("A witness is too short for this problem.")
        self.multipliers = numbers[start + len(entries) :]
        weighted = _weighted(objective, numbers[start : start + len(entries)])
        self._power = sum((weight for _, weight in weighted), ZERO)
        self._level = sum((term.offset * weight for term, weight in weighted if not weight.is_zero()), ZERO)
        self._constant = ZERO
        #: The planes that ``check.paths`` can lower.
        self.contacts: list[Contact] = []
        slopes: dict[tuple[Scenario, int], dict[int, arb]] = {}
        shares = [share * weight for term, weight in weighted for share in term.shares]
        for index, (entry, share) in enumerate(zip(entries, shares, strict=True)):
            if share.is_zero():
                continue
            scenario = entry.scenario
            scenario.effort.spend(scenario.cost * len(times) / count + 100 + scenario.size**3)
            given = numbers[index * for_factor : (index + 1) * for_factor]
            factor = layout.bases[scenario] * arb_mat(layout.parameters, width, given)
            self._level -= share * entry.log_polar(factor)
            for g in range(len(scenario.groups)):
                first = contacts + index * for_contact + g * for_group
                contact = [arb(x) for x in numbers[first : first + for_group]]
                constant, found = self._plane(share, scenario, scenario.groups[g], factor, contact, times)
                self._constant += share * constant
                sums = slopes.setdefault((scenario, g), dict.fromkeys(times, ZERO))
                for j in times:
                    sums[j] += share * found[j]
        self.parts: dict[int, list[tuple[arb, arb]]] = {j: [] for j in times}
        for (scenario, g), sums in slopes.items():
            means = scenario.groups[g].mean
            for j, slope in sums.items():
                self.parts[j].append((slope * means[j], scenario.b * means[j]))

    def _numbers_for_group(self, layout: Layout, count: int) -> int:
        return count if layout.last_visits is None else len(layout.last_visits) * layout.columns

    def _plane(
        self,
        share: arb,
        scenario: Scenario,
        group: Group,
        factor: arb_mat,
        contact: Vector,
        times: Sequence[int],
    ) -> Plane:
        if (last_visits := self._layout.last_visits) is not None:
            width = factor.ncols()
            centres = {j: contact[k * width : (k + 1) * width] for k, j in enumerate(last_visits)}
            return plane_from_centres(scenario, group, factor, centres, times)
        u = [x if x > 0 else ZERO for x in contact]
        if scenario.fading > 0 and not scenario.dense:
            self.contacts.append(Contact(share, scenario, group, factor, u))
        return tangent_plane(scenario, group, factor, u, times)

    def gain(self, time: int, weight: arb) -> arb:
        """What a time adds to the sum. It is concave, since no slope of a plane is negative."""
        total = ZERO
        for height, damping in self.parts[time]:
            total += height / (1 + damping * weight)
        return total * weight

    def bound(self, largest_sum: arb) -> float:
        """The bound, given at least the largest sum. No design has a negative g, so then there is none."""
        total = (self._constant + largest_sum).upper()
        if total < 0 or (total.is_zero() and self._level.is_finite()):
            return -math.inf
        return upper(self._power * (total / self._power).log() + self._level)

    def over_weights(self, region: Region, anchor: Sequence[float], own: Vector, slack: float) -> float:
        """The bound on all feasible weights, from each gain's tangent at the ``anchor``."""
        height, slopes = ZERO, []
        for time, given in zip(self.parts, anchor, strict=True):
            weight, parts = arb(min(given, 1)) if given > 0 else ZERO, self.parts[time]
            slopes.append(sum((top / (1 + damping * weight) ** 2 for top, damping in parts), ZERO))
            height += self.gain(time, weight) - slopes[-1] * weight
        return self.bound(height + region.largest(slopes, self.multipliers, own, slack))


def _weighted(objective: Objective, probabilities: Sequence[float]) -> list[tuple[Term, arb]]:
    terms, given = objective.terms + objective.floors, (arb(x) if x > 0 else ZERO for x in probabilities)
    weights = [sum(islice(given, len(term.entries)), ZERO) for term in terms] if len(terms) > 1 else [ONE]
    total = sum(weights[: len(objective.terms)], ZERO)
    return [(term, x / total if total.is_finite() else NAN) for term, x in zip(terms, weights, strict=True)]
