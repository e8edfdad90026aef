"""Where double precision may not be enough for a whole study, the checker decides what it may claim."""

import math
from dataclasses import replace

import numpy as np

from rpgcm_cvx.check.whole import Standing
from rpgcm_cvx.files.result.whole import confirm_whole
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.solve.approximate.precision import _MISLED, _MOST_TO_CHECK, _WEAKER, cautious, lost_precision
from rpgcm_cvx.spec.errors import ProofError

#: Round-off that grows by less than this factor leaves the finest tolerance room to spare.
_HARMLESS_GROWTH = 2e4
_ROUND_OFF_ONLY = 1e14


def vouched_for(result: StudyPlan) -> StudyPlan:
    """The result, with no claim that round-off may have made false."""
    whole, best = result._whole, result.approximate
    if (growth := max(_growth(result), _growth(best))) < _HARMLESS_GROWTH:
        return result
    if best._proof and len(best._proof.leaves) * whole.objective.model.columns.size > _MOST_TO_CHECK:
        kept, own = (
            replace(x, certificate=cautious(x.certificate, growth * np.finfo(float).eps))
            for x in (best, result)
        )
    else:
        try:
            standings = (report := confirm_whole(result)).standings
        except ProofError:
            raise lost_precision() from None
        if not report.doubts:
            return result
        kept, own = _as_proven(best, standings["approximate"]), _as_proven(result, standings["whole"])
    weaker = [_WEAKER] if best.certificate.optimal and not kept.certificate.optimal else []
    return replace(own, _approximate=kept, notes=(*own.notes, *weaker))


def _growth(stage: StudyPlan) -> float:
    """Of round-off: by collinear gradients, a study that is all but singular, huge counts or few stayers."""
    whole, basis = stage._whole, stage._whole.basis
    model, seen = basis.model, basis.model.presence * basis.model.u(basis.usable / basis.usable.sum())
    sizes = np.sqrt(np.einsum("sgj,sgja->sa", seen, basis.original**2))[:, None]
    for change in basis.changes:
        sizes = sizes @ np.abs(change)
    values = np.linalg.svd(whole.root(whole.cohort_rows(stage.cohorts), 0.0), compute_uv=False)
    spread = values[..., :1] / values
    items = np.max([cohort.items for cohort in (*stage.cohorts, *stage.earlier)], 0)
    signal = model.u(items / stage.study.items) * ((model.loadings**2).sum(-1) + model.fading)
    # Beyond this spread, a direction is exactly singular, and what is asked does not lean on it.
    singular = spread[spread < _ROUND_OFF_ONLY].max() * sizes.max()
    return float(max(singular, math.sqrt(signal.max()), 1 / model.presence[model.presence > 0].min()))


def _as_proven(stage: StudyPlan, proven: Standing) -> StudyPlan:
    certificate = stage.certificate
    if proven.efficiency < certificate.efficiency_bound - _MISLED:
        raise lost_precision()
    efficiency = min(certificate.efficiency_bound, proven.efficiency)
    certificate = replace(
        certificate, efficiency_bound=efficiency, optimal=efficiency >= 1 - certificate.tolerance
    )
    power = stage.power if proven.power is None or math.isnan(proven.power) else proven.power
    return replace(
        stage,
        certificate=certificate,
        power=power,
        value=stage.value if math.isnan(proven.value) else proven.value,
    )
