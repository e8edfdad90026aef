"""A question to a solver: the user's three arguments, and the arrays made from them."""

from dataclasses import dataclass

from rpgcm_cvx.objective.objective import Objective, build_objective
from rpgcm_cvx.objective.region import Region, build_region
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise ``objective`` over ``region``."""

    study: AnyStudy
    criterion: Criterion
    constraints: Constraints
    objective: Objective
    region: Region
    #: For maximin: how much better, in log efficiency, a scenario's true optimum may be than the one found.
    reference_gap: float = 0.0


def build_problem(study: AnyStudy, criterion: Criterion | str, constraints: Constraints | None) -> Problem:
    """Check the arguments of a public function and turn them into arrays."""
    criterion, constraints = as_criterion(criterion), as_constraints(constraints)
    objective = build_objective(study, criterion)[0]
    return Problem(
        study, criterion, constraints, objective, build_region(constraints, study.times, study.items)
    )
