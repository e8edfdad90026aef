"""How a result fares under wrong guesses."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study, columns_of, model_of
from rpgcm_cvx.objective.plans import limits_whole_numbers
from rpgcm_cvx.problem.assumed import assumed_values, varied
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies
from rpgcm_cvx.solve.exact.references import Deadline
from rpgcm_cvx.solve.exact.wrong_values import plan_efficiencies
from rpgcm_cvx.solve.judging.sensitivity import Sensitivity
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.findings import approximate_of
from rpgcm_cvx.views.report.tried_values import values_to_try
from rpgcm_cvx.views.yardstick import yardstick

#: Every point of an efficiency needs an optimum of its own, so a large study gets fewer plots: as many as
#: fit into this many numbers, at groups × times × ((parameters + 1)² + linear constraints) each.
_BUDGET = 400_000
#: Against plans, every point needs a search. A plot's searches share so many steps, or fewer where the study
#: has more numbers than this; what they then leave unproven is in each ``Sensitivity``.
_STEPS, _FEWER_STEPS, _SMALL_STUDY, _TOLERANCE = 60, 20, 500, 1e-4


class Guesses(NamedTuple):
    """The values tried for one assumption, and the efficiencies there."""

    name: str
    assumed: float | None  #: None for a term that only the scenarios use
    values: Array
    studies: list[Study]
    result: Sensitivity | None  #: None if the study is too large
    equal_split: Sensitivity | None  #: that of the yardstick; None also if that is the result itself


def wrong_guesses(
    result: Design | Plan, tested: Mapping[int, float] | None = None, against: ArrayLike | None = None
) -> tuple[list[Guesses], list[str]]:
    """The guesses at each assumed value in turn, and the names of the values that were not tried.

    The ``tested`` parameters, by index and with their distances from the null, come first. With them a
    power is drawn, which is quick to find, so guesses are then kept even where the study is too large for
    their efficiencies.
    """
    centre = central_study(result.study)
    tried, wanted = values_to_try(result.study, tested or {})
    size = model_of(centre).mean.size * ((columns_of(centre) + 1) ** 2 + len(result.constraints.linear))
    size *= _entries(result.criterion, centre)
    # An assignment's efficiency is that of its shares of the easiness, in the study of equally easy items.
    even = central_study(approximate_of(result).study)
    other = yardstick(result, against)
    designs = np.stack([result._shares, other.weights if other else result._shares])
    compare = not np.allclose(*designs)
    known = [result.items] if isinstance(result, Plan) and limits_whole_numbers(result.constraints) else []
    steps = _STEPS if size <= _SMALL_STUDY else _FEWER_STEPS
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
                asked, doubt = (designs, result.criterion, result.constraints), 0.0
                if known:
                    rows, gaps, known = plan_efficiencies(
                        judged, *asked, known, Deadline(math.inf), _TOLERANCE, steps
                    )
                    doubt = -math.expm1(-gaps.max())
                else:
                    rows = local_efficiencies(judged, *asked)
                own, equal = (Sensitivity({name: values}, row, bool(known), doubt) for row in rows)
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
