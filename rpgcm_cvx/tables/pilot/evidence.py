"""What the values of a wide table's columns say about them. Arrays have NaN where there is no count."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.spec.checks import Array

# A total may have been typed wrongly here and there.
_SHARE_MATCHING = 0.8
# How unlikely the matches must be by chance. Up to some thousand comparisons are made for each table.
_BY_CHANCE = 1e-5
_LEAST_CHANCE = 0.04
_ALL_SUBSETS = 8
_HIGHEST_RATING = 10
# Poisson counts miss this many expected cells beyond their range about once in fifty tables.
_CELLS_BEYOND = 4
_SCALE_FACTOR = 4
# Rounding to whole numbers leaves an SD of 0.29, and counts leave several times as much.
_ROUNDING = 0.4
_NOISE_OVER_ROUNDING = 2.5
_SPARE_ROWS = 10


class ComputedColumn(NamedTuple):
    """A column that is computed from others."""

    column: int
    kind: str  #: such as "total" or "mean"
    parts: list[int]
    exact: bool  #: in every row


def find_summary(values: Array) -> ComputedColumn | None:
    """A column that is computed from the others. Here the values may be negative."""
    if values.shape[1] < 3:
        return None
    counts = np.where(values < 0, np.nan, values)
    # First, since a difference would make one of the visits look like a total.
    return (
        _last_as_difference(values)
        or _total_or_mean(counts)
        or _last_by_rank(counts)
        or _last_as_weighted(counts)
    )


def _last_as_difference(values: Array) -> ComputedColumn | None:
    last = values.shape[1] - 1
    for parts in permutations(range(last), 2):
        difference = values[:, parts[0]] - values[:, parts[1]]
        used = ~np.isnan(difference + values[:, last]) & (values[:, parts[1]] != 0)
        # Without a negative value, it may as well be a visit beside its total.
        if (values[used, last] < 0).any() and _beyond_chance(difference[used], values[used, last], 0):
            return ComputedColumn(
                last, "difference", list(parts), (difference == values[:, last])[used].all()
            )
    return None


def _last_by_rank(values: Array) -> ComputedColumn | None:
    last = values.shape[1] - 1
    known = ~np.isnan(values[:, last]) & ~np.isnan(values[:, :last]).all(1)
    parts, target = values[known, :last], values[known, last]
    if not known.any():
        return None
    highest, lowest = np.nanmax(parts, 1), np.nanmin(parts, 1)
    for kind, computed, slack in (
        ("highest", highest, 0.0),
        ("lowest", lowest, 0.0),
        ("range", highest - lowest, 0.0),
        ("median", np.nanmedian(parts, 1), 0.5),
    ):
        # A visit that repeats the one before it, as at a test's ceiling, shows nothing.
        used = np.abs(computed - parts[:, -1]) > slack
        exact = (np.abs(computed - target) <= slack)[used].all()
        if exact and _beyond_chance(computed[used], target[used], slack):
            return ComputedColumn(last, kind, list(range(last)), True)
    return None


def _last_as_weighted(values: Array) -> ComputedColumn | None:
    """A score or a percentage: the others predict it up to rounding, though none of them the next."""
    rows = np.unique(values[~np.isnan(values).any(1)], axis=0)
    last = values.shape[1] - 1
    if len(rows) < last + _SPARE_ROWS:
        return None

    def spread(column: int, given: slice) -> float:
        predictors = np.column_stack([np.ones(len(rows)), rows[:, given]])
        residuals = rows[:, column] - predictors @ np.linalg.lstsq(predictors, rows[:, column], rcond=None)[0]
        return float(np.sqrt(residuals @ residuals / (len(rows) - predictors.shape[1])))

    noise = min(spread(last - 1, slice(last - 1)), spread(last, slice(last - 1, last)))
    found = spread(last, slice(last)) < _ROUNDING and noise > _NOISE_OVER_ROUNDING * _ROUNDING
    return ComputedColumn(last, "weighted sum", list(range(last)), False) if found else None


def _total_or_mean(values: Array) -> ComputedColumn | None:
    """Of two or more of the other columns. A mean may be rounded."""
    width = values.shape[1]
    subsets = _subsets(width - 1)
    for column in reversed(range(width)):
        others = np.delete(np.arange(width), column)
        target, parts = values[:, column, None], values[:, others]
        total, filled = np.nan_to_num(parts) @ subsets, ~np.isnan(parts) @ subsets
        # Only some rows tell: one of zeros, or of equal counts, would match anything.
        for kind, computed, slack, differing in (
            ("total", total, 0.0, parts > 0),
            ("mean", total / np.maximum(filled, 1), 0.5, np.abs(parts - target) > 0),
        ):
            telling = (differing @ subsets > 1) & ~np.isnan(target)
            rows, matches = telling.sum(0), (telling & (np.abs(computed - target) <= slack)).sum(0)
            best = (matches * (matches >= _SHARE_MATCHING * rows)).argmax()
            used = telling[:, best]
            if _beyond_chance(computed[used, best], target[used, 0], slack):
                chosen = others[subsets[:, best] > 0].tolist()
                return ComputedColumn(column, kind, chosen, matches[best] == rows[best])
    return None


def _subsets(width: int) -> Array:
    """A column of 0 and 1 for each choice of parts. Of many columns, only neighbours are chosen."""
    if width <= _ALL_SUBSETS:
        chosen = np.array([each for each in product((0, 1), repeat=width) if sum(each) > 1])
    else:
        first, end = np.triu_indices(width + 1, 2)
        chosen = (first[:, None] <= np.arange(width)) & (np.arange(width) < end[:, None])
    return chosen.T.astype(float)


def is_midway(values: Array) -> bool:
    """Whether the second of three columns lies halfway between the others, as on a straight line."""
    return not (np.abs(np.diff(values, 2)) > 0).any()


def is_carried_forward(values: Array) -> bool:
    """Whether the last column repeats each row's latest count before it."""
    rows = values[~np.isnan(values[:, -1]) & ~np.isnan(values[:, :-1]).all(1)]
    latest = np.array([row[~np.isnan(row)][-2] for row in rows])
    return bool((latest == rows[:, -1]).all()) and _beyond_chance(latest, rows[:, -1], 0)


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
