"""The claims of a whole study against what can be proven of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from flint import arb

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, larger, lower
from rpgcm_cvx.check.cohorts import Cohort, WholeProblem
from rpgcm_cvx.check.constraints import ROUND_OFF
from rpgcm_cvx.check.criteria import DETERMINANT, EIGENVALUE
from rpgcm_cvx.check.effort import Effort, Progress
from rpgcm_cvx.check.power import Test
from rpgcm_cvx.check.result import AGREEMENT, with_enough_digits
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.check.terms import Objective, Term
from rpgcm_cvx.check.whole_tree import merit_bound
from rpgcm_cvx.spec.errors import ProofError

#: By this share, cohorts may miss the budget, a limit on persons or given shares; and by this much a power.
_LEEWAY = 1e-9
#: A stated cost may be off by this share; and shares that are this close to the given ones need no proof.
_IN_COST = _SAME_SHARES = 1e-12
#: A study that efficiencies are measured against must be proven this near to the best.
REFERENCE_GAP = 1e-3


class Standing(NamedTuple):
    """What is proven of some cohorts."""

    efficiency: float  #: at most the true one
    value: float
    power: float | None  #: if a formula gives it
    log_phi: arb


class WholeReport(NamedTuple):
    """Without ``doubts``, every claim is confirmed, but for a power that no formula gives."""

    standings: Mapping[str, Standing]  #: of ``approximate`` and of ``whole``
    doubts: tuple[str, ...]
    power_checked: bool


def examine_whole(document: Table, progress: Progress | None = None) -> WholeReport:
    """Check the content of a whole study's file. Raises ``ProofError`` if it is infeasible or is no proof."""

    def is_final(before: WholeReport | None, now: WholeReport) -> bool:
        return not now.doubts or (before is not None and now.doubts == before.doubts)

    return with_enough_digits(partial(_examined, document), is_final, progress)


def _examined(document: Table, effort: Effort) -> WholeReport:
    problem, needed = WholeProblem(document, effort), document.get("needed")
    test = Test(document["test"], problem) if document.get("test") else None
    if any(x.family == EIGENVALUE for x in problem.entries) or (needed is None) == (problem.budget is None):
        raise ProofError(
            "A whole study has a budget or a precision that it needs, and a criterion other than E."
        )
    gap, doubts = _measure(document, problem)
    if needed is not None:
        _require_needed(problem, test, needed)
    stages = {
        key: problem.cohorts(document[key]["cohorts"])
        for key in ("approximate", "whole")
        if document.get(key)
    }
    for cohorts in stages.values():
        _require_allowed(problem, cohorts)
    count, free = len(problem.shares), problem.choose["shares"]
    if not free and not _blended(problem, stages["approximate"]):
        raise ProofError("The approximate study does not keep to the groups' shares.")
    kinds = [[arb(int(g == own)) for g in range(count)] for own in range(count)] if free else [problem.shares]
    bound, standings = -math.inf, {}
    for key, cohorts in stages.items():
        claims, shares = document[key], _shares(problem, cohorts)
        if (
            key == "approximate"
            or not (free or _same(shares, problem.shares, _SAME_SHARES))
            or claims["proof"]
        ):
            if claims["proof"] is None:
                raise ProofError(
                    f"{key}.proof is missing: there is none for the shares that its groups have."
                )
            bound = max(
                bound,
                merit_bound(problem, claims["proof"], kinds if key == "approximate" else [shares], needed),
            )
        log_phi, cost = problem.log_phi(cohorts), problem.cost(cohorts)
        merit = log_phi - gap if needed is None else -cost.log()
        # A study that needs a tolerance, to be allowed or to estimate L, can lie above the bound.
        reached = (
            lower((merit - bound).exp()) if math.isfinite(bound) else float(bound < 0 and merit.is_finite())
        )
        efficiency, (value, unit) = min(max(reached, 0.0), 1.0), _value(problem, log_phi)
        power = test.power(cohorts) if test is not None and test.by_formula else None
        standings[key] = Standing(efficiency, float(value), None if power is None else float(power), log_phi)
        found = [*_false_values(claims, value, unit, cost), *_false_bounds(claims, efficiency)]
        found += _false_power(test, claims, power, needed is not None)
        doubts += [f"{key}.{sentence}." for sentence in found]
    return WholeReport(standings, tuple(doubts), test is None or test.by_formula)


def _measure(document: Table, problem: WholeProblem) -> tuple[arb, list[str]]:
    """Measure each part against its own best study. Returns how far those may fall short, and doubts."""
    references, gap, doubts = document.get("references") or [], ZERO, []
    if len(references) != len(problem.parts) or (references and problem.budget is None):
        raise ProofError(
            f"There are {len(references)} best studies to measure against, not {len(problem.parts)}."
        )
    optima = []
    for number, (changes, reference) in enumerate(zip(problem.parts, references, strict=True), 1):
        own = {**document, **changes, "basis": reference["basis"], "approximate": reference["study"]}
        report = _examined({**own, "references": None, "whole": None, "test": None}, problem.effort)
        found = report.standings["approximate"]
        doubts += [f"references[{number}]: {doubt}" for doubt in report.doubts]
        if not found.efficiency >= 1 - REFERENCE_GAP:
            doubts.append(f"references[{number}] is not proven within {REFERENCE_GAP:g} of the best.")
        optima.append(found.log_phi)
        gap = larger(gap, -arb(found.efficiency).log())
    problem.measure(optima)
    return gap, doubts


def _require_needed(problem: WholeProblem, test: Test | None, needed: float) -> None:
    """That every study with the power is at least so precise, by the problem's criterion."""
    if test is None or test.joint or not test.by_formula or len(problem.scenarios) > 1:
        raise ProofError(
            "The cheapest study is proven only for the Wald test of one contrast in one scenario."
        )
    (tested,), entry = test.entries(), problem.entries[0]
    if len(problem.entries) > 1 or entry.integrated or not entry.matrix.overlaps(tested.matrix):
        raise ProofError("The criterion is not the precision of what is tested.")
    problem.objective = Objective([Term([tested], [ONE])], [])
    if not (test.grows_with_precision and test.at_precision(arb(needed)) <= test.target):
        raise ProofError("The power is reached with less precision than the proof takes as needed.")


def _require_allowed(problem: WholeProblem, cohorts: Sequence[Cohort]) -> None:
    plans, size = problem.plans, problem.plans.block_size
    problem.effort.spend(len(cohorts) * len(plans.ranges) * (10 + len(plans.rows)))
    for items in (cohort.items for cohort in cohorts):
        if any(k % size for k in items) or not plans.holds([k // size for k in items], 2 * ROUND_OFF):
            raise ProofError("A cohort's plan breaks the constraints.")
    if not cohorts or not (problem.choose["schedules"] or all(x.items == cohorts[0].items for x in cohorts)):
        raise ProofError("There are no cohorts, or they follow several plans where one is asked for.")
    persons = problem.by_group(cohorts)
    if not all(row.miss(persons) <= _LEEWAY * sum(persons) for row in problem.limits):
        raise ProofError("The cohorts break a limit on persons or shares.")
    if problem.budget is not None and not problem.cost(cohorts) <= arb(problem.budget) * (1 + _LEEWAY):
        raise ProofError("The cohorts cost more than the budget.")


def _shares(problem: WholeProblem, cohorts: Sequence[Cohort]) -> Vector:
    persons = problem.by_group(cohorts)
    return [x / sum(persons) for x in persons]


def _same(first: Vector, second: Vector, leeway: float) -> bool:
    return all(abs(x - y) <= leeway for x, y in zip(first, second, strict=True))


def _blended(problem: WholeProblem, cohorts: Sequence[Cohort]) -> bool:
    """Whether the persons of each plan have the study's shares."""
    by_plan: dict[tuple[int, ...], list[Cohort]] = {}
    for cohort in cohorts:
        by_plan.setdefault(tuple(cohort.items), []).append(cohort)
    return all(_same(_shares(problem, own), problem.shares, _LEEWAY) for own in by_plan.values())


def _value(problem: WholeProblem, log_phi: arb) -> tuple[arb, arb]:
    """The value that users see, and by how much a change of one in log φ changes it."""
    if problem.parts:
        return log_phi.exp(), log_phi.exp()
    if problem.entries[0].family == DETERMINANT:
        unit = dot(problem.probabilities, (arb(entry.rank) for entry in problem.entries))
        return unit * log_phi, unit
    return (-log_phi).exp(), (-log_phi).exp()


def _false_values(claims: Table, value: arb, unit: arb, cost: arb) -> Iterator[str]:
    persons = sum((arb(cohort["persons"]) for cohort in claims["cohorts"]), ZERO)
    for key, true, allowed in (
        ("value", value, AGREEMENT * unit),
        ("cost", cost, _IN_COST * cost),
        ("persons", persons, _IN_COST * persons),
    ):
        yield from _difference(key, claims[key], true, allowed)


def _difference(key: str, stated: float | None, true: arb, allowed: arb) -> Iterator[str]:
    """``None`` stands for what is not finite, or cannot be shown to be."""
    if true.is_finite() if stated is None else not abs(true - stated) <= allowed:
        yield f"{key} is {stated!r} in the file, but recomputing gives {float(true):.13g}"


def _false_bounds(claims: Table, efficiency: float) -> Iterator[str]:
    stated, proven = claims["efficiency_bound"], f"the proof shows an efficiency of only {efficiency:.12g}"
    if not 0 <= stated <= min(efficiency + AGREEMENT, 1):
        yield f"efficiency_bound is {stated!r} in the file, but {proven}"
    if claims["optimal"] and not efficiency >= 1 - claims["tolerance"]:
        yield f"optimal is true in the file, but {proven}"
    elif claims["optimal"] != (stated >= 1 - claims["tolerance"]) or not 0 < claims["tolerance"] < 1:
        yield f"optimal is {claims['optimal']} in the file, against its efficiency_bound and tolerance"


def _false_power(test: Test | None, claims: Table, power: arb | None, cheapest: bool) -> Iterator[str]:
    if test is None:
        if claims["power"] is not None:
            yield "power is stated, but there is no test"
    elif power is not None:
        yield from _difference("power", claims["power"], power, _LEEWAY * ONE)
        if cheapest and not power >= test.target - _LEEWAY:
            yield f"cohorts have a power of only {float(power):.10g}"
    elif claims["power"] is not None and not 0 <= claims["power"] <= 1:
        yield "power is no chance"
