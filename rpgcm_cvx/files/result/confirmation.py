"""What the checker confirms of a design or a plan, and the result with only that claimed."""

import math
from dataclasses import replace
from typing import Any, TypeVar, cast

from rpgcm_cvx.check.effort import Progress
from rpgcm_cvx.check.result import Finding, Report, box_holds, examine, value_holds
from rpgcm_cvx.files.result.tabulating import tables_for_checker
from rpgcm_cvx.files.result.writing import answer_tables, bank_table
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.tree_records import Proof

Result = TypeVar("Result", bound=Design | Plan)


def confirm(result: Design | Plan, progress: Progress | None = None) -> Report:
    """The checker's report. Without ``doubts``, it confirms every value and bound of the result.

    ``findings["approximate"]``, and for a plan ``findings["exact"]``, have the enclosure of the value
    (``low``, ``high``) and the proven ``efficiency``. A user's own curve or criterion is taken as its
    tabulated numbers. Raises ``ProofError`` for a result that is infeasible or whose proof is incomplete,
    and its subclass ``TooMuchWork`` for one too large to check.
    """
    study, bank = result._design.study, bank_table(result)
    tables = tables_for_checker(study, result.criterion, result.constraints)
    if bank:
        # Where a user's own curve is tabulated, the study is otherwise left to its scenarios.
        tables["study"]["easiness"] = central_study(study).easiness
    return examine(tables | bank | answer_tables(result), progress)


def as_confirmed(result: Result, report: Report | None = None) -> Result:
    """The result, with the checker's value and bounds in place of any that it does not confirm."""
    report = report or confirm(result)
    if not report.doubts:
        return result
    findings = report.findings

    def confirmed(key: str, stage: Design | Plan) -> dict[str, Any]:
        changes = _confirmed_claims(stage, findings[key])
        if key == "exact":
            changes["_proof"] = _confirmed_proof(cast(Plan, stage)._proof, findings[key])
        return changes

    return cast(Result, result._revised(confirmed))


def _confirmed_claims(result: Design | Plan, found: Finding) -> dict[str, Any]:
    value, certificate = result.value, result.certificate
    if not value_holds(value if math.isfinite(value) else None, found):
        value = found.low / 2 + found.high / 2
    efficiency = min(found.efficiency, 1.0) if found.keeps_floors else 0.0
    optimal = efficiency >= 1 - certificate.tolerance
    return {"value": value, "certificate": replace(certificate, efficiency_bound=efficiency, optimal=optimal)}


def _confirmed_proof(proof: Proof, found: Finding) -> Proof:
    def confirmed(record: Any) -> Any:
        holds = box_holds(record.bound, record.box, found, corner=record.witness is None)
        return record if holds else record._replace(bound=found.boxes[record.box])

    narrowings, leaves = (tuple(map(confirmed, records)) for records in (proof.narrowings, proof.leaves))
    return replace(proof, narrowings=narrowings, leaves=leaves)
