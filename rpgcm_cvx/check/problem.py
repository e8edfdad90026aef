"""The problem that a file states, with the optima that its efficiencies are measured against."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import mul

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, unpacked, upper
from rpgcm_cvx.check.constraints import ROUND_OFF, Plans, Region
from rpgcm_cvx.check.criteria import Entry, entries_of
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.scenario import Scenario, Table
from rpgcm_cvx.check.terms import Objective, Optimum, Term, mean_of
from rpgcm_cvx.check.tree import box_bounds
from rpgcm_cvx.check.values import Values
from rpgcm_cvx.check.witness import Layout, Majorant
from rpgcm_cvx.spec.errors import ProofError

#: A floor is eased by this share, so that even one of 100 % has room inside it.
_FLOOR_SLACK = 1e-9


class Problem:
    """Everything that the approximate design and the plan share."""

    def __init__(self, document: Table, effort: Effort) -> None:
        study, self.robust = document["study"], document.get("robust") or {}
        self.effort, self.count = effort, len(study["times"])
        changes = self.robust.get("scenarios", [{}])
        self.scenarios: list[Scenario] = []
        for own, b in zip(changes, document.get("b") or [None] * len(changes), strict=True):
            effort.reach("the scenarios", len(self.scenarios), len(changes))
            self.scenarios.append(Scenario(study, own, b, effort))
        self.region = Region(document["constraints"], study["times"], study["items"])
        # A design that uses a time which the file rules out gets no tolerance for estimability.
        self.values = Values(sorted(set(self.region.allowed) - set(document.get("ruled_out") or ())))
        self._layout = self._layout_from(document["basis"])
        self._study, self._constraints = study, document["constraints"]
        self._other_gap = 0.0
        plans, weights = document.get("reference_plans"), document["approximate"].get("references")
        #: Whether a plan is measured against plans. Weights are too if they come without references.
        self.against_plans = bool(plans)
        #: The objective of a plan, and the widest gap of the references that are no part of its bound.
        self.objective, self.other_gap = self._measured(document["criterion"], plans or weights)
        #: The same for the approximate design.
        self.of_weights = self.objective, self.other_gap
        if plans and weights:
            self.of_weights = self._measured(document["criterion"], weights)

    @cached_property
    def plans(self) -> Plans:
        """The whole-number plans that are allowed."""
        return Plans(self._constraints, self._study["times"], self._study["items"], self.region)

    @cached_property
    def plan_values(self) -> Values:
        """``values`` for those."""
        return self.values.of_plans(self.plans)

    def _layout_from(self, basis: Sequence[str]) -> Layout:
        scenarios, changes = self.scenarios, [unpacked(packed) for packed in basis]
        size, bases = max(scenario.size for scenario in scenarios), {}
        if not changes or any(len(change) != len(scenarios) * size * size for change in changes):
            raise ProofError("The basis does not fit the study.")
        for number, scenario in enumerate(scenarios):
            own = [change[number * size * size : (number + 1) * size * size] for change in changes]
            first = arb_mat(scenario.size, size, own[0][: scenario.size * size])
            bases[scenario] = reduce(mul, (arb_mat(size, size, change) for change in own[1:]), first)
        last_visits = sorted({j for x in scenarios for group in x.groups for j in group.last_visits})
        level_only = all(scenario.level_only for scenario in scenarios)
        return Layout(bases, size, max(len(x.groups) for x in scenarios), last_visits if level_only else None)

    def layout(self, entries: Sequence[Entry]) -> Layout:
        """That of a witness for these entries."""
        return self._layout._replace(columns=max(entry.rank for entry in entries))

    def _measured(self, criterion: Table, references: Sequence[Table] | None) -> tuple[Objective, float]:
        self._other_gap = 0.0
        return self._objective(criterion, {"references": references}), self._other_gap

    def _objective(self, criterion: Table, evidence: Table) -> Objective:
        if not (floors := self._constraints.get("efficiency")):
            return Objective(self._terms(criterion, evidence), [])
        free, *own = _references(evidence, 1 + len(floors))
        terms = []
        for floor, reference in zip(floors, own, strict=True):
            level = (floor["at_least"] * (ONE - _FLOOR_SLACK)).log()
            for term in self._efficiency(floor["criterion"], reference, gap_counts=False):
                terms.append(term._replace(offset=term.offset - level))
        goal = Objective(self._terms(criterion, free), [])
        self._note_gap(self._optimum(goal, free, self.layout(goal.entries)))
        return Objective(goal.terms, terms)

    def _terms(self, criterion: Table, evidence: Table) -> list[Term]:
        """The terms of a criterion, without floors."""
        if criterion["kind"] in ("compound", "worst"):
            parts, worst = criterion["parts"], criterion["kind"] == "worst"
            pairs = zip(parts, _references(evidence, len(parts)), strict=True)
            terms = [self._efficiency(part, reference, gap_counts=worst) for part, reference in pairs]
            return _joined(terms, None if worst else [part["weight"] for part in parts])
        entries = self._entries_of(criterion)
        terms = [[Term([entry], [ONE]) for entry in own] for own in entries]
        if self.robust.get("kind") != "maximin":
            _references(evidence, 0)
            return _joined(terms, self.robust.get("probabilities") or [1] * len(terms))
        layout = self.layout([entry for own in entries for entry in own])
        for number, reference in enumerate(_references(evidence, len(terms))):
            self.effort.reach("the scenarios' own optima", number, len(terms))
            optimum = self._optimum(Objective(terms[number], []), reference, layout)
            terms[number] = [term.against(optimum) for term in terms[number]]
        return _joined(terms, None)

    def _entries_of(self, criterion: Table) -> list[list[Entry]]:
        entries = []
        for number, scenario in enumerate(self.scenarios):
            self.effort.reach("the criterion in each scenario", number, len(self.scenarios))
            entries.append(entries_of(criterion, scenario, number))
        return entries

    def _efficiency(self, criterion: Table, reference: Table, *, gap_counts: bool) -> list[Term]:
        objective = Objective(self._terms(criterion, reference), [])
        optimum = self._optimum(objective, reference, self.layout(objective.entries))
        if gap_counts:
            return [term.against(optimum) for term in objective.terms]
        self._note_gap(optimum)
        return [term.against(Optimum(optimum.found, ZERO, ZERO)) for term in objective.terms]

    def _note_gap(self, optimum: Optimum) -> None:
        self._other_gap = max(self._other_gap, upper(optimum.below + optimum.above))

    def _optimum(self, objective: Objective, reference: Table, layout: Layout) -> Optimum:
        if "items" in reference:
            logs = self.plan_logs(
                objective, reference["items"], "A plan that efficiencies are measured against"
            )
            boxes = self.box_bounds(objective, reference["proof"], layout)
            return objective.optimum(logs, max(boxes.values()))
        weights = unpacked(reference["weights"])
        logs = self.values.at(objective.entries, self.feasible(weights))
        return objective.optimum(logs, self.bound(objective, reference, weights, layout))

    def plan_logs(self, objective: Objective, items: Sequence[float], name: str) -> dict[Entry, arb]:
        """Each entry's log φ at a plan, once that is known to keep to the constraints."""
        plans = self.plans
        blocks = [int(count // plans.block_size) for count in items]
        whole = [k * plans.block_size for k in blocks] == list(items) and sum(items) == self._study["items"]
        if not (whole and plans.holds(blocks, 2 * ROUND_OFF)):
            raise ProofError(f"{name} breaks the constraints, or its items do not add up in whole blocks.")
        return self.plan_values.at(objective.entries, [arb(k) / plans.total for k in blocks])

    def box_bounds(self, objective: Objective, proof: Table, layout: Layout) -> dict[int, float]:
        """What a tree proves. The least of some terms is never below the least of all."""
        if numbers := proof.get("terms"):
            if not all(0 <= number < len(objective.terms) for number in numbers):
                raise ProofError("The proof is for terms that the objective does not have.")
            objective = objective._replace(terms=[objective.terms[number] for number in numbers])
        return box_bounds(proof, objective, layout, self.plan_values, self.plans)

    def feasible(self, weights: Sequence[float]) -> Vector:
        """The weights as balls, once they are known to keep to the constraints."""
        self.effort.spend(self.count * (10 + 2 * len(self.region.rows)))
        if not self.region.holds(balls := [arb(weight) for weight in weights]):
            raise ProofError("The weights of a design break the constraints.")
        return balls

    def bound(
        self,
        objective: Objective,
        evidence: Table,
        weights: Sequence[float],
        layout: Layout,
        slack: float = 0,
    ) -> float:
        """What the evidence's witness proves of all weights that miss no limit by more than ``slack``."""
        anchor = weights if evidence.get("anchor") is None else unpacked(evidence["anchor"])
        majorant = Majorant(objective, layout, evidence["witness"], range(self.count))
        if len(anchor) != self.count or len(majorant.multipliers) != len(self.region.rows):
            raise ProofError("A witness does not fit this problem and its constraints.")
        return majorant.over_weights(self.region, anchor, [arb(x) for x in weights], slack)


def _references(evidence: Table, count: int) -> Sequence[Table]:
    if len(references := evidence.get("references") or []) != count:
        raise ProofError(f"There are {len(references)} optima to measure against, not {count}.")
    return references


def _joined(parts: Sequence[list[Term]], weights: Sequence[float] | None) -> list[Term]:
    """The least of the parts, or with ``weights`` their mean."""
    if weights is None or len(parts) == 1:
        return [term for part in parts for term in part]
    if any(len(part) != 1 for part in parts) or min(weights) < 0:
        raise ProofError("The criterion is a mean of minima, or has a negative weight.")
    return [mean_of([part[0] for part in parts], weights)]
