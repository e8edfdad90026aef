"""``rpgcm-cvx power``: how many persons a study needs."""

from typing import Annotated, Any

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import JsonFlag, StudyPath, TimeLimit, emit_json, varied_values
from rpgcm_cvx.cli.trial_options import (
    Alpha,
    Alternative,
    Analysis,
    Changed,
    Compared,
    Contrasts,
    Dates,
    Fractions,
    Inflation,
    Margin,
    Null,
    PlanItems,
    chosen_items,
    chosen_looks,
    chosen_test,
    listed_numbers,
    nothing_to_test,
)
from rpgcm_cvx.cli.whole import refuse_beside_costs
from rpgcm_cvx.spec.errors import InputError


@takes_bank
def command(
    path: StudyPath,
    compare: Compared = None,
    change: Changed = None,
    contrast: Contrasts = None,
    alternative: Alternative = None,
    margin: Margin = None,
    null: Null = None,
    alpha: Alpha = None,
    analysis: Analysis = None,
    items: PlanItems = None,
    persons: Annotated[
        list[str] | None, typer.Option(metavar="N,N,...", help="Give the power of this many persons in all.")
    ] = None,
    power: Annotated[
        list[str] | None,
        typer.Option(metavar="SHARE,...", help="Give the persons for this power. By default 0.8."),
    ] = None,
    standard_error: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Give the persons for this standard error.")
    ] = None,
    smallest_effect: Annotated[
        bool,
        typer.Option(
            "--smallest-effect", help="Give the smallest effect that --persons detect with --power."
        ),
    ] = False,
    dates: Dates = None,
    fractions: Fractions = None,
    inflation: Inflation = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="Show the power if an assumed value is wrong: rho=0.5,0.7,0.9, or rho=0.5:0.9:5 for five "
            "values from 0.5 to 0.9. It takes such names as drug.ratio, follow_up.dropout and "
            "follow_up.length too. Repeat it for all combinations.",
        ),
    ] = None,
    best_shares: Annotated[
        bool, typer.Option("--best-shares", help="Give the groups the shares that need the fewest persons.")
    ] = False,
    person_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="With --item-cost, find the cheapest study.")
    ] = None,
    visit_cost: Annotated[
        float | None,
        typer.Option(metavar="COST", help="Of one visit of one person. Visits are then chosen too."),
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
    bank: BankFile | None = None,
) -> None:
    """Find the power, the persons needed, or the cheapest study.

    \b
      rpgcm-cvx power study.toml --contrast speed --power 0.8,0.9 --vary rho=0.5,0.7,0.9
      rpgcm-cvx power study.toml --contrast speed --persons 40 --simulate 1000
      rpgcm-cvx power study.toml --contrast speed --person-cost 50 --visit-cost 20 --item-cost 0.5
      rpgcm-cvx power trial.toml --compare new,standard --alternative less --margin 1.15
      rpgcm-cvx power trial.toml --inflation 1.012 --fractions 0.5 --vary follow_up.end=24,30,36
    """
    from rpgcm_cvx.cli.power_answers import Answers
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.problem.scenarios import central_study

    given, targets = listed_numbers("persons", persons), listed_numbers("power", power)
    varied, file = varied_values(vary or []), read_study(path)
    looks, target = chosen_looks(file, dates, fractions), targets[0] if targets else None
    named: dict[str, Any] = {"compare": compare, "change": change, "margin": margin, "analysis": analysis}
    test = chosen_test(file, contrast, alternative, null, alpha, target, inflation=inflation, **named)
    if test is None:
        raise nothing_to_test(file)
    answers = Answers(file, test, targets, as_json)
    costs: dict[str, Any] = {"person_cost": person_cost, "item_cost": item_cost}
    costs |= {"least_persons": least_persons, "most_items": most_items}
    of_one_plan: dict[str, Any] = {"items": items, "bank": bank, "standard-error": standard_error}
    of_one_plan |= {"best-shares": best_shares, "smallest-effect": smallest_effect, "power": targets[1:]}
    has_plans = central_study(file.study).periods is None
    if visit_cost is not None or (file.whole and has_plans and items is None and bank is None):
        refuse_beside_costs(of_one_plan)
        is_built_on = bool(varied or looks or file.pilot)
        answers.of_the_whole_study(
            costs | {"visit_cost": visit_cost}, given, time_limit, is_built_on=is_built_on
        )
    elif any(value is not None for value in costs.values()):
        _require_only_costs(costs, of_one_plan | {"persons": persons})
        least = 2 if least_persons is None else least_persons
        answers.of_the_cheapest(costs | {"least_persons": least, "time_limit": time_limit})
    else:
        if file._planned.persons is not None and not given:
            given, targets = [file._planned.persons], targets or [test.power]
        if smallest_effect and not given:
            raise InputError("smallest-effect", "it is that of a number of persons. Give --persons too.")
        if assignment := bank and bank.as_study(file, items, time_limit):
            answers.study = assignment.study
        plan = assignment or chosen_items(file, items, time_limit)
        if best_shares:
            answers.use_best_shares(plan)
        answers.of_a_plan(plan, given, [] if smallest_effect else targets, standard_error)
        if smallest_effect:
            answers.smallest_effects(len(given))
    answers.pilot()
    if looks:
        answers.calendar(looks)
    if varied:
        answers.vary(varied)
    if simulate is not None:
        answers.simulate(simulate, seed)
    if as_json:
        emit_json(answers.data)
    if not answers.finished:
        raise typer.Exit(1)


def _require_only_costs(costs: dict[str, Any], others: dict[str, Any]) -> None:
    if costs["person_cost"] is None or costs["item_cost"] is None:
        raise InputError(
            "person-cost", "the cheapest study needs both --person-cost and --item-cost. One may be 0."
        )
    if any(value not in (None, False, []) for value in others.values()):
        raise InputError(
            "person-cost",
            "the cheapest study finds its own size, for one power and the file's shares. Leave out "
            "--items, --bank, --persons, --standard-error, --smallest-effect and --best-shares.",
        )
