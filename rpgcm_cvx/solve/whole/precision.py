"""Where double precision may not be enough for a whole study, the checker decides what it may claim."""

import math
from dataclasses import replace

import numpy as np

from rpgcm_cvx.check.whole import Standing
from rpgcm_cvx.files.result.whole import confirm_whole
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.solve.approximate.precision import lost_precision
from rpgcm_cvx.spec.errors import ProofError

#: Round-off that grows by less than this factor leaves the finest tolerance room to spare.
_HARMLESS_GROWTH = 2e4
#: If round-off costs more efficiency than this, it has steered the search too, and the result is no use.
_MISLED = 1e-4
_WEAKER = "Double precision is not enough to prove more for this study."


def vouched_for(result: StudyPlan) -> StudyPlan:
    """The result, with no claim that round-off may have made false."""
    if not _is_doubtful(result):
        return result
    try:
        report = confirm_whole(result)
    except ProofError:
        raise lost_precision() from None
    if not report.doubts:
        return result
    approximate = _as_proven(result.approximate, report.standings["approximate"])
    weaker = (
        [_WEAKER] if result.approximate.certificate.optimal and not approximate.certificate.optimal else []
    )
    return replace(
        _as_proven(result, report.standings["whole"]),
        _approximate=approximate,
        notes=(*result.notes, *weaker),
    )


def _is_doubtful(result: StudyPlan) -> bool:
    """With nearly collinear gradients, huge counts, a tiny retention, or a study that is all but singular."""
    whole = result._whole
    model, basis, growth = whole.objective.model, whole.basis, [0.0]
    sizes = np.sqrt(
        (
            basis.original**2
            * (basis.model.presence * basis.model.u(basis.usable / basis.usable.sum()))[..., None]
        ).sum((1, 2))
    )[:, None]
    for change in basis.changes:
        sizes = sizes @ np.abs(change)
    for stage in (result, result.approximate):
        items = np.max([cohort.items for cohort in (*stage.cohorts, *stage.earlier)], 0)
        lasting = (model.loadings**2).sum(-1) + model.fading
        values = np.linalg.svd(whole.root(whole.cohort_rows(stage.cohorts), 0.0), compute_uv=False)
        spread = values[..., :1] / values
        growth += [
            math.sqrt((model.u(items / result.study.items) * lasting).max()),
            spread[spread < 1e14].max() * sizes.max(),
        ]
    return (
        len(basis.changes) > 1
        or not max(*growth, 1 / model.presence[model.presence > 0].min()) < _HARMLESS_GROWTH
    )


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
