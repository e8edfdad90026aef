"""A study's power when the assumed values are wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study, elapsed_of
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.analyses import is_simulated
from rpgcm_cvx.planning.effect import Effect, effect_at, roots_of, sizes_of
from rpgcm_cvx.planning.sample_size import CORRECTED, SampleSize, sized_for
from rpgcm_cvx.problem.assumed import DROPOUT, LENGTH, assumptions, combinations, over_values
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

# Effects that are usual as rate ratios.
_LIKE_A_RATIO = (0.4, 2)


@dataclass(frozen=True, eq=False, repr=False)
class WrongGuesses(Displayed):
    """Power and persons over assumed values. The arrays have an axis for each name, and then their own."""

    values: Mapping[str, Array]
    persons: tuple[int, ...]  #: in clusters of the study's own size
    power: Array  #: with each of ``persons``, or their clusters; NaN where the contrast is inestimable
    targets: tuple[float, ...]
    needed: Array  #: persons for each of ``targets``; NaN where no number will do
    ratios: Array | None  #: the rate ratio at each combination of values, if it is one that they change
    #: The study's own, and then that at each combination of values.
    cluster_sizes: Array | None
    notes: tuple[str, ...]

    def _table(self) -> Table:
        places = combinations(list(self.values.values()))
        power, needed = (each.reshape(len(places), -1).T for each in (self.power, self.needed))
        columns = [(name, _cells(own, ".4g")) for name, own in zip(self.values, places.T, strict=True)]
        if self.ratios is not None and not any(np.allclose(self.ratios, own) for own in places.T):
            columns.append(("rate ratio", _cells(self.ratios, ".4g")))
        for count, powers in zip(self.persons, power, strict=True):
            columns.append((f"power with {self._recruited(count)}", _cells(powers, ".3f")))
        for target, persons in zip(self.targets, needed, strict=True):
            columns.append((f"persons for {target:g}", _cells(persons, ",.0f")))
            if self.cluster_sizes is not None:
                columns.append(("in clusters", _cells(persons / self.cluster_sizes[1:], ",.0f")))
        header, cells = zip(*columns, strict=True)
        gaps = ["n/a: no number of persons will do there."] * bool(np.isnan(needed).any())
        title = "Power if the true values are other than assumed"
        return Table(title, header, list(zip(*cells, strict=True)), [*gaps, *self.notes])

    def _recruited(self, persons: int) -> str:
        if self.cluster_sizes is None:
            return f"{persons:,}"
        return f"{persons / self.cluster_sizes[0]:,.6g} clusters"


def wrong_guesses(
    study: AnyStudy, sizes: Sequence[SampleSize], targets: Sequence[float], vary: Mapping[str, ArrayLike]
) -> WrongGuesses:
    """The power of each of the study's ``sizes``, and the persons for each target, as values ``vary``."""
    centre = central_study(study)
    values, studies = over_values("vary", centre, vary, int(np.flatnonzero(sizes[0]._items)[-1]))
    shape = [len(tried) for tried in values.values()]
    cluster_sizes = np.array([each.clusters.size if each.clusters else 1 for each in [centre, *studies]])
    power = np.column_stack([powers_at(x, studies, cluster_sizes[1:] / cluster_sizes[0]) for x in sizes])
    bases = [sized_for(target, *sizes) for target in targets]
    needed = np.array([[_needed(each, basis) for basis in bases] for each in studies])
    test = sizes[0]._effect.test
    effects, words = sizes_of(studies, test), sizes[0]._phrases()
    one_ratio_varies = effects.shape[1] == 1 and words.unit is not None and np.ptp(effects) > 0
    with np.errstate(over="ignore"):
        ratios = np.exp(effects[:, 0]) if one_ratio_varies else None
    notes = [
        "All other values stay the same" + (", and so does the plan." if centre.periods is None else ".")
    ]
    if DROPOUT in values and assumptions(centre)[DROPOUT].part != "beta":
        who = "Whole clusters" if centre.clusters and not centre.clusters.leave_singly else "Persons"
        last = "last visit" if centre.periods is None else "end of the last period"
        notes.append(
            f"Dropout is the share that each group has lost by the {last}. {who} leave when they do in "
            "the study, or else evenly over time."
        )
    notes += _cut_short_notes(centre, studies, values)
    if any(size.simulated for size in (*sizes, *bases)):
        notes.append(CORRECTED)
    elif any(
        is_simulated(x, test, row.min() / test.inflation) for x, row in zip(studies, needed, strict=True)
    ):
        notes.append("The smaller sizes are by the formula, which is optimistic there for the score test.")
    if centre is not study:
        notes.append("Each row is one study, around the values that the ranges vary or the first scenario's.")
    if words.unit is not None:
        notes += _unlogged_notes(centre, sizes[0], values)
    return WrongGuesses(
        values=values,
        persons=tuple(size.persons for size in sizes),
        power=power.reshape(*shape, -1),
        targets=tuple(targets),
        needed=needed.reshape(*shape, -1),
        ratios=ratios,
        cluster_sizes=cluster_sizes if centre.clusters else None,
        notes=tuple(notes),
    )


def powers_at(size: SampleSize, studies: Sequence[Study], growth: Array | float = 1) -> Array:
    """The power of this size and its plan in each of ``studies``; NaN where the contrast is inestimable.

    The persons are multiplied by each study's ``growth``.
    """
    test = size._effect.test
    if size.by_group:
        studies = [with_shares(each, np.array(size.by_group, float)) for each in studies]
    roots, lost = roots_of(studies, size._items, test)
    roots = roots / np.sqrt(growth).reshape(-1, 1, 1)
    powers = np.full(len(studies), np.nan)
    powers[~lost] = Effect(test, sizes_of(studies, test)[~lost], roots[~lost], None).powers(size.persons)
    return powers


def _cut_short_notes(study: Study, studies: Sequence[Study], values: Mapping[str, Array]) -> list[str]:
    """A sentence where one limit on the follow-up is raised, and the other then holds it back."""
    if study.periods is None:
        return []
    end, length = "follow_up.end", LENGTH
    limits = np.array(
        [[x.follow_up.end or np.inf if x.follow_up else np.inf, elapsed_of(x)[-1]] for x in studies]
    )
    if end in values and length not in values and (limits[:, 0] > limits[:, 1]).any():
        return [f"Nobody is followed for longer than {limits[0, 1]:.6g}. To lift that, vary {length} too."]
    if length in values and end not in values and (limits[:, 1] > limits[:, 0]).any():
        return [f"All follow-up still ends at the date {limits[0, 0]:.6g}. To lift that, vary {end} too."]
    return []


def _unlogged_notes(study: Study, size: SampleSize, values: Mapping[str, Array]) -> list[str]:
    """A sentence for each tested parameter whose values lie nearer to its rate ratio than to itself."""
    notes = []
    for index in np.flatnonzero(size._effect.test.matrix.any(0)):
        name, beta = study.curve.names[index], study.curve.beta[index]
        tried = values.get(name)
        if tried is None or tried.min() < _LIKE_A_RATIO[0] or tried.max() > _LIKE_A_RATIO[1]:
            continue
        if abs(np.log(tried).mean() - beta) < abs(tried.mean() - beta):
            notes.append(f"{name} is on the log scale. For a ratio of {tried[0]:g}, give log({tried[0]:g}).")
    return notes


def _needed(study: Study, size: SampleSize) -> float:
    try:
        effect = effect_at(study, size._items, size._effect.test)
    except InputError:
        return np.nan
    return size._needed_with(study, effect) or np.nan


def _cells(values: Array, form: str) -> list[str]:
    return ["n/a" if np.isnan(value) else format(value, form) for value in values]
