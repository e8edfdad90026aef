"""Plans that crowd visits together, which a model without a half-life or a gap has no reason to avoid."""

import numpy as np

from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.messages import Message, Setting

#: Two visits are crowded if the plan leaves a stretch this many times as long without any, as with
#: neighbouring days and a free week.
_CROWDED = 5


def crowding_note(study: AnyStudy, constraints: Constraints, items: Array) -> str | None:
    """Why a plan's visits are so close together, and what would spread them; None if they are not."""
    times, used = study.times, np.flatnonzero(items)
    if constraints.min_gap is not None or len(used) < 2:
        return None
    gaps = np.diff(times[used])
    closest = int(gaps.argmin())
    # A stretch counts only if the plan passes over times in it. Otherwise the user chose the spacing.
    ends = np.concatenate([[-1], used, [len(times)]])
    stretches = np.diff(times[ends.clip(0, len(times) - 1)])[np.diff(ends) > 2]
    if np.diff(used)[closest] > 1 or stretches.max(initial=0) < _CROWDED * gaps[closest]:
        return None
    terms = [covariance_of(each) for each in scenarios_of(study)]
    if any(each.half_life is not None or each.own is not None for each in terms):
        return None
    first, second = times[used[closest : closest + 2]]
    if any(each.passing for each in terms):
        why = "counts each visit as a fresh draw of a person's state, however soon it follows the last"
    else:
        why = "takes visits close together to be as much alike as visits far apart"
    return Message(
        f"The plan crowds visits together, as at times {first:.10g} and {second:.10g}, because the model "
        f"{why}. If visits close together are more alike, give a ",
        Setting("variation.half_life", said="half_life in the variation"),
        ". To keep them apart, set ",
        Setting("constraints.min_gap", said="min_gap in the constraints"),
        ".",
    )
