"""The best assignment of a few items, by trying all. A witness's bound spares most of them a score."""

from collections.abc import Callable

import numpy as np

from rpgcm_cvx.objective.plans import PlanSpace
from rpgcm_cvx.proof.bounds import majorant
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.solve.banks.merits import Penalised
from rpgcm_cvx.spec.checks import Array

#: Assignments × times that are listed at once,
_MOST_LISTED = 2_500_000
#: and the numbers of the model that may be spent on scoring them: about a second's worth.
_MOST_SCORED = 3_000_000
#: The bound is in double precision, so it must be clearly below the best value.
_MARGIN = 1e-9


def can_list_all(space: PlanSpace, items: int) -> bool:
    """Whether the assignments are few enough."""
    return int(space.usable.sum()) ** min(items, 64) * max(len(space.skip), items) <= _MOST_LISTED * 2


def best_of_all(
    space: PlanSpace,
    masses: Array,
    merit: Penalised,
    witness: Witness,
    best: tuple[Array, float],
    must_stop: Callable[[], bool],
) -> tuple[Array, float, bool]:
    """The ``best`` assignment and its value, or a better one; and whether all were compared."""
    times, model, (places, value) = np.flatnonzero(space.usable), merit.objective.model, best
    if len(times) == 1:
        return places, value, True
    # An assignment's number has a digit for each item, and a time's items are the bits of one number.
    subsets = np.zeros((1, len(times)), np.int32)
    for item in range(len(masses)):
        subsets = (np.eye(len(times), dtype=np.int32)[:, None] * 2**item + subsets).reshape(-1, len(times))
    sizes, shares = np.zeros(1, np.int16), np.zeros(1)
    for mass in masses:
        sizes, shares = np.concatenate([sizes, sizes + 1]), np.concatenate([shares, shares + mass])
    above, sums = majorant(merit.objective, witness), np.zeros(len(subsets))
    for column, time in enumerate(times):
        gains = np.zeros(len(shares))
        for height, damping in zip(
            (above.coefficients * model.mean)[..., time].flat, model.saturation[..., time].flat, strict=True
        ):
            gains += height * shares / (1 + damping * shares)
        sums += gains[subsets[:, column]]
    bounds = above.bound(sums) + _MARGIN
    rivals = np.flatnonzero(bounds > value)
    counts = np.zeros((len(rivals), len(space.skip)), np.int16)
    counts[:, times] = sizes[subsets[rivals]]
    # Counts that are no whole blocks fall short of the total.
    rivals = rivals[space.holds(counts // np.int64(space.block_size))]
    rivals, batch = rivals[np.argsort(-bounds[rivals], kind="stable")], 4 * merit.batch
    for start in range(0, len(rivals), batch):
        if bounds[rivals[start]] <= value:
            break
        if start * model.columns.size > _MOST_SCORED or must_stop():
            return places, value, False
        chosen = subsets[rivals[start : start + batch]]
        weights = np.zeros((len(chosen), len(space.skip)))
        weights[:, times] = shares[chosen]
        values = merit(weights)
        if values.max() > value:
            has_item = chosen[values.argmax()] >> np.arange(len(masses))[:, None] & 1
            places, value = times[has_item.argmax(-1)], float(values.max())
    return places, value, True
