"""A published table of means, SDs and correlations, checked against what counts can have."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

# Published figures are rounded, so a variance may fall this share short of a bound,
_ROUNDED_VARIANCE = 0.1
# and a correlation be off by this much.
_ROUNDED_CORRELATION = 0.005
# Beyond these, squares and their ratios leave the range of a float.
_SMALLEST, _LARGEST = 1e-9, 1e15


class Summary(NamedTuple):
    """Of a visit's total at each time, and of the pairs of visits whose correlation is known."""

    times: Array
    items: Array
    means: Array
    sds: Array
    early: Array
    late: Array
    correlations: Array
    whole_matrix: bool

    @property
    def covariances(self) -> Array:
        """Of each pair."""
        return self.correlations * self.sds[self.early] * self.sds[self.late]


def least_variance(means: Array | float) -> Array:
    """Of a whole number with that mean."""
    return np.mod(means, 1) * (1 - np.mod(means, 1))


def checked_summary(
    times: ArrayLike, means: ArrayLike, sds: ArrayLike, correlation: ArrayLike, items: ArrayLike
) -> Summary:
    """The table, unless it is malformed or no counts can have it."""
    when = checks.numbers("times", times)
    limits.require_within("times", len(when), limits.COVARIANCE_TIMES, "times")
    if len(when) < 2 or (np.diff(when) <= 0).any():
        raise InputError("times", "give two or more, each once, from first to last.")
    counts = checks.item_counts(
        checks.per_time("items", checks.number_or_numbers("items", items), when), when
    )
    if not counts.all():
        raise InputError(
            "items", f"time {when[counts.argmin()]:g} has none. Give at least 1, or leave it out."
        )
    whole_matrix = checks.is_list(correlation) and all(map(checks.is_list, np.asarray(correlation, object)))
    pairs = _of_matrix(correlation, when) if whole_matrix else _of_neighbours(correlation, when)
    summary = Summary(
        when, counts, _positive("means", means, when), _positive("sds", sds, when), *pairs, whole_matrix
    )
    _require_counts(summary)
    return summary


def _positive(field: str, values: ArrayLike, times: Array) -> Array:
    numbers = checks.per_time(field, checks.number_or_numbers(field, values), times)
    if (outside := (numbers < _SMALLEST) | (numbers > _LARGEST)).any():
        raise InputError(
            field,
            f"{numbers[outside][0]:g} at time {times[outside][0]:g} is out of range. Give those of the "
            "counts themselves, above 0, and not of logs or changes.",
        )
    return numbers


def _of_neighbours(correlation: ArrayLike, times: Array) -> tuple[Array, Array, Array]:
    values, early = checks.number_or_numbers("correlation", correlation), np.arange(len(times) - 1)
    if np.ndim(values) and np.size(values) != len(early):
        raise InputError(
            "correlation",
            f"there are {np.size(values)} values for {len(early)} pairs of neighbouring visits. "
            "Give one number, one for each such pair, or the whole matrix.",
        )
    values = _between_minus_one_and_one(np.broadcast_to(values, len(early)))
    if values.min() < 0:
        raise InputError(
            "correlation",
            f"{values.min():g} is negative, but in this model a person who counts high at one visit tends to "
            "at the next. Check the sign, or give 0.",
        )
    return early, early + 1, values


def _of_matrix(correlation: ArrayLike, times: Array) -> tuple[Array, Array, Array]:
    matrix = checks.labelled_numbers("correlation", correlation, ndim=2)
    for axis in range(2):
        matrix = checks.per_time("correlation", matrix, times, axis=axis)
    if (np.abs(matrix.diagonal() - 1) > _ROUNDED_CORRELATION).any():
        raise InputError("correlation", "its diagonal is not 1. Give correlations, and not covariances.")
    if (np.abs(matrix - matrix.T) > 2 * _ROUNDED_CORRELATION).any():
        raise InputError("correlation", "it is not symmetric. Fill in both halves of the matrix alike.")
    early, late = np.triu_indices(len(times), 1)
    values = _between_minus_one_and_one((matrix + matrix.T)[early, late] / 2)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_ROUNDED_CORRELATION * len(times) ** 0.5:
        raise InputError(
            "correlation",
            f"no data can have these correlations together: the matrix has the eigenvalue {least:.2g}, so "
            "some sum of the visits would have a negative variance. Check the entries.",
        )
    return early, late, values


def _between_minus_one_and_one(values: Array) -> Array:
    if (outside := np.abs(values) >= 1).any():
        raise InputError(
            "correlation",
            f"{values[outside][0]:g} is out of range: counts always hold some noise of their own. "
            "Give a number above −1 and below 1.",
        )
    return values


def _require_counts(summary: Summary) -> None:
    times, _, means, sds, early, late, correlations, _ = summary
    least = least_variance(means)
    if (short := sds**2 < (1 - _ROUNDED_VARIANCE) * least).any():
        raise InputError(
            "sds",
            f"no counts can have the mean {means[short][0]:g} and the SD {sds[short][0]:g} (time "
            f"{times[short][0]:g}): whole numbers with that mean have an SD of at least "
            f"{least[short][0] ** 0.5:.2g}. Check that it is no standard error, and that both are of a "
            "visit's total.",
        )
    changes = sds[early] ** 2 + sds[late] ** 2 - 2 * summary.covariances
    conflicts = {
        "the change between them would vary less than a whole number can": changes
        < (1 - _ROUNDED_VARIANCE) * least_variance(means[late] - means[early]),
        "their product would be negative on average": summary.covariances < -means[early] * means[late],
    }
    for conflict, found in conflicts.items():
        if found.any():
            raise InputError(
                "correlation",
                f"no counts can have the correlation {correlations[found][0]:g} with the means and SDs of "
                f"times {times[early[found][0]]:g} and {times[late[found][0]]:g}: {conflict}. Check that all "
                "are of the same totals.",
            )
