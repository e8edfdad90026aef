"""Which wrong guesses a report tries, and how the result fares under them."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.approximate.sensitivity import Sensitivity, local_efficiencies
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.problem.assumed import assumed_names, varied
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.views.assumptions import differences
from rpgcm_cvx.views.equal_split import broken_by_equal_split, equal_weights

_POINTS = 9
_MOST_NAMES = 6
#: Every point needs an optimum of its own, so a large study gets fewer plots: as many as fit into
#: this many numbers, at groups × times × ((parameters + 1)² + linear constraints) each.
_BUDGET = 400_000


class Guesses(NamedTuple):
    """Efficiencies over one assumed value."""

    name: str
    assumed: float
    result: Sensitivity
    equal_split: Sensitivity | None  #: None if it breaks the constraints


def wrong_guesses(result: Design | Plan) -> tuple[list[Guesses], list[str]]:
    """The efficiencies over each assumed value in turn, and the names of the values that were not tried."""
    centre = central_study(result.study)
    assumed = dict(zip(assumed_names(centre), [*centre.curve.beta, centre.tau, centre.rho, 1.0], strict=True))
    tried = _values_to_try(result.study, assumed)
    size = model_of(centre).mean.size * ((len(centre.curve.beta) + 1) ** 2 + len(result.constraints.linear))
    compare = not broken_by_equal_split(result)
    designs = np.stack([result.weights, equal_weights(centre.times)])
    found: dict[str, Guesses] = {}
    for name, candidates in list(tried.items())[: min(_MOST_NAMES, _BUDGET // size)]:
        try:
            studies = [varied("vary", centre, {name: value}) for value in candidates.tolist()]
            own, equal = local_efficiencies(studies, designs, result.criterion, result.constraints)
        except InputError:
            # These values are the report's choice, so their leaving the model is no error of the user's.
            continue
        values = {name: candidates}
        found[name] = Guesses(
            name, assumed[name], Sensitivity(values, own), Sensitivity(values, equal) if compare else None
        )
    return list(found.values()), [name for name in tried if name not in found]


def _values_to_try(study: AnyStudy, assumed: dict[str, float]) -> dict[str, Array]:
    """First what the scenarios vary, over their span; then τ, ρ and the parameters around their values."""
    centre = central_study(study)
    places = np.linspace(0, 1, _POINTS)
    tried = {}
    if isinstance(study, Scenarios) and study.ranges is not None:
        tried = {name: prior.across(places) for name, prior in study.ranges.valid_priors.items()}
    else:
        varying = differences(scenarios_of(study))
        for name in list(assumed)[:-1]:
            values = {each[name] for each in varying if name in each}
            if len(values) > 1:
                tried[name] = np.linspace(min(values), max(values), _POINTS)
    usual = {name: _around(centre, index) for index, name in enumerate(list(assumed)[:-3])}
    # Designs change fastest near τ = 0 and ρ = 1, so the points are closest there.
    spread = {"tau": np.array([0, 0.01, 0.05, 0.125, 0.25, 0.5, 1, 1.5, 2]) * (centre.tau or 0.5)}
    if centre.tau:
        spread["rho"] = np.union1d([0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1], [centre.rho])
    # With many parameters only the first get a plot, and they must not crowd out τ and ρ.
    room = max(_MOST_NAMES - len(spread | tried), 0)
    first = dict([entry for entry in usual.items() if entry[0] not in tried][:room])
    return {name: tried.get(name, values) for name, values in (tried | first | spread | usual).items()}


def _around(study: Study, index: int) -> Array:
    """From half to double; for a value near zero, as far as moves the log mean by a half either way."""
    value = study.curve.beta[index]
    reach = np.abs(model_of(study).gradient[..., index]).max()
    steps = np.linspace(-1, 1, _POINTS)
    return value * 2**steps if abs(value) * reach > 0.25 else value + steps * 0.5 / (reach or 1)
