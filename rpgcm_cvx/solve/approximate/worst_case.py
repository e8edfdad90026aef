"""The efficiency of weights at other assumed values, and its lowest within ranges."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.ranges import FINER_POINTS, Ranges
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, Scenarios
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.results import WorstCase
from rpgcm_cvx.solve.approximate.optima import newton_answer, prepare, require_time
from rpgcm_cvx.solve.approximate.screening import Screening, round_size
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import IdentifiabilityError

#: The most numbers and scenarios that are built and bounded between two looks at the clock.
_BATCH_NUMBERS, _MOST_IN_BATCH = 300_000, 400
#: With several aims the scenarios are solved one by one, each in a tenth of a second, so fewer must do.
_FEW_FINER_POINTS = 30


def worst_case(
    study: AnyStudy,
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    deadline: float = math.inf,
    optima: Sequence[Evidence] = (),
) -> list[WorstCase] | list[None]:
    """For each row of ``designs``, its worst efficiency on a finer set within the study's ranges.

    There is none without ranges, or once the ``deadline`` on the monotonic clock has passed.
    The ``optima`` of a maximin design's scenarios save some of the work.
    """
    if not isinstance(study, Scenarios) or study.ranges is None:
        return [None] * len(designs)
    values = finer_values(study.ranges, criterion)
    # With floors or several aims, the references are not the scenarios' optima.
    by_scenario = isinstance(study, Maximin) and one_entry_each(criterion) and not constraints.efficiency
    unfloored = replace(constraints, efficiency=())
    try:
        found = _lowest(
            study.ranges, values, designs, criterion, unfloored, deadline, optima if by_scenario else ()
        )
    except TimeoutError:
        return [None] * len(designs)
    worst = np.nan_to_num(found, nan=np.inf).argmin(-1)
    return [
        WorstCase(
            float(row[index]),
            dict(zip(study.ranges.priors, values[index].tolist(), strict=True)),
            len(values),
        )
        for row, index in zip(found, worst, strict=True)
    ]


def finer_values(ranges: Ranges, criterion: Criterion) -> Array:
    """The values among which a worst case is sought, a row for each scenario."""
    return ranges.spanning(True, FINER_POINTS if one_entry_each(criterion) else _FEW_FINER_POINTS)


def _lowest(
    ranges: Ranges,
    values: Array,
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    deadline: float,
    optima: Sequence[Evidence],
) -> Array:
    """Each design's efficiency at each row of ``values``; NaN where that cannot be its lowest."""
    places, solved = (
        (x - values.min(0)) / np.maximum(np.ptp(values, axis=0), 1e-300) for x in (values, ranges.spanning())
    )
    size = min(max(_BATCH_NUMBERS // model_of(ranges.study).columns.size, 1), _MOST_IN_BATCH)
    found = np.full((len(designs), len(values)), np.nan)
    for batch in _batches(np.arange(len(values)), size):
        require_time(deadline)
        studies = ranges.studies(values[batch])
        if one_entry_each(criterion):
            with suppress(IdentifiabilityError):
                screening = Screening(Maximin(studies), criterion, constraints, places[batch], designs)
                if len(optima) == len(solved):
                    screening.start_from(solved, optima)
                found[:, batch] = screening.lowest(np.fmin.reduce(found, -1), deadline)
                continue
        for few in _batches(batch, round_size(ranges.study) if one_entry_each(criterion) else 1):
            require_time(deadline)
            found[:, few] = local_efficiencies(
                [studies[x] for x in few - batch[0]], designs, criterion, constraints
            )
    return found


def _batches(numbers: Array, most: int) -> list[Array]:
    return np.array_split(numbers, math.ceil(len(numbers) / most))


def local_efficiencies(
    studies: Sequence[Study], weights: Array, criterion: Criterion | str, constraints: Constraints | None
) -> Array:
    """The efficiency in each study against its own optimum without floors; NaN where there is none."""
    criterion, constraints = as_criterion(criterion), replace(as_constraints(constraints), efficiency=())
    try:
        if one_entry_each(criterion):
            return np.exp(prepare(Maximin(studies), criterion, constraints)[0].objective.by_entry(weights))
        if len(studies) == 1:
            problem = prepare(studies[0], criterion, constraints)[0]
            best = newton_answer(problem.objective, problem.region)
            return np.exp(problem.objective(weights) - (np.nan if best is None else best.score.log_phi))[
                ..., None
            ]
    except IdentifiabilityError:
        if len(studies) == 1:
            return np.full((*weights.shape[:-1], 1), np.nan)
    halves = (studies[: len(studies) // 2], studies[len(studies) // 2 :])
    return np.concatenate([local_efficiencies(half, weights, criterion, constraints) for half in halves], -1)


def one_entry_each(criterion: Criterion) -> bool:
    """Whether a study is one entry under this criterion, so that many can be solved together."""
    return not criterion.by_row and not isinstance(criterion, Combination)
