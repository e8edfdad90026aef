"""The groups of a pilot: its persons' covariates, which may change from visit to visit."""

import warnings

import numpy as np

from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.groups import Group
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import RpgcmWarning

_STAND_IN_GROUPS = 20
# Persons × times. A sample of this size fixes the shares of the sequences well enough.
_LARGEST_TABLE = 2_000_000
# Completing the sequences compares each two, so beyond this many they are only carried forward.
_MOST_COMPLETED = 2_000
_UNSEEN = -1


def pilot_groups(visits: Visits, times: Array) -> list[Group]:
    """A group for each combination of covariates, or each sequence of them over ``times``, in its share."""
    patterns, which = visits.patterns
    of_visit = which[visits.point]
    changing = (patterns[of_visit] != patterns[of_visit[visits.starts]][visits.person]).any(0)
    if changing.any():
        sequences, persons = _sequences(visits, times, list(np.array(list(visits.covariates))[changing]))
    else:
        sequences, persons = np.unique(of_visit[visits.starts, None], axis=0, return_counts=True)
    if len(sequences) > limits.GROUPS:
        _warn(
            f"the pilot has {len(sequences):,} combinations of covariates. Those of {_STAND_IN_GROUPS} "
            "persons, evenly spaced in their order, stand in for them."
        )
        middles = (2 * np.arange(_STAND_IN_GROUPS) + 1) * persons.sum() / (2 * _STAND_IN_GROUPS)
        chosen, persons = np.unique(np.searchsorted(persons.cumsum(), middles, "right"), return_counts=True)
        sequences = sequences[chosen]
    return [
        Group(
            size / persons.sum(),
            {
                name: values if changes else values[0]
                for name, values, changes in zip(visits.covariates, patterns[row].T, changing, strict=True)
            },
        )
        for row, size in zip(sequences, persons, strict=True)
    ]


def _sequences(visits: Visits, times: Array, names: list[str]) -> tuple[Array, Array]:
    """The distinct sequences of combinations at ``times``, and the persons who have each."""
    schedule = np.unique(visits.times) if visits.scheduled else np.sort(times)
    if not visits.scheduled or not np.isin(times, schedule).all():
        _warn(
            f"a person's {checks.listed(names)} changes over time, and is not known at all of the study's "
            "times. Values were taken from the nearest visit or the one before. Check the groups, or give "
            "your own."
        )
    if len(visits.sizes) * len(schedule) > _LARGEST_TABLE:
        sample = np.random.default_rng(0).choice(len(visits.sizes), _LARGEST_TABLE // len(schedule), False)
        visits = visits.of_persons(sample)
    seen, persons = np.unique(_table(visits, schedule), axis=0, return_counts=True)
    seen, persons = _completed(seen, persons.astype(float))
    latest = np.maximum(np.searchsorted(schedule, times, "right") - 1, 0)
    sequences, which = np.unique(_carried_forward(seen)[:, latest], axis=0, return_inverse=True)
    return sequences, np.bincount(which.ravel(), persons)


def _table(visits: Visits, schedule: Array) -> Array:
    """Each person's combination at each time. Without a common schedule, it is that of the nearest visit."""
    times, which = visits.times[visits.point], visits.patterns[1][visits.point]
    table = np.full((len(visits.sizes), len(schedule)), _UNSEEN)
    column = np.searchsorted((schedule[1:] + schedule[:-1]) / 2, times)
    cell = visits.person * len(schedule) + column
    order = np.lexsort((np.abs(times - schedule[column]), cell))
    nearest = order[np.unique(cell[order], return_index=True)[1]]
    table.flat[cell[nearest]] = which[nearest]
    return table


def _completed(sequences: Array, persons: Array) -> tuple[Array, Array]:
    """Persons who missed visits are shared out among the fuller sequences that agree with what they have.

    Otherwise one who left a cross-over early would make a group that never crosses.
    """
    if len(sequences) > _MOST_COMPLETED:
        return sequences, persons
    kept: list[int] = []
    for index in np.argsort((sequences == _UNSEEN).sum(1), kind="stable"):
        seen = sequences[index] != _UNSEEN
        fuller = np.array(kept, int)[(sequences[kept][:, seen] == sequences[index, seen]).all(1)]
        if len(fuller):
            persons[fuller] += persons[index] * persons[fuller] / persons[fuller].sum()
        else:
            kept.append(index)
    return sequences[kept], persons[kept]


def _carried_forward(sequences: Array) -> Array:
    """Gaps take the value before them, or at the start the first one seen."""
    seen = sequences != _UNSEEN
    source = np.where(seen, np.arange(seen.shape[1]), seen.argmax(1)[:, None])
    return np.take_along_axis(sequences, np.maximum.accumulate(source, 1), 1)


def _warn(message: str) -> None:
    warnings.warn(f"groups: {message}", RpgcmWarning, stacklevel=5)
