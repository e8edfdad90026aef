"""The options that say what is tested, and under which plan. Several commands take them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rpgcm_cvx.cli.common import named_numbers, number_list, progress, tell
from rpgcm_cvx.cli.design import best_plan, plan_option
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.contrasts import OneContrast
    from rpgcm_cvx.planning.effect import AnyPlan
    from rpgcm_cvx.planning.wald import WaldTest

PlanItems = Annotated[
    str | None,
    typer.Option(
        metavar="LIST", help="The items at each time, or TIME=ITEMS pairs. By default the file's best plan."
    ),
]
Contrasts = Annotated[
    list[str] | None,
    typer.Option(
        "--contrast",
        metavar="CONTRAST",
        help="What is tested: a parameter (speed), weights (0,0,1) or weights by name (b=1,a=-1). Repeat "
        "it for a joint test. By default the file's [test], or its criterion if that is one contrast.",
    ),
]
Alternative = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="What is to be shown: two-sided (default), greater, less or equivalence."
    ),
]
Null = Annotated[
    list[str] | None,
    typer.Option(
        metavar="VALUES",
        help="The contrast under the null hypothesis, by default 0; equivalence takes two. For a rate ratio "
        "it is the log of --margin.",
    ),
]
Alpha = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="The test's level; for equivalence, each side's. By default 0.05."),
]
Compared = Annotated[
    str | None,
    typer.Option(
        "--compare", metavar="ARM,OTHER", help="Test the rate ratio of the first arm over the other."
    ),
]
Changed = Annotated[
    str | None,
    typer.Option("--change", metavar="EARLIER,LATER", help="Test the ratio of the means at two times."),
]
Margin = Annotated[
    list[str] | None,
    typer.Option(
        metavar="RATIO", help="The rate ratio to test against, such as 1.15; equivalence takes two."
    ),
]
Analysis = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="score, wald, gee-exchangeable or gee-independence. By default the file's, or else wald.",
    ),
]
Inflation = Annotated[
    float | None,
    typer.Option(
        metavar="FACTOR", help="On the information needed, for interim looks: from rpact or gsDesign."
    ),
]
Dates = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DATE,...", help="Give the persons and the information so long after the first entry."
    ),
]
Window = Annotated[
    float | None,
    typer.Option(metavar="TIME", help="Show what is lost if persons come up to this much early or late."),
]
Fractions = Annotated[
    list[str] | None,
    typer.Option(metavar="SHARE,...", help="Give the dates of these fractions of the information."),
]


def chosen_test(
    file: "StudyFile",
    contrast: list[str] | None = None,
    alternative: str | None = None,
    null: list[str] | None = None,
    alpha: float | None = None,
    power: float | None = None,
    *,
    compare: str | None = None,
    change: str | None = None,
    margin: list[str] | None = None,
    analysis: str | None = None,
    inflation: float | None = None,
) -> "WaldTest | None":
    """The test that the options describe, over the file's ``[test]``; ``None`` if neither speaks of one."""
    from rpgcm_cvx.planning.choosing import the_test
    from rpgcm_cvx.planning.contrasts import contrast_matrix
    from rpgcm_cvx.planning.wald import implied_test

    keys, asked = dict(file.test), _subject(file, contrast, compare, change)
    if asked is not None:
        implied = implied_test(file.study, file.criterion)
        own = keys.get("contrast", asked if implied is None or _arms(file) else implied.matrix)
        first, second = (contrast_matrix(file.study, each).tolist() for each in (asked, own))
        if first != second and keys.keys() & {"alternative", "null"}:
            # A direction or a margin belongs to its contrast, and the level to its direction.
            tell("Warning: the file's [test] is for another contrast, so its settings are not used.")
            keys = {key: keys[key] for key in keys.keys() & {"analysis"}}
        keys["contrast"] = asked
    if margin:
        keys.pop("null", None)
    options = {
        "alternative": alternative,
        "null": listed_numbers("null", null) or None,
        "margin": listed_numbers("margin", margin) or None,
        "alpha": alpha,
        "power": power,
        "analysis": analysis,
        "inflation": inflation,
    }
    stated = {key: value for key, value in options.items() if value is not None}
    changed = any(stated[key] != keys.get(key) for key in stated.keys() & {"alpha", "power", "alternative"})
    if changed and "inflation" in keys.keys() - stated.keys():
        tell("Warning: the file's inflation is for its own alpha and power. Give --inflation for these.")
    keys |= stated
    test = the_test(file.study, file.criterion, keys)
    if keys.keys() - {"analysis"} and test is None:
        raise nothing_to_test(file)
    return test


def chosen_looks(file: "StudyFile", dates: list[str] | None, fractions: list[str] | None) -> dict[str, Any]:
    """The rows of the calendar that the options ask for, or else the file's looks; empty without either."""
    if dates or fractions:
        return {"dates": listed_numbers("dates", dates), "fractions": listed_numbers("fractions", fractions)}
    return {} if file._planned.fractions is None else {"fractions": file._planned.fractions}


def chosen_items(file: "StudyFile", items: str | None, time_limit: float) -> "AnyPlan":
    """The items that the user listed, or else the file's best plan. Periods have none to choose."""
    from rpgcm_cvx.problem.scenarios import central_study

    if items is not None:
        return plan_option("items", items)
    if central_study(file.study).periods is not None:
        return None
    plan = best_plan(file, "newton", time_limit)
    if not plan.certificate.optimal:
        tell(f"Warning: the plan is the best found, but not proven best. {' '.join(plan.notes)}")
    return plan


@contextmanager
def trials_progress() -> Iterator[Callable[[int, int], None]]:
    """Shows how far the simulation of a size has come."""
    with progress() as show:
        yield lambda done, total: show(f"Simulated {done:,} of {total:,} trials", done / total)


def listed_numbers(field: str, options: list[str] | None) -> list[float]:
    """The numbers of an option that takes a list and may be repeated."""
    for text in options or []:
        if field == "persons" and re.search(r"^\s*\d,\d{3}(?!\d)|,0\d", text):
            raise InputError(
                field,
                f"the comma in {text[:30]!r} may part thousands or a list. Write 1200 for one number, and "
                "repeat --persons for several.",
            )
    return [number for text in options or [] for number in number_list(field, text)]


def nothing_to_test(file: "StudyFile") -> InputError:
    """The error where neither the file nor an option names a contrast."""
    from rpgcm_cvx.problem.scenarios import scenarios_of
    from rpgcm_cvx.spec import checks

    names = checks.listed(scenarios_of(file.study)[0].curve.names)
    remedy = f"Give --contrast with one of {names}, or --change with two times."
    return InputError("contrast", f"power needs something to test. {remedy}")


def _subject(file: "StudyFile", contrast: list[str] | None, compare: str | None, change: str | None) -> Any:
    """What the options say is tested, if they do."""
    from rpgcm_cvx.problem.planned_test import PlannedTest
    from rpgcm_cvx.problem.scenarios import central_study

    if (contrast, compare, change) == (None, None, None):
        return None
    stated = PlannedTest(
        contrast=[_contrast(text) for text in contrast] if contrast else None,
        compare=None if compare is None else _two_arms(compare, _arms(file)),
        change=None if change is None else tuple(number_list("change", change)),  # type: ignore[arg-type]
    )
    return stated.subject(central_study(file.study))


def _arms(file: "StudyFile") -> list[str]:
    from rpgcm_cvx.problem.scenarios import central_study

    return [arm.name for arm in central_study(file.study).arms or ()]


def _two_arms(text: str, known: list[str]) -> Any:
    """An arm's name may itself hold a comma."""
    from rpgcm_cvx.spec.checks import plain_name

    cuts = [
        (plain_name(text[:at]), plain_name(text[at + 1 :])) for at, char in enumerate(text) if char == ","
    ]
    return next((pair for pair in cuts if set(pair) <= set(known)), [x.strip() for x in text.split(",")])


def _contrast(text: str) -> "OneContrast":
    if text.strip().isidentifier():
        return text.strip()
    if "=" in text:
        return named_numbers("contrast", text)
    if any(word.isidentifier() for word in re.split(r"[-+*,\s]", text)):
        raise InputError(
            "contrast",
            "to combine parameters, give each a weight, as in b=1,a=-1 for b − a. To test several together, "
            "repeat --contrast.",
        )
    return number_list("contrast", text)
