"""Which wrong guesses a report tries."""

from collections.abc import Mapping

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, model_of
from rpgcm_cvx.problem.assumed import assumed_values, assumptions, possible_names, valid_range, varied
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study, scenarios_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.assumptions import differences

_STEPS = np.linspace(-1, 1, 9)
#: The curve's parameters fill the plots up to this number. The other values can bring it to the next.
_USUAL_PLOTS, _MOST_PLOTS = 6, 12
#: A curve's first parameter is usually its level, on which every power depends.
_LEAST_FILLERS = 1
# Designs change fastest near a variance of 0 and a correlation of 1, so the points are closest there.
_VARIANCE_FACTORS = np.array([0, 0.01, 0.05, 0.125, 0.25, 0.5, 1, 1.5, 2])
_CORRELATIONS = np.array([0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
#: What is tried if the study assumes none: up to twice this.
_SOME_VARIANCE = {"tau": 0.5, "clusters.tau": 0.025}
_SOME_DROPOUT = 0.1
_NUDGE = 1e-6


def values_to_try(study: AnyStudy, tested: Mapping[int, float]) -> tuple[dict[str, Array], list[str]]:
    """The values by name, and the names that get a plot: first those tested or varied by the scenarios."""
    centre = central_study(study)
    assumed, known = assumed_values(centre), assumptions(centre)
    curve = {name: _of_the_curve(centre, name, tested) for name in assumed if known[name].parameters}
    persons = {
        name: _spread(centre, name, value)
        for name, value in assumed.items()
        if name not in curve and _is_a_guess(centre, name)
    }
    spans = _spans(study)
    in_the_test = [name for name in curve if tested.keys() & set(known[name].parameters)]
    first = list(dict.fromkeys([*spans, *in_the_test[: _USUAL_PLOTS // 2]]))
    # With many parameters only the first get a plot, and they must not crowd out how persons vary.
    room = max(_USUAL_PLOTS - len({*first, *persons}), _LEAST_FILLERS)
    fillers = [name for name in curve if name not in first][:room]
    return curve | persons | spans, list(dict.fromkeys([*first, *fillers, *persons]))[:_MOST_PLOTS]


def _is_a_guess(study: Study, name: str) -> bool:
    """Whether the result depends on a value, and it is not simply the planner's choice."""
    if name == "rho":
        return bool(study.tau) and len(study.times) > 1
    if name == "follow_up.accrual":
        return study.follow_up is not None and study.follow_up.end is not None
    return name not in ("easiness", "clusters.size", "follow_up.per")


def _of_the_curve(study: Study, name: str, tested: Mapping[int, float]) -> Array:
    """Counts and ratios move on the log scale, and no further than halfway to the null."""
    part, _, value, _, _, (index, *_) = assumptions(study)[name]
    if part != "curve":
        values = _around(study, index, tested)
        return values if part == "beta" else np.exp(values)
    moved = varied("", study, {name: value * np.exp(_NUDGE)}).curve.beta
    slopes = np.abs(moved - study.curve.beta) / _NUDGE
    reach = [gap / slopes[place] / 2 for place, gap in tested.items() if gap and slopes[place]]
    return value * np.exp(_STEPS * min([np.log(2), *reach]))


def _spans(study: AnyStudy) -> dict[str, Array]:
    """What the scenarios vary, from end to end."""
    places = (_STEPS + 1) / 2
    if isinstance(study, Scenarios) and study.ranges is not None:
        return {name: prior.across(places) for name, prior in study.ranges.valid_priors.items()}
    varying, spans = differences(scenarios_of(study)), {}
    for name in possible_names(central_study(study)):
        values = {each[name] for each in varying if isinstance(each.get(name), float)}
        if len(values) > 1 and name != "easiness":
            spans[name] = np.linspace(min(values), max(values), len(places))
    return spans


def _spread(study: Study, name: str, value: float) -> Array:
    """Values of how persons vary: correlations over their whole range, and the rest around their value."""
    if name in ("rho", "variation.floor", "clusters.rho"):
        low, high = valid_range(study, name) or (0, 1)
        return np.union1d(np.minimum(low + (high - low) * _CORRELATIONS, high), [value])
    if name in _SOME_VARIANCE:
        return _VARIANCE_FACTORS * (value or _SOME_VARIANCE[name])
    if name in ("follow_up.accrual", "follow_up.end"):
        return np.unique(np.clip(value * (1 + _STEPS / 3), *(valid_range(study, name) or (0, np.inf))))
    if name.endswith(".dropout"):
        return (1 + _STEPS) * min(value or _SOME_DROPOUT, (1 + value) / 4)
    return value * (1 + _STEPS if name in ("variation.slope_sd", "clusters.size_cv") else 2**_STEPS)


def _around(study: Study, index: int, tested: Mapping[int, float]) -> Array:
    """From half to double; for a value near zero, as far as moves the log mean by a half either way.

    A power would run from nothing to certainty over that. So where there is a test, a tested parameter goes
    halfway to the null, and the curve's level halves and doubles the mean.
    """
    value, slopes = study.curve.beta[index], model_of(study).gradient[..., index]
    reach = np.abs(slopes).max()
    if tested.get(index):
        return value + _STEPS * tested[index] / 2
    if tested and (slopes == 1).all():
        return value + _STEPS * np.log(2)
    if abs(value) * reach > 0.25 or not _is_linear_in(study, index):
        return value * 2**_STEPS
    return value + _STEPS * 0.5 / (reach or 1)


def _is_linear_in(study: Study, index: int) -> bool:
    """Whether doubling the parameter leaves its slopes. If not, another sign is another kind of curve."""
    beta = np.array(study.curve.beta)
    beta[index] *= 2
    curves = study.curve, study.curve.with_beta(beta)
    with np.errstate(all="ignore"):
        slopes = [
            [x.evaluate(study.times, g.covariates)[1][:, index] for g in groups_of(study)] for x in curves
        ]
    return bool(np.allclose(slopes[0], slopes[1], rtol=1e-9, atol=0))
