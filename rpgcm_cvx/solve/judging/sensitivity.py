"""A design's efficiency when the assumed values are wrong."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import require_copies
from rpgcm_cvx.problem.assumed import combinations, require_assumed_values, varied
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.solve.approximate.worst_case import local_efficiencies
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError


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
