"""The numbers of a result file that are no part of the proof, against those recomputed in doubles."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.files.result.format import Claims, SavedAssignment, SavedDesign, SavedPlan
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks

# Another machine rounds differently. This much of that is allowed in an efficiency,
_IN_EFFICIENCY = 1e-10
# and this share of the largest entry in the derivatives, which amplify it.
_IN_DERIVATIVES = 1e-6


def false_claims(saved: Claims, found: Design | Plan) -> list[str]:
    """A sentence for each of them that differs by more than round-off. The checker has values and bounds."""
    part = {SavedDesign: "approximate", SavedPlan: "exact", SavedAssignment: "assignment"}[type(saved)]
    differences = list(_differences(saved, found))
    if isinstance(saved, SavedDesign) and isinstance(found, Design):
        differences += _design_differences(saved, found)
    sentences = [
        f"{part}.{key} is {_shown(stored)} in the file, but recomputing gives {_shown(true)}."
        for key, stored, true in differences
    ]
    if saved.optimal != (saved.efficiency_bound >= 1 - saved.tolerance):
        sentences.append(f"{part}.optimal is {saved.optimal} in the file, against {part}.efficiency_bound.")
    return sentences


def value_reproduced(result: Design | Plan, problem: Problem, allowed: float = _IN_EFFICIENCY) -> bool:
    """Whether double precision gives a result's value again, to so much of an efficiency."""
    # A change of one in log efficiency changes the value by the unit.
    value, unit = problem.objective.value(float(problem.objective(result._shares)))
    return result.value == value or abs(result.value - value) <= allowed * unit


def false_values(result: Design | Plan) -> list[str]:
    """For a result that the checker gave up on: a sentence for each value that round-off cannot explain."""
    return [
        f"{key}.value is {stage.value!r} in the file, which is not the value of its design."
        for key, stage in result._stages.items()
        if not value_reproduced(stage, problem_of(stage), _IN_DERIVATIVES)
    ]


def _differences(saved: Claims, found: Design | Plan) -> Iterator[tuple[str, object, object]]:
    tolerance = found.certificate.tolerance
    if saved.tolerance != tolerance:
        yield "tolerance", saved.tolerance, tolerance
    if tuple(saved.inestimable) != found.inestimable:
        yield "inestimable", saved.inestimable, list(found.inestimable)


def _design_differences(saved: SavedDesign, found: Design) -> Iterator[tuple[str, object, object]]:
    certificate = found.certificate
    allowed = _IN_DERIVATIVES * _largest([certificate.sensitivity, certificate.threshold])
    for key in ("sensitivity", "threshold"):
        if not _close(getattr(saved, key), getattr(certificate, key), allowed):
            yield key, getattr(saved, key), getattr(certificate, key)
    stored = [(limit.name, limit.gain, limit.direction) for limit in saved.binding]
    if len(stored) != len(found.binding) or not all(
        (name, direction) == (true.name, true.direction)
        and _close(gain, true.gain, _IN_DERIVATIVES * true.gain)
        for (name, gain, direction), true in zip(stored, found.binding, strict=True)
    ):
        yield "binding", stored, [tuple(limit) for limit in found.binding]
    if not _close(saved.least_favourable, found.least_favourable, _IN_EFFICIENCY):
        yield "least_favourable", saved.least_favourable, found.least_favourable


def _close(stored: object, true: object, allowed: float) -> bool:
    """Null stands for any number that is not finite."""
    first, second = np.array(stored, float), np.array(true, float)
    if first.shape != second.shape:
        return False
    return bool(np.where(np.isfinite(second), np.abs(first - second) <= allowed, np.isnan(first)).all())


def _largest(values: ArrayLike) -> float:
    return float(np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max())


def _shown(value: object) -> str:
    return checks.shown(value.tolist() if isinstance(value, np.ndarray) else value)
