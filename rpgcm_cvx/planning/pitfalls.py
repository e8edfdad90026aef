"""Studies whose size is computed rightly, but for a question that their author may not have meant."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.arms import step_name
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.study import Study, groups_of, model_of, retention_of
from rpgcm_cvx.objective.variances import model_roots
from rpgcm_cvx.planning.allocation import in_each_scenario
from rpgcm_cvx.planning.counts import sampler_for
from rpgcm_cvx.planning.effect import AnyPlan, Effect, as_items, effect_at, whole_persons
from rpgcm_cvx.planning.phrases import time_text
from rpgcm_cvx.planning.rate_ratio import holds_the_level
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.assumed import varied
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of, stacked_model
from rpgcm_cvx.proof.results import Plan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

# Where free levels raise the variance by less than this, a common change barely moves the estimate.
_LEANING = 1.02
# Longer series get a free level for each of so many runs of times.
_MOST_LEVELS = 40


def pitfalls(study: AnyStudy, plan: AnyPlan, effect: Effect) -> list[str]:
    """A warning for each, where ``effect`` is that of the study under the plan."""
    items = as_items(study, plan)
    found = [_common_change(study, items, effect), _impossible_moments(study, items, effect.test)]
    if isinstance(plan, Plan):
        found.append(_unused_follow_up(central_study(study), items))
    return [warning for warning in found if warning is not None]


def _common_change(study: AnyStudy, items: Array, effect: Effect) -> str | None:
    """The effect owes some of its precision to the curve's shape, and not to a comparison of the groups."""
    centre, test = central_study(study), effect.test
    if not _leans_on_the_curve(centre, items, test):
        return None
    own, _ = _roots(stacked_model(study), items / centre.items, test)
    free, lost = _roots(stacked_model(study), items / centre.items, test, free_levels=True)
    persons = None if lost.any() else whole_persons(study, effect.changed(own, free))
    groups = "arms" if centre.arms else "groups"
    size = (
        f"Without that assumption, {persons:,} persons are needed for a power of {test.power:g}. "
        if persons
        else ""
    )
    if not centre.arms:
        remedy = Message("add a term for the period to the formula, or give ", Setting("arms"))
    elif step_name(centre.curve) or not np.ndim(
        groups_of(centre)[-1].covariates[centre.curve.covariates[-1]]
    ):
        remedy = Message("give a free level at each time, with ", Setting("curve.kind"), " unstructured")
    else:
        remedy = Message("give ", Setting("treatment.step", 1))
    return (
        (
            f"A change over time that is common to all {groups} would pass for the effect: the curve has "
            f"no term for it, so the test in part compares before with after. {size}To allow for it, "
        )
        + remedy
        + "."
    )


def _leans_on_the_curve(study: Study, items: Array, test: WaldTest) -> bool:
    """Whether a contrast between groups is less precise with a free level at each time, where it is zero."""
    groups = len(groups_of(study))
    if groups < 2 or np.count_nonzero(items) < 2 or not test.linear:
        return False
    gradient = model_of(study).gradient[0, :groups]
    differ = np.ptp(gradient[..., test.matrix.any(0)], axis=0).any(0)
    if not differ.all() or holds_the_level(gradient, test.matrix):
        return False
    beta = study.curve.beta
    try:
        none = replace(
            study, curve=study.curve.with_beta(beta - np.linalg.pinv(test.matrix) @ test.matrix @ beta)
        )
    except InputError:
        return False
    own, unseen = _roots(model_of(none), items / study.items, test)
    free, lost = _roots(model_of(none), items / study.items, test, free_levels=True)
    return not unseen.any() and bool(lost.any() or ((free**2).sum(-1) > _LEANING * (own**2).sum(-1)).any())


def _roots(model: Model, weights: Array, test: WaldTest, free_levels: bool = False) -> tuple[Array, Array]:
    used = np.flatnonzero(weights)
    model, matrix = model.at(used), test.matrix
    if free_levels:
        runs = min(len(used), _MOST_LEVELS)
        levels = np.eye(runs)[np.arange(len(used)) * runs // len(used)]
        columns = np.broadcast_to(levels, (*model.mean.shape, runs))
        model = replace(model, gradient=np.concatenate([model.gradient, columns], -1))
        matrix = np.pad(matrix, ((0, 0), (0, runs)))
    return model_roots(model, weights[used], matrix)


def _impossible_moments(study: AnyStudy, items: Array, test: WaldTest) -> str | None:
    """Whole numbers with a small mean cannot vary much less than Poisson counts."""
    narrowest = min(scenarios_of(study), key=_phi)
    if _phi(narrowest) >= 1:
        return None
    try:
        sampler_for(narrowest, items)
    except InputError as error:
        if error.field == "variation.phi":
            warning = "The size is too small for any real counts, since " + error.problem
            with suppress(InputError):
                poisson = in_each_scenario(study, lambda x: varied("", x, {"variation.phi": max(_phi(x), 1)}))
                if persons := whole_persons(poisson, effect_at(poisson, items, test)):
                    warning += f" With phi = 1, {persons:,} persons are needed for a power of {test.power:g}."
            return warning
    return None


def _phi(study: Study) -> float:
    return 1.0 if study.variation is None else study.variation.phi


def _unused_follow_up(study: Study, items: Array) -> str | None:
    """Time at risk that was entered as items and retention is moved to where most persons are."""
    last = np.flatnonzero(items)[-1]
    listed = study.retention is not None or any(group.retention is not None for group in groups_of(study))
    if not listed or all(
        retention_of(study, x)[last] == retention_of(study, x)[-1] for x in groups_of(study)
    ):
        return None
    return Message(
        f"The plan was chosen, and it puts all {study.words.plural} at or before "
        f"{time_text(study, study.times[last])}, where more persons are present. If they stand for time at "
        "risk, which cannot be moved, this size is too small: give ",
        Setting("periods"),
        " and ",
        Setting("follow_up"),
        " in place of the times.",
    )
