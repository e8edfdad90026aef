"""``rpgcm-cvx power``: how many persons a study needs."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import (
    JsonFlag,
    StudyPath,
    TimeLimit,
    emit,
    emit_json,
    progress,
    varied_values,
)
from rpgcm_cvx.cli.trial_options import (
    Alpha,
    Alternative,
    Contrasts,
    Null,
    PlanItems,
    chosen_items,
    chosen_test,
    listed_numbers,
    nothing_to_test,
)
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.effect import AnyPlan
    from rpgcm_cvx.planning.sample_size import SampleSize
    from rpgcm_cvx.planning.study_size import StudySize
    from rpgcm_cvx.planning.wald import WaldTest
    from rpgcm_cvx.problem.scenarios import AnyStudy


@takes_bank
def command(
    path: StudyPath,
    contrast: Contrasts = None,
    alternative: Alternative = None,
    null: Null = None,
    alpha: Alpha = None,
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
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="Show the power if an assumed value is wrong: rho=0.5,0.7,0.9, or rho=0.5:0.9:5 for five "
            "values from 0.5 to 0.9. It takes dropout and clusters.size too. Repeat it for all combinations.",
        ),
    ] = None,
    best_shares: Annotated[
        bool, typer.Option("--best-shares", help="Give the groups the shares that need the fewest persons.")
    ] = False,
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
    bank: BankFile | None = None,
) -> None:
    """Find the power, the persons needed, or the cheapest study.

    \b
      rpgcm-cvx power study.toml --contrast speed --power 0.8,0.9 --vary rho=0.5,0.7,0.9
      rpgcm-cvx power study.toml --contrast speed --persons 40 --simulate 1000
      rpgcm-cvx power study.toml --contrast speed --person-cost 50 --item-cost 0.5
      rpgcm-cvx power trial.toml --contrast effect --alternative less --null "log(1.15)"
    """
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.study_size import study_size
    from rpgcm_cvx.planning.wrong_guesses import wrong_guesses

    given, targets, varied = (
        listed_numbers("persons", persons),
        listed_numbers("power", power),
        varied_values(vary or []),
    )
    file = read_study(path)
    test = chosen_test(file, contrast, alternative, null, alpha, targets[0] if targets else None)
    if test is None:
        raise nothing_to_test(file)
    study, output = file.study, _Output(as_json)
    output.data |= {"format": 1, "times": study.times, "alpha": test.alpha}
    output.data |= {key: test.arguments()[key] for key in ("alternative", "null")}
    if person_cost is not None and item_cost is not None:
        if (items, persons, standard_error, bank) != (None,) * 4 or best_shares or len(targets) > 1:
            raise InputError(
                "person-cost",
                "the cheapest study finds its own size, for one power and the file's shares. "
                "Leave out --items, --bank, --persons, --standard-error and --best-shares.",
            )
        costs = {"person_cost": person_cost, "item_cost": item_cost, "most_items": most_items}
        costs |= {"least_persons": 2 if least_persons is None else least_persons, "time_limit": time_limit}
        sizes = [_cheapest(file, test, costs, output)]
    elif (person_cost, item_cost, least_persons, most_items) != (None,) * 4:
        raise InputError(
            "person-cost", "the cheapest study needs both --person-cost and --item-cost. One may be 0."
        )
    else:
        assignment = bank and bank.as_study(file, items, time_limit)
        study = study if assignment is None else assignment.study
        plan = assignment or chosen_items(file, items, time_limit)
        if best_shares:
            study = _with_best_shares(study, plan, test, output)
        result = study_size(study, plan, test, persons=given, powers=targets, standard_error=standard_error)
        output.add(result, _sizes_data(result))
        sizes = [size.whole for size in result.sizes]
    if varied:
        table = wrong_guesses(study, sizes, targets or [test.power], varied)
        keys = ("values", "persons", "power", "targets", "needed")
        output.add(table, {"vary": {key: getattr(table, key) for key in keys}})
    if simulate is not None:
        _simulate(sizes[0], test, simulate, seed, output)
    if as_json:
        emit_json(output.data | {"items": sizes[0]._items})
    if not output.data.get("optimal", True):
        raise typer.Exit(1)


class _Output:
    """Text is printed as it comes, so that a later step's failure loses nothing. JSON is gathered."""

    def __init__(self, as_json: bool) -> None:
        self.as_json, self.gap = as_json, ""
        self.data: dict[str, Any] = {}

    def add(self, shown: object, data: dict[str, Any]) -> None:
        self.data |= data
        if not self.as_json:
            emit(f"{self.gap}{shown}")
            self.gap = "\n"


def _cheapest(file: "StudyFile", test: "WaldTest", costs: dict[str, Any], output: _Output) -> "SampleSize":
    from rpgcm_cvx.planning.cost import cheapest_study

    with progress() as show:
        found = cheapest_study(
            file.study,  # type: ignore[arg-type]
            **test.arguments(),
            **costs,
            constraints=file.constraints,
            progress=lambda cost, bound: show(
                f"Cheapest so far {cost:,.6g}, none below {bound:,.6g}", bound / cost
            ),
        )
    data = {
        key: getattr(found, key) for key in ("persons", "power", "cost", "cost_bound", "optimal", "notes")
    }
    output.add(found, data | {"sample_size": _size_data(found._size)})
    return found._size


def _with_best_shares(study: "AnyStudy", plan: "AnyPlan", test: "WaldTest", output: _Output) -> "AnyStudy":
    from rpgcm_cvx.planning.allocation import with_shares
    from rpgcm_cvx.planning.sample_size import size_needed
    from rpgcm_cvx.planning.shares import best_shares

    shares = best_shares(study, plan, **test.arguments())
    shared = with_shares(study, shares)
    text = f"Best shares of the groups: {', '.join(f'{share:.4f}' for share in shares)}."
    # Rounding up to whole clusters can eat the gain, so the user should see what there is to beat.
    with suppress(InputError):
        own, best = (size_needed(each, plan, test).persons for each in (study, shared))
        text += f" The file's shares need {own:,} persons for power {test.power:g}."
        if own < best:
            text += " That is fewer, since each group is rounded up: keep the file's shares."
    output.add(text, {"shares": shares})
    return shared


def _simulate(size: "SampleSize", test: "WaldTest", runs: int, seed: int, output: _Output) -> None:
    from dataclasses import asdict

    from rpgcm_cvx.planning.power_check import simulated_power

    with progress() as show:
        check = simulated_power(
            size._study,
            size._items,
            **{key: value for key, value in test.arguments().items() if key != "power"},
            persons=size.persons,
            runs=runs,
            seed=seed,
            progress=lambda done: show(f"Simulated {done:,} of {runs:,} studies", done / runs),
        )
    output.add(check, {"simulation": asdict(check)})


def _sizes_data(result: "StudySize") -> dict[str, Any]:
    effect, test = result.effect, result.effect.test
    rows = [
        {
            "aim": aim,
            "persons": persons,
            "power": effect.power(persons),
            "standard_error": None if test.joint else effect.standard_error(persons),
            "sample_size": _size_data(whole),
        }
        for aim, persons, whole in result.sizes
    ]
    words = result.sizes[0].whole._phrases()
    each = {
        "contrast": [dict(zip(test.names, row, strict=True)) for row in test.matrix.tolist()],
        "effect": words.assumed.tolist(),
        "rate_ratio": [None if words.unit is None else math.exp(size) for size in words.assumed],
    }
    tested = {key: values if test.joint else values[0] for key, values in each.items()}
    return {**rows[0], "sizes": rows, **tested, "notes": result.notes}


def _size_data(size: "SampleSize") -> dict[str, Any]:
    keys = ("persons", "by_group", "clusters", "power", "standard_error", "sentence")
    return {key: getattr(size, key) for key in keys}
