"""A whole study in a result file. Its claims are read as stated, for the checker to judge."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from rpgcm_cvx.check.effort import Progress
from rpgcm_cvx.check.whole import WholeReport, examine_whole
from rpgcm_cvx.files.result import format as shapes
from rpgcm_cvx.files.result.packing import WHOLE_NUMBERS, pack, unpack
from rpgcm_cvx.files.result.reading import read_basis
from rpgcm_cvx.files.result.syntax import damaged
from rpgcm_cvx.files.result.tabulating import tables_for_checker
from rpgcm_cvx.files.result.writing import basis_tables, document_of, reported, split_rows
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.shape import ByName, ListOf, Numbers, Shape, validated
from rpgcm_cvx.files.study.writing import planned_test_table, to_tables, whole_tables
from rpgcm_cvx.objective.cohorts import Question, Whole, everyone, whole_problem
from rpgcm_cvx.objective.recruiting import per_group, placed
from rpgcm_cvx.problem.costs import Choices, Cohort
from rpgcm_cvx.proof.study_plan import StudyPlan, study_under
from rpgcm_cvx.proof.study_records import Prices, StudyProof, StudyWitness
from rpgcm_cvx.proof.tree_records import Cut, Split
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError, InputError, ProofError

_TABLES = ("criterion", "constraints", "robust", "test", "costs", "choose", "earlier")
#: What a file reports without a proof.
_UNPROVEN = ("usual_cost", "single_plan_cost", "dual_error", "notes")
_LeafRow = Annotated[tuple[shapes.Whole, float, str | None, str, str, str], shapes._AS_ROW]


class _SavedCohort(Shape):
    items: Numbers
    persons: float
    group: shapes.Whole


class _SavedProof(Shape):
    prices: str | None
    splits: ListOf[shapes.SplitRow]
    leaves: ListOf[_LeafRow]
    empty: ListOf[shapes.Whole]


class _SavedStudy(shapes.Extensible):
    cohorts: ListOf[_SavedCohort]
    persons: float
    cost: float
    power: float | None
    value: float | None
    efficiency_bound: float
    optimal: bool
    tolerance: float
    dual_error: float | None = None
    usual_cost: float | None = None
    single_plan_cost: float | None = None
    notes: ListOf[str]
    proof: _SavedProof | None


class _SavedReference(Shape):
    basis: ListOf[str]
    study: _SavedStudy


class SavedWhole(shapes.Extensible):
    """The file of a whole study."""

    format: float
    versions: ByName[str]
    study: ByName[Any]
    criterion: ByName[Any]
    constraints: ByName[Any]
    robust: ByName[Any] | None = None
    test: ByName[Any] | None = None
    costs: ByName[Any]
    choose: ByName[Any]
    earlier: ListOf[ByName[Any]] | None = None
    fingerprint: str
    basis: ListOf[str]
    ruled_out: ListOf[shapes.Whole] | None = None
    b: Numbers | None = None
    needed: float | None
    references: ListOf[_SavedReference]
    approximate: _SavedStudy
    whole: _SavedStudy | None

    def unchecked(self, power_checked: bool) -> tuple[str, ...]:
        """The keys that are no part of the proof."""
        keys = [
            *(self.model_extra or ()),
            *(["robust.ranges"] if self.robust and self.robust.get("ranges") else []),
        ]
        for name, stage in {"approximate": self.approximate, "whole": self.whole}.items():
            if stage is not None:
                stated = [
                    key
                    for key in (*_UNPROVEN, *([] if power_checked else ["power"]))
                    if getattr(stage, key) not in (None, [])
                ]
                keys += [f"{name}.{key}" for key in (*stated, *(stage.model_extra or ()))]
        return tuple(keys)


def is_whole(document: Mapping[str, Any]) -> bool:
    """Whether a parsed file is of a whole study. Before format 3 these keys can only be a user's own."""
    return shapes.format_of(document) >= 3 and ("costs" in document or "whole" in document)


def whole_document(result: StudyPlan) -> dict[str, Any]:
    """Everything that it reports, and all that is needed to check it."""
    problem = to_tables(result.study, result.criterion, result.constraints, saved=True) | _question_tables(
        result
    )
    return document_of(problem, _answer_tables(result))


def _question_tables(result: StudyPlan) -> dict[str, Any]:
    asked, costs = result._whole.asked, result.costs
    by_time = {
        x: checks.per_time(x, getattr(costs, x), result.study.times)
        for x in ("visit", "item")
        if np.ndim(getattr(costs, x))
    }
    keywords = {"costs": replace(costs, **by_time), "budget": result.budget, "earlier": result.earlier}
    tables = whole_tables(keywords | asked.choices.keywords) | {"test": planned_test_table(result.test)}
    return {key: table for key, table in tables.items() if table}


def _answer_tables(result: StudyPlan) -> dict[str, Any]:
    whole = result._whole
    return basis_tables(whole.basis, result.study) | {
        "needed": whole.needed if whole.budget is None else None,
        "references": [
            {"basis": basis_tables(x._whole.basis, x.study)["basis"], "study": _stage(x)}
            for x in result._references
        ],
        "approximate": _stage(result.approximate),
        "whole": None if result._approximate is None else _stage(result),
    }


def _stage(result: StudyPlan) -> dict[str, Any]:
    certificate, proof = result.certificate, result._proof
    return {
        "cohorts": [
            {"items": x.items.tolist(), "persons": x.persons, "group": x.group} for x in result.cohorts
        ],
        "persons": result.persons,
        **{
            key: reported(getattr(result, key))
            for key in ("cost", "power", "value", "usual_cost", "single_plan_cost")
        },
        "efficiency_bound": float(certificate.efficiency_bound),
        "optimal": bool(certificate.optimal),
        "tolerance": certificate.tolerance,
        "dual_error": reported(certificate.dual_error),
        "notes": list(result.notes),
        "proof": None if proof is None else _proof_table(proof, result._whole.asked.choices.schedules),
    }


def _proof_table(proof: StudyProof, shared: bool) -> dict[str, Any]:
    def packed(prices: Prices) -> str:
        return pack(np.concatenate([part.ravel() for part in prices]))

    leaves = [(int(box), x) for box, x in proof.leaves if x is not None]
    return {
        "prices": packed(leaves[0][1].prices) if shared and leaves else None,
        "splits": split_rows(proof.splits),
        "leaves": [
            [
                box,
                reported(x.rate) or 0.0,
                None if shared else packed(x.prices),
                pack(x.multipliers),
                pack(x.times, WHOLE_NUMBERS),
                pack(x.contact),
            ]
            for box, x in leaves
        ],
        "empty": [int(box) for box, witness in proof.leaves if witness is None],
    }


def confirm_whole(
    result: StudyPlan, progress: Progress | None = None, answer: Mapping[str, Any] | None = None
) -> WholeReport:
    """The checker's report on a result, or on the ``answer`` that a file gives to its question."""
    tables = tables_for_checker(result.study, result.criterion, result.constraints) | _question_tables(result)
    asked = result._whole.asked
    tables["costs"]["person"] = result._whole.person_cost.tolist()
    for name, missing in {"least_shares": 0, "least_persons": 0, "most_persons": math.inf}.items():
        if np.ndim(limit := getattr(asked.choices, name)):
            tables["choose"][name] = per_group(name, limit, asked.study, missing).tolist()
    tables["earlier"] = [
        {"items": x.items.tolist(), "persons": x.persons, "group": x.group} for x in asked.earlier
    ]
    return examine_whole(tables | _answer_tables(result) | dict(answer or {}), progress)


def read_whole(
    document: dict[str, Any], progress: Progress | None
) -> tuple[StudyPlan | None, list[str], tuple[str, ...]]:
    """The result in a parsed file, the reasons against it, and the keys that cannot be checked."""
    try:
        saved = validated(SavedWhole, document)
    except InputError as error:
        raise damaged(error if error.field else error.problem) from None
    reasons, result, power_checked = [], None, True
    if saved.fingerprint != shapes.fingerprint(document):
        reasons.append(
            "The study, costs or limits differ from those that were solved: the fingerprint does not match."
        )
    try:
        # Altered numbers may overflow. What is undefined then fails to match, which is the right verdict.
        with np.errstate(all="ignore"):
            whole, test = _problem(saved)
            references = _references(saved, whole)
            whole = whole.measured_against([x._log_phi for x in references])
            result = replace(_as_stated(saved.approximate, whole, test, None), _references=references)
            if saved.whole is not None:
                result = replace(_as_stated(saved.whole, whole, test, result), _references=references)
        answer = saved.model_dump(include={"needed", "references", "approximate", "whole"})
        _, doubts, power_checked = confirm_whole(result, progress, answer)
        reasons += doubts
    except (ProofError, IdentifiabilityError) as error:
        reasons.append(str(error))
    except np.linalg.LinAlgError:
        reasons.append("The file holds numbers from which nothing can be computed.")
    return result, reasons, saved.unchecked(power_checked)


def _references(saved: SavedWhole, whole: Whole) -> tuple[StudyPlan, ...]:
    if len(saved.references) != len(whole.parts):
        raise ProofError(
            f"There are {len(saved.references)} best studies to measure against, not {len(whole.parts)}."
        )
    return tuple(
        _as_stated(
            x.study,
            whole_problem(part, whole.budget, read_basis(x.basis, saved.ruled_out, everyone(part.study))),
            {},
            None,
        )
        for x, part in zip(saved.references, whole.parts, strict=True)
    )


def _problem(saved: SavedWhole) -> tuple[Whole, Mapping[str, Any]]:
    if saved.study.keys() & {"study", *_TABLES}:
        raise damaged("its study holds a table that belongs beside it")
    try:
        file = from_tables(saved.study | {key: getattr(saved, key) for key in _TABLES}, saved=True)
        given = {key.removeprefix("choose_"): value for key, value in file.whole.items()}
        costs, budget, earlier = (
            given.pop("costs"),
            given.pop("budget", None),
            tuple(given.pop("earlier", ())),
        )
        basis = read_basis(saved.basis, saved.ruled_out, everyone(file.study))
        whole = whole_problem(Question(*file, costs, Choices(**given), earlier), budget, basis)
    except (InfeasibleError, IdentifiabilityError) as error:
        raise ProofError(f"The problem has no solution ({error})") from None
    except InputError as error:
        raise damaged(error) from None
    return replace(
        whole, needed=math.nan if saved.needed is None else saved.needed
    ), file.test if saved.test else {}


def _as_stated(
    saved: _SavedStudy, whole: Whole, test: Mapping[str, Any], approximate: StudyPlan | None
) -> StudyPlan:
    try:
        cohorts = placed(
            "cohorts", [Cohort(x.items, x.persons, x.group) for x in saved.cohorts], whole.asked.study
        )
    except InputError as error:
        raise ProofError(f"The cohorts do not fit the study ({error})") from None
    if not cohorts or (saved.proof is None and approximate is None):
        raise ProofError("The result has no cohorts, or no proof.")
    kinds = len(whole.kinds) if approximate is None else 1
    proof = None if saved.proof is None else _read_proof(saved.proof, whole, kinds)
    result = study_under(whole, cohorts, proof, None, approximate)
    claims = {key: getattr(saved, key) for key in ("optimal", "efficiency_bound", "tolerance", "dual_error")}
    return replace(
        result,
        **{key: getattr(saved, key) for key in ("cost", "power", "usual_cost", "single_plan_cost")},
        value=whole.objective.value(-math.inf)[0] if saved.value is None else saved.value,
        certificate=replace(result.certificate, **claims),
        test=test,
        notes=tuple(saved.notes),
    )


def _read_proof(saved: _SavedProof, whole: Whole, kinds: int) -> StudyProof:
    (entries, width, size), groups = whole.objective.matrix.shape, len(whole.person_cost)

    def witness(rate: float, prices: str | None, multipliers: str, times: str, contact: str) -> StudyWitness:
        factor, probabilities, limits = np.split(
            unpack(prices or saved.prices or ""), np.cumsum([entries * size * width, entries])
        )
        places = unpack(times, WHOLE_NUMBERS)
        arrays = (
            (factor, (entries, size, width)),
            (unpack(multipliers), (kinds, len(whole.plans.rows))),
            (unpack(contact), (entries, groups, len(places))),
        )
        if any(array.size != math.prod(shape) for array, shape in arrays):
            raise ProofError("A witness does not fit the groups, the times and the constraints.")
        factor, charges, touch = (array.reshape(shape) for array, shape in arrays)
        return StudyWitness(Prices(factor, probabilities, limits), rate, charges, places, touch)

    return StudyProof(
        tuple(
            Split(box, Cut(counted == "visits", *cut), below, above)
            for box, counted, *cut, below, above in saved.splits
        ),
        (*((row[0], witness(*row[1:])) for row in saved.leaves), *((box, None) for box in saved.empty)),
        math.inf,
    )
