"""From a table's visits to the model that is fitted: its periods, its arms and when treatment starts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.diagnostics import MISFIT_LEVEL
from rpgcm_cvx.fitting.fitted import Fit
from rpgcm_cvx.fitting.fitting import fit_visits
from rpgcm_cvx.fitting.influence import Source
from rpgcm_cvx.fitting.pilot_arms import ArmLabels, is_usual_reference, ordered_arms, with_effects
from rpgcm_cvx.fitting.pilot_periods import at_middles, periods_of
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import Treatment, step_name
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting


def fit_trial(
    visits: Visits,
    curve: Curve,
    source: Source,
    *,
    arms: ArmLabels | None,
    reference: object,
    treatment: Treatment,
    at_risk: bool,
    **variances: Any,
) -> Fit:
    """The fit with its notes on all that. ``at_risk`` says that the exposures are times at risk.

    Only a curve of counts can be moved to the periods' middles: in any other, t is the user's own.
    """
    times, counted = np.unique(visits.times), isinstance(curve, Counted)
    edges = None
    if at_risk and (counted or arms):
        edges = periods_of(visits, treatment.start, only_middles=not counted)
    if edges is not None:
        visits = at_middles(visits, edges)
        if treatment.start is not None:
            treatment = replace(treatment, start=_edge_at(treatment.start, times, edges))
    if isinstance(curve, Counted) and (len(times) > 1 or len(curve.beta) == 1):
        curve = curve._placed(np.unique(visits.times))
    if arms:
        _require_one_arm_each(visits, arms, source)
        arms = ordered_arms(arms, reference)
        visits, curve = with_effects(visits, curve, arms, treatment, edges)
    fit = fit_visits(visits, curve, source=source, **variances)
    notes, warnings = list(_of_periods(edges)), []
    if arms:
        notes.append(_of_arms(fit, arms, times, treatment, edges))
        warnings = list(_doubts(fit, arms, reference, times, treatment, edges))
    return replace(fit, periods=edges, notes=(*notes, *fit.notes), warnings=(*warnings, *fit.warnings))


def _edge_at(start: float, times: Array, edges: Array) -> float:
    """Where the first period begins whose row has the time ``start`` or a later one."""
    if start > times[-1]:
        problem = f"the last time is {times[-1]:.10g}, which leaves the treatment no time to act"
        raise InputError("treatment_from", f"{problem}. Give an earlier time.")
    return float(edges[np.searchsorted(times, start)])


def _require_one_arm_each(visits: Visits, arms: ArmLabels, source: Source) -> None:
    arm = arms.of_points[visits.point].astype(int)
    for visit in np.flatnonzero(arm != arm[visits.starts][visits.person])[:1]:
        first, second = (
            f"{checks.shown(arms.labels[arm[each]])} in {source(each)[0]}"
            for each in (visits.starts[visits.person[visit]], visit)
        )
        raise InputError(
            "arm",
            f"one person has {first} and {second}. If they are two persons, give each a label of their own. "
            "For a cross-over, write a formula with the treatment as a covariate.",
        )


def _of_periods(edges: Array | None) -> Iterator[str]:
    if edges is not None and len(edges) > 2:
        listed = checks.listed(f"{edge:.10g}" for edge in edges)
        yield f"The counts are of consecutive periods with the edges {listed}. Each stands at its middle."
    elif edges is not None:
        yield f"The counts are of one period at risk, whose usual length is {edges[1]:.10g}."


def _baseline(times: Array, treatment: Treatment, edges: Array | None) -> int:
    """How many of the times come before the treatment."""
    if edges is not None:
        return int(np.searchsorted(edges, treatment.start or 0))
    return 0 if treatment.start is None else int(np.searchsorted(times, treatment.start))


def _of_arms(fit: Fit, arms: ArmLabels, times: Array, treatment: Treatment, edges: Array | None) -> str:
    visits = fit._visits
    persons = np.bincount(arms.of_points[visits.point[visits.starts]])
    sizes = (f"{checks.shown(label)} {size:,}" for label, size in zip(arms.labels, persons, strict=True))
    text = f"Persons by arm, the reference first: {checks.listed(sizes)}."
    if treatment.grows:
        return f"{text} The effect grows steadily, and its ratio is that at the last time."
    if before := _baseline(times, treatment, edges):
        text += f" Counts up to time {times[before - 1]:.10g} are the baseline."
        return text + (" All arms may step away from it together." if step_name(fit.curve) else "")
    return text if len(times) == 1 else f"{text} The treatment acts at all times, with no baseline."


def _doubts(
    fit: Fit, arms: ArmLabels, reference: object, times: Array, treatment: Treatment, edges: Array | None
) -> Iterator[str]:
    if reference is None and sum(map(is_usual_reference, arms.labels)) != 1:
        yield Message(
            f"{checks.shown(arms.labels[0])} comes first, and was taken as the reference. For another, give ",
            Setting("reference", arms.labels[1]),
            ".",
        )
    if len(times) > 1 and not treatment.grows and not _baseline(times, treatment, edges):
        misfits = fit.misfit_p is not None and fit.misfit_p < MISFIT_LEVEL
        before_entry = (times if edges is None else edges)[0] < 0
        if (treatment.start is None and misfits) or before_entry:
            second = max(times[1], times[np.searchsorted(times, 0).clip(max=len(times) - 1)])
            yield Message(
                f"The count at time {times[0]:.10g} was taken as under treatment. If it is a baseline, the "
                "rate ratio is too near 1: give ",
                Setting("treatment_from", int(second) if second.is_integer() else float(second)),
                ".",
            )
