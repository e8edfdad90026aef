"""A pilot's arms: which is the reference, and the curve that has their effects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import Arm, Treatment, WithEffects, trial_of
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: The covariate that holds the index of each point's arm. No formula can have this name.
ARM = "(arm)"
_USUAL_REFERENCE = re.compile(
    r"placebo|pbo|control|sham|vehicle|none|untreated|wait(ing)?[ -]?list|usual care|standard( of)? care|0",
    re.IGNORECASE,
)


class ArmLabels(NamedTuple):
    """The arms of a table: their labels, and the index of each point's among them."""

    labels: Sequence[str]
    of_points: Array


def ordered_arms(arms: ArmLabels, reference: object) -> ArmLabels:
    """Those that have counts, the reference first. Unless it is named, a label such as placebo marks it."""
    labels = [arms.labels[index] for index in np.unique(arms.of_points).astype(int)]
    limits.require_within("arm", len(labels), limits.GROUPS, "different labels")
    if len(labels) < 2:
        problem = f"everyone who has a count is in {checks.shown(labels[0])}, so there is nothing to compare"
        raise InputError("arm", f"{problem}. Name another column, or leave it out.")
    if reference is None:
        first = next((label for label in labels if is_usual_reference(label)), labels[0])
    else:
        wanted = f"{reference:g}" if isinstance(reference, float) else checks.plain_name(str(reference))
        first = next((x for x in labels if checks.plain_name(x).casefold() == wanted.casefold()), "")
        if not first:
            remedy = checks.suggestion(wanted, labels)
            raise InputError("reference", f"there is no arm {checks.shown(wanted)}. {remedy}")
    labels.sort(key=lambda label: label != first)
    places = np.array([labels.index(label) if label in labels else -1 for label in arms.labels])
    return ArmLabels(labels, places[arms.of_points.astype(int)])


def is_usual_reference(label: str) -> bool:
    """Whether a label says that its arm is the one to compare with."""
    return bool(_USUAL_REFERENCE.fullmatch(label))


def with_effects(
    visits: Visits, curve: Curve, arms: ArmLabels, treatment: Treatment, edges: Array | None
) -> tuple[Visits, WithEffects]:
    """The curve of a study with these arms, and the visits with its covariates.

    Pilots are seldom quite balanced, so the arms' shares are rounded to whole multiples of the smallest.
    """
    times, which = np.unique(visits.times, return_inverse=True)
    persons = np.bincount(arms.of_points[visits.point[visits.starts]])
    unknown = dict.fromkeys(curve.covariates, 0.0) or None
    stated = [
        Arm(label, share=round(size / persons.min()), covariates=unknown)
        for label, size in zip(arms.labels, persons, strict=True)
    ]
    try:
        trial = trial_of(curve, stated, treatment, times, edges)
    except InputError as error:
        if error.field == "treatment.step":
            problem = Message(
                "there is no baseline from which to step. Give ", Setting("treatment_from"), "."
            )
            raise InputError("treatment_step", problem) from None
        raise InputError(error.field.replace("treatment.", "treatment_"), error.problem) from None
    added = {
        name: np.array([group.covariates[name] + 0 * times for group in trial.groups])[arms.of_points, which]
        for name in trial.curve.added.values()
    }
    dose = trial.groups[-1].covariates[trial.curve.covariates[-1]] + 0 * times
    _require_counts(visits, arms, dose[which] > 0)
    covariates = {**visits.covariates, **added, ARM: arms.of_points.astype(float)}
    return replace(visits, covariates=covariates), trial.curve


def _require_counts(visits: Visits, arms: ArmLabels, treated: Array) -> None:
    totals = np.bincount(arms.of_points, visits.by_point(visits.count) * treated)
    for index in np.flatnonzero(totals == 0)[:1]:
        raise IdentifiabilityError(
            "arm",
            Message(
                f"{checks.shown(arms.labels[index])} has no count above 0 under treatment, so no rate ratio "
                "with it can be estimated. Check its counts, or leave its rows out with ",
                Setting("where"),
                ".",
            ),
        )
