"""``rpgcm-cvx power``: how many persons a study needs."""

import itertools
import math
from contextlib import suppress
from dataclasses import asdict, replace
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
    tell,
    varied_values,
)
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
    trials_progress,
)
from rpgcm_cvx.cli.whole import powers_table, refuse_beside_costs, study_for_power
from rpgcm_cvx.spec.display import Displayed
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.effect import AnyPlan
    from rpgcm_cvx.planning.sample_size import SampleSize
    from rpgcm_cvx.planning.study_size import StudySize
    from rpgcm_cvx.planning.wald import WaldTest
    from rpgcm_cvx.problem.scenarios import AnyStudy
    from rpgcm_cvx.proof.study_plan import StudyPlan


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
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.cautions import warn
    from rpgcm_cvx.planning.sample_size import with_true_power
    from rpgcm_cvx.planning.study_size import study_size
    from rpgcm_cvx.planning.what_if import doubt_of
    from rpgcm_cvx.planning.whole_power import as_size
    from rpgcm_cvx.planning.wrong_guesses import wrong_guesses
    from rpgcm_cvx.problem.scenarios import central_study
    from rpgcm_cvx.views.whole import whole_data

    given, targets, varied = (
        listed_numbers("persons", persons),
        listed_numbers("power", power),
        varied_values(vary or []),
    )
    file = read_study(path)
    looks = chosen_looks(file, dates, fractions)
    named = {
        "compare": compare,
        "change": change,
        "margin": margin,
        "analysis": analysis,
        "inflation": inflation,
    }
    test = chosen_test(file, contrast, alternative, null, alpha, targets[0] if targets else None, **named)  # type: ignore[arg-type]
    if test is None:
        raise nothing_to_test(file)
    study, output = file.study, _Output(as_json)
    output.data |= {"format": 1, "times": study.times, "alpha": test.alpha}
    output.data |= {key: test.arguments()[key] for key in ("alternative", "null")}
    output.data |= {"analysis": test.analysis, "inflation": test.inflation}
    has_plans = central_study(study).periods is None
    if visit_cost is not None or (file.whole and has_plans and items is None and bank is None):
        unusable = {
            "items": items,
            "bank": bank,
            "standard-error": standard_error,
            "best-shares": best_shares,
        }
        refuse_beside_costs(unusable | {"smallest-effect": smallest_effect, "power": targets[1:]})
        options = {"person_cost": person_cost, "visit_cost": visit_cost, "item_cost": item_cost}
        options |= {"least_persons": least_persons, "most_items": most_items}
        found = study_for_power(file, test, time_limit, options, for_target=bool(targets))
        output.add(found, whole_data(found))
        output.finished = found.approximate.certificate.optimal
        if given:
            output.add(*powers_table(found, test, given))
        if found.power is None or (size := as_size(found, test)) is None:
            _without_one_plan(found, test, looks, varied, simulate, seed, output)
            return
        sizes = [with_true_power(size) if varied or looks or file.pilot else size]
        output.data["sample_size"] = _size_data(size) | {"power": found.power}
    elif person_cost is not None and item_cost is not None:
        if (
            (items, persons, standard_error, bank) != (None,) * 4
            or best_shares
            or smallest_effect
            or len(targets) > 1
        ):
            raise InputError(
                "person-cost",
                "the cheapest study finds its own size, for one power and the file's shares. Leave out "
                "--items, --bank, --persons, --standard-error, --smallest-effect and --best-shares.",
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
        if file._planned.persons is not None and not given:
            given, targets = [file._planned.persons], targets or [test.power]
        if smallest_effect and not given:
            raise InputError("smallest-effect", "it is that of a number of persons. Give --persons too.")
        with trials_progress() as show:
            powers = [] if smallest_effect else targets
            result = study_size(
                study, plan, test, persons=given, powers=powers, standard_error=standard_error, progress=show
            )
        warn(result.warnings)
        output.add(result, _sizes_data(result))
        sizes = [size.whole for size in result.sizes]
        if smallest_effect:
            _smallest_effects(sizes[: len(given)], targets or [test.power], output)
    if file.pilot is not None:
        doubt = doubt_of(sizes[0], file.pilot)
        output.add("\n".join(doubt.sentences), {"pilot": doubt._asdict()})
    if looks:
        calendar = sizes[0].calendar(**looks)
        rows = zip(calendar.dates, calendar.persons, calendar.fractions, strict=True)
        output.add(
            calendar, {"calendar": [dict(zip(("date", "persons", "fraction"), x, strict=True)) for x in rows]}
        )
    if varied:
        table = wrong_guesses(study, sizes, targets or [test.power], varied)
        keys = ("values", "persons", "power", "targets", "needed")
        output.add(table, {"vary": {key: getattr(table, key) for key in keys}})
    if simulate is not None:
        _simulate(sizes[0], test, simulate, seed, output)
    if as_json:
        emit_json(output.data | {"items": sizes[0]._items})
    if not output.finished:
        raise typer.Exit(1)


def _without_one_plan(
    found: "StudyPlan",
    test: "WaldTest",
    looks: dict[str, Any],
    varied: dict[str, list[float]],
    runs: int | None,
    seed: int,
    output: "_Output",
) -> None:
    """The rest of the command for a mixture of schedules, or with earlier persons."""
    from rpgcm_cvx.planning.whole_power import varied_powers

    if looks:
        tell("Warning: there is no calendar, which is for persons who all follow one plan.")
    if varied:
        table, data = varied_powers(found, test, varied)
        output.add(table.text(), {"vary": data})
    if runs is not None:
        _simulate(found, test, runs, seed, output)
    if output.as_json:
        emit_json(output.data)
    if not output.finished:
        raise typer.Exit(1)


class _Output:
    """Text is printed as it comes, so that a later step's failure loses nothing. JSON is gathered."""

    def __init__(self, as_json: bool) -> None:
        self.as_json, self.has_printed = as_json, False
        self.data: dict[str, Any] = {}
        #: Whether a search, if there was one, came to its end.
        self.finished = True

    def add(self, shown: Displayed | str, data: dict[str, Any]) -> None:
        self.data |= data
        if not self.as_json:
            if self.has_printed:
                emit("")
            emit(shown)
            self.has_printed = True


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
    output.finished = found._finished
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
        own, best = (size_needed(each, plan, test, provisional=True).persons for each in (study, shared))
        text += f" The file's shares need {own:,} persons for power {test.power:g}."
        if own < best:
            text += " That is fewer, since each group is rounded up: keep the file's shares."
    output.add(text, {"shares": shares})
    return shared


def _smallest_effects(sizes: "list[SampleSize]", targets: list[float], output: _Output) -> None:
    from rpgcm_cvx.planning.smallest_effect import smallest_for
    from rpgcm_cvx.planning.wald import as_power

    rows = []
    for size, target in itertools.product(sizes, targets):
        test = size._effect.test
        with trials_progress() as show:
            wanted = replace(test, power=as_power(target, test.alpha), shortfall=0.0)
            found = smallest_for(size._asked, size._items, wanted, size.persons, show)
        rows.append({key: getattr(found, key) for key in ("persons", "power", "effect", "rate_ratio")})
        output.add(found, {"smallest_effect": rows})


def _simulate(
    size: "SampleSize | StudyPlan", test: "WaldTest", runs: int, seed: int, output: _Output
) -> None:
    from rpgcm_cvx.planning.power_check import simulated_power
    from rpgcm_cvx.proof.study_plan import StudyPlan

    asked: Any = (size.study, size) if isinstance(size, StudyPlan) else (size._study, size._items)
    fixed: Any = None if isinstance(size, StudyPlan) else size.persons
    if test.inflation != 1 and isinstance(size, StudyPlan):
        tell("The looks are not simulated, so the power is higher than with them.")
    elif test.inflation != 1 and not isinstance(size, StudyPlan):
        fixed = sum(size._without_looks)
        tell(f"The looks are not simulated. Without them, {fixed:,} persons have the same power.")
    with progress() as show:
        check = simulated_power(
            *asked,
            **{key: value for key, value in test.arguments().items() if key not in ("power", "inflation")},
            persons=fixed,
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
            "power": whole.power if whole.simulated else effect.power(persons),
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
    return {**rows[0], "sizes": rows, **tested, "notes": [*result.warnings, *result.notes]}


def _size_data(size: "SampleSize") -> dict[str, Any]:
    keys = (
        "persons",
        "by_group",
        "clusters",
        "power",
        "standard_error",
        "simulated",
        "sentence",
        "comparisons",
    )
    return {key: getattr(size, key) for key in keys} | {"protocol": " ".join(size.protocol)}
