"""Comparing what a result file claims with what follows from its proof."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks
from rpgcm_cvx.files.result.format import Claims, SavedDesign
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.proof.results import Design, Plan

# Another machine rounds differently. This much of that is allowed in an efficiency,
_IN_EFFICIENCY = 1e-10
# and this share of the largest entry in the derivatives, which amplify it.
_IN_DERIVATIVES = 1e-6


def false_claims(saved: Claims, found: Design | Plan, problem: Problem) -> list[str]:
    """A sentence for each stored number that differs from the recomputed one by more than round-off."""
    part = "exact" if isinstance(found, Plan) else "approximate"
    differences = list(_differences(saved, found, problem))
    if isinstance(saved, SavedDesign) and isinstance(found, Design):
        differences += _design_differences(saved, found)
    return [
        f"{part}.{key} is {_shown(stored)} in the file, but recomputing gives {_shown(true)}."
        for key, stored, true in differences
    ]


def _differences(
    saved: Claims, found: Design | Plan, problem: Problem
) -> Iterator[tuple[str, object, object]]:
    certificate = found.certificate
    # A change of one in log efficiency changes the value by this much.
    unit = problem.objective.value(float(problem.objective(found.weights)))[1]
    if not _close(saved.value, found.value, _IN_EFFICIENCY * unit):
        yield "value", saved.value, found.value
    bound_holds = _close(saved.efficiency_bound, certificate.efficiency_bound, _IN_EFFICIENCY)
    if not bound_holds or not 0 <= saved.efficiency_bound <= 1:
        yield "efficiency_bound", saved.efficiency_bound, certificate.efficiency_bound
    if saved.tolerance != certificate.tolerance:
        yield "tolerance", saved.tolerance, certificate.tolerance
    # Round-off may carry a bound across the line, so the stored verdict is held to the stored bound.
    bound = saved.efficiency_bound if bound_holds else certificate.efficiency_bound
    if saved.optimal != (bound >= 1 - certificate.tolerance):
        yield "optimal", saved.optimal, not saved.optimal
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
