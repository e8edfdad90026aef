"""How a result with several aims does on each, and what its floors cost."""

from rpgcm_cvx.problem.scenarios import Scenarios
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
    rows = [
        [criterion_text(part.criterion), _role(part), efficiency_text(part.efficiency)]
        for part in result.parts
    ]
    best = "robust" if isinstance(result.study, Scenarios) else "approximate"
    but = ", without the floors" * bool(result.constraints.efficiency)
    remarks = [f"Each is against the best {best} design for that criterion alone{but}.", *_floor_cost(result)]
    return Table("Efficiency for each aim", ["aim", "role", "efficiency"], rows, remarks)


def aims_sentences(result: Design | Plan) -> list[str]:
    """The same for a methods paragraph, which has named the criteria already."""
    if not result.parts:
        return []
    each = joined([f"{efficiency_text(part.efficiency)} ({part.criterion.label})" for part in result.parts])
    return [f"Against each criterion's own best design, the efficiencies are {each}.", *_floor_cost(result)]


def _role(part: Part) -> str:
    if part.at_least is not None:
        return f"floor of {100 * part.at_least:.10g} %"
    return "maximised" if part.weight is None else f"weight {part.weight:.6g}"


def _floor_cost(result: Design | Plan) -> list[str]:
    design = result.approximate if isinstance(result, Plan) else result
    if design.floor_cost is None:
        return []
    floors = "the floor" + "s" * (len(design.constraints.efficiency) > 1)
    if design.floor_cost < _NO_COST:
        return [f"Keeping {floors} costs the approximate design nothing."]
    # Weights that are not the best lose more than the floors take.
    most = "" if design.certificate.optimal else "at most "
    more = percent(design.floor_cost / (1 - design.floor_cost)) if design.floor_cost < 1 else "infinitely"
    return [
        f"Keeping {floors} costs the best approximate design {most}{percent(design.floor_cost)} of its "
        f"efficiency for the main aim, which {most}{more} more persons make up for."
    ]
