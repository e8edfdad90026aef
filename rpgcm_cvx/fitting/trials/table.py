"""The counts of many trials of one study, in one table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpgcm_cvx.spec.checks import Array

# A missed visit has this mean, which gives it no weight in any sum and can still be divided by.
_MEAN_IF_MISSED = 1e-60
# So many numbers for each column stay within the cache.
_NUMBERS_IN_CHUNK = 40_000
# Runs lie innermost, and NumPy is slow over fewer.
_LEAST_RUNS = 16
# Keeps a singular scatter positive definite, far below the digits that matter.
_JITTER = 1e-11


@dataclass(frozen=True, eq=False)
class Counts:
    """One trial, with a row for each person and a column for each time. A cluster's persons are together."""

    count: Array
    exposure: Array  #: 0 where the visit was missed, and so is the count
    sizes: Array  #: of the clusters; all 1 if there are none
    group: Array  #: of each cluster

    @property
    def is_even(self) -> bool:
        """Whether the clusters have one size, and their persons the same visits. Then totals lose nothing."""
        if np.ptp(self.sizes):
            return False
        return not np.ptp(self.exposure.reshape(len(self.sizes), self.sizes[0], -1), axis=1).any()

    def by_cluster(self, *, totals: bool) -> Array:
        """The counts and the exposures, with the axes time, place in the cluster, and cluster."""
        both, starts = np.array([self.count.T, self.exposure.T], float), self.sizes.cumsum() - self.sizes
        if len(self.sizes) == len(self.count):
            return both[:, :, None]
        if totals:
            return np.add.reduceat(both, starts, 2)[:, :, None]
        cluster = np.arange(len(starts)).repeat(self.sizes)
        table = np.zeros((*both.shape[:2], self.sizes.max(), len(starts)))
        table[..., np.arange(len(cluster)) - starts[cluster], cluster] = both
        return table


@dataclass(frozen=True, eq=False)
class Trials:
    """Arrays with the axes visit, person and run. A *person* is whatever is independent, such as a cluster.

    It says how the visits lie, as a ``VisitLayout`` does. Runs come last, so that a value with one
    entry for each run applies as a single fit's number does. A cluster whose persons are kept apart has a
    visit for each time and place in it, time by time.
    """

    count: Array
    exposure: Array  #: 0 where the visit was missed
    time: Array  #: of each visit, as an index into the times in use
    group: Array  #: of each person
    weight: Array  #: how many persons each stands for: (persons, runs)
    #: Where a place in a cluster holds the mean of several persons, their number: (places, clusters, runs).
    members: Array | None = None

    @classmethod
    def of(cls, count: Array, exposure: Array, group: Array, members: Array | None = None) -> "Trials":
        """From arrays with the axes time, place in the cluster, cluster and run."""
        times, places, *others = count.shape
        count, exposure = (each.reshape(times * places, *others) for each in (count, exposure))
        return cls(
            count, exposure, np.arange(times).repeat(places), group, np.array(exposure.any(0), float), members
        )

    @classmethod
    def stacked(cls, runs: Sequence[Counts], *, totals: bool) -> "Trials":
        """Of trials with the same number of clusters in each group, whose counts may be added up by time."""
        tables = [run.by_cluster(totals=totals) for run in runs]
        places = max(table.shape[2] for table in tables)
        both = np.zeros((2, runs[0].count.shape[1], places, len(runs[0].group), len(runs)))
        for number, table in enumerate(tables):
            both[:, :, : table.shape[2], :, number] = table
        return cls.of(both[0], both[1], runs[0].group)

    @property
    def places(self) -> int:
        """The most persons that are kept apart in a cluster."""
        return len(self.time) // (int(self.time[-1]) + 1)

    def apart(self, values: Array) -> Array:
        """Values of the visits, with each place in a cluster as a person."""
        return values.reshape(*values.shape[:-3], len(self.time) // self.places, -1, self.runs)

    @cached_property
    def persons(self) -> "Trials":
        """The same counts without their clusters."""
        count, exposure = (self.apart(each)[:, None] for each in (self.count, self.exposure))
        return Trials.of(count, exposure, np.tile(self.group, self.places))

    @property
    def runs(self) -> int:
        """The number of trials."""
        return self.count.shape[-1]

    @cached_property
    def seen(self) -> Array:
        """Whether each visit took place."""
        return self.exposure > 0

    @cached_property
    def sizes(self) -> Array:
        return self.seen.sum(0)

    def total(self, values: Array) -> Array:
        return values.sum(-3)

    def spread(self, values: Array) -> Array:
        return values[..., None, :, :]

    def sum(self, values: Array) -> Array:
        return np.einsum("...nr,nr->...r", values, self.weight)

    def products(self, columns: Array) -> Array:
        rows = int(np.prod(columns.shape[1:-1]))
        flat = (columns * np.sqrt(self.weight)).reshape(len(columns), rows, self.runs)
        result = np.empty((self.runs, len(flat), len(flat)))
        for index, column in enumerate(flat):
            result[:, index, index:] = result[:, index:, index] = np.einsum(
                "kr,bkr->rb", column, flat[index:]
            )
        return result

    def steps(self) -> Iterator[tuple[int, slice]]:
        return ((number, slice(None)) for number in range(len(self.time)))

    def at_visits(self, values: Array) -> Array:
        """From values with the axes time, group and run."""
        return values[..., self.time[:, None], self.group, :]

    def means(self, eta: Array) -> Array:
        """The mean count of each visit."""
        return np.maximum(self.exposure * self.at_visits(np.exp(eta)), _MEAN_IF_MISSED)

    def of_runs(self, runs: Array | slice) -> "Trials":
        """Some of the trials. One that is listed twice counts as two."""
        arrays = {name: getattr(self, name) for name in ("count", "exposure", "weight", "members")}
        chosen = {name: np.ascontiguousarray(x[..., runs]) for name, x in arrays.items() if x is not None}
        return replace(self, **chosen)

    def chunks(self) -> Iterator[slice]:
        """All runs, as many at a time as are quickest."""
        length = max(_NUMBERS_IN_CHUNK // self.count[..., 0].size, _LEAST_RUNS)
        return (slice(first, first + length) for first in range(0, self.runs, length))

    def condensed(self) -> "Trials":
        """Fewer persons who give the same equations and estimates of the variation.

        Those are sums of quadratic functions of a person's counts. So the persons of a group who attend in
        full can be replaced by a few with the same mean and scatter, after which their number costs nothing.
        """
        if self.places > 1 or self.members is not None:
            return self
        full = self.exposure.max((1, 2), keepdims=True)
        complete = (self.exposure == full).all(0)
        parts = []
        for group in np.unique(self.group):
            members = self.group == group
            count, exposure, weight = self.count[:, members], self.exposure[:, members], self.weight[members]
            whole = complete[members]
            others = int((~whole).sum(0).max())
            if others + len(full) + 1 < len(whole):
                stand_ins, each = _stand_ins(count, weight * whole)
                kept = np.argsort(whole, axis=0, kind="stable")[:others], np.arange(self.runs)
                count = np.concatenate([stand_ins, count[:, *kept]], 1)
                exposure = np.concatenate([np.broadcast_to(full, stand_ins.shape), exposure[:, *kept]], 1)
                weight = np.concatenate([each, (weight * ~whole)[kept]])
            parts.append((count, exposure, weight, np.full(len(weight), group)))
        count, exposure, weight, groups = zip(*parts, strict=True)
        count, exposure = np.concatenate(count, 1), np.concatenate(exposure, 1)
        return Trials(count, exposure, self.time, np.concatenate(groups), np.concatenate(weight))


def _stand_ins(count: Array, weight: Array) -> tuple[Array, Array]:
    """One more person than there are visits, at the corners of a simplex, and the weight of each."""
    visits, persons = len(count), weight.sum(0)
    divisor = np.where(persons > 0, persons, 1)
    mean = np.einsum("jnr,nr->jr", count, weight) / divisor
    apart = (count - mean[:, None]) * np.sqrt(weight / divisor)
    scatter = np.einsum("jnr,knr->rjk", apart, apart)
    diagonal = np.arange(visits)
    scatter[:, diagonal, diagonal] += _JITTER * scatter[:, diagonal, diagonal] + np.finfo(float).tiny
    # Columns that are orthogonal to a constant and to each other, with a mean square of 1.
    corners = np.linalg.qr(np.tri(visits + 1))[0][:, 1:] * np.sqrt(visits + 1)
    offsets = np.einsum("ck,rjk->jcr", corners, np.linalg.cholesky(scatter))
    return mean[:, None] + offsets, np.tile(persons / (visits + 1), (visits + 1, 1))
