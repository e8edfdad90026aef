"""Counts by person and visit, as the estimator takes them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec.checks import Array

# Working on this many numbers at a time stays within the cache, which keeps the time linear in the persons.
_NUMBERS_IN_BATCH = 40_000
# On a common schedule, someone has been to at least one time in three.
_MOST_TIMES_PER_VISIT = 3


class VisitLayout(Protocol):
    """How the visits of some persons lie in an array. The equations need to know no more of them."""

    @property
    def sizes(self) -> Array:
        """The number of each person's visits."""

    def total(self, values: Array) -> Array:
        """Sums over each person's visits."""

    def spread(self, values: Array) -> Array:
        """Each person's value, at each of their visits."""

    def sum(self, values: Array) -> Array:
        """The sum of a value that each person has."""

    def products(self, columns: Array) -> Array:
        """The matrix of the sums of products of each two columns, which lie along the first axis."""

    def steps(self) -> Iterator[tuple[Any, slice]]:
        """The first visits, the second and so on, each with the persons of the last step who go on."""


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

    def sum(self, values: Array) -> Array:
        return values.sum(-1)

    def products(self, columns: Array) -> Array:
        flat = columns.reshape(len(columns), math.prod(columns.shape[1:]))
        return flat @ flat.T

    def steps(self) -> Iterator[tuple[Array, slice]]:
        longest_first = np.argsort(-self.sizes, kind="stable")
        starts, sizes = self.starts[longest_first], self.sizes[longest_first]
        for number in range(sizes[0]):
            going_on = slice(np.count_nonzero(sizes > number))
            yield starts[going_on] + number, going_on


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
            # Such a curve has a value for each time, so it takes all times at once, pattern by pattern.
            times, place = np.unique(self.times, return_inverse=True)
            patterns, which = self.patterns if curve.covariates else (np.zeros((1, 0)), 0 * place)
            each = [curve.evaluate(times, dict(zip(self.covariates, row, strict=False))) for row in patterns]
            eta, gradient = map(np.array, zip(*each, strict=True))
            return eta[which, place], gradient[which, place]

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
