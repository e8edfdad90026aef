"""How a result with several aims does on each, and what its floors cost."""

from collections.abc import Sequence

from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.references import floor_cost
from rpgcm_cvx.proof.results import Design, Part, Plan
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.assumptions import criterion_text
from rpgcm_cvx.views.wording import efficiency_text, joined, percent

#: A smaller loss is within the tolerance of the proofs.
_NO_COST = 1e-6


def aims_table(result: Design | Plan) -> Table | None:
    """The efficiency for each part of the criterion and for each floor."""
    if not result.parts:
        return None
    each = against_own_best(result.study, result.constraints, bool(result._reference_plans))
    return parts_table(result.parts, [each, *_floor_cost(result)])


def parts_table(parts: Sequence[Part], remarks: Sequence[str]) -> Table:
    """A row for each aim."""
    rows = [[criterion_text(x.criterion), _role(x), efficiency_text(x.efficiency)] for x in parts]
    return Table("Efficiency for each aim", ["aim", "role", "efficiency"], rows, remarks)


def against_own_best(study: AnyStudy, constraints: Constraints, against_plans: bool) -> str:
    """What the aims' efficiencies are measured against."""
    if against_plans:
        best = f"{'robust ' if isinstance(study, Scenarios) else ''}plan within the same limits"
    else:
        best = f"{'robust' if isinstance(study, Scenarios) else 'approximate'} design"
    but = ", without the floors" if constraints.efficiency else ""
    return f"Each is against the best {best} for that criterion alone{but}."


def aims_sentences(result: Design | Plan) -> list[str]:
    """The same for a methods paragraph, which has named the criteria already."""
    if not result.parts:
        return []
    each = joined([f"{efficiency_text(part.efficiency)} ({part.criterion.label})" for part in result.parts])
    best = "plan" if result._reference_plans else "design"
    return [f"Against each criterion's own best {best}, the efficiencies are {each}.", *_floor_cost(result)]


def _role(part: Part) -> str:
    if part.at_least is not None:
        return f"floor of {100 * part.at_least:.10g} %"
    return "maximised" if part.weight is None else f"weight {part.weight:.6g}"


def _floor_cost(result: Design | Plan) -> list[str]:
    if not result.constraints.efficiency:
        return []
    floors = "the floors" if len(result.constraints.efficiency) > 1 else "the floor"
    if result._reference_plans:
        problem, own, what = problem_of(result), result, result._noun
        cost = floor_cost(problem, float(problem.objective.goal(result._shares))) or 0.0
    else:
        own, what, cost = result._design, "approximate design", result._design.floor_cost or 0.0
    if cost < _NO_COST:
        return [f"Keeping {floors} costs the {what} nothing."]
    # A design that is not the best loses more than the floors take.
    most = "" if own.certificate.optimal else "at most "
    more = percent(cost / (1 - cost)) if cost < 1 else "infinitely"
    return [
        f"Keeping {floors} costs the best {what} {most}{percent(cost)} of its efficiency for the main aim, "
        f"which {most}{more} more persons make up for."
    ]
