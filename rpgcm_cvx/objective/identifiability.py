"""Refusing a study that cannot estimate what is asked, and saying why."""

import numpy as np

from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.objective.estimability import inestimable_entries, observed_rows
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of, stacked_model
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError


def inestimable_names(study: AnyStudy, used: Array | bool = True) -> tuple[str, ...]:
    """The parameters that items at the times ``used`` cannot estimate, in any scenario."""
    rows = observed_rows(stacked_model(study), used)
    lost = inestimable_entries(rows, np.eye(rows.shape[-1]))
    names = (
        name
        for each, row in zip(scenarios_of(study), lost, strict=True)
        for name, bad in zip(each.curve.names, row, strict=False)
        if bad
    )
    return tuple(dict.fromkeys(names))


def require_estimable(
    study: AnyStudy, criterion: Criterion, usable: Array, scenario: Array, matrix: Array
) -> None:
    """Refuse unless the ``usable`` times can estimate each entry's ``matrix`` in its ``scenario``."""
    model = stacked_model(study).select(scenario)
    if not inestimable_entries(observed_rows(model, usable), matrix).any():
        return
    failing = inestimable_entries(observed_rows(model), matrix).any(-1)
    if failing.any():
        raise _not_identified(study, criterion, int(scenario[failing.argmax()]))
    times = checks.listed(f"{time:g}" for time in study.times[usable])
    names = checks.listed(inestimable_names(study, usable))
    raise IdentifiabilityError(
        "constraints",
        f"they allow items only at times {times}, which cannot identify {names}. Allow more times.",
    )


def _not_identified(study: AnyStudy, criterion: Criterion, scenario: int) -> IdentifiabilityError:
    culprit, subject = scenarios_of(study)[scenario], "the study"
    if not isinstance(study, Study):
        subject = f"scenario {scenario + 1} (beta = {checks.shown(culprit.curve.beta.tolist())})"
    model, size = model_of(culprit), len(culprit.curve.beta)
    present = model.presence[0].any(0)
    if model.mean.size < size and observed_rows(model).any(-1).all():
        cause = (
            f"{len(culprit.times)} times are too few for {size} parameters. Add times or use a simpler curve"
        )
    elif not present.all():
        gone = culprit.times[present.argmin()]
        cause = f"nobody is left from time {gone:g} on, and earlier times do not suffice. Check retention"
    else:
        cause = (
            "at these times and values of beta, the means do not tell them apart or do not depend on them. "
            "Change beta, the times or the curve (large times are best counted from the first)"
        )
    names = checks.listed(inestimable_names(culprit))
    asked = "" if criterion.field == "curve" else ", so what the criterion asks for is not estimable"
    return IdentifiabilityError(criterion.field, f"{subject} cannot identify {names}{asked}: {cause}.")
