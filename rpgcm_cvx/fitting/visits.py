"""Counts by person and visit, as the estimator takes them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec.checks import Array

# Working on this many numbers at a time stays within the cache, which keeps the time linear in the persons.
_NUMBERS_IN_BATCH = 40_000
# On a common schedule, someone has been to at least one time in three.
_MOST_TIMES_PER_VISIT = 3


class Batch(NamedTuple):
    """The visits of some consecutive persons."""

    persons: slice
    rows: slice
    starts: Array
    sizes: Array

    def total(self, values: Array) -> Array:
        """Sums over each person's visits, which lie along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: Array) -> Array:
        """Each person's value, repeated for each of their visits."""
        return values.repeat(self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry for each visit, person after person, and a person's in order of time.

    The items of a visit share one ability, so their summed count carries all that they say. Visits with
    the same time and covariates share a *point*, and the curve is evaluated once for each point.
    """

    sizes: Array  #: the number of visits of each person
    point: Array
    count: Array
    items: Array
    exposure: Array  #: the summed easiness of the visit's items
    times: Array  #: of each point
    covariates: Mapping[str, Array]  #: of each point

    @cached_property
    def starts(self) -> Array:
        """Where each person's visits begin."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def person(self) -> Array:
        """The person of each visit, counted from 0."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct combinations of covariates, a row each, and the one that each point has."""
        table = np.reshape(list(self.covariates.values()), (len(self.covariates), len(self.times)))
        first, which = distinct_rows([np.zeros(len(self.times)), *table])
        return table.T[first], which

    @cached_property
    def scheduled(self) -> bool:
        """Whether the persons share their times, rather than each having their own."""
        return bool(len(np.unique(self.times)) <= _MOST_TIMES_PER_VISIT * self.sizes.max())

    def by_point(self, values: Array) -> Array:
        """Sums over the visits of each point."""
        return np.bincount(self.point, values, len(self.times))

    def curve_at_points(self, curve: Curve) -> tuple[Array, Array]:
        """η and its gradient at each point. Either may be non-finite."""
        with np.errstate(all="ignore"):
            if curve.continuous:
                return curve.evaluate(self.times, self.covariates)
            times, which = np.unique(self.times, return_inverse=True)
            eta, gradient = curve.evaluate(times, {})
            return eta[which], gradient[which]

    def batches(self, columns: int) -> Iterator[Batch]:
        """All persons, in runs small enough for ``columns`` numbers a visit."""
        length = max(_NUMBERS_IN_BATCH // columns, 1_000)
        first = 0
        while first < len(self.sizes):
            start = self.starts[first]
            end = int(np.searchsorted(self.starts, start + length))
            rows = slice(start, self.starts[end - 1] + self.sizes[end - 1])
            yield Batch(slice(first, end), rows, self.starts[first:end] - start, self.sizes[first:end])
            first = end

    def of_persons(self, persons: Array) -> "Visits":
        """The visits of these persons. One who is listed twice counts as two."""
        sizes = self.sizes[persons]
        rows = np.arange(sizes.sum()) + (self.starts[persons] - sizes.cumsum() + sizes).repeat(sizes)
        chosen = {name: getattr(self, name)[rows] for name in ("point", "count", "items", "exposure")}
        return replace(self, sizes=sizes, **chosen)


def distinct_rows(columns: list[Array]) -> tuple[Array, Array]:
    """One row for each distinct combination of the columns' values, in order, and each row's combination."""
    import pandas as pd

    which, count = pd.factorize(columns[0], sort=True)
    for column in columns[1:]:
        codes, values = pd.factorize(column, sort=True)
        which, count = pd.factorize(which * len(values) + codes, sort=True)
    examples = np.empty(len(count), int)
    examples[which] = np.arange(len(which))
    return examples, which
