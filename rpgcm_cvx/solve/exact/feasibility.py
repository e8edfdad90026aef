"""Is there a feasible plan, and which is near a rounded one? A mixed-integer linear program for HiGHS."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.spec.checks import Array

#: With more entries in the rows than this, HiGHS overruns its time limit.
_MOST_ENTRIES = 2_000
#: Each time brings as many entries for its own limits.
_OWN_ENTRIES = 4
#: In a larger problem this many times may change, and the others keep what they have.
_FREE_TIMES = 100
#: Any plan nearby will do, since the search improves on it.
_ROUGHLY = {"node_limit": 2_000, "mip_rel_gap": 0.2}


def nearest_plan(space: PlanSpace, rounded: Array, seconds: float) -> tuple[Array | None, bool]:
    """A feasible plan near a ``rounded`` one if one is found in time, and whether there certainly is none."""
    if _plainly_impossible(space):
        return None, True
    if not _too_large(space):
        return _solve(space, rounded, seconds)
    order = np.argsort(rounded == 0, kind="stable")[: max(np.count_nonzero(rounded), _FREE_TIMES)]
    free = np.isin(np.arange(len(rounded)), order[:: max(len(order) // _FREE_TIMES, 1)])
    part = replace(
        space,
        skip=np.where(free, space.skip, space.skip & (rounded == 0)),
        first=np.where(free, space.first, np.maximum(space.first, rounded)),
        last=np.where(free, space.last, np.minimum(space.last, rounded)),
    )
    return None if _plainly_impossible(part) else _solve(part, rounded, seconds)[0], False


def is_impossible(space: PlanSpace, seconds: float) -> bool:
    """Whether it can be shown in time that no plan is feasible."""
    return _plainly_impossible(space) or (not _too_large(space) and _solve(space, None, seconds)[1])


def _too_large(space: PlanSpace) -> bool:
    return len(space.skip) * max(len(space.region.rows) - 1, _OWN_ENTRIES) > _MOST_ENTRIES


def _plainly_impossible(space: PlanSpace) -> bool:
    """Whether the times that must be used take too much, or those that may be used hold too little."""
    needed, usable, visits = ~space.skip, space.usable, space.most_spaced_visits
    if (needed & ~usable).any() or needed.sum() > visits or space.first[needed].sum() > space.total:
        return True
    if space.spacing is not None and space.spacing.longest_paths(space.last * usable)[-1] < space.total:
        return True
    roomiest = np.sort(space.last[usable & ~needed])[::-1][: visits - needed.sum()]
    return bool(space.last[needed].sum() + roomiest.sum() < space.total)


def _solve(space: PlanSpace, target: Array | None, seconds: float) -> tuple[Array | None, bool]:
    """HiGHS on blocks k, indicators y of use and distances d from the target."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    region, count = space.region, len(space.skip)
    one, first, last = sparse.eye(count), sparse.diags(1.0 * space.first), sparse.diags(1.0 * space.last)
    aim = np.zeros(count) if target is None else target
    visits, most_visits = [np.arange(count)], [space.max_times or count]
    if space.spacing is not None:
        windows = [np.flatnonzero(space.usable[j:stop]) + j for j, stop in enumerate(space.spacing.stop)]
        visits += [window for j, window in enumerate(windows) if space.usable[j]]
        most_visits += [1] * (len(visits) - 1)
    starts = np.cumsum([0, *map(len, visits)])
    matrix = sparse.bmat(
        [
            [sparse.csr_matrix(region.rows), None, None],
            [None, sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(visits), starts)), None],
            [-one, first, None],
            [one, -last, None],
            [one, None, -one],
        ]
    )
    high = np.concatenate([region.bounds * space.total, most_visits, np.zeros(2 * count), aim])
    low = np.full(len(high), -np.inf)
    low[np.flatnonzero(region.equal)] = region.bounds[region.equal] * space.total
    limits = Bounds(
        np.concatenate([np.zeros(count), ~space.skip, np.zeros(count)]),
        np.concatenate([space.last, space.usable, np.full(count, np.inf)]),
    )
    result = milp(
        np.repeat([0, 0, target is not None], count),
        integrality=np.ones(3 * count),
        bounds=limits,
        constraints=LinearConstraint(matrix, low, high),
        # When HiGHS must mend a presolved plan, it prints to stdout, where the result belongs.
        options={"time_limit": seconds, "presolve": False, **_ROUGHLY},
    )
    plan = None if result.x is None else np.round(result.x[:count]).astype(np.int64)
    # SciPy gives the status of "infeasible" also to a model whose numbers HiGHS cannot handle.
    return plan, result.status == 2 and "infeasible" in result.message
