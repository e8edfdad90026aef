"""What the values of a wide table's columns say about them. Arrays have NaN where there is no count."""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.checks import Array

# A total may have been typed wrongly here and there.
_SHARE_MATCHING = 0.8
# How unlikely the matches must be by chance. Some hundred comparisons are made for each table.
_BY_CHANCE = 1e-5
_LEAST_CHANCE = 0.04
_HIGHEST_RATING = 10
# Poisson counts miss this many expected cells beyond their range about once in fifty tables.
_CELLS_BEYOND = 4
_SCALE_FACTOR = 4


class Summary(NamedTuple):
    """A column that is computed from others."""

    column: int
    kind: str  #: "total" or "mean"
    parts: list[int]
    exact: bool  #: in every row


def find_summary(values: Array) -> Summary | None:
    """A column that is the total or the rounded mean of neighbouring other columns."""
    width = values.shape[1]
    if width < 3:
        return None
    first, last = np.triu_indices(width, 2)

    def over_ranges(cells: Array) -> Array:
        running = np.pad(np.cumsum(cells, 1), ((0, 0), (1, 0)))
        return running[:, last] - running[:, first]

    for kind in ("total", "mean"):
        for column in reversed(range(width)):
            others = [each for each in range(width) if each != column]
            target = values[:, column, None]
            parts = values[:, others]
            total, filled = over_ranges(np.nan_to_num(parts)), over_ranges(~np.isnan(parts))
            # Rows of zeros, or of equal counts, would match anything.
            if kind == "total":
                computed, slack, telling = total, 0.0, over_ranges(parts > 0) > 1
            else:
                computed, slack = total / np.maximum(filled, 1), 0.5
                telling = over_ranges(np.nan_to_num(np.abs(parts - target)) > 0) > 1
            telling &= ~np.isnan(target)
            rows, matches = telling.sum(0), (telling & (np.abs(computed - target) <= slack)).sum(0)
            best = (matches * (matches >= _SHARE_MATCHING * rows)).argmax()
            used = telling[:, best]
            if _beyond_chance(computed[used, best], target[used, 0], slack):
                return Summary(column, kind, others[first[best] : last[best]], matches[best] == rows[best])
    return None


def outweighs(column: Array, others: Array) -> bool:
    """Whether the column is never below the others and about as large as their sum, as a total would be."""
    rows = ~np.isnan(column) & ~np.isnan(others).all(1)
    column, others = column[rows], np.nan_to_num(others[rows])
    return bool(
        len(column) and (column >= others.max(1)).all() and column.sum() > _SHARE_MATCHING * others.sum()
    )


def is_binary(values: Array) -> bool:
    """Whether there is nothing but 0 and 1."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.max() == 1)


def is_rating(values: Array) -> bool:
    """Whether small values keep within a range that counts with their mean would leave."""
    known = values[~np.isnan(values)]
    if not len(known) or not 0 < known.max() <= _HIGHEST_RATING:
        return False
    mean, counts = known.mean(), np.arange(known.max() + 1)
    poisson = np.exp(-mean) * np.cumprod(np.where(counts, mean / np.maximum(counts, 1), 1))
    return bool(len(known) * (1 - poisson[counts >= known.min()].sum()) > _CELLS_BEYOND)


def is_alike(column: Array, run: Array) -> bool:
    """Whether the column varies, and on the scale of one of the run's columns."""
    known = column[~np.isnan(column)]
    if not len(known) or not np.ptp(known) or (is_binary(known) and not (np.nan_to_num(run) <= 3).all()):
        return False
    means = np.nansum(run, 0) / np.maximum((~np.isnan(run)).sum(0), 1)
    return bool((np.abs(np.log((known.mean() + 0.5) / (means + 0.5))) < np.log(_SCALE_FACTOR)).any())


def correlation(first: Array, second: Array) -> tuple[float, int]:
    """Over the rows where both are known, and the number of those. It is 0 if either is constant."""
    both = ~np.isnan(first) & ~np.isnan(second)
    if both.sum() < 3 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return 0.0, int(both.sum())
    return float(np.corrcoef(first[both], second[both])[0, 1]), int(both.sum())


def _beyond_chance(computed: Array, target: Array, slack: float) -> bool:
    """Whether these agree row by row far more often than those of different rows do."""
    rows, matches = len(target), int((np.abs(computed - target) <= slack).sum())
    if not rows or matches < _SHARE_MATCHING * rows:
        return False
    share = matches / rows
    across = (np.abs(computed[:, None] - target) <= slack).sum() - matches
    chance = max(across / max(rows * (rows - 1), 1), _LEAST_CHANCE)
    if chance >= share:
        return False
    # Chernoff's bound on the binomial tail.
    divergence = share * np.log(share / chance)
    if share < 1:
        divergence += (1 - share) * np.log((1 - share) / (1 - chance))
    return bool(rows * divergence > -np.log(_BY_CHANCE))
