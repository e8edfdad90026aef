"""The claims of a result against what can be proven of it."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

from flint import arb

from rpgcm_cvx.check.balls import dot, largest, lower, precision, upper
from rpgcm_cvx.check.bank import assignment_standing
from rpgcm_cvx.check.constraints import ROUND_OFF
from rpgcm_cvx.check.criteria import DETERMINANT, TRACE, Entry
from rpgcm_cvx.check.effort import Effort, Progress, TooMuchWork
from rpgcm_cvx.check.problem import Problem
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.check.terms import Objective

#: In bits. The next is tried only while a claim is unconfirmed and more digits still change the findings.
PRECISIONS = (256, 512, 1024, 2048)
#: On the scale of efficiency, how far a stated value or bound may be from the proven one.
AGREEMENT = 1e-10
#: In log efficiency: weights that others are measured against must be proven to this, where they count.
REFERENCE_GAP = 1e-5
#: In log efficiency: a change that no longer matters, and a distance at which a box no longer does.
_SETTLED, _FAR_BELOW = 1e-13, 20
_Found = TypeVar("_Found")


class Finding(NamedTuple):
    """What is proven of the approximate design or of the plan."""

    #: The value lies from ``low`` to ``high``. If it is not shown to estimate what is asked, both are the
    #: value of a design that does not.
    low: float
    high: float
    unit: float  #: by how much a change of one in log efficiency changes the value
    log_phi: float  #: at most the objective
    efficiency: float  #: at most the efficiency
    keeps_floors: bool
    doubt: float  #: in log efficiency, how far the references may put the value or a part's efficiency off
    boxes: Mapping[int, float]  #: the bound on the objective for each leaf and narrowing


class Doubt(NamedTuple):
    """A claim that is not confirmed."""

    key: str
    sentence: str


class Report(NamedTuple):
    """The findings for ``approximate`` and, if there is one, ``exact``. Without doubts, all is confirmed."""

    findings: Mapping[str, Finding]
    doubts: tuple[Doubt, ...]
    cut_short: bool  #: whether the tree was too large, so that the plan has only the bound on all designs


def examine(document: Table, progress: Progress | None = None) -> Report:
    """Check the content of a result file. Raises ``ProofError`` if it is infeasible or is no proof."""

    def is_final(before: Report | None, now: Report) -> bool:
        return not now.doubts or now.cut_short or (before is not None and _settled(before, now))

    return with_enough_digits(partial(_examined, document), is_final, progress)


def with_enough_digits(
    examined: Callable[[Effort], _Found],
    is_final: Callable[[_Found | None, _Found], bool],
    progress: Progress | None,
) -> _Found:
    """The findings at the first precision that is final, given those before; or at the last within reach."""
    effort, report = Effort(progress), None
    for bits in PRECISIONS:
        before = report
        try:
            with precision(bits):
                report = examined(effort)
        except TooMuchWork:
            if before is None:
                raise
            return before
        if is_final(before, report):
            break
    assert report is not None
    return report


def _examined(document: Table, effort: Effort) -> Report:
    problem, design, doubts = Problem(document, effort), document["approximate"], []
    weights, cut_short = design["weights"], False
    of_weights, of_plans = problem.of_weights, (problem.objective, problem.other_gap)
    objective, layout = problem.objective, problem.layout(problem.objective.entries)
    effort.reach("the approximate design", 0, 1)
    logs = problem.values.at(of_weights[0].entries, problem.feasible(weights))
    bound = problem.bound(of_weights[0], design, weights, layout)
    against_weights = bool(design.get("references"))
    findings = {"approximate": _finding(document, *of_weights, logs, bound, {}, not against_weights)}
    if plan := document.get("exact"):
        logs = problem.plan_logs(objective, plan["items"], "The plan")
        # Every plan is a design, so there is a bound even if the tree gives none.
        bound, boxes = problem.bound(objective, design, weights, layout, ROUND_OFF), {}
        try:
            boxes = problem.box_bounds(objective, plan["proof"], layout)
            bound = min(bound, max(boxes.values()))
        except TooMuchWork as error:
            cut_short = True
            doubts.append(Doubt("exact.proof", f"exact.proof is too large. {error}"))
        findings["exact"] = _finding(document, *of_plans, logs, bound, boxes, problem.against_plans)
        if problem.against_plans and not objective.floors and findings["exact"].log_phi > AGREEMENT:
            doubts.append(Doubt("reference_plans", "The plan is better than those called the best."))
    if document.get("assignment"):
        logs, bound = assignment_standing(document, problem, bound if plan else math.inf)
        findings["assignment"] = _finding(document, *of_plans, logs, bound, {}, problem.against_plans)
    # A search for plans may be cut short, and its bound then shows that. The best weights are always found.
    by_weights = [x for key, x in findings.items() if not problem.against_plans or key == "approximate"]
    if against_weights and not max(x.doubt for x in by_weights) <= REFERENCE_GAP:
        sentence = f"An optimum that efficiencies are measured against is not proven to {REFERENCE_GAP:g}"
        doubts.append(Doubt("approximate.references", f"{sentence}, so the values may be too high."))
    for part, finding in findings.items():
        doubts += (
            Doubt(f"{part}.{key}", f"{part}.{key} {words}.")
            for key, words in _doubts(document[part], finding)
        )
    return Report(findings, tuple(doubts), cut_short)


def _finding(
    document: Table,
    objective: Objective,
    other_gap: float,
    logs: Mapping[Entry, arb],
    bound: float,
    boxes: Mapping[int, float],
    against_plans: bool,
) -> Finding:
    optimum, first = objective.optimum(logs, bound), objective.terms[0]
    relative = (document.get("robust") or {}).get("kind") == "maximin" or "parts" in document["criterion"]
    family = None if relative else first.entries[0].family
    if family == DETERMINANT:
        unit = dot(first.shares, (arb(entry.rank) for entry in first.entries))
        value, worthless = unit * optimum.found, -math.inf
    else:
        value = unit = (-optimum.found if family == TRACE else optimum.found).exp()
        worthless = math.inf if family == TRACE else 0.0
    floors = all(x.value(logs) >= -AGREEMENT for x in objective.floors)
    if not value.is_finite():
        return Finding(worthless, worthless, 0.0, -math.inf, 0.0, floors, other_gap, boxes)
    efficiency = max(lower((-optimum.below - optimum.above).exp()), 0.0)
    if against_plans:
        efficiency = min(efficiency, math.exp(-other_gap))
    doubt = max(upper(optimum.below + largest(term.higher for term in objective.terms)), other_gap)
    return Finding(
        lower(value), upper(value), float(unit), lower(optimum.found), efficiency, floors, doubt, boxes
    )


def value_holds(stated: float | None, found: Finding) -> bool:
    """Whether a stated value is right. ``None`` stands for any that is not finite."""
    if stated is None:
        return math.isinf(found.low) or math.isinf(found.high)
    allowed = AGREEMENT * found.unit + 4 * math.ulp(stated)
    return math.isfinite(allowed) and found.high - allowed <= stated <= found.low + allowed


def box_holds(stated: float, box: int, found: Finding, *, corner: bool) -> bool:
    """Whether a box's stated bound is right. Of a ``corner`` below the plan, only that much is proven."""
    proven = found.boxes.get(box, -math.inf)
    allowed = math.exp(min(found.log_phi - proven, 100)) if proven > found.log_phi - 100 else math.inf
    if stated >= proven or (corner and proven <= found.log_phi):
        return True
    return -math.expm1(stated - proven) <= AGREEMENT * max(allowed, 1)


def _doubts(claims: Table, found: Finding) -> Iterator[tuple[str, str]]:
    if not value_holds(claims["value"], found):
        yield "value", f"is {claims['value']!r} in the file, but recomputing gives {found.low:.13g}"
    proven = f"the proof shows an efficiency of only {found.efficiency:.12g}"
    if not 0 <= claims["efficiency_bound"] <= min(found.efficiency + AGREEMENT, 1):
        yield "efficiency_bound", f"is {claims['efficiency_bound']!r} in the file, but {proven}"
    if claims["optimal"] and not found.efficiency >= 1 - claims["tolerance"]:
        yield "optimal", f"is true in the file, but {proven}"
    if not found.keeps_floors:
        yield "items" if "items" in claims else "weights", "fall short of a floor on an efficiency"
    proof = claims.get("proof") if "items" in claims else None
    rows = [(x[0], x[2], x[4]) for x in proof["narrowings"]] + list(proof["leaves"]) if proof else []
    for box, stated, witness in rows:
        if not box_holds(float(stated), box, found, corner=witness is None):
            yield "proof", f"is wrong: the bound stated for box {box} does not follow from its witness"
            break


def _settled(before: Report, now: Report) -> bool:
    """Whether more digits have changed nothing that matters."""
    pairs = zip(_numbers(before), _numbers(now), strict=False)
    return all(math.isclose(x, y, rel_tol=_SETTLED, abs_tol=_SETTLED) for x, y in pairs)


def _numbers(report: Report) -> Iterator[float]:
    for found in report.findings.values():
        yield from (found.log_phi, found.efficiency)
        # A singular corner's bound falls for ever as the digits grow.
        low = max(found.boxes.values(), default=0) - _FAR_BELOW
        yield from (max(bound, low) for bound in found.boxes.values())
