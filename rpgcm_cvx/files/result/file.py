"""Saving a result with its proof, and checking it again without a solver."""

from rpgcm_cvx import limits
from rpgcm_cvx.errors import ProofError
from rpgcm_cvx.files.atomic import write_atomically
from rpgcm_cvx.files.result.syntax import FIELD, json_text, parse_json
from rpgcm_cvx.files.result.verdict import Verification, check
from rpgcm_cvx.files.result.writing import to_document
from rpgcm_cvx.files.text import FilePath, read_text
from rpgcm_cvx.proof.results import Design, Plan


def save(result: Design | Plan, path: FilePath) -> None:
    """Write a result as JSON, with its problem and its proof. Every later release can open the file."""
    write_atomically(path, result_json(result))


def load(path: FilePath) -> Design | Plan:
    """The result in a file, with its certificate recomputed. Raises ``ProofError`` unless it is verified."""
    verification = verify(path)
    if verification.result is None:
        raise ProofError(f"The result is not verified. {' '.join(verification.reasons)}")
    return verification.result


def verify(result: FilePath | Design | Plan) -> Verification:
    """Check a result, or the file that holds one, from its problem and its proof. No solver is imported.

    The answer has ``verified``, the ``reasons`` if it is not, and the keys left ``unchecked``. A file that
    is damaged, or from a newer release, raises ``InputError``.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from rpgcm_cvx import Saturation, Study, optimal_design
    >>> study = Study(Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    >>> design = optimal_design(study, solver="newton")
    >>> verify(design).verified, verify(replace(design, value=-10.0)).verified
    (True, False)
    """
    if isinstance(result, Design | Plan):
        return check(to_document(result))
    return check(parse_json(read_text(result, field=FIELD, limit=limits.RESULT_BYTES)))


def result_json(result: Design | Plan) -> str:
    """The text of a result file."""
    return json_text(to_document(result))
