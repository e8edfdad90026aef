"""From a design or a plan to the content of a result file."""

import math
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from rpgcm_cvx import __version__
from rpgcm_cvx.files.result.format import FORMAT, fingerprint
from rpgcm_cvx.files.result.packing import WHOLE_NUMBERS, pack, pack_witness
from rpgcm_cvx.files.study.writing import to_tables
from rpgcm_cvx.model.study import model_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.objective.basis import Basis
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.proof.transport import Transport
from rpgcm_cvx.proof.tree_records import Proof, Split
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError

_LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "scs")


def to_document(result: Design | Plan) -> dict[str, Any]:
    """Everything that a result reports, and all that is needed to check it."""
    if not isinstance(result, Design | Plan):
        raise InputError("result", f"got {checks.shown(result)}. Give a Design, a Plan or a StudyPlan.")
    problem = to_tables(result._design.study, result.criterion, result.constraints, saved=True)
    problem |= bank_table(result)
    return document_of(problem, answer_tables(result))


def document_of(problem: dict[str, Any], answer: dict[str, Any]) -> dict[str, Any]:
    """The content of a result file, from the tables of its problem and of its answer."""
    head = {"format": FORMAT, "versions": _versions(), **problem}
    return head | {"fingerprint": fingerprint(head)} | answer


def bank_table(result: Design | Plan) -> dict[str, Any]:
    """The key ``bank``, if the result has one. The study is then for items of its mean easiness."""
    bank = getattr(result, "bank", None)
    return {} if bank is None else {"bank": [list(item) for item in bank.items()]}


def answer_tables(result: Design | Plan) -> dict[str, Any]:
    """All that follows the problem and its fingerprint."""
    writers: dict[str, Callable[[Any], dict[str, Any]]] = {
        "approximate": _design,
        "exact": _plan,
        "assignment": _assignment,
    }
    stages = {key: writers[key](stage) for key, stage in result._stages.items()}
    return {
        **basis_tables(result._design._basis, result.study),
        **_reference_plans("reference_plans", result._reference_plans),
        **stages,
        "exact": stages.get("exact"),
    }


def basis_tables(basis: Basis, study: AnyStudy) -> dict[str, Any]:
    """The keys that say what the witnesses refer to."""
    (first, *others), studies = basis.changes, scenarios_of(study)
    own_matrix = any(covariance_of(each).own is not None for each in studies)
    return {
        "basis": [pack(change) for change in (first * ~basis.unused[..., None], *others)],
        **({} if basis.usable.all() else {"ruled_out": np.flatnonzero(~basis.usable).tolist()}),
        **({"b": [model_of(each).b.item() for each in studies]} if own_matrix else {}),
    }


def _versions() -> dict[str, str]:
    versions = {"rpgcm-cvx": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _design(design: Design) -> dict[str, Any]:
    certificate, shares = design.certificate, design.least_favourable
    return {
        "weights": design.weights.tolist(),
        **_claims(design),
        "sensitivity": [reported(slope) for slope in certificate.sensitivity],
        "threshold": [reported(price) for price in certificate.threshold],
        "binding": [limit._asdict() | {"gain": reported(limit.gain)} for limit in design.binding],
        "least_favourable": None if shares is None else [reported(share) for share in shares],
        "solver": design.solver,
        **_evidence(design._evidence),
        "references": [_reference(each) for each in design._references],
    }


def _plan(plan: Plan) -> dict[str, Any]:
    return {"items": plan.items.tolist(), **_claims(plan), "proof": proof_table(plan._proof)}


def _assignment(result: Assignment) -> dict[str, Any]:
    def packed(proof: Transport) -> list[str | None]:
        return [pack_witness(proof.witness), *(None if x is None else pack(x) for x in proof[1:])]

    root, splits, leaves = result._transport
    tree = {"splits": split_rows(splits), "leaves": [[box, *packed(proof)] for box, proof in leaves]}
    return {
        "by_time": [list(names) for names in result.by_time],
        "items": result.items.tolist(),
        **_claims(result),
        **dict(zip(Transport._fields, packed(root), strict=True)),
        **(tree if splits else {}),
    }


def _claims(result: Design | Plan) -> dict[str, Any]:
    certificate, worst = result.certificate, result.worst_case
    return {
        "value": reported(result.value),
        "efficiency_bound": float(certificate.efficiency_bound),
        "optimal": bool(certificate.optimal),
        "tolerance": certificate.tolerance,
        "dual_error": reported(certificate.dual_error),
        "inestimable": list(result.inestimable),
        "worst_case": worst and worst._asdict() | {"efficiency": reported(worst.efficiency)},
        "notes": list(result.notes),
    }


def _evidence(evidence: Evidence) -> dict[str, str | None]:
    anchor = None if np.array_equal(evidence.anchor, evidence.weights) else pack(evidence.anchor)
    return {"anchor": anchor, "witness": pack_witness(evidence.witness)}


def _reference(evidence: Evidence) -> dict[str, Any]:
    nested = {"references": [_reference(each) for each in evidence.references]} if evidence.references else {}
    return {"weights": pack(evidence.weights), **_evidence(evidence), **nested}


def _reference_plans(key: str, references: tuple[ReferencePlan, ...]) -> dict[str, Any]:
    tables = [
        {
            "items": x.items.tolist(),
            "proof": proof_table(x.proof),
            **_reference_plans("references", x.references),
        }
        for x in references
    ]
    return {key: tables} if tables else {}


def proof_table(proof: Proof) -> dict[str, Any]:
    """A tree of boxes, as rows."""
    return {
        **({"saturated": True} if proof.saturated else {}),
        **({"terms": list(proof.terms)} if proof.terms else {}),
        "splits": split_rows(proof.splits),
        "narrowings": [
            [int(box), int(child), _bound(bound), pack(changes, WHOLE_NUMBERS), pack_witness(witness)]
            for box, witness, changes, child, bound in proof.narrowings
        ],
        "leaves": [
            [int(box), _bound(bound), None if witness is None else pack_witness(witness)]
            for box, witness, bound in proof.leaves
        ],
    }


def split_rows(splits: Iterable[Split]) -> list[list[Any]]:
    """A tree's cuts."""
    return [
        [int(box), "visits" if cut.visits else "blocks", *map(int, (*cut[1:], below, above))]
        for box, cut, below, above in splits
    ]


def reported(number: float | None) -> float | None:
    """A number as a file holds it: null unless it is finite."""
    return float(number) if number is not None and math.isfinite(number) else None


def _bound(bound: float) -> float | str:
    return float(bound) if math.isfinite(bound) else "-inf" if bound < 0 else "inf"
