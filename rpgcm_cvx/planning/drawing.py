"""Trials drawn from the model: who enters when, how long they stay, and what they count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.trials.table import Counts, Trials
from rpgcm_cvx.model.follow_up import time_at_risk
from rpgcm_cvx.model.recruited import has_uneven_clusters
from rpgcm_cvx.model.study import Study, elapsed_of, groups_of, retention_of, staying_of
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.planning.counts import sampler_for
from rpgcm_cvx.spec.checks import Array

# Where only totals matter, a cluster whose persons leave singly is drawn as this many bundles of them.
_BUNDLES = 5
# The bundles' times of leaving are a systematic sample from those of up to so many persons each.
_MOST_CANDIDATES = 8


class Block(NamedTuple):
    """Persons, or clusters, who follow one plan."""

    items: Array
    group: Array  #: of each


@dataclass(frozen=True, eq=False)
class Drawn:
    """One trial, with a row for each person who was recruited, and a column for each of the study's times."""

    count: Array
    items: Array
    part: Array  #: of a period that the person was at risk for; of a visit, 0 or 1
    entry: Array
    sizes: Array  #: of the clusters
    group: Array  #: of each cluster

    def counts(self, study: Study, used: Array) -> Counts:
        """As an analysis takes them, at the times ``used``."""
        exposure = self.items * self.part * full_exposure(study)
        return Counts(self.count[:, used], exposure[:, used], self.sizes, self.group)


def cluster_size(study: Study) -> int:
    """The persons who are recruited together, on average."""
    return study.clusters.size if study.clusters else 1


def full_exposure(study: Study) -> Array:
    """What multiplies the curve's mean for one item, or for a whole period."""
    return study.easiness * (np.ones(len(study.times)) if study.periods is None else np.diff(study.periods))


def one_plan(study: Study, items: Array, by_group: Sequence[int]) -> Block:
    """For so many persons in each group, who fill whole clusters."""
    return Block(items, np.arange(len(by_group)).repeat(np.array(by_group) // cluster_size(study)))


def times_in(blocks: Sequence[Block]) -> Array:
    """Those at which anyone gets items."""
    return np.flatnonzero(np.any([block.items for block in blocks], 0))


def by_shares(study: Study, persons: int) -> list[int]:
    """Each group's persons, in whole clusters, as near to its share as can be."""
    shares, size = np.array([each.share for each in groups_of(study)]), cluster_size(study)
    return (size * largest_remainders(persons // size * shares / shares.sum(), persons // size)).tolist()


def draw(study: Study, blocks: Sequence[Block], rng: np.random.Generator) -> Drawn:
    """One trial. Sizes that vary are scaled to give all clusters together their stated persons."""
    group = np.concatenate([block.group for block in blocks])
    sizes, total = _sizes(study, len(group), rng), len(group) * cluster_size(study)
    if sizes.sum() != total:
        sizes = 1 + largest_remainders(
            (total - len(group)) * (sizes - 0.5) / (sizes - 0.5).sum(), total - len(group)
        )
    parts, first = [], 0
    for block in blocks:
        own, first = sizes[first : first + len(block.group)], first + len(block.group)
        count, part, entry = _rows(study, block, own, rng)
        parts.append((count, np.broadcast_to(block.items, count.shape), part, entry))
    count, items, part, entry = map(np.concatenate, zip(*parts, strict=True))
    return Drawn(count, items, part, entry, sizes, group)


def draw_many(study: Study, blocks: Sequence[Block], used: Array, runs: int, seed: Sequence[int]) -> Trials:
    """Many trials, in a time that does not grow with the clusters' size.

    Each person or cluster has random numbers of their own. So a trial with more of them holds the smaller
    one, and its power moves smoothly with its size.
    """
    singly = bool(study.clusters and study.clusters.leave_singly) and _anyone_leaves(study)
    places = min(cluster_size(study), _BUNDLES) if singly else 1
    group = np.concatenate([block.group for block in blocks])
    count, exposure = np.empty((2, len(used), places, len(group), runs))
    members, column = np.empty((places, len(group), runs)), 0
    for number, block in enumerate(blocks):
        for index, own in enumerate(block.group.tolist()):
            rng = np.random.default_rng([*seed, number, own, int((block.group[:index] == own).sum())])
            held = (_sizes(study, runs, rng)[:, None] + np.arange(places)) // places
            clusters = Block(block.items, np.full(runs, own))
            drawn, part, _ = _rows(study, clusters, np.full(runs, places), rng, np.maximum(held.ravel(), 1))
            seen = (block.items * part * full_exposure(study))[:, used] * (held.reshape(-1, 1) > 0)
            count[:, :, column] = (drawn[:, used] * (seen > 0)).reshape(runs, places, -1).T
            exposure[:, :, column], members[:, column] = seen.reshape(runs, places, -1).T, held.T
            column += 1
    if has_uneven_clusters(study):
        return Trials.of(count / np.maximum(members, 1), exposure, group, members)
    return Trials.of(count, exposure * members, group)


def _anyone_leaves(study: Study) -> bool:
    return any((retention_of(study, group) < 1).any() for group in groups_of(study))


def _sizes(study: Study, count: int, rng: np.random.Generator) -> Array:
    """Of so many clusters: one person and a gamma number more, with the stated mean and variance."""
    size, clusters = cluster_size(study), study.clusters
    if clusters is None or not clusters.size_cv or size == 1:
        return np.full(count, size)
    scale = (clusters.size_cv * size) ** 2 / (size - 1)
    return (1 + rng.gamma((size - 1) / scale, scale, count) + rng.random(count)).astype(int)


def _rows(
    study: Study, block: Block, sizes: Array, rng: np.random.Generator, members: int | Array = 1
) -> tuple[Array, Array, Array]:
    """The counts, the part of each time that is seen, and the dates of entry, in so many rows a cluster."""
    sampler, group = sampler_for(study, block.items), block.group.repeat(sizes)
    count = np.zeros((len(group), len(study.times)))
    if study.periods is None:
        count[:, sampler.used] = sampler.counts(group, sizes, rng, None, members)
        entry, part = _attendance(study, block.group, sizes, members, rng)
        return count * part, part, entry
    entry, part = _attendance(study, block.group, sizes, members, rng)
    count[:, sampler.used] = sampler.counts(group, sizes, rng, part[:, sampler.used], members)
    return count, part, entry


def _attendance(
    study: Study, group: Array, sizes: Array, members: int | Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A cluster enters and leaves whole, unless the study says otherwise."""
    if study.clusters is None or not study.clusters.leave_singly:
        entry, part = _followed(study, group, rng)
        return entry.repeat(sizes), part.repeat(sizes, 0)
    each = min(round(float(np.mean(members))), _MOST_CANDIDATES)
    entry, part = _followed(study, group.repeat(sizes * each), rng)
    if each == 1:
        return entry, part
    order = np.lexsort([part.sum(1), np.arange(len(sizes)).repeat(sizes * each)])
    chosen = order[np.arange(0, len(order), each) + rng.integers(each, size=len(sizes)).repeat(sizes)]
    # Bundles differ in size, so none may have a fixed rank.
    chosen = rng.permuted(chosen.reshape(len(sizes), -1), axis=1).ravel()
    return entry[chosen], part[chosen]


def _followed(study: Study, group: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For persons of these groups, the date of entry and the part of each time that is seen."""
    groups, entry = groups_of(study), np.zeros(len(group))
    if study.follow_up is None and study.periods is None:
        retention = np.array([retention_of(study, each) for each in groups])
        return entry, 1.0 * (rng.random((len(group), 1)) < retention[group])
    stay = np.zeros(len(group))
    for index in np.unique(group):
        own = group == index
        entry[own], stay[own] = staying_of(study, groups[index]).draw(int(own.sum()), rng)
    if study.periods is None:
        return entry, 1.0 * (elapsed_of(study) <= stay[:, None])
    return entry, time_at_risk(study.periods, stay) / np.diff(study.periods)
