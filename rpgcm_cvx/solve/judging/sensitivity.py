"""A design's efficiency when the assumed values are wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import require_visits
from rpgcm_cvx.problem.assumed import over_values, require_assumed_values
from rpgcm_cvx.problem.constraints import Constraints, as_constraints
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies
from rpgcm_cvx.solve.exact.references import Deadline
from rpgcm_cvx.solve.exact.running import TimeLimit, checked_tolerance
from rpgcm_cvx.solve.exact.wrong_values import plan_efficiencies
from rpgcm_cvx.solve.judging.evaluation import as_items
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

#: A table shows tenths of a percent, so a smaller doubt is not worth a mention, or a longer search.
_UNSEEN = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """A design's efficiency over one or two assumed values.

    Attributes
    ----------
    values
        The values tried, by name.
    efficiency
        An axis for each name. Each entry is against the best design for those values; it is NaN where no
        design can identify the parameters.
    against_plans
        Whether those are the best plans within the limits on whole numbers, and not the best weights.
    doubt
        Against plans, the largest share by which an entry may be too high, since a better plan may exist.
    """

    values: Mapping[str, Array]
    efficiency: Array
    against_plans: bool = False
    doubt: float = 0.0

    def _table(self) -> Table:
        (first, down), *second = self.values.items()
        header = [f"{name} = {x:.4g}" for name, across in second for x in across] or ["efficiency"]
        rows = [
            [f"{value:.4g}", *("n/a" if np.isnan(x) else f"{100 * x:.1f} %" for x in row)]
            for value, row in zip(down, self.efficiency.reshape(len(down), -1), strict=True)
        ]
        remarks = []
        if np.isnan(self.efficiency).any():
            remarks.append("n/a: no design can identify the parameters there.")
        if self.against_plans:
            remarks.append("Each is against the best plan for those values, within the same limits.")
        if self.doubt > _UNSEEN:
            remarks.append(
                f"Not all of those are proven: an entry may be up to {100 * self.doubt:.2g} % too high."
            )
        return Table("Efficiency if the true values are other than assumed", [first, *header], rows, remarks)


def sensitivity(
    study: AnyStudy,
    weights: ArrayLike,
    vary: Mapping[str, ArrayLike],
    criterion: Criterion | str = "D",
    constraints: Constraints | None = None,
    *,
    time_limit: float | None = 60,
    tolerance: float | None = _UNSEEN,
) -> Sensitivity:
    """The efficiency of ``weights`` as one or two assumed values ``vary``.

    Weights that give whole items within ``max_times``, ``min_gap``, ``min_items_if_used`` or ``block_size``
    are measured against the best plan for those values, and others against the best weights.

    Parameters
    ----------
    study
        It supplies the other values: if robust, from the study that its ranges vary, or its first scenario.
    weights
        The share of the items at each time.
    vary
        Values to try, by name: a value of the curve such as ``"halfway"``, ``"low.ratio"``, ``"tau"``,
        ``"rho"``, ``"easiness"`` (a factor), ``"dropout"``, ``"variation.phi"`` and so on.
    criterion, constraints
        As in ``exact_design``. Floors on efficiencies are left out.
    time_limit, tolerance
        For all the searches for best plans together. ``None`` asks for no limit, and for full proofs.

    Returns
    -------
    Sensitivity
        The ``values`` and the ``efficiency`` at each combination.

    Raises
    ------
    InputError
        If the study assumes no such value or has periods, or a value makes no valid study.

    Examples
    --------
    >>> from rpgcm_cvx import Saturation, Study
    >>> study = Study(Saturation([3, 2, 1]), times=range(3), items=120, tau=1, rho=0.9)
    >>> sensitivity(study, [0.51, 0.273, 0.217], {"speed": [0.5, 1, 2]}).efficiency.round(3)
    array([1., 1., 1.])
    """
    centre, limit, tolerance = (
        central_study(study),
        TimeLimit.from_now(time_limit),
        checked_tolerance(tolerance),
    )
    require_visits(centre)
    weights = checks.design_weights(weights, centre.times)
    require_assumed_values("vary", centre, vary)
    if len(vary) > 2:
        raise InputError("vary", f"{len(vary)} values make no table. Vary one or two at a time.")
    values, studies = over_values("vary", centre, vary)
    shape = [len(tried) for tried in values.values()]
    if (items := as_items(centre, weights, constraints)) is None:
        return Sensitivity(
            values, local_efficiencies(studies, weights, criterion, constraints).reshape(shape)
        )
    asked = as_criterion(criterion), as_constraints(constraints)
    deadline = Deadline(limit.deadline_for_search())
    found, gaps, _ = plan_efficiencies(
        studies, items[None] / centre.items, *asked, [items], deadline, tolerance
    )
    return Sensitivity(values, found.reshape(shape), True, -math.expm1(-gaps.max()))
