"""Results as plain text for a terminal."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.objective.plans import limits_whole_numbers
from rpgcm_cvx.problem.scenarios import Maximin
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.judging.evaluation import Evaluation
from rpgcm_cvx.spec.display import Displayed, Table, percent_at_least, printable, proven_within
from rpgcm_cvx.views.aims import against_own_best, parts_table
from rpgcm_cvx.views.bank import NAMES
from rpgcm_cvx.views.findings import findings, proof_of_weights, standard_error_table, within
from rpgcm_cvx.views.wording import (
    FEW_TIMES,
    at_times,
    efficiency_text,
    joined,
    percent,
    plan_text,
    time_labels,
    weight_text,
    with_unit,
    words_of,
)
from rpgcm_cvx.views.yardstick import broken_whole_limits

_BEST_TIMES = 10


def result_text(result: Design | Plan, against: ArrayLike | None = None) -> str:
    """The whole account of a design or a plan, without a final newline. It holds no markup."""
    return tables_text([part for part in findings(result, against=against) if isinstance(part, Table)])


def evaluation_text(evaluation: Evaluation, *further: Displayed) -> str:
    """The account of a user's own design, and ``further`` results such as its sensitivity."""
    parts = [
        _efficiency(evaluation),
        *_aims(evaluation),
        standard_error_table(
            evaluation.study, {"standard error": evaluation.standard_errors}, evaluation.persons
        ),
        _gains(evaluation),
    ]
    return tables_text([*parts, *(each._table() for each in further)])


def tables_text(parts: list[Table]) -> str:
    """Tables with indented bodies, and a blank line between them."""
    blocks = []
    for part in parts:
        blocks.append("\n  ".join(line.rstrip() for line in _lines(part)))
    return "\n\n".join(blocks)


def _lines(part: Table) -> list[str]:
    if part.rows and part.header[-1] != NAMES:
        return part.text().split("\n")
    # Names are flush left, and no row of them is left out.
    rows = [[printable(cell) for cell in row] for row in [part.header, *part.rows] if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
    lines = ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows]
    return [printable(part.title), *lines, *map(printable, part.remarks)]


def _efficiency(evaluation: Evaluation) -> Table:
    efficiency, best, study = evaluation.efficiency, evaluation.best_plan, evaluation.study
    noun, rival = ("plan", "plan within the same limits") if best else ("design", "approximate design")
    if evaluation.certificate.optimal:
        margin = proven_within(evaluation.certificate.tolerance)
        sentences = [f"This {noun} is proven {f'within {margin} of the best' if margin else 'optimal'}."]
    elif efficiency == 0:
        sentences = [f"This {noun} cannot estimate what the criterion asks for. Use more times."]
    elif efficiency == 1:
        sentences = [f"No better {noun} was found."]
    else:
        more = percent(1 / efficiency - 1)
        sentences = [f"This {noun} needs {more} more persons than the best {rival} for the same precision."]
    if isinstance(study, Maximin) and efficiency and not evaluation.parts:
        sentences.append(
            f"In the worst of the scenarios it is {efficiency_text(evaluation.value)} efficient."
        )
    if best is None:
        sentences += (
            [proof_of_weights(evaluation.certificate, within(evaluation.constraints))] if efficiency else []
        )
        sentences += _no_plan(evaluation)
    elif not evaluation.certificate.optimal:
        if efficiency < 1:
            sentences.append(f"The best plan has {plan_text(study.times, best.items, words_of(study))}.")
        if not best.certificate.optimal and efficiency:
            bound = percent_at_least(evaluation.certificate.efficiency_bound)
            sentences += [*best.notes[:1], f"So this plan is only proven at least {bound} efficient."]
    return Table(f"Efficiency: {efficiency_text(efficiency)}", (), (), sentences)


def _no_plan(evaluation: Evaluation) -> list[str]:
    """Why a design is measured against weights although a limit on whole numbers is set."""
    items = (evaluation.weights * evaluation.study.items).round(6)
    if broken := broken_whole_limits(evaluation.constraints, evaluation.study.times, items):
        return [f"As a plan it would break {joined(broken)}. Limits on whole numbers are not applied here."]
    if limits_whole_numbers(evaluation.constraints):
        return [
            "Its items are not whole, so it is measured against weights, which ignore the limits on plans."
        ]
    return []


def _aims(evaluation: Evaluation) -> list[Table]:
    if not (evaluation.efficiency and evaluation.parts):
        return []
    each = against_own_best(evaluation.study, evaluation.constraints, evaluation.best_plan is not None)
    return [parts_table(evaluation.parts, [each])]


def _gains(evaluation: Evaluation) -> Table:
    labels, gains = time_labels(evaluation.study.times), evaluation.gains
    shown = np.arange(len(gains))
    words = words_of(evaluation.study)
    title = f"One more {words.singular}"
    remarks = [f"{title} helps most at {at_times([labels[gains.argmax()]], words)}."]
    if within(evaluation.constraints):
        remarks.append("This ignores the constraints.")
    if evaluation.efficiency == 0 and np.isfinite(gains).all():
        return Table(title, (), (), [f"No single {words.singular} makes up for the times that are missing."])
    if len(gains) > FEW_TIMES:
        shown = np.sort(np.argsort(-gains, kind="stable")[:_BEST_TIMES])
        remarks.append(f"These are the best {_BEST_TIMES} of the {len(gains):,} times.")
    rows = [[labels[i], weight_text(evaluation.weights[i]), _gain(gains[i], evaluation)] for i in shown]
    return Table(title, [with_unit("time", words), "weight", "gain in precision"], rows, remarks)


def _gain(gain: float, evaluation: Evaluation) -> str:
    if evaluation.efficiency == 0:
        return "makes it estimable" if math.isinf(gain) else "none"
    return percent(math.expm1(min(gain, 700)))
