"""What users give as a contrast, as a matrix with a column for each parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.arms import effect_names
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.comparisons import Compare, Comparison
from rpgcm_cvx.problem.criteria import Contrast, Ds, Linear, parameter_index
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: Two arms or two times, a weight for each parameter, a parameter's name, or weights by name.
OneContrast = ArrayLike | str | Mapping[str, float] | Contrast | Comparison
#: One contrast, or several for a joint test.
AnyContrast = OneContrast | Sequence[OneContrast] | Ds | Linear

# Beyond this factor from 1, the square of a weight times a variance may leave floating point.
_LARGEST_WEIGHT = 1e50


def parameter_names(study: AnyStudy) -> tuple[str, ...]:
    """The names that all scenarios share."""
    names, *others = dict.fromkeys(each.curve.names for each in scenarios_of(study))
    if others:
        raise InputError(
            "contrast",
            "the scenarios have different parameters, so no contrast fits them all. Give one study.",
        )
    return names


def contrast_matrix(study: AnyStudy, contrast: AnyContrast) -> Array:
    """A row for each contrast. Whatever has labels, such as a Series or a DataFrame, is read by them."""
    parameter_names(study)
    first = central_study(study)
    rows = _rows(contrast, first)
    limits.require_within("contrast", len(rows), limits.PARAMETERS, "contrasts")
    matrix = np.concatenate([_weights(row, first) for row in rows])
    largest = np.abs(matrix).max(1)
    if largest.min() <= 1 / _LARGEST_WEIGHT or largest.max() >= _LARGEST_WEIGHT:
        raise InputError("contrast", "its weights are out of range. Give weights of a size near 1.")
    return matrix


def comparisons_in(study: AnyStudy, contrast: AnyContrast, matrix: Array) -> tuple[Comparison | None, ...]:
    """For each row of the contrast's matrix, the arms or the times that it compares, if it does."""
    centre = central_study(study)
    pairs = zip(_rows(contrast, centre), matrix, strict=True)
    return tuple(row if isinstance(row, Comparison) else _arms_in(centre, weights) for row, weights in pairs)


def against_the_reference(study: AnyStudy) -> list[Compare]:
    """Each treated arm's comparison with the first arm; none without arms."""
    arms = central_study(study).arms or ()
    return [Compare(arm.name, arms[0].name) for arm in arms[1:]]


def _arms_in(study: Study, weights: Array) -> Compare | None:
    if study.arms is None:
        return None
    arm_of = {parameter: arm for arm, parameter in effect_names(study.curve).items()}
    used = [(x, arm_of.get(name)) for name, x in zip(study.curve.names, weights.tolist(), strict=True) if x]
    sides = {weight: arm for weight, arm in used if arm is not None and abs(weight) == 1}
    if len(sides) < len(used):
        return None
    return Compare(sides.get(1, study.arms[0].name), sides.get(-1, study.arms[0].name))


def _weights(row: Any, study: Study) -> Array:
    if isinstance(row, Comparison):
        return row.matrix_for(study)
    try:
        return _as_criterion(row, study.curve.names).matrix_for(study)
    except InputError as error:
        raise InputError("contrast", error.problem) from None


def _rows(contrast: Any, study: Study) -> list[Any]:
    if isinstance(contrast, Ds | Linear):
        return list(contrast.matrix_for(study))
    if hasattr(contrast, "columns") and not hasattr(contrast, "iloc"):
        # A table of another library than pandas, such as Polars.
        return [dict(zip(contrast.columns, row, strict=True)) for row in np.asarray(contrast)] or [[]]
    if getattr(contrast, "ndim", 1) == 2:
        table = checks.labelled_numbers("contrast", contrast, ndim=2)
        return list(checks.per_parameter("contrast", table, study.curve.names, missing=0))
    if not checks.is_list(contrast) or not isinstance(contrast, Sequence | np.ndarray):
        return [contrast]
    several = any(
        isinstance(entry, str | Contrast | Comparison) or checks.is_list(entry) for entry in contrast
    )
    return list(contrast) if several else [contrast]


def _as_criterion(row: Any, names: tuple[str, ...]) -> Contrast:
    if isinstance(row, Contrast):
        return row
    if isinstance(row, str):
        return Contrast(np.eye(len(names))[parameter_index("contrast", row, names)])
    weights = checks.labelled_numbers("contrast", checks.as_list(row))
    return Contrast(checks.per_parameter("contrast", weights, names, missing=0))
