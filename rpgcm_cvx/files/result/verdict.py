"""The check of a whole result file, and its verdict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.check.effort import Progress, TooMuchWork
from rpgcm_cvx.files.result.assignment import read_assignment
from rpgcm_cvx.files.result.claims import false_claims, false_values
from rpgcm_cvx.files.result.confirmation import as_confirmed, confirm
from rpgcm_cvx.files.result.format import Claims, SavedResult, SavedWithBank, fingerprint, saved_result
from rpgcm_cvx.files.result.reading import read_design, read_plan, read_problem
from rpgcm_cvx.files.result.released import may_be_released
from rpgcm_cvx.files.result.whole import is_whole, read_whole
from rpgcm_cvx.problem.scenarios import Scenarios
from rpgcm_cvx.proof.results import Design, Plan, yardstick_sentences
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import printable
from rpgcm_cvx.spec.errors import ProofError


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """Whether a result is what it claims to be. It counts as true if ``verified``.

    Attributes
    ----------
    verified
        Whether the checker confirms every value and bound from the problem and the proof. A result that
        does not claim to be optimal is verified if its bound holds.
    reasons
        Why not.
    unchecked
        The keys of the file that cannot be checked without a solver.
    result
        The ``Design``, ``Plan`` or ``StudyPlan``, if verified.
    """

    verified: bool
    reasons: tuple[str, ...]
    unchecked: tuple[str, ...]
    result: Design | Plan | StudyPlan | None

    def __bool__(self) -> bool:
        return self.verified

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._lines()))

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</pre>'

    def _lines(self) -> list[str]:
        if self.result is None:
            return ["NOT VERIFIED.", *(f"  {reason}" for reason in self.reasons)]
        lines = ["Verified. Every value and bound was rigorously recomputed from the problem and its proof."]
        lines += (f"  {sentence}" for sentence in self.result._standings())
        if isinstance(study := self.result.study, Scenarios):
            lines.append(f"  The proof covers the {len(study.studies):,} scenarios in the file.")
        if not isinstance(self.result, StudyPlan):
            lines += (f"  {sentence}" for sentence in yardstick_sentences(self.result))
        if self.unchecked:
            lines.append(f"Not checked, and no part of the proof: {checks.listed(self.unchecked, 12)}.")
        return lines


class Outcome(NamedTuple):
    """A verdict, and for ``load`` what still holds of a result that is unconfirmed, but not altered."""

    verification: Verification
    weaker: Design | Plan | None


def check(document: dict[str, Any], progress: Progress | None = None) -> Outcome:
    """The verdict on a parsed result file. One that is damaged or too new raises ``InputError``."""
    if is_whole(document):
        study, against, unchecked = read_whole(document, progress)
        return Outcome(Verification(not against, tuple(against), unchecked, None if against else study), None)
    saved, reasons = saved_result(document), []
    result: Design | Plan | None = None
    weaker = None
    try:
        # Altered numbers may overflow. What is undefined then fails to match, which is the right verdict.
        with np.errstate(all="ignore"):
            problem = read_problem(saved)
            if not (same_problem := saved.fingerprint == fingerprint(document)):
                bank = " bank," if isinstance(saved, SavedWithBank) else ""
                reasons.append(
                    f"The study,{bank} criterion or constraints differ from those that were solved: "
                    "the fingerprint does not match."
                )
            design, problem, references = read_design(saved, problem)
            result, differences = design, false_claims(saved.approximate, design)
            if saved.exact is not None:
                result = read_plan(saved.exact, problem, design, references, own_tolerance=saved.format > 1)
                differences += false_claims(saved.exact, result)
            if isinstance(saved, SavedWithBank):
                result = replace(read_assignment(saved, problem, result), _reference_plans=references)
                differences += false_claims(saved.assignment, result)
            try:
                report = confirm(result, progress)
            except TooMuchWork as error:
                reasons += differences + false_values(result)
                weaker = None if reasons else _unproven(result)
                raise ProofError(str(error)) from None
            reasons += [doubt.sentence for doubt in report.doubts] + differences
            only_too_large = report.cut_short and not differences and not false_values(result)
            if (
                reasons
                and same_problem
                and (only_too_large or may_be_released(saved, problem, result, report))
            ):
                weaker = as_confirmed(result, report)
    except ProofError as error:
        reasons.append(str(error)[:1].upper() + str(error)[1:])
    except np.linalg.LinAlgError:
        reasons.append("The proof holds numbers from which no bound can be computed.")
    verification = Verification(not reasons, tuple(reasons), _unchecked(saved), None if reasons else result)
    return Outcome(verification, weaker)


def _unproven(result: Design | Plan) -> Design | Plan:
    def without_bound(_: str, stage: Design | Plan) -> dict[str, Any]:
        return {"certificate": replace(stage.certificate, optimal=False, efficiency_bound=0.0)}

    return result._revised(without_bound)


def _unchecked(saved: SavedResult) -> tuple[str, ...]:
    keys = [key.strip() for key in saved.model_extra or ()]
    if saved.robust and saved.robust.get("ranges"):
        keys.append("robust.ranges")
    parts: dict[str, Claims | None] = {"approximate": saved.approximate, "exact": saved.exact}
    if isinstance(saved, SavedWithBank):
        parts["assignment"] = saved.assignment
    for name, part in parts.items():
        if part is not None:
            present = [
                key for key in ("dual_error", "worst_case", "notes") if getattr(part, key) not in (None, [])
            ]
            keys += [f"{name}.{key}" for key in (*present, *(part.model_extra or ()))]
    return tuple(keys)
