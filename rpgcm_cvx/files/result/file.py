"""Saving a result with its proof, and checking it again without a solver."""

from __future__ import annotations

import warnings
from typing import Any

from rpgcm_cvx.check.effort import Progress
from rpgcm_cvx.files.atomic import write_atomically
from rpgcm_cvx.files.result.syntax import FIELD, json_text, parse_json
from rpgcm_cvx.files.result.verdict import Verification, check
from rpgcm_cvx.files.result.whole import whole_document
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.files.text import FilePath, read_text
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.display import percent_at_least
from rpgcm_cvx.spec.errors import ProofError, RpgcmWarning


def save(result: Design | Plan | StudyPlan, path: FilePath) -> None:
    """Write a result as JSON, with its problem and its proof. Every later release can open the file.

    Parameters
    ----------
    result
        A design, a plan, an assignment or a whole study.
    path
        The file to write. It is replaced whole or not at all.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the file cannot be written, or the study has a curve or criterion of your own class.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study, exact_design
    >>> plan = exact_design(Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9))
    >>> save(plan, "plan.json")  # doctest: +SKIP
    """
    write_atomically(path, result_json(result))


def load(path: FilePath, *, progress: Progress | None = None) -> Design | Plan | StudyPlan:
    """The result in a file, once it is verified.

    A file that is too large to check, or one of format 1 whose claims cannot be confirmed, opens with a
    warning, and with the value and the weaker bound that do hold.

    Parameters
    ----------
    path
        A file that ``save`` or ``rpgcm-cvx design -o`` wrote.
    progress
        As in ``verify``.

    Returns
    -------
    Design, Plan, Assignment or StudyPlan
        What was saved.

    Raises
    ------
    ProofError
        If the file was altered.
    InputError
        If it is damaged, or from a newer release.

    Examples
    --------
    >>> load("plan.json").items  # doctest: +SKIP
    array([55, 23, 11,  5,  7,  9, 10])
    """
    verification, weaker = check(_document(path), progress)
    if verification.result is not None:
        return verification.result
    reasons = " ".join(verification.reasons)
    if weaker is None:
        raise ProofError(f"The result is not verified. {reasons}")
    warnings.warn(
        f"The result is not verified, and is opened with the bound that holds: it is at least "
        f"{percent_at_least(weaker.certificate.efficiency_bound)} efficient. Solve the study again for a "
        f"proven result. {reasons}",
        RpgcmWarning,
        stacklevel=2,
    )
    return weaker


def verify(result: FilePath | Design | Plan | StudyPlan, *, progress: Progress | None = None) -> Verification:
    """Check a result, or the file that holds one, in ball arithmetic. No solver is imported.

    Parameters
    ----------
    result
        The result, or the path of its file.
    progress
        Called now and then in a long check, with a text and the share of its present stage that is done.

    Returns
    -------
    Verification
        With ``verified``, the ``reasons`` if it is not, and the keys left ``unchecked``.

    Raises
    ------
    InputError
        If the file is damaged, or from a newer release.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from rpgcm_cvx import Saturation, Study, optimal_design
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> design = optimal_design(study, solver="newton")
    >>> verify(design).verified, verify(replace(design, value=-10.0)).verified
    (True, False)
    """
    document = _content(result) if isinstance(result, Design | Plan | StudyPlan) else _document(result)
    return check(document, progress).verification


def _document(path: FilePath) -> dict[str, Any]:
    return parse_json(read_text(path, field=FIELD, limit=limits.RESULT_BYTES))


def _content(result: Design | Plan | StudyPlan) -> dict[str, Any]:
    return whole_document(result) if isinstance(result, StudyPlan) else to_document(result)


def result_json(result: Design | Plan | StudyPlan) -> str:
    """The text of a result file."""
    return json_text(_content(result))
