"""``rpgcm-cvx power``: how many persons a study needs."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.common import (
    JsonFlag,
    StudyPath,
    TimeLimit,
    emit,
    emit_json,
    named_numbers,
    number_list,
    progress,
    tell,
)
from rpgcm_cvx.cli.design import best_plan
from rpgcm_cvx.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.effect import AnyContrast, AnyPlan

PlanItems = Annotated[
    str | None, typer.Option(metavar="LIST", help="The items at each time. By default the file's best plan.")
]


def command(
    path: StudyPath,
    contrast: Annotated[
        str | None,
        typer.Option(
            "--contrast",
            metavar="CONTRAST",
            help="What is tested against 0: a parameter (speed), "
            "weights (0,0,1) or weights by name (b=1,a=-1). "
            "By default the file's c-criterion.",
        ),
    ] = None,
    items: PlanItems = None,
    persons: Annotated[
        int | None, typer.Option(metavar="N", help="Give the power of this many persons.")
    ] = None,
    power: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Give the persons for this power. By default 0.8.")
    ] = None,
    standard_error: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Give the persons for this standard error.")
    ] = None,
    alpha: Annotated[float, typer.Option(metavar="SHARE", help="The level of the two-sided test.")] = 0.05,
    person_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="With --item-cost, find the cheapest study.")
    ] = None,
    item_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="Of one item for one person.")
    ] = None,
    least_persons: Annotated[
        int | None, typer.Option(metavar="N", help="In the cheapest study. By default 2.")
    ] = None,
    most_items: Annotated[
        int | None, typer.Option(metavar="N", help="For one person in the cheapest study. By default 1,000.")
    ] = None,
    simulate: Annotated[
        int | None, typer.Option(metavar="RUNS", help="Check the first answer by simulating and refitting.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the simulation.")] = 0,
    time_limit: TimeLimit = 60,
    as_json: JsonFlag = False,
) -> None:
    """Find the power, the persons needed, or the cheapest study.

    \b
      rpgcm-cvx power study.toml --contrast speed --power 0.9
      rpgcm-cvx power study.toml --contrast speed --persons 40 --simulate 1000
      rpgcm-cvx power study.toml --contrast speed --person-cost 50 --item-cost 0.5
    """
    from dataclasses import asdict

    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.cost import cheapest_study
    from rpgcm_cvx.planning.power_check import simulated_power
    from rpgcm_cvx.planning.study_size import study_size

    file = read_study(path)
    tested = _contrast(file, contrast)
    data: dict[str, Any] = {"format": 1, "times": file.study.times, "alpha": alpha}
    if person_cost is not None and item_cost is not None:
        if (items, persons, standard_error) != (None, None, None):
            raise InputError(
                "person-cost",
                "the cheapest study finds its own size. Leave out --items, --persons and --standard-error.",
            )
        with progress() as show:
            cheapest = cheapest_study(
                file.study,  # type: ignore[arg-type]
                tested,
                person_cost=person_cost,
                item_cost=item_cost,
                power=0.8 if power is None else power,
                alpha=alpha,
                constraints=file.constraints,
                least_persons=2 if least_persons is None else least_persons,
                most_items=most_items,
                time_limit=time_limit,
                progress=lambda cost, bound: show(
                    f"Cheapest so far {cost:,.6g}, none below {bound:,.6g}", bound / cost
                ),
            )
        text, counts, size = str(cheapest), cheapest.plan.items, cheapest.persons
        data |= {
            name: getattr(cheapest, name)
            for name in ("persons", "power", "cost", "cost_bound", "optimal", "notes")
        }
    elif (person_cost, item_cost, least_persons, most_items) != (None,) * 4:
        raise InputError(
            "person-cost", "the cheapest study needs both --person-cost and --item-cost. One may be 0."
        )
    else:
        plan = chosen_items(file, items, time_limit)
        result = study_size(
            file.study, plan, tested, persons=persons, power=power, standard_error=standard_error, alpha=alpha
        )
        text, counts, size = str(result), result.items, result.sizes[0].persons
        rows = [each._asdict() for each in result.sizes]
        data |= {
            **rows[0],
            "sizes": rows,
            "contrast": result.contrast,
            "effect": result.effect,
            "notes": result.notes,
        }
    if not as_json:
        emit(text)
    if simulate is not None:
        with progress() as show:
            check = simulated_power(
                file.study,
                counts,
                tested,
                persons=size,
                alpha=alpha,
                runs=simulate,
                seed=seed,
                progress=lambda done: show(f"Simulated {done:,} of {simulate:,} studies", done / simulate),
            )
        data["simulation"] = asdict(check)
        if not as_json:
            emit(f"\n{check}")
    if as_json:
        emit_json(data | {"items": counts})
    if not data.get("optimal", True):
        raise typer.Exit(1)


def chosen_items(file: "StudyFile", items: str | None, time_limit: float) -> "AnyPlan":
    """The items that the user listed, or else the file's best plan."""
    if items is not None:
        return number_list("items", items)
    plan = best_plan(file, "newton", time_limit)
    if not plan.certificate.optimal:
        tell(f"Warning: the plan is the best found, but not proven best. {' '.join(plan.notes)}")
    return plan


def _contrast(file: "StudyFile", text: str | None) -> "AnyContrast":
    from rpgcm_cvx import checks
    from rpgcm_cvx.problem.scenarios import scenarios_of

    if text is None:
        first = scenarios_of(file.study)[0]
        matrix = file.criterion.matrix_for(first)
        if len(matrix) == 1:
            return matrix[0]
        names = checks.listed(first.curve.names)
        raise InputError("contrast", f"power needs something to test. Give --contrast with one of {names}.")
    if text.strip().isidentifier():
        return text.strip()
    if "=" in text:
        return named_numbers("contrast", text)
    if any(word.isidentifier() for word in re.split(r"[-+*,\s]", text)):
        raise InputError("contrast", "to combine parameters, give each a weight, as in b=1,a=-1 for b − a.")
    return number_list("contrast", text)
