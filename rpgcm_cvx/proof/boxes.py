"""Boxes: the sets of plans into which a proof divides all feasible ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.spec.checks import Array


@dataclass(frozen=True, eq=False)
class Box:
    """The feasible plans within tighter limits for single times, and limits on sums over runs of times."""

    skip: Array
    first: Array
    last: Array
    #: (visits, start, stop) to (least, most). Multipliers follow the order in which the runs were first cut.
    runs: Mapping[tuple[bool, int, int], tuple[float, float]]

    @classmethod
    def root(cls, space: PlanSpace) -> "Box":
        """All feasible plans."""
        return cls(space.skip, space.first, space.last, {})

    def split(self, cut: Cut) -> tuple["Box", "Box"]:
        """The plans with at most ``cut.at``, and those with more."""
        if cut.stop - cut.start == 1 and cut.at >= 0 and not (cut.visits and cut.at):
            skip, first, last = self.skip.copy(), self.first.copy(), self.last.copy()
            skip[cut.start] = False
            first[cut.start], last[cut.start] = (
                max(first[cut.start], cut.at + 1),
                min(last[cut.start], cut.at),
            )
            return Box(self.skip, self.first, last, self.runs), Box(skip, first, self.last, self.runs)
        run = (cut.visits, cut.start, cut.stop)
        least, most = self.runs.get(run, (-np.inf, np.inf))
        below, above = (least, min(most, cut.at)), (max(least, cut.at + 1), most)
        return replace(self, runs={**self.runs, run: below}), replace(self, runs={**self.runs, run: above})

    def is_divided_by(self, cut: Cut) -> bool:
        """Whether both sides of the cut are smaller than the box, as far as the limits on its times tell."""
        run = slice(cut.start, cut.stop)
        if cut.stop - cut.start > 1:
            least, most = self.runs.get(cut[:3], (0, np.inf))
            return max(least, 0) <= cut.at < most and cut.at < self.last[run].sum()
        skip, first, last = (limit.item(cut.start) for limit in (self.skip, self.first, self.last))
        if cut.visits:
            return cut.at == 0 and skip and first <= last
        return first <= last and (0 if skip else first) <= cut.at < last

    def narrowed(self, changes: Array) -> "Box":
        """The part of the box within rows of (time, may be skipped, least blocks if used, most blocks)."""
        skip, first, last, times = self.skip.copy(), self.first.copy(), self.last.copy(), changes[:, 0]
        skip[times] &= changes[:, 1] != 0
        first[times], last[times] = (
            np.maximum(first[times], changes[:, 2]),
            np.minimum(last[times], changes[:, 3]),
        )
        return Box(skip, first, last, self.runs)


class Boxes(NamedTuple):
    """A batch of boxes, with rows low ≤ Σ per_block · k + per_visit · [k > 0] ≤ high.

    The rows are the total, the user's linear constraints, ``max_times`` if it is set, then each box's runs.
    """

    skip: Array  #: (N, J)
    first: Array
    last: Array
    per_block: Array  #: (N, m, J)
    per_visit: Array
    low: Array  #: (N, m)
    high: Array

    def among(self, members: Array) -> "Boxes":
        """Some of the boxes."""
        return Boxes._make(part[members] for part in self)

    def priced(self, given: Array) -> tuple[Array, Array]:
        """A multiplier for each row, and the end that it presses on. One without such an end is zero."""
        multipliers = np.zeros(self.low.shape)
        multipliers[:, : given.shape[1]] = given[:, : self.low.shape[1]]
        ends = np.where(multipliers > 0, self.high, self.low)
        return np.where(np.isfinite(ends), multipliers, 0), np.where(np.isfinite(ends), ends, 0)


def shared_rows(space: PlanSpace) -> int:
    """How many rows every box has before its own."""
    return len(space.region.rows) + (space.max_times is not None)


def stack_boxes(
    space: PlanSpace, boxes: Sequence[Box], times: Array | None = None, rows: bool = True
) -> Boxes:
    """One batch, at all or some of the ``times``. Rows that only fill it up read 0 ≤ 0 ≤ 0.

    Without ``rows``, only their ends are given.
    """
    region, shared, count = space.region, shared_rows(space), len(space.skip)
    kept = slice(None) if times is None else times
    runs = np.zeros((len(boxes), shared + max(len(box.runs) for box in boxes), 5))
    for index, box in enumerate(boxes):
        if box.runs:
            runs[index, shared : shared + len(box.runs)] = [(*run, *ends) for run, ends in box.runs.items()]
    if space.max_times is not None:
        runs[:, shared - 1] = (True, 0, count, -np.inf, space.max_times)
    visits, places = runs[..., :1] > 0, np.arange(count)[kept] if rows else np.zeros(0, int)
    inside = (places >= runs[..., 1:2]) & (places < runs[..., 2:3])
    unit = np.where(visits, 1 / max(space.most_visits, 1), 1 / space.total)
    per_block, per_visit, ends = inside * (~visits * unit), inside * (visits * unit), runs[..., 3:] * unit
    linear = slice(len(region.rows))
    per_block[:, linear] = region.rows[:, places] / space.total
    ends[:, linear, 0], ends[:, linear, 1] = np.where(region.equal, region.bounds, -np.inf), region.bounds
    skip, first, last = (
        np.array([getattr(box, x) for box in boxes])[:, kept] for x in ("skip", "first", "last")
    )
    return Boxes(skip, first, last, per_block, per_visit, ends[..., 0], ends[..., 1])
