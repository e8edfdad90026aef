"""Where double precision may not be enough, the checker decides what a result may claim.

An estimate of the round-off picks out those problems: huge means, large times, nearly collinear gradients
or a tiny retention. Their result keeps what ball arithmetic confirms, or is refused if that is far less.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.objective.plans import build_space
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.criteria import IMSE
from rpgcm_cvx.problem.scenarios import scenarios_of
from rpgcm_cvx.proof.certificate import GIVEN, TOLERANCE, TOLERANCE_AT_KINKS, own_evidence, score_of
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.results import Certificate, Design, Plan
from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError, ProofError

Result = TypeVar("Result", Design, Plan)

_EPSILON = float(np.finfo(float).eps)
#: In log efficiency: an estimate of the round-off below this leaves the finest tolerance room to spare.
_HARMLESS = 5e-12
#: Where the checker is not asked, a bound gives up this many times the estimate.
_CAUTION = 30
#: If round-off costs more efficiency than this, it has steered the search too, and the result is no use.
_MISLED = 1e-4
#: A solver that proves no more efficiency than this has lost its digits.
_NO_BOUND = 1e-6
#: Weights within this factor of a witness's own have much the same round-off.
_NEAR = 10
#: Numbers of the model, times the boxes of the proof, that the checker gets through in a few seconds.
_MOST_TO_CHECK = 500_000
#: The same for integrals of a formula, which cost it a tenth of a second each.
_MOST_INTEGRALS = 10
_WEAKER = "Double precision is not enough to prove more for this study."


def vouched_for(result: Result, problem: Problem) -> Result:
    """The result, with no claim that round-off may have made false."""
    design = result._design
    evidence, weights = design._evidence, result.weights
    error = round_off(problem, evidence, weights)
    # Weights that lack some of the witness's times can lean on directions that count little in it.
    for own in [weights] if result is design else [weights, design.weights]:
        if (evidence.anchor > _NEAR * own).any():
            own_witness = own_evidence(problem.objective, own, evidence.witness.multipliers)
            error = max(error, round_off(problem, own_witness, own))
    loose_references = not problem.against_plans and problem.reference_gap > TOLERANCE_AT_KINKS
    faulty = design.certificate.efficiency_bound < _NO_BOUND or loose_references
    doubtful = faulty or _hides_rank(problem) or _integrates_formula(problem) or _fewer_times(result, problem)
    if error <= _HARMLESS and not (doubtful or any(_rank_unclear(x, problem) for x in (result, design))):
        return result
    boxes = _boxes(result._reference_plans) + (_size(result._proof) if isinstance(result, Plan) else 0)
    affordable = problem.objective.model.columns.size * (1 + boxes) <= _MOST_TO_CHECK
    kept: Result = _confirmed(result) if affordable else _with_caution(result, error)
    claimed, confirmed = result.certificate, kept.certificate
    useless = confirmed.efficiency_bound <= (_NO_BOUND if faulty and design.solver != GIVEN else 0)
    if useless or confirmed.efficiency_bound < claimed.efficiency_bound - _MISLED:
        raise lost_precision()
    return replace(kept, notes=(*kept.notes, _WEAKER)) if claimed.optimal and not confirmed.optimal else kept


def cautious(certificate: Certificate, error: float) -> Certificate:
    """The certificate less an allowance for this estimate of the round-off."""
    if error <= _HARMLESS:
        return certificate
    if not _CAUTION * error < _MISLED:
        raise lost_precision()
    bound = certificate.efficiency_bound * math.exp(-_CAUTION * error)
    return replace(certificate, efficiency_bound=bound, optimal=bound >= 1 - certificate.tolerance)


def round_off(problem: Problem, evidence: Evidence, weights: Array) -> float:
    """About how far round-off may move the objective or a bound, in log efficiency.

    The rows of √M carry errors in proportion to the terms that cancel in them, |F| · |basis|. The witness's
    factor says how much each direction counts.
    """
    objective, basis, factor = problem.objective, problem.basis, np.abs(evidence.witness.factor)
    model, scenario, studies = basis.model, objective.scenario, scenarios_of(problem.study)
    seen = model.presence * model.u(np.maximum(weights, basis.usable / basis.usable.sum()))
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.einsum("sgj,sgja,sgja->sa", seen, basis.original, basis.original))[:, None]
        for change in basis.changes:
            sizes = sizes @ np.abs(change)
        growth = float((sizes[scenario] @ factor).max())
    # A floor's multiplier magnifies the errors of its own criterion.
    growth *= max(float(evidence.witness.probabilities.sum()), 1)
    if len(problem.region.rows) > 1:
        growth += float(np.abs(evidence.witness.multipliers[1:]).sum())
    if len(model.last_visits) > 1:
        growth += 1 / float(model.presence[model.presence > 0].min())
    if not model.level_only and any(covariance_of(study).own is not None for study in studies):
        # The factor of a user's matrix is off by round-off, which precise counts take for real variance.
        growth += float((seen * (model.loadings**2).sum(-1)).sum((1, 2)).max())
    error = growth * _EPSILON
    if isinstance(own_curve(studies[0].curve), Formula):
        in_mean, in_gradient = _formula_round_off(studies[0])
        error = max(error, in_mean, growth * in_gradient)
    return error if math.isfinite(error) else math.inf


def lost_precision() -> InputError:
    """The refusal of a study that needs more digits than there are."""
    return InputError(
        "study",
        "double precision is not enough for it: so many digits are lost that no design can be proven good. "
        "Check the size of the means (beta is on the log scale), of tau and of the retention, count "
        "times from the first, and leave out those that no plan can use.",
    )


def _with_caution(result: Result, error: float) -> Result:
    return result._revised(lambda _, stage: {"certificate": cautious(stage.certificate, error)})


def _confirmed(result: Result) -> Result:
    from rpgcm_cvx.files.result.confirmation import as_confirmed, confirm

    try:
        report = confirm(result)
    except ProofError:
        raise lost_precision() from None
    # A weaker bound mends every doubt but one about what the values are measured against.
    if any("reference" in doubt.key for doubt in report.doubts):
        raise lost_precision()
    return as_confirmed(result, report)


def _boxes(references: tuple[ReferencePlan, ...]) -> float:
    """Their boxes, each as the share of the whole problem that its part is."""
    return sum(_size(x.proof) + _boxes(x.references) for x in references) / max(len(references), 1)


def _size(proof: Proof) -> int:
    return len(proof.leaves) + len(proof.narrowings)


def _formula_round_off(study: Study) -> tuple[float, float]:
    """How far η moves, and F as a share of its columns, when every input moves by its last digit."""
    nudged = study.curve.with_beta(np.nextafter(study.curve.beta, 0))
    in_mean = in_gradient = 0.0
    with np.errstate(all="ignore"):
        for group in groups_of(study):
            eta, gradient = study.curve.evaluate(study.times, group.covariates)
            near_eta, near_gradient = nudged.evaluate(study.times * (1 + _EPSILON), group.covariates)
            shares = np.abs(near_gradient - gradient).max(0) / (np.abs(gradient).max(0) + 1e-300)
            in_mean = max(in_mean, np.nan_to_num(np.abs(near_eta - eta), nan=np.inf).max())
            in_gradient = max(in_gradient, np.nan_to_num(shares, nan=np.inf).max())
    return float(in_mean), float(in_gradient)


def _hides_rank(problem: Problem) -> bool:
    """Whether a column of F was left out as dependent or zero, which may hold only to double precision."""
    unused = problem.basis.unused
    return bool(unused.any()) and any(
        row[: len(study.curve.beta)].any()
        for row, study in zip(unused, scenarios_of(problem.study), strict=True)
    )


def _fewer_times(result: Design | Plan, problem: Problem) -> bool:
    """Whether the basis rests on a time that weights can use, and whole numbers cannot."""
    if not isinstance(result, Plan) or problem.region.is_simplex:
        return False
    space = build_space(problem.constraints, problem.region)
    return bool((problem.basis.usable & ~(space.usable & space.affordable)).any())


def _rank_unclear(result: Design | Plan, problem: Problem) -> bool:
    """Whether the result counts as singular where round-off, or a faint visit, may have decided that."""
    if result.inestimable:
        return len(problem.basis.changes) > 1
    return result.certificate.tolerance > TOLERANCE and score_of(problem.objective, result.weights).singular


def _integrates_formula(problem: Problem) -> bool:
    """Quadrature can miss a narrow feature, and a formula can have one anywhere."""
    if problem.parts and not problem.criterion.by_row:
        return any(map(_integrates_formula, problem.parts))
    if not isinstance(problem.criterion, IMSE):
        return False
    curves = [own_curve(study.curve) for study in scenarios_of(problem.study)]
    return 0 < sum(isinstance(curve, Formula) and curve.bends for curve in curves) <= _MOST_INTEGRALS
