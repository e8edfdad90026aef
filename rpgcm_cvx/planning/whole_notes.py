"""What a user should know of a whole study, beyond its numbers."""

from collections.abc import Iterator

import numpy as np

from rpgcm_cvx.objective.recruiting import group_names
from rpgcm_cvx.planning.cautions import few_notes, margin_notes, no_effect_notes
from rpgcm_cvx.planning.cohorts import by_plan, cohort_effect, is_simulated
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.planning.whole_power import as_size
from rpgcm_cvx.problem.costs import choosing
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.messages import Message, Setting

#: One plan for all is worth a mention if it costs at most this share more.
_NEARLY_AS_GOOD = 0.01
#: A limit that the fractions of persons meet to this share binds.
_AT_LIMIT = 1e-6
#: More items than this at one visit are more likely an oversight than a plan.
_MANY_ITEMS = 1_000


def notes_on(result: StudyPlan, test: WaldTest | None) -> list[str]:
    """On its schedules, its groups, the limits that hold it back, and its test."""
    return [*_on_schedules(result), *_on_limits(result), *([] if test is None else _on_test(result, test))]


def _on_schedules(result: StudyPlan) -> Iterator[str]:
    names, plans = group_names(result.study), by_plan(result.study, result.cohorts)
    if empty := [name for name, persons in zip(names, result.by_group, strict=True) if not persons]:
        kept = Message(" To keep every group, give ", Setting("choose.least_shares"), ".")
        yield f"Nobody new goes to {checks.listed(empty)}." + (
            kept if result._whole.asked.choices.shares else ""
        )
    if len(plans) == 1:
        if result.single_plan_cost is not None:
            yield "Several schedules were allowed, but one plan for all does as well."
        return
    if result.single_plan_cost is None:
        yield "No single plan was found that can estimate what is asked. The schedules make it possible."
    elif (more := result.single_plan_cost / result.cost - 1) <= _NEARLY_AS_GOOD:
        yield Message(
            f"One plan for all is within 1 % of this ({100 * max(more, 0):.2f} %), and simpler. Give ",
            choosing("schedules", False),
            ".",
        )
    counts = np.array([persons for _, persons in plans])
    expected = counts.sum(1, keepdims=True) * counts.sum(0) / counts.sum()
    if (np.abs(counts - expected) > 2 * result._whole.limits.unit).any():
        yield Message(
            "The groups follow different schedules, so a person's schedule hints at the group: that would "
            "unblind a trial. To stay blind, give ",
            choosing("schedules", False),
            " or ",
            choosing("shares", False),
            ".",
        )


def _on_limits(result: StudyPlan) -> Iterator[str]:
    limits, persons = result._whole.limits, np.array(result.approximate.by_group, float)
    tight = (limits.rows @ persons - limits.bounds > -_AT_LIMIT * persons.sum()) & limits.rows.any(1)
    # A least of nothing is no limit.
    tight &= (limits.bounds != 0) | (limits.rows > 0).any(1)
    for name in dict.fromkeys(np.array(limits.names)[1:][tight[1:]]):
        yield Message("The study is at its limit ", Setting(f"choose.{name}"), ".")
    if tight[0] or max(cohort.items.max() for cohort in result.cohorts) > _MANY_ITEMS:
        yield Message(
            f"At these values, {central_study(result.study).words.plural} can stand in for persons almost "
            "without end, which is seldom true. Check ",
            Setting("rho"),
            ", or give ",
            Setting("constraints.max_items"),
            " or ",
            Setting("choose.least_persons"),
            ".",
        )


def _on_test(result: StudyPlan, test: WaldTest) -> list[str]:
    if result.power is None:
        return ["These cohorts cannot estimate what is tested, since the criterion does not ask for it."]
    study, everyone = result.study, [*result.cohorts, *result.earlier]
    effect = cohort_effect(study, everyone, test)
    notes = [*no_effect_notes(study, effect), *margin_notes(study, effect)]
    if (size := as_size(result, test)) is not None:
        notes[:0] = size._warnings
    if is_simulated(study, everyone, test):
        return [
            *notes,
            "The power is that of simulated trials, since no formula is good for so small a study.",
        ]
    return [*notes, *few_notes(study, round(sum(cohort.persons for cohort in everyone)))]
