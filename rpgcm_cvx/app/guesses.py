"""The page's table of what wrong guesses would cost."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.app.answer import Answer
from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.rendering import rendered
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.planning.whole_power import powers_under, stated_test
from rpgcm_cvx.planning.wrong_guesses import powers_at
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.report.figures import guesses_without_a_plan
from rpgcm_cvx.views.report.guesses import wrong_guesses
from rpgcm_cvx.views.report.size import Sizes


class Lowest(NamedTuple):
    """The least efficiency or power over the values tried, and where it is."""

    share: float
    text: str
    where: str


def guesses_html(answer: Answer) -> str:
    """For each assumed value, the range tried and the worst that comes of it."""
    result, sizes, study = answer.result, answer.sizes, answer.asked.file.study
    size = sizes.recruited if sizes else None
    persons, powers = (size.persons, partial(powers_at, size)) if size else (None, None)
    if isinstance(result, StudyPlan) and (test := stated_test(result)):
        sizes, persons, powers = (
            Sizes(test, None, None, []),
            int(result.persons),
            partial(powers_under, result, test),
        )
    tested = sizes.margins(central_study(study).curve.beta) if sizes and powers else None
    if isinstance(result, Plan):
        found, left_out = wrong_guesses(result, tested)
    elif tested is not None:
        found, left_out = guesses_without_a_plan(study, tested)
    else:
        return ""
    labels = {entry.assumed: entry.full_label for entry in answer.asked.form.fields.values()}
    rows = [
        {
            "name": labels.get(guesses.name, guesses.name),
            "tried": f"{_rounded(guesses.values.min())} to {_rounded(guesses.values.max())}",
            "efficiency": guesses.result and _lowest(guesses.result.efficiency, guesses.values),
            "power": powers and _lowest(powers(guesses.studies), guesses.values),
        }
        for guesses in found
    ]
    left_out = [labels.get(name, name) for name in left_out]
    has_plan, recruited = isinstance(result, Plan), persons and f"{persons:,}"
    return rendered("guesses", rows=rows, left_out=left_out, persons=recruited, has_plan=has_plan)


def _lowest(shares: Array, values: Array) -> Lowest | None:
    if np.isnan(shares).all():
        return None
    worst = int(np.nanargmin(shares))
    return Lowest(float(shares[worst]), power_text(shares[worst]), _rounded(values[worst]))


def _rounded(value: float) -> str:
    return typed.shown(typed.rounded(float(value), 3))
