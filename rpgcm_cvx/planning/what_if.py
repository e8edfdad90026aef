"""A study's power and size if it were analysed otherwise than planned, or if its pilot had misled."""

from dataclasses import replace

from rpgcm_cvx.fitting.pilot_doubt import PilotDoubt, pilot_doubt
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.analyses import is_simulated
from rpgcm_cvx.planning.effect import effect_at, whole_persons
from rpgcm_cvx.planning.phrases import TEST_NAMES, power_text
from rpgcm_cvx.planning.sample_size import SampleSize, sized_for
from rpgcm_cvx.problem.pilot_record import PilotRecord
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.spec.display import Table

_LEVELS = (
    "On real counts the Wald test and GEE can reject a true null too often, most of all in small studies."
)
_OPTIMISTIC = "The score test's is optimistic in a study this small: plan that analysis to have it simulated."


def other_analyses(size: SampleSize, needed: SampleSize | None) -> Table:
    """For each analysis the power of this ``size`` and the persons needed, the planned one first."""
    planned = size._effect.test
    rows = [
        [
            f"{TEST_NAMES[planned.analysis]} (planned)",
            power_text(size.power),
            _cell(needed.persons if needed else None),
        ]
    ]
    notes = ["The other analyses' numbers are large-sample values."]
    for name in TEST_NAMES:
        if name != planned.analysis:
            test = replace(planned, analysis=name, shortfall=0.0)
            power = effect_at(size._study, size._items, test).power(size.persons)
            persons = whole_persons(size._asked, effect_at(size._asked, size._items, test))
            rows.append([TEST_NAMES[name], power_text(power), _cell(persons)])
            if is_simulated(size._study, test, size.persons / test.inflation):
                notes.append(_OPTIMISTIC)
    header = ["analysis", f"power with {size.persons:,}", f"persons for {100 * planned.power:g} %"]
    return Table("Power under each analysis", header, rows, [*notes, _LEVELS])


def doubt_of(size: SampleSize, pilot: PilotRecord) -> PilotDoubt:
    """The persons for the same plan and test under the pilot's other variances, and its effect's interval."""
    size = sized_for(size._effect.test.power, size)
    test = size._effect.test

    def persons_for(study: Study) -> int | None:
        return size._needed_with(study, effect_at(study, size._items, test))

    effect, gradient = test.at(central_study(size._asked))
    return pilot_doubt(pilot, size._asked, persons_for, gradient, effect, test.null)


def _cell(persons: int | None) -> str:
    return f"{persons:,}" if persons else "n/a"
