"""The options that say what is tested, and under which plan. Several commands take them."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from rpgcm_cvx.cli.common import (
    named_numbers,
    number_list,
    tell,
)
from rpgcm_cvx.cli.design import best_plan
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.files.study.reading import StudyFile
    from rpgcm_cvx.planning.contrasts import OneContrast
    from rpgcm_cvx.planning.effect import AnyPlan
    from rpgcm_cvx.planning.wald import WaldTest

PlanItems = Annotated[
    str | None, typer.Option(metavar="LIST", help="The items at each time. By default the file's best plan.")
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
        help="The contrast under the null hypothesis, by default 0. A margin is on the log scale, as in "
        "'log(1.15)'; equivalence takes two.",
    ),
]
Alpha = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="The test's level; for equivalence, each side's. By default 0.05."),
]


def chosen_test(
    file: "StudyFile",
    contrast: list[str] | None = None,
    alternative: str | None = None,
    null: list[str] | None = None,
    alpha: float | None = None,
    power: float | None = None,
) -> "WaldTest | None":
    """The test that the options describe, over the file's ``[test]``; ``None`` if neither speaks of one."""
    from rpgcm_cvx.planning.contrasts import contrast_matrix
    from rpgcm_cvx.planning.wald import implied_test, wald_test

    keys, implied = dict(file.test), implied_test(file.study, file.criterion)
    if implied is not None:
        keys.setdefault("contrast", implied.matrix)
    if contrast:
        asked = contrast_matrix(file.study, [_contrast(text) for text in contrast])
        own = contrast_matrix(file.study, keys.get("contrast", asked))
        if asked.tolist() != own.tolist() and keys.keys() & {"alternative", "null"}:
            # A direction or a margin belongs to its contrast, and the level to its direction.
            tell("Warning: the file's [test] is for another contrast, so its settings are not used.")
            keys = {}
        keys["contrast"] = asked
    options = {
        "alternative": alternative,
        "null": listed_numbers("null", null) or None,
        "alpha": alpha,
        "power": power,
    }
    keys |= {key: value for key, value in options.items() if value is not None}
    if keys and "contrast" not in keys:
        raise nothing_to_test(file)
    return wald_test(file.study, **keys) if keys else None


def chosen_items(file: "StudyFile", items: str | None, time_limit: float) -> "AnyPlan":
    """The items that the user listed, or else the file's best plan."""
    if items is not None:
        return number_list("items", items)
    plan = best_plan(file, "newton", time_limit)
    if not plan.certificate.optimal:
        tell(f"Warning: the plan is the best found, but not proven best. {' '.join(plan.notes)}")
    return plan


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
    return InputError("contrast", f"power needs something to test. Give --contrast with one of {names}.")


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
