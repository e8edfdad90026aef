"""Results as plain text for a terminal."""

import math

import numpy as np

from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.judge import as_design
from rpgcm_cvx.solve.judging.evaluation import Evaluation
from rpgcm_cvx.solve.judging.sensitivity import Sensitivity
from rpgcm_cvx.spec.display import Table, printable
from rpgcm_cvx.views.aims import aims_table
from rpgcm_cvx.views.bank import NAMES
from rpgcm_cvx.views.equal_split import broken_whole_limits
from rpgcm_cvx.views.findings import findings, proof_of_weights, standard_error_table, within
from rpgcm_cvx.views.wording import (
    FEW_TIMES,
    at_times,
    efficiency_text,
    joined,
    percent,
    time_labels,
    weight_text,
    with_unit,
    words_of,
)

_BEST_TIMES = 10


def result_text(result: Design | Plan) -> str:
    """The whole account of a design or a plan, without a final newline. It holds no markup."""
    return _text([part for part in findings(result) if isinstance(part, Table)])


def evaluation_text(evaluation: Evaluation, sensitivity: Sensitivity | None = None) -> str:
    """The account of a user's own design, and its efficiency under other values if that is given."""
    parts = [
        _efficiency(evaluation),
        *_aims(evaluation),
        standard_error_table(
            evaluation.study, {"standard error": evaluation.standard_errors}, evaluation.persons
        ),
        _gains(evaluation),
    ]
    return _text(parts if sensitivity is None else [*parts, sensitivity._table()])


def _text(parts: list[Table]) -> str:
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
    efficiency = evaluation.efficiency
    if evaluation.certificate.optimal:
        meaning = "This design is proven optimal."
    elif efficiency == 0:
        meaning = "This design cannot estimate what the criterion asks for. Use more times."
    else:
        more = percent(1 / efficiency - 1)
        meaning = (
            f"This design needs {more} more persons than the best approximate design for the same precision."
        )
    proof = [proof_of_weights(evaluation.certificate, within(evaluation.constraints))] if efficiency else []
    study = evaluation.study
    items = (evaluation.weights * study.items).round(6)
    if broken := broken_whole_limits(evaluation.constraints, study.times, items):
        proof.append(
            f"As a plan it would break {joined(broken)}. Limits on whole numbers are not applied here."
        )
    return Table(f"Efficiency: {efficiency_text(efficiency)}", (), (), [meaning, *proof])


def _aims(evaluation: Evaluation) -> list[Table]:
    criterion, limits = evaluation.criterion, evaluation.constraints
    if not evaluation.efficiency or not (isinstance(criterion, Combination) or limits.efficiency):
        return []
    table = aims_table(as_design(evaluation.study, evaluation.weights, criterion, limits))
    # What the floors cost is said of the best design, which this need not be.
    return [] if table is None else [Table(table.title, table.header, table.rows, table.remarks[:1])]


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
