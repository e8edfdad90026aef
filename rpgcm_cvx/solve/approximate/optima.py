"""The optima that a problem's efficiencies are measured against, with witnesses for the user's own rows."""

import time
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.study import require_visits
from rpgcm_cvx.objective.linear_program import extreme
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import Problem, build_problem
from rpgcm_cvx.objective.reduction import reduced
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.proof.bounds import weights_bound
from rpgcm_cvx.proof.certificate import TOLERANCE, theorem_sides
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.references import measured_against
from rpgcm_cvx.solve.solver.best_so_far import Answer, BestSoFar
from rpgcm_cvx.solve.solver.newton import follow_path, newton
from rpgcm_cvx.spec.errors import InfeasibleError

#: Numbers in one batch of scenarios: enough to hide NumPy's overhead, and few enough for the cache.
_BATCH_NUMBERS = 1_000_000
#: HiGHS takes a cost beyond this for infinite.
_LARGEST_COST = 1e15
_MARGIN = 1e-9


def prepare(
    study: AnyStudy, criterion: Criterion | str, constraints: Constraints | None
) -> tuple[Problem, tuple[Evidence, ...]]:
    """The problem, with its efficiencies measured against the references that are returned too."""
    require_visits(central_study(study))
    problem = build_problem(study, criterion, constraints)
    references = references_for(problem)
    return measured_against(problem, references), references


def references_for(problem: Problem) -> tuple[Evidence, ...]:
    """An optimal design and its witness for each of the problem's parts, or scenarios if it is maximin."""
    if problem.parts:
        return tuple(map(_optimum, problem.parts))
    return optima_by_entry(problem.objective, problem.region) if problem.references else ()


def newton_answer(objective: Objective, region: Region) -> Answer | None:
    """Newton's method on the reduced region."""
    best = BestSoFar(objective, reduced(region))
    newton(best, best.region.centre())
    return best.answer()


def for_given_rows(objective: Objective, region: Region, evidence: Evidence) -> Evidence:
    """Evidence on the reduced region as evidence on the user's. A linear program gives the multipliers."""
    if len(region.rows) == 1 or reduced(region) is region:
        return evidence
    witness = replace(evidence.witness, multipliers=np.zeros(len(region.rows)))
    slopes = theorem_sides(objective, region, evidence.anchor, witness)[0] * (region.upper > 0)
    # The times that the rows rule out are priced with a margin, which their large slopes' round-off needs.
    slopes *= np.where(reduced(region).upper > 0, 1, 1 + _MARGIN)
    found = extreme(region, np.clip(np.nan_to_num(slopes), 0, _LARGEST_COST))
    if found is None:
        return replace(evidence, witness=witness)
    # A row that only shuts times costs nothing however large its multiplier, so no slope is too steep for it.
    shuts = (region.bounds == 0) & (region.rows >= 0).all(-1)
    multipliers = found.multipliers * np.where(shuts, max(2 * slopes.max() / _LARGEST_COST, 1), 1)
    return replace(evidence, witness=replace(witness, multipliers=multipliers))


def no_weights() -> InfeasibleError:
    """The error for constraints that are not proven to conflict, and yet were not met."""
    return InfeasibleError(
        "constraints", "no weights were found that meet them to 11 digits. Ease them slightly."
    )


def require_time(deadline: float) -> None:
    """Raise ``TimeoutError`` after the ``deadline`` on the monotonic clock."""
    if time.monotonic() > deadline:
        raise TimeoutError


def _optimum(problem: Problem) -> Evidence:
    references = references_for(problem)
    objective = measured_against(problem, references).objective
    answer = newton_answer(objective, problem.region)
    if answer is None:
        raise no_weights()
    return replace(for_given_rows(objective, problem.region, answer.evidence), references=references)


def optima_by_entry(objective: Objective, given: Region, deadline: float = np.inf) -> tuple[Evidence, ...]:
    """All scenarios follow the central path together. Those that it does not settle go on alone.

    Raises ``TimeoutError`` once the ``deadline`` on the monotonic clock has passed.
    """
    region = reduced(given)
    count, groups, times, size = objective.model.columns.shape
    batch = max(_BATCH_NUMBERS // (groups * times * (size * size + len(region.rows))), 1)
    found: list[Evidence] = []
    for first in range(0, count, batch):
        members = np.arange(first, min(first + batch, count))[:, None]
        each = objective.select(members)
        weights, witness, _ = follow_path(each, region, len(members), deadline)
        gaps = weights_bound(each, region, witness, weights) - each(weights)
        # Any gap here adds to that of the maximin design, which for one scenario has the finer tolerance.
        allowed = 0.1 * TOLERANCE if each.smooth or count == 1 else 100 * TOLERANCE
        for index, settled in enumerate(region.holds(weights) & (gaps < allowed)):
            require_time(deadline)
            evidence = Evidence(weights[index], weights[index], witness[index])
            if not settled or region is not given:
                alone = objective.select(members[index])
                answer = None if settled else newton_answer(alone, given)
                evidence = for_given_rows(alone, given, evidence if answer is None else answer.evidence)
            found.append(evidence)
    return tuple(found)
