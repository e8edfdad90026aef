"""Constraints whose values came with labels, put in the order of a study's times."""

from dataclasses import replace
from typing import Any

from rpgcm_cvx.problem.constraints import Constraints, required_places
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.labels import labels_of


def without_labels(constraints: Constraints, times: Array) -> Constraints:
    """The same constraints with plain lists. A time that has no label is not limited."""

    def plain(field: str, values: Any, missing: float) -> Any:
        return checks.per_time(field, values, times, missing=missing) if labels_of(values) else values

    return replace(
        constraints,
        min_items=plain("min_items", constraints.min_items, 0),
        max_items=plain("max_items", constraints.max_items, limits.ITEMS),
        required=times[required_places(constraints, times)].tolist(),
        linear=tuple(
            replace(limit, coefficients=plain("linear.coefficients", limit.coefficients, 0))
            for limit in constraints.linear
        ),
    )
