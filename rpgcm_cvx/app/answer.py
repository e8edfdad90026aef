"""What the page says about a plan, and the files that it offers."""

from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.app.forms.aims import has_ends
from rpgcm_cvx.app.forms.keys import with_labels
from rpgcm_cvx.app.forms.study import Asked
from rpgcm_cvx.app.forms.terms import Term, assumed_terms
from rpgcm_cvx.app.pictures import plan_picture
from rpgcm_cvx.app.rendering import rendered
from rpgcm_cvx.files.result.file import result_json
from rpgcm_cvx.files.study.file import study_text
from rpgcm_cvx.planning.phrases import power_text
from rpgcm_cvx.planning.plain_terms import Scale, to_plain
from rpgcm_cvx.planning.wrong_guesses import powers_at
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.solve.exact.running import SearchProgress
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import percent_at_least
from rpgcm_cvx.views.findings import findings, headline
from rpgcm_cvx.views.report.guesses import wrong_guesses
from rpgcm_cvx.views.report.page import UNSTATED_PERSONS, report_html
from rpgcm_cvx.views.report.size import Sizes
from rpgcm_cvx.views.spreadsheet import plan_csv
from rpgcm_cvx.views.wording import capitalised, counted, time_labels, words_of

_MOST_VISITS = 60
#: One line lists the items of up to this many times.
_MOST_BRIEF = 10
#: A plan with more empty times than these lists only those in use.
_MOST_EMPTY = 6


class Answer(NamedTuple):
    """A plan with the question that it answers."""

    asked: Asked
    plan: Plan
    sizes: Sizes | None
    warnings: list[str]


class Lowest(NamedTuple):
    """The least efficiency or power over the values tried, and where it is."""

    share: float
    text: str
    where: str


def plan_html(answer: Answer) -> dict[str, str]:
    """The plan, its picture, its gain and its size, by the part of the page that shows each."""
    plan, sizes = answer.plan, answer.sizes
    persons = sizes.recruited.persons if sizes and sizes.recruited else 100
    found = findings(plan, persons, sizes.against_equal_split() if sizes else None)
    notes = [" ".join(found.inestimable.remarks)] if found.inestimable else []
    # The page shows no weights.
    notes += [
        x for x in (found.notes.remarks if found.notes else ()) if not x.startswith("The approximate weights")
    ]
    # A test that is kept as text is in a study file's words, and on the log scale.
    reworded = str if answer.asked.has_kept_test else with_labels
    return {
        "plan": rendered(
            "plan",
            headline=headline(plan),
            proven=plan.certificate.optimal,
            schedule=_schedule(plan.study, plan.items),
            picture=plan_picture(plan),
            gain=with_labels(" ".join(found.comparison)),
            sizes=sizes,
            power=power_text(sizes.recruited.power) if sizes and sizes.recruited else None,
            warnings=[with_labels(each) for each in [*answer.warnings, *notes]],
            size_cautions=[reworded(each) for each in sizes.cautions()] if sizes else [],
            aim_at_test=answer.asked.aim_at_test,
        ),
        "proof": rendered("proof", found=found, command=_command(answer.asked)),
    }


def brief(answer: Answer) -> str:
    """One line, for a screen reader and for a screen too narrow to show the plan beside the form."""
    plan, needed = answer.plan, answer.sizes and answer.sizes.needed
    items = ", ".join(map(str, plan.items[:_MOST_BRIEF]))
    if len(plan.items) > _MOST_BRIEF:
        items = f"{counted(int(np.count_nonzero(plan.items)), 'visit')} of {len(plan.items):,} possible"
    persons = f" {counted(needed.persons, 'person')}." if needed else ""
    return f"{headline(plan).partition(': ')[2].capitalize()}: {items}.{persons}"


def progress_html(study: AnyStudy, state: SearchProgress) -> str:
    """A running search's best plan and bound."""
    schedule = None if state.items is None else _schedule(study, state.items)
    bound = percent_at_least(state.efficiency_bound) if schedule else None
    return rendered("progress", schedule=schedule, bound=bound)


def guesses_html(answer: Answer) -> str:
    """For each assumed value, the range tried and the worst that comes of it."""
    curve, sizes = central_study(answer.plan.study).curve, answer.sizes
    size = sizes.recruited if sizes else None
    found, left_out = wrong_guesses(answer.plan, sizes.margins(curve.beta) if sizes and size else None)
    terms, rows = assumed_terms(answer.asked.terms), []
    for guesses in found:
        term, values = terms.get(guesses.name), guesses.values
        if term is None or not has_ends(term.scale, values.min(), values.max()):
            term = Term(guesses.name)
        scale = term.scale
        ends = sorted([values.min(), values.max()], reverse=scale == "half_time")
        rows.append(
            {
                "name": term.label,
                "tried": " to ".join(_rounded(scale, end) for end in ends),
                "efficiency": guesses.result and _lowest(guesses.result.efficiency, values, scale),
                "power": size and _lowest(powers_at(size, guesses.studies), values, scale),
            }
        )
    return rendered("guesses", rows=rows, left_out=left_out, persons=size and f"{size.persons:,}")


def download(answer: Answer, what: str) -> dict[str, str]:
    """A file's name and text."""
    asked, plan = answer.asked, answer.plan
    if what == "report.html":
        persons = asked.persons or UNSTATED_PERSONS
        text = report_html(plan, persons=persons, test=asked.file.test or None)
    elif what == "study.toml":
        text = study_text(*asked.file, comment=f"For the plan: {_command(asked)}", test=asked.file.test)
    else:
        text = {"plan.csv": plan_csv, "result.json": result_json}[what](plan)
    return {"name": what, "text": text}


def _command(asked: Asked) -> str:
    options = {"--time-limit": asked.time_limit, "--tolerance": asked.tolerance}
    flags = [f"{flag} {value:.15g}" for flag, value in options.items() if value is not None]
    return " ".join(["rpgcm-cvx design study.toml", *flags])


def _schedule(study: AnyStudy, items: Array) -> dict[str, Any]:
    words, used = words_of(study), np.flatnonzero(items)
    listed = (used if len(items) - len(used) > _MOST_EMPTY else np.arange(len(items)))[:_MOST_VISITS]
    labels = time_labels(study.times)
    return {
        "items": capitalised(words.plural),
        "visits": [
            (f"{words.period or 'time'} {labels[index]}", f"{int(items[index]):,}") for index in listed
        ],
        "more": len(used) - np.count_nonzero(items[listed]),
    }


def _lowest(shares: Array, values: Array, scale: Scale) -> Lowest | None:
    if np.isnan(shares).all():
        return None
    worst = int(np.nanargmin(shares))
    return Lowest(float(shares[worst]), power_text(shares[worst]), _rounded(scale, values[worst]))


def _rounded(scale: Scale, value: float) -> str:
    plain = to_plain(scale, float(value))
    # What matters in a rate ratio near 1 is its distance from 1.
    digits = 3 + (scale == "ratio") * sum(abs(plain - 1) < near for near in (0.1, 0.01, 0.001))
    return f"{float(f'{plain:.{digits}g}'):g}"
