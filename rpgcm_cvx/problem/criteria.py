"""The criteria that users choose from. Each gives its family a matrix L."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study, groups_of, model_of
from rpgcm_cvx.problem.families import Criterion, DeterminantCriterion, EigenvalueCriterion, TraceCriterion
from rpgcm_cvx.problem.integration import curve_rows
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, eq=False)
class D(DeterminantCriterion):
    """All parameters together: the smallest confidence ellipsoid."""

    label = "D"
    aim = "all parameters together"


@dataclass(frozen=True, init=False, eq=False)
class Ds(DeterminantCriterion):
    """Some parameters together. The others are a nuisance.

    Parameters
    ----------
    parameters
        One or several, by name or by index from 0.

    Raises
    ------
    InputError
        If there are none.

    Examples
    --------
    >>> Ds(["gain", "speed"]).parameters
    ('gain', 'speed')
    """

    parameters: tuple[str | int, ...]
    label = "Ds"
    aim = "the chosen parameters together"
    field = "parameters"

    def __init__(self, parameters: Iterable[str | int] | str | int) -> None:
        given = parameters if checks.is_list(parameters) else [parameters]
        chosen = tuple(x if isinstance(x, str) else checks.whole("parameters", x, least=0) for x in given)
        if not chosen:
            raise InputError("parameters", "the list is empty. Name at least one parameter.")
        self._set(parameters=chosen)

    def matrix_for(self, study: Study) -> Array:
        names = study.curve.names
        indices = [parameter_index("parameters", parameter, names) for parameter in self.parameters]
        for index in indices:
            if indices.count(index) > 1:
                raise InputError("parameters", f"{names[index]} is listed twice. List each parameter once.")
        return np.eye(len(names))[indices]


@dataclass(frozen=True, eq=False)
class A(TraceCriterion):
    """The smallest sum of the parameters' variances."""

    label = "A"
    aim = "the sum of the parameters' variances"


@dataclass(frozen=True, init=False, eq=False)
class Contrast(TraceCriterion):
    """The c-criterion: the smallest variance of one combination vector · β.

    Parameters
    ----------
    vector
        A weight for each parameter in order, or for some by name.

    Raises
    ------
    InputError
        If all weights are zero.

    Examples
    --------
    >>> Contrast([0, 1, 0]).vector
    array([0., 1., 0.])
    >>> by_name = Contrast({"top": 1, "gain": -1})
    """

    vector: Array
    label = "c"
    aim = "the variance of one contrast"
    field = "vector"

    def __init__(self, vector: ArrayLike) -> None:
        self._set(vector=_not_zero("vector", checks.labelled_numbers("vector", checks.as_list(vector))))

    def matrix_for(self, study: Study) -> Array:
        return _fitting("vector", self.vector, study)


@dataclass(frozen=True, init=False, eq=False)
class Linear(TraceCriterion):
    """The L-criterion: the smallest sum of the variances of matrix · β.

    Parameters
    ----------
    matrix
        A row for each combination, with its weights in order or by name.

    Raises
    ------
    InputError
        If all weights are zero, or the rows differ in length.

    Examples
    --------
    >>> Linear([[0, 1, 0], [0, 0, 1]]).matrix.shape
    (2, 3)
    """

    matrix: Array
    label = "L"
    aim = "the summed variances of the chosen contrasts"
    field = "matrix"

    def __init__(self, matrix: ArrayLike) -> None:
        self._set(matrix=_not_zero("matrix", checks.labelled_numbers("matrix", matrix, ndim=2)))

    def matrix_for(self, study: Study) -> Array:
        return _fitting("matrix", self.matrix, study)


@dataclass(frozen=True, init=False, eq=False)
class IMSE(TraceCriterion):
    """The smallest variance of the fitted curve, integrated over time and not divided by the length.

    For a curve defined only at the times it is summed over them. Groups count by their shares.

    Parameters
    ----------
    scale
        ``"log"`` or ``"mean"``.
    interval
        Its start and its end, by default the first time and the last.

    Raises
    ------
    InputError
        If the scale is unknown, or the interval empty.

    Examples
    --------
    >>> IMSE("mean", [0, 3])
    IMSE(scale='mean', interval=(0.0, 3.0))
    """

    scale: str
    interval: tuple[float, float] | None
    label = "IMSE"
    aim = "the precision of the whole curve"
    field = "interval"

    def __init__(self, scale: str = "log", interval: ArrayLike | None = None) -> None:
        if not isinstance(scale, str) or scale.lower() not in ("log", "mean"):
            raise InputError("scale", f"got {checks.shown(scale)}. Give 'log' or 'mean'.")
        ends = None if interval is None else tuple(checks.numbers("interval", interval).tolist())
        if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
            problem = "is empty" if len(ends) == 2 else "is no interval"
            raise InputError(
                "interval", f"{checks.shown(list(ends))} {problem}. Give a start and a later end."
            )
        self._set(scale=scale.lower(), interval=ends)

    def matrix_for(self, study: Study) -> Array:
        return curve_rows(study, self.interval, on_mean_scale=self.scale == "mean")


@dataclass(frozen=True, eq=False)
class E(EigenvalueCriterion):
    """The largest smallest eigenvalue of the information."""

    label = "E"
    aim = "the least precise combination of the parameters"


@dataclass(frozen=True, eq=False)
class G(TraceCriterion):
    """The smallest largest variance of the log mean at a candidate time, in any group."""

    label = "G"
    aim = "the least precise point of the curve"
    by_row = True

    def matrix_for(self, study: Study) -> Array:
        present = [group.share > 0 for group in groups_of(study)]
        rows = model_of(study).gradient[0, np.flatnonzero(present)].reshape(-1, len(study.curve.beta))
        if not rows.any():
            raise InputError("curve", "it does not depend on beta at any of the times. Change them or it.")
        return rows[rows.any(-1)]


@dataclass(frozen=True, eq=False)
class MV(TraceCriterion):
    """The smallest largest variance of a parameter."""

    label = "MV"
    aim = "the least precise parameter"
    by_row = True


_BY_NAME: dict[str, Callable[[], Criterion]] = {"D": D, "A": A, "E": E, "G": G, "MV": MV, "IMSE": IMSE}


def as_criterion(criterion: Criterion | str) -> Criterion:
    """The argument of a public function, checked."""
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion.upper() in _BY_NAME:
        return _BY_NAME[criterion.upper()]()
    raise InputError(
        "criterion",
        f"got {checks.shown(criterion)}. Give 'D', 'A', 'E', 'G', 'MV', 'IMSE', Contrast(vector), "
        "Compare(arm, other), Change(earlier, later), Linear(matrix), "
        "IMSE(scale, interval), Ds(parameters), Compound(parts) or Worst(parts).",
    )


def parameter_index(field: str, parameter: str | int, names: tuple[str, ...]) -> int:
    """The place of a parameter given by name or by index."""
    if isinstance(parameter, str):
        if parameter not in names:
            remedy = checks.suggestion(parameter, names)
            raise InputError(field, f"the curve has no parameter {checks.shown(parameter)}. {remedy}")
        return names.index(parameter)
    if parameter >= len(names):
        raise InputError(field, f"there is no parameter {parameter}. Count from 0 to {len(names) - 1}.")
    return parameter


def _not_zero(field: str, values: Array) -> Array:
    if not values.any():
        raise InputError(
            field, "the contrast is all zero, so it asks for nothing. Give a parameter a weight."
        )
    return values


def _fitting(field: str, matrix: Array, study: Study) -> Array:
    names = study.curve.names
    matrix = np.atleast_2d(checks.per_parameter(field, matrix, names, missing=0))
    if matrix.shape[1] != len(names):
        raise InputError(
            field,
            f"the contrast has length {matrix.shape[1]}, but the curve has {len(names)} parameters. "
            f"Give one entry for each of {checks.listed(names)}.",
        )
    return matrix
