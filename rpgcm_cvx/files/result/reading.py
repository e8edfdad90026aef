"""The design or plan in a result file. Its value and bounds are as stated, for the checker to judge.

All else that it reports is computed afresh from the problem, the weights and the witnesses.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rpgcm_cvx.files.result.format import (
    PROBLEM_KEYS,
    Claims,
    SavedDesign,
    SavedPlan,
    SavedProof,
    SavedReference,
    SavedReferencePlan,
    SavedResult,
    SplitRow,
)
from rpgcm_cvx.files.result.packing import WHOLE_NUMBERS, unpack, unpack_box_witness, unpack_witness
from rpgcm_cvx.files.result.syntax import damaged
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.objective.basis import Basis, in_basis
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.problem import Problem, build_problem, released_basis
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.scenarios import AnyStudy, stacked_model
from rpgcm_cvx.proof.certificate import (
    design_from,
)
from rpgcm_cvx.proof.records import Evidence, Witness
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.references import measured_against, measured_against_plans
from rpgcm_cvx.proof.results import Design, Plan, WorstCase
from rpgcm_cvx.proof.tree import checked_items, plan_under
from rpgcm_cvx.proof.tree_records import Cut, Leaf, Narrowing, Proof, Split
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError, InfeasibleError, InputError, ProofError

Result = TypeVar("Result", bound=Design | Plan)
#: A solver refines its basis once; each change costs the reader a product.
_MOST_CHANGES = 4


def read_problem(saved: SavedResult) -> Problem:
    """The problem that the file states."""
    if saved.study.keys() & PROBLEM_KEYS:
        raise damaged("its study holds a table that belongs beside it")
    try:
        tables = saved.study | {key: getattr(saved, key) for key in PROBLEM_KEYS[1:]}
        asked = from_tables(tables, saved=True)
        return build_problem(*asked, basis=_basis(saved, asked.study))
    except (InfeasibleError, IdentifiabilityError) as error:
        raise ProofError(f"The problem has no solution ({error})") from None
    except InputError as error:
        raise damaged(error) from None


def _basis(saved: SavedResult, study: AnyStudy) -> Basis:
    if saved.basis is None:
        return released_basis(study)
    return read_basis(saved.basis, saved.ruled_out, stacked_model(study))


def read_basis(changes: list[str], ruled_out: list[int] | None, model: Model) -> Basis:
    """The model under a file's changes of parameters."""
    count, _, times, size = model.gradient.shape
    flat = [unpack(packed) for packed in changes[: _MOST_CHANGES + 1]]
    if not 0 < len(flat) <= _MOST_CHANGES or any(len(change) != count * size * size for change in flat):
        raise ProofError("The basis does not fit the study.")
    first, *others = (change.reshape(count, size, size) for change in flat)
    # The file has a row of zeros for a parameter that is left out, and the solvers a row of the identity.
    unused = np.asarray(~first.any(-1))
    first = np.where(unused[..., None], np.eye(size), first)
    return in_basis(model, (first, *others), unused, ~np.isin(np.arange(times), ruled_out or []))


def read_design(saved: SavedResult, plain: Problem) -> tuple[Design, Problem, tuple[ReferencePlan, ...]]:
    """The design; and for what follows it the problem, measured against the references in the file."""
    claims, plans = saved.approximate, _reference_plans(saved.reference_plans, plain, optional=True)
    # Where no weights keep the floors against weights, they are measured against the plans too.
    own_plans = () if claims.references else plans
    references = () if own_plans else _references(claims, plain)
    evidence = _evidence(claims, np.array(claims.weights), plain, "The weights")
    of_plans = measured_against_plans(plain, plans)
    of_weights = measured_against(plain, references) if references else of_plans
    if not math.isfinite(of_weights.objective.offset.sum() + of_plans.objective.offset.sum()):
        raise ProofError("An optimum to measure against cannot estimate what its criterion asks for.")
    design = design_from(of_weights, evidence, references, claims.solver, tuple(claims.notes))
    design = as_stated(replace(design, _reference_plans=own_plans), claims, of_weights)
    return design, of_plans if plans else of_weights, plans


def _reference_plans(
    saved: list[SavedReferencePlan] | None, problem: Problem, optional: bool = False
) -> tuple[ReferencePlan, ...]:
    if len(given := saved or []) != problem.references and (given or not optional):
        raise ProofError(f"There are {len(given)} plans to measure against, not {problem.references}.")
    found = []
    for index, entry in enumerate(given):
        part, proof = problem.part(index), entry.proof
        items = checked_items(part, np.array(entry.items), f"Reference plan {index + 1}")
        if not proof.leaves:
            raise ProofError(f"Reference plan {index + 1} has no proof.")
        found.append(
            ReferencePlan(items, read_proof(proof, part.objective), _reference_plans(entry.references, part))
        )
    return tuple(found)


def _references(saved: SavedDesign | SavedReference, problem: Problem) -> tuple[Evidence, ...]:
    given, found = saved.references or [], []
    several = problem.constraints.efficiency or isinstance(problem.criterion, Combination)
    what = "aim" if several else "scenario"
    if len(given) != problem.references:
        raise ProofError(f"There are {len(given)} optima of single {what}s, not {problem.references}.")
    for index, entry in enumerate(given):
        part, name = problem.part(index), f"The weights of {what} {index + 1}'s own optimum"
        evidence = _evidence(entry, unpack(entry.weights), part, name)
        found.append(replace(evidence, references=_references(entry, part)))
    return tuple(found)


def read_plan(
    saved: SavedPlan,
    problem: Problem,
    design: Design,
    references: tuple[ReferencePlan, ...],
    *,
    own_tolerance: bool,
) -> Plan:
    """The plan, with its tree as it stands. From format 2 on, it may have a user's ``own_tolerance``."""
    tolerance = saved.tolerance if own_tolerance and saved.tolerance < 1 else None
    items, proof = np.array(saved.items), read_proof(saved.proof, problem.objective)
    plan = plan_under(
        problem, items, proof, design, tuple(saved.notes), tolerance, references, own_bounds=False
    )
    return as_stated(plan, saved, problem)


def _evidence(saved: SavedDesign | SavedReference, weights: Array, problem: Problem, name: str) -> Evidence:
    region = problem.region
    if weights.shape != region.times.shape:
        raise ProofError(f"{name} are {len(weights)} numbers, but there are {len(region.times)} times.")
    if not (weights >= 0).all():
        raise ProofError(f"{name} are not all numbers of at least 0.")
    if not region.holds(weights):
        raise ProofError(f"{name} break {region.name(int(region.misses(weights).argmax()))}.")
    anchor = weights if saved.anchor is None else unpack(saved.anchor)
    witness = unpack_witness(saved.witness, problem.objective)
    if anchor.shape != weights.shape or len(witness.multipliers) != len(region.rows):
        raise ProofError(f"{name} come with a witness that does not fit this problem and its constraints.")
    return Evidence(weights, anchor, witness)


def read_splits(rows: Iterable[SplitRow]) -> tuple[Split, ...]:
    """The cuts of a tree."""
    return tuple(
        Split(box, Cut(counted == "visits", start, stop, at), below, above)
        for box, counted, start, stop, at, below, above in rows
    )


def read_proof(saved: SavedProof, objective: Objective) -> Proof:
    """A tree of boxes, with its bounds as stated."""
    if saved.terms is not None:
        kept = np.isin(np.arange(objective.terms.goals), saved.terms)
        if not kept.any() or np.flatnonzero(kept).tolist() != saved.terms or objective.terms.floors:
            raise ProofError("The proof is for terms that the objective does not have.")
        objective = objective.only(kept)[1]

    def unpacked(witness: str) -> Witness:
        return unpack_box_witness(witness, objective, saturated=saved.saturated)

    return Proof(
        read_splits(saved.splits),
        tuple(
            Narrowing(box, unpacked(witness), unpack(changes, WHOLE_NUMBERS, 4), child, float(bound))
            for box, child, bound, changes, witness in saved.narrowings
        ),
        tuple(
            Leaf(box, None if witness is None else unpacked(witness), float(bound))
            for box, bound, witness in saved.leaves
        ),
        saved.saturated,
        tuple(saved.terms) if saved.terms else None,
    )


def as_stated(result: Result, saved: Claims, problem: Problem) -> Result:
    """With the claims that the checker judges, and two numbers that only a solver could compute again."""
    worst = None
    if saved.worst_case is not None:
        efficiency = math.nan if saved.worst_case.efficiency is None else saved.worst_case.efficiency
        worst = WorstCase(efficiency, saved.worst_case.values, saved.worst_case.scenarios)
    certificate = replace(
        result.certificate,
        optimal=saved.optimal,
        efficiency_bound=saved.efficiency_bound,
        dual_error=saved.dual_error,
    )
    # A value that is not finite is that of a design which cannot estimate what is asked.
    value = problem.objective.value(-math.inf)[0] if saved.value is None else saved.value
    return replace(result, value=value, certificate=certificate, worst_case=worst)
