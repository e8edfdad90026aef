"""``assign_items``: read a bank, and assign its items."""

from __future__ import annotations

from typing import Any

from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.solve.banks.assign import best_assignment
from rpgcm_cvx.tables.bank.table import read_bank


def assign_items(
    study: AnyStudy,
    bank: Any,
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    time_limit: float | None = 60,
    tolerance: float | None = None,
    name: str | None = None,
    column: str | None = None,
    scale: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Assignment:
    """Choose the study's items from a bank, give each a time, and bound what any other choice could gain.

    This model always prefers the easiest items, so the bank should hold only those that suit the study.

    Parameters
    ----------
    study, criterion, constraints
        As in ``exact_design``. The study has no easiness of its own: its curve is for an item of easiness 1.
    bank
        A mapping from name to easiness; or a table with a ``name`` and an ``easiness`` or ``log_easiness``,
        as a DataFrame or the path of any file that ``fit`` reads.
    time_limit
        Seconds, or ``None`` for no limit. Then, or on Ctrl-C, the result is the best so far.
    tolerance
        Stop once no assignment can be better by more than this share. The default is 0.001, which is 0.1 %.
    name, column
        The headings of the names and of the numbers, where they are not plain to see.
    scale
        What the numbers are, where the heading does not say: ``"easiness"``, ``"log-easiness"``, or
        ``"difficulty"`` for minus the log easiness.
    sheet, decimal, encoding
        As in ``fit``.

    Returns
    -------
    Assignment
        The names at each time, those not used, and the certificate.

    Raises
    ------
    InputError
        If the bank cannot be read or has too few items, or no assignment meets the constraints.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([2, 0]), times=[0, 1], items=3, tau=0.1, rho=0.5)
    >>> result = assign_items(study, {"fox": 1.5, "owl": 1.0, "elk": 0.5, "eel": 0.4})
    >>> sorted(result.by_time), result.unused, result.certificate.optimal
    ([('fox',), ('owl', 'elk')], ('eel',), True)
    """
    items = read_bank(
        bank, name=name, column=column, scale=scale, sheet=sheet, decimal=decimal, encoding=encoding
    )
    return best_assignment(study, items, criterion, constraints, time_limit, tolerance)
