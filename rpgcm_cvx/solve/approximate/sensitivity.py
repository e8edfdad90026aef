"""A design's efficiency when the assumed values are wrong."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study, model_of, require_copies
from rpgcm_cvx.problem.assumed import combinations, require_assumed_values, varied
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.ranges import FINER_POINTS, Ranges
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, Scenarios, central_study
from rpgcm_cvx.proof.results import WorstCase
from rpgcm_cvx.solve.approximate.optima import newton_answer, prepare, require_time
from rpgcm_cvx.solve.approximate.screening import Screening, round_size
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError

#: The most numbers and scenarios that are built and bounded between two looks at the clock.
_BATCH_NUMBERS, _MOST_IN_BATCH = 300_000, 400
#: With several aims the scenarios are solved one by one, each in a tenth of a second, so fewer must do.
_FEW_FINER_POINTS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """A design's efficiency over one or two assumed values.

    Attributes
    ----------
    values
        The values tried, by name.
    efficiency
        An axis for each name. Each entry is against the best approximate design for those values; it is
        NaN where no design can identify the parameters.
    """

    values: Mapping[str, Array]
    efficiency: Array

    def _table(self) -> Table:
        (first, down), *second = self.values.items()
        header = [f"{name} = {x:.4g}" for name, across in second for x in across] or ["efficiency"]
        rows = [
            [f"{value:.4g}", *("n/a" if np.isnan(x) else f"{100 * x:.1f} %" for x in row)]
            for value, row in zip(down, self.efficiency.reshape(len(down), -1), strict=True)
        ]
        remarks = (
            ["n/a: no design can identify the parameters there."] if np.isnan(self.efficiency).any() else []
        )
        return Table("Efficiency if the true values are other than assumed", [first, *header], rows, remarks)


def sensitivity(
    study: AnyStudy,
    weights: ArrayLike,
    vary: Mapping[str, ArrayLike],
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
) -> Sensitivity:
    """The efficiency of ``weights`` as one or two assumed values ``vary``.

    Parameters
    ----------
    study
        It supplies the other values: if robust, from the study that its ranges vary, or its first scenario.
    vary
        Values to try, by name: a parameter of the curve, ``"tau"``, ``"rho"``, ``"easiness"`` (a factor),
        ``"variation.phi"``, ``"clusters.tau"`` and so on.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(3), items=120, tau=1, rho=0.9)
    >>> sensitivity(study, [0.51, 0.273, 0.217], {"speed": [0.5, 1, 2]}).efficiency.round(3)
    array([1., 1., 1.])
    """
    centre = central_study(study)
    weights = checks.design_weights(weights, centre.times)
    require_assumed_values("vary", centre, vary)
    if len(vary) > 2:
        raise InputError("vary", f"{len(vary)} values make no table. Vary one or two at a time.")
    values = {name: checks.numbers(f"vary.{name}", tried) for name, tried in vary.items()}
    shape = [len(tried) for tried in values.values()]
    limits.require_within("vary", int(np.prod(shape)), limits.SCENARIOS, "combinations")
    require_copies(int(np.prod(shape)), centre)
    rows = combinations(list(values.values())).tolist()
    studies = [varied("vary", centre, dict(zip(values, row, strict=True))) for row in rows]
    return Sensitivity(values, local_efficiencies(studies, weights, criterion, constraints).reshape(shape))


def worst_case(
    study: AnyStudy,
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    deadline: float = math.inf,
) -> list[WorstCase] | list[None]:
    """For each row of ``designs``, its worst efficiency on a finer set within the study's ranges.

    There is none without ranges, or once the ``deadline`` on the monotonic clock has passed.
    """
    if not isinstance(study, Scenarios) or study.ranges is None:
        return [None] * len(designs)
    values = study.ranges.spanning(True, FINER_POINTS if _one_entry_each(criterion) else _FEW_FINER_POINTS)
    try:
        found = _lowest(
            study.ranges, values, designs, criterion, replace(constraints, efficiency=()), deadline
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


def _lowest(
    ranges: Ranges,
    values: Array,
    designs: Array,
    criterion: Criterion,
    constraints: Constraints,
    deadline: float,
) -> Array:
    """Each design's efficiency at each row of ``values``; NaN where that cannot be its lowest."""
    places = (values - values.min(0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    size = min(max(_BATCH_NUMBERS // model_of(ranges.study).columns.size, 1), _MOST_IN_BATCH)
    found = np.full((len(designs), len(values)), np.nan)
    for batch in _batches(np.arange(len(values)), size):
        require_time(deadline)
        studies = ranges.studies(values[batch])
        if _one_entry_each(criterion):
            with suppress(IdentifiabilityError):
                screening = Screening(Maximin(studies), criterion, constraints, places[batch], designs)
                found[:, batch] = screening.lowest(np.fmin.reduce(found, -1), deadline)
                continue
        for few in _batches(batch, round_size(ranges.study) if _one_entry_each(criterion) else 1):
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
        if _one_entry_each(criterion):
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


def _one_entry_each(criterion: Criterion) -> bool:
    return not criterion.by_row and not isinstance(criterion, Combination)
