"""Which wrong guesses a report tries."""

from collections.abc import Mapping

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, model_of
from rpgcm_cvx.problem.assumed import assumed_values, possible_names, valid_range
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


def values_to_try(study: AnyStudy, tested: Mapping[int, float]) -> tuple[dict[str, Array], list[str]]:
    """The values by name, and the names that get a plot: first those tested or varied by the scenarios."""
    centre = central_study(study)
    assumed, count = assumed_values(centre), len(centre.curve.beta)
    curve = {name: _around(centre, index, tested) for index, name in enumerate(list(assumed)[:count])}
    persons = {
        name: _spread(centre, name, value)
        for name, value in list(assumed.items())[count:]
        if name != "easiness" and (name != "rho" or (centre.tau and len(centre.times) > 1))
    }
    spans = _spans(study)
    first = list(
        dict.fromkeys([*spans, *(list(curve)[index] for index in list(tested)[: _USUAL_PLOTS // 2])])
    )
    # With many parameters only the first get a plot, and they must not crowd out how persons vary.
    room = max(_USUAL_PLOTS - len({*first, *persons}), _LEAST_FILLERS)
    fillers = [name for name in curve if name not in first][:room]
    return curve | persons | spans, list(dict.fromkeys([*first, *fillers, *persons]))[:_MOST_PLOTS]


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
    return value * (1 + _STEPS if name == "variation.slope_sd" else 2**_STEPS)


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
