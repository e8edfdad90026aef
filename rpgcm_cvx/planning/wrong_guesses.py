"""A study's power when the assumed values are wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.display import Displayed, Table
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.study import Study, require_copies
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.effect import Effect, roots_of, sizes_of
from rpgcm_cvx.planning.sample_size import SampleSize, size_needed
from rpgcm_cvx.problem.assumed import combinations, require_assumed_values, varied
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study


@dataclass(frozen=True, eq=False, repr=False)
class WrongGuesses(Displayed):
    """Power and persons over assumed values. The arrays have an axis for each name, and then their own."""

    values: Mapping[str, Array]
    persons: tuple[int, ...]
    power: Array  #: with each of ``persons``; NaN where the plan cannot estimate the contrast
    targets: tuple[float, ...]
    needed: Array  #: persons for each of ``targets``; NaN where no number will do
    ratios: Array | None  #: the rate ratio at each combination of values, if it is one that they change
    notes: tuple[str, ...]

    def _table(self) -> Table:
        header = [
            *self.values,
            *["rate ratio"] * (self.ratios is not None),
            *(f"power with {count:,}" for count in self.persons),
            *(f"persons for {target:g}" for target in self.targets),
        ]
        places = combinations(list(self.values.values()))
        if self.ratios is not None:
            places = np.column_stack([places, self.ratios])
        power, needed = (each.reshape(len(places), -1) for each in (self.power, self.needed))
        rows = [
            [*_cells(place, ".4g"), *_cells(powers, ".3f"), *_cells(persons, ",.0f")]
            for place, powers, persons in zip(places, power, needed, strict=True)
        ]
        gaps = ["n/a: no number of persons will do there."] * bool(np.isnan(needed).any())
        return Table("Power if the true values are other than assumed", header, rows, [*gaps, *self.notes])


def wrong_guesses(
    study: AnyStudy, sizes: Sequence[SampleSize], targets: Sequence[float], vary: Mapping[str, ArrayLike]
) -> WrongGuesses:
    """The power of each of the study's ``sizes``, and the persons for each target, as values ``vary``."""
    centre = central_study(study)
    require_assumed_values("vary", centre, vary)
    values = {name: checks.numbers(f"vary.{name}", tried) for name, tried in vary.items()}
    shape = [len(tried) for tried in values.values()]
    limits.require_within("vary", int(np.prod(shape, dtype=object)), limits.SCENARIOS, "combinations")
    require_copies(int(np.prod(shape)), centre)
    rows = combinations(list(values.values())).tolist()
    studies = [varied("vary", centre, dict(zip(values, row, strict=True))) for row in rows]
    power = np.column_stack([powers_at(size, studies) for size in sizes])
    needed = np.array([[_needed(each, sizes[0], target) for target in targets] for each in studies])
    notes = ["The plan stays the same, and so do all other values."]
    if centre is not study:
        notes.append("Each row is one study, around the values that the ranges vary or the first scenario's.")
    effects, words = sizes_of(studies, sizes[0]._effect.test), sizes[0]._phrases()
    one_ratio_varies = effects.shape[1] == 1 and words.unit is not None and np.ptp(effects) > 0
    with np.errstate(over="ignore"):
        ratios = np.exp(effects[:, 0]) if one_ratio_varies else None
    return WrongGuesses(
        values=values,
        persons=tuple(size.persons for size in sizes),
        power=power.reshape(*shape, -1),
        targets=tuple(targets),
        needed=needed.reshape(*shape, -1),
        ratios=ratios,
        notes=tuple(notes),
    )


def powers_at(size: SampleSize, studies: Sequence[Study]) -> Array:
    """The power of this size and its plan in each of ``studies``; NaN where the contrast is inestimable."""
    test = size._effect.test
    if size.by_group:
        studies = [with_shares(each, np.array(size.by_group, float)) for each in studies]
    roots, lost = roots_of(studies, size._items, test)
    powers = np.full(len(studies), np.nan)
    powers[~lost] = Effect(test, sizes_of(studies, test)[~lost], roots[~lost], None).powers(size.persons)
    return powers


def _needed(study: Study, size: SampleSize, target: float) -> float:
    try:
        return size_needed(study, size._items, replace(size._effect.test, power=target)).persons
    except InputError:
        return np.nan


def _cells(values: Array, form: str) -> list[str]:
    return ["n/a" if np.isnan(value) else format(value, form) for value in values]
