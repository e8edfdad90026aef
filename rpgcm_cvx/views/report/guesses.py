"""Which wrong guesses a report tries, and how the result fares under them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.study import Study, columns_of, groups_of, model_of
from rpgcm_cvx.problem.assumed import assumed_values, possible_names, valid_range, varied
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies
from rpgcm_cvx.solve.judging.sensitivity import Sensitivity
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.assumptions import differences
from rpgcm_cvx.views.equal_split import broken_by_equal_split, equal_weights
from rpgcm_cvx.views.findings import approximate_of

_STEPS = np.linspace(-1, 1, 9)
#: The curve's parameters fill the plots up to this number. The other values can bring it to the next.
_USUAL_PLOTS, _MOST_PLOTS = 6, 12
#: A curve's first parameter is usually its level, on which every power depends.
_LEAST_FILLERS = 1
#: Every point of an efficiency needs an optimum of its own, so a large study gets fewer plots: as many as
#: fit into this many numbers, at groups × times × ((parameters + 1)² + linear constraints) each.
_BUDGET = 400_000
# Designs change fastest near a variance of 0 and a correlation of 1, so the points are closest there.
_VARIANCE_FACTORS = np.array([0, 0.01, 0.05, 0.125, 0.25, 0.5, 1, 1.5, 2])
_CORRELATIONS = np.array([0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
#: What is tried if the study assumes none: up to twice this.
_SOME_VARIANCE = {"tau": 0.5, "clusters.tau": 0.025}


class Guesses(NamedTuple):
    """The values tried for one assumption, and the efficiencies there."""

    name: str
    assumed: float | None  #: None for a term that only the scenarios use
    values: Array
    studies: list[Study]
    result: Sensitivity | None  #: None if the study is too large
    equal_split: Sensitivity | None  #: None also if it breaks the constraints, or is the result itself


def wrong_guesses(
    result: Design | Plan, tested: Mapping[int, float] | None = None
) -> tuple[list[Guesses], list[str]]:
    """The guesses at each assumed value in turn, and the names of the values that were not tried.

    The ``tested`` parameters, by index and with their distances from the null, come first. With them a
    power is drawn, which is quick to find, so guesses are then kept even where the study is too large for
    their efficiencies.
    """
    centre = central_study(result.study)
    tried, wanted = _values_to_try(result.study, tested or {})
    size = model_of(centre).mean.size * ((columns_of(centre) + 1) ** 2 + len(result.constraints.linear))
    size *= _entries(result.criterion, centre)
    # An assignment's efficiency is that of its shares of the easiness, in the study of equally easy items.
    even = central_study(approximate_of(result).study)
    designs = np.stack([result._shares, equal_weights(centre.times)])
    compare = not broken_by_equal_split(result) and not np.allclose(*designs)
    found: dict[str, Guesses] = {}
    for number, name in enumerate(wanted):
        affordable, values = number < _BUDGET // size, tried[name]
        if not affordable and not tested:
            break
        own = equal = None
        try:
            studies = [varied("vary", centre, {name: value}) for value in values.tolist()]
            if affordable:
                judged = (
                    studies if even is centre else [varied("vary", even, {name: x}) for x in values.tolist()]
                )
                rows = local_efficiencies(judged, designs, result.criterion, result.constraints)
                own, equal = (Sensitivity({name: values}, row) for row in rows)
        except InputError:
            # These values are the report's choice, so their leaving the model is no error of the user's.
            continue
        assumed = assumed_values(centre).get(name)
        found[name] = Guesses(name, assumed, values, studies, own, equal if compare else None)
    return list(found.values()), [name for name in tried if name not in found]


def _entries(criterion: Criterion, study: Study) -> int:
    """How many copies of the study an optimum takes. A combination solves each part alone, and then all."""
    if isinstance(criterion, Combination):
        return 2 * sum(_entries(part, study) for part in criterion.criteria)
    return len(criterion.matrix_for(study)) if criterion.by_row else 1


def _values_to_try(study: AnyStudy, tested: Mapping[int, float]) -> tuple[dict[str, Array], list[str]]:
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
