"""The question of a whole study in balls: its plans, costs and limits, and what cohorts are worth."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from copy import copy
from functools import reduce
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, larger, least, per_time, unpacked
from rpgcm_cvx.check.constraints import ROUND_OFF, Range, Row
from rpgcm_cvx.check.criteria import Entry, entries_of
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.problem import _joined as joined_terms
from rpgcm_cvx.check.scenario import Scenario, Table
from rpgcm_cvx.check.terms import Objective, Term
from rpgcm_cvx.check.values import Values
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import ProofError

#: A limit on items that is this close to a whole number stands for it; and the share of min_gap that counts.
_WHOLE_ROUND_OFF, _OF_GAP = 1e-9, 1 - 1e-9


class Cohort(NamedTuple):
    """Persons of one group who follow one plan."""

    items: Sequence[int]
    persons: arb
    group: int


class Schedules:
    """The plans that are allowed, counted in blocks of items, and what they cost."""

    def __init__(self, constraints: Table, study: Table, costs: Table, total: int | None) -> None:
        times, self.block_size = study["times"], int(constraints.get("block_size", 1))
        count, size = len(times), self.block_size
        if constraints.get("efficiency"):
            raise ProofError("A whole study has no floors on efficiency.")
        lows, highs = (
            _each(constraints.get(key, x), count) for key, x in (("min_items", 0), ("max_items", math.inf))
        )
        linear = [([1] * count, "==", total)] if total else []
        linear += [(x["coefficients"], x["relation"], x["bound"]) for x in constraints.get("linear", [])]
        self.rows = []
        for given, relation, bound in linear:
            scale = max(abs(bound), min(abs(x) for x in given if x)) * (-1 if relation == ">=" else 1)
            self.rows.append(
                Row([arb(x) * size / scale for x in given], arb(bound) / scale, relation == "==")
            )
            if all(x * scale >= 0 for x in given):
                # Twice a rival's slack covers the rounding of these doubles.
                room = max(bound / scale + 2 * ROUND_OFF, 0)
                highs = [
                    min(high, room / (x / scale)) if x else high for high, x in zip(highs, given, strict=True)
                ]
        required, if_used = (
            _each(constraints.get("required", []), 1),
            constraints.get("min_items_if_used") or 1,
        )
        self.ranges = []
        for time, low, high in zip(times, lows, highs, strict=True):
            first = math.ceil((max(low, time in required) - _WHOLE_ROUND_OFF) / size)
            last = math.floor((min(high, limits.ITEMS) + _WHOLE_ROUND_OFF) / size)
            self.ranges.append(Range(first <= 0, max(first, math.ceil(if_used / size)), last))
        self.max_times, gap = (
            min(int(constraints.get("max_times", count)), count),
            constraints.get("min_gap", 0) * _OF_GAP,
        )
        #: For each time, the first that clashes with it.
        self.since = [
            bisect_left(range(j), True, key=lambda i: times[j] - times[i] < gap) for j in range(count)
        ]
        self.visit_cost = per_time(costs.get("visit", 0), count)
        self.block_cost = [x * size for x in per_time(costs.get("item", 0), count)]
        if not all(x >= 0 for x in self.visit_cost + self.block_cost):
            raise ProofError("A cost is negative.")
        cheapest = [(x, self.visit_cost[j] + self.block_cost[j] * x.first) for j, x in enumerate(self.ranges)]
        #: No plan costs less.
        self.least_cost = larger(
            sum((cost for x, cost in cheapest if not x.skip), ZERO),
            least([cost for x, cost in cheapest if x.first <= x.last] or [ZERO]),
        )

    def holds(self, blocks: Sequence[int], slack: float) -> bool:
        """Whether a plan is allowed, with so much ``slack`` in the linear rows."""
        used = [j for j, k in enumerate(blocks) if k]
        return (
            len(blocks) == len(self.ranges)
            and all(x.first <= k <= x.last if k else x.skip for k, x in zip(blocks, self.ranges, strict=True))
            and 0 < len(used) <= self.max_times
            and all(i < self.since[j] for i, j in pairwise(used))
            and not any(row.miss([arb(k) for k in blocks]) > slack for row in self.rows)
        )

    def cost(self, blocks: Sequence[int]) -> arb:
        """Of one person's visits and items."""
        return sum((self.visit_cost[j] + self.block_cost[j] * k for j, k in enumerate(blocks) if k), ZERO)


def _each(given: Any, count: int) -> list[Any]:
    return list(given) if isinstance(given, Sequence) else [given] * count


class WholeProblem:
    """Its scenarios have all persons in every group. Values for each group are lists in their order."""

    def __init__(self, document: Table, effort: Effort) -> None:
        study, robust, self.choose = document["study"], document.get("robust") or {}, document["choose"]
        changes, self.effort, self.items = robust.get("scenarios", [{}]), effort, study["items"]
        self.scenarios: list[Scenario] = []
        recruited, self.uneven_clusters = set(), False
        for own, b in zip(changes, document.get("b") or [None] * len(changes), strict=True):
            effort.reach("the scenarios", len(self.scenarios), len(changes))
            scenario, shares = _with_everyone(study, own, b, effort)
            clusters = (
                {} if own.get("clusters") == [] else {**study.get("clusters", {}), **own.get("clusters", {})}
            )
            self.uneven_clusters |= bool(clusters.get("size_cv") or clusters.get("leave_singly"))
            recruited.add((shares, clusters.get("size", 1)))
            self.scenarios.append(scenario)
        if len(recruited) > 1:
            raise ProofError("The scenarios differ in their shares or clusters.")
        ((shares, unit),) = recruited
        self.shares: Vector = [arb(share) / sum(map(arb, shares), ZERO) for share in shares]
        weights = robust.get("probabilities") or [1] * len(changes)
        self.probabilities = [x / sum(map(arb, weights)) for x in weights]
        self.plans = Schedules(
            document["constraints"], study, document["costs"], None if self.choose["total"] else self.items
        )
        self.person_cost = per_time(document["costs"].get("person", 0), len(shares))
        self.budget = document["costs"].get("budget")
        self.limits = _limits(self.choose, shares, unit)
        self.earlier = self.cohorts(document.get("earlier") or [])
        self.bases = self._bases(document["basis"])
        self.is_maximin, criterion = robust.get("kind") == "maximin", document["criterion"]
        self.has_ranges, aims = bool(robust.get("ranges")), criterion.get("parts") or [criterion]
        if any("parts" in aim for aim in aims) or (self.is_maximin and "parts" in criterion):
            raise ProofError("A whole study measures efficiencies at one level only.")
        #: What changes in the document for each study that efficiencies are measured against.
        self.parts: list[Table] = [{"criterion": aim} for aim in criterion.get("parts", [])]
        self._weights = [aim["weight"] for aim in aims] if criterion["kind"] == "compound" else None
        by_aim = [[_terms(aim, x, number) for number, x in enumerate(self.scenarios)] for aim in aims]
        if self.is_maximin:
            for own, b in zip(changes, document.get("b") or [None] * len(changes), strict=True):
                self.parts.append({"robust": {"scenarios": [own]}, "b": [b]})
        self._by_part = by_aim[0] if self.is_maximin else [joined_terms(x, weights) for x in by_aim]
        self.objective = Objective(joined_terms(self._by_part, self._weights), [])

    def measure(self, optima: Sequence[arb]) -> None:
        """Make each of the ``parts`` a log efficiency against its optimum."""
        if optima:
            pairs = zip(self._by_part, optima, strict=True)
            measured = [[term._replace(offset=-optimum) for term in terms] for terms, optimum in pairs]
            self.objective = Objective(joined_terms(measured, self._weights), [])

    @property
    def entries(self) -> list[Entry]:
        """In the order of a witness's arrays."""
        return self.objective.entries

    def cohorts(self, tables: Sequence[Table]) -> list[Cohort]:
        """Those of a file."""
        for x in tables:
            whole = all(k >= 0 and k == int(k) for k in x["items"]) and len(x["items"]) == len(
                self.plans.ranges
            )
            if not (whole and x["persons"] > 0 and x["group"] in range(len(self.shares))):
                raise ProofError("A cohort's items, persons or group do not fit the study.")
        return [Cohort([int(k) for k in x["items"]], arb(x["persons"]), int(x["group"])) for x in tables]

    def _bases(self, packed: Sequence[str]) -> dict[Scenario, arb_mat]:
        changes, size = [unpacked(x) for x in packed], max(x.size for x in self.scenarios)
        if not changes or any(len(change) != len(self.scenarios) * size * size for change in changes):
            raise ProofError("The basis does not fit the study.")
        bases = {}
        for number, scenario in enumerate(self.scenarios):
            first, *others = (change[number * size * size : (number + 1) * size * size] for change in changes)
            start = arb_mat(scenario.size, size, first[: scenario.size * size])
            bases[scenario] = reduce(mul, (arb_mat(size, size, change) for change in others), start)
        return bases

    def as_groups(self, scenario: Scenario, cohorts: Sequence[Cohort], persons: arb) -> Scenario:
        """A scenario whose groups are the cohorts, as shares of so many ``persons``, at weights of one."""
        made, nothing = copy(scenario), [ZERO] * scenario.size
        made.groups = [
            (group := scenario.groups[x.group])._replace(
                gradient=[row if k else nothing for row, k in zip(group.gradient, x.items, strict=True)],
                mean=[mean * k / self.items for mean, k in zip(group.mean, x.items, strict=True)],
                presence=[present * x.persons / persons for present in group.presence],
            )
            for x in cohorts
        ]
        made.cost = scenario.cost * len(cohorts) // len(scenario.groups)
        return made

    def logs(self, entries: Sequence[Entry], cohorts: Sequence[Cohort]) -> Vector:
        """Each entry's log φ with these cohorts and the earlier ones; NaN where it may be inestimable."""
        everyone, count = [*cohorts, *self.earlier], len(self.plans.ranges)
        persons = sum((x.persons for x in everyone), ZERO)
        made = {
            x: self.as_groups(x, everyone, persons)
            for x in dict.fromkeys(entry.scenario for entry in entries)
        }
        own = [copy(entry) for entry in entries]
        for entry in own:
            entry.scenario = made[entry.scenario]
        found = _CohortValues({new: old for old, new in made.items()}, count).at(own, [ONE] * count)
        return [found[entry] + (persons * self.items).log() for entry in own]

    def log_phi(self, cohorts: Sequence[Cohort]) -> arb:
        """The objective."""
        return self.objective.value(dict(zip(self.entries, self.logs(self.entries, cohorts), strict=True)))

    def by_group(self, cohorts: Sequence[Cohort]) -> Vector:
        """Their persons."""
        return [sum((x.persons for x in cohorts if x.group == g), ZERO) for g in range(len(self.shares))]

    def cost(self, cohorts: Sequence[Cohort]) -> arb:
        """Of plans in whole blocks."""
        plans = self.plans
        each = (
            self.person_cost[x.group] + plans.cost([k // plans.block_size for k in x.items]) for x in cohorts
        )
        return dot(each, (x.persons for x in cohorts))


def _terms(criterion: Table, scenario: Scenario, number: int) -> list[Term]:
    return [Term([entry], [ONE]) for entry in entries_of(criterion, scenario, number)]


class _CohortValues(Values):
    """What counts as round-off in a singular study is measured against all groups and times."""

    def __init__(self, originals: Mapping[Scenario, Scenario], times: int) -> None:
        super().__init__(range(times))
        self._originals = originals

    def _yardstick(self, scenario: Scenario) -> Any:
        return super()._yardstick(self._originals[scenario])


def _with_everyone(
    study: Table, changes: Table, b: float | None, effort: Effort
) -> tuple[Scenario, tuple[float, ...]]:
    """The scenario with all persons in every group, and the shares that it states, which IMSE and G use."""
    table = {**study, **changes}
    key = "arms" if table.get("arms") else "groups"
    groups = table.get(key) or [{}]
    shares = tuple(group.get("share", 1) for group in groups)
    if min(shares) < 0 or not sum(shares) > 0:
        raise ProofError("A share is negative.")
    scenario = Scenario(study, {**changes, key: [{**group, "share": 1} for group in groups]}, b, effort)
    whole = sum(map(arb, shares)) if key == "arms" else ONE
    scenario.groups = [
        group._replace(share=share / whole, presence=[x / group.share for x in group.presence])
        for group, share in zip(scenario.groups, shares, strict=True)
    ]
    return scenario, shares


def _limits(choose: Table, shares: Sequence[float], unit: int) -> list[Row]:
    """Rows in the new persons of each group, in the order of a witness's multipliers."""
    count, present = len(shares), 1 if choose["shares"] else sum(x > 0 for x in shares)
    rows = [Row([-ONE] * count, arb(-unit * present), False)]
    if choose.get("least_shares") is not None:
        for g, share in enumerate(per_time(choose["least_shares"], count)):
            rows.append(Row([share - int(g == other) for other in range(count)], ZERO, False))
    for key, sign in (("least_persons", -1), ("most_persons", 1)):
        if isinstance(given := choose.get(key), Sequence):
            for g, persons in enumerate(given):
                if persons != math.inf:
                    rows.append(
                        Row([arb(sign * (g == other)) for other in range(count)], arb(sign * persons), False)
                    )
        elif given is not None:
            rows.append(Row([arb(sign)] * count, arb(sign * given), False))
    return rows
