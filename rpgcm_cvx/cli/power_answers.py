"""The steps of ``rpgcm-cvx power``. One ``of_`` method finds the sizes, and the others say more of them."""

import itertools
import math
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from rpgcm_cvx.cli.common import emit, progress, tell
from rpgcm_cvx.cli.trial_options import trials_progress
from rpgcm_cvx.cli.whole import powers_table, study_for_power
from rpgcm_cvx.files.study.reading import StudyFile
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.cautions import warn
from rpgcm_cvx.planning.effect import AnyPlan
from rpgcm_cvx.planning.sample_size import SampleSize, size_needed, with_true_power
from rpgcm_cvx.planning.smallest_effect import smallest_for
from rpgcm_cvx.planning.study_size import StudySize, study_size
from rpgcm_cvx.planning.wald import WaldTest, as_power
from rpgcm_cvx.planning.what_if import doubt_of
from rpgcm_cvx.planning.wrong_guesses import wrong_guesses
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.study_plan import StudyPlan
from rpgcm_cvx.spec.display import Displayed
from rpgcm_cvx.spec.errors import InputError

_OF_A_SIZE = (
    "persons",
    "by_group",
    "clusters",
    "power",
    "standard_error",
    "simulated",
    "sentence",
    "comparisons",
)


class Answers:
    """Text is printed as it comes, so that a later step's failure loses nothing. JSON is gathered."""

    def __init__(self, file: StudyFile, test: WaldTest, targets: list[float], as_json: bool) -> None:
        self.file, self.test, self.targets, self.as_json = file, test, targets, as_json
        self.study: AnyStudy = file.study
        #: Empty for a whole study whose persons do not all follow one plan.
        self.sizes: list[SampleSize] = []
        self.whole: StudyPlan | None = None
        #: Whether a search, if there was one, came to its end.
        self.finished = True
        self.data: dict[str, Any] = {"format": 1, "times": file.study.times, "alpha": test.alpha}
        self.data |= {key: test.arguments()[key] for key in ("alternative", "null")}
        self.data |= {"analysis": test.analysis, "inflation": test.inflation}
        self._has_printed = False

    def of_a_plan(
        self, plan: AnyPlan, persons: list[float], powers: list[float], standard_error: float | None
    ) -> None:
        """The power of the ``persons``, and the persons for the ``powers`` and the standard error."""
        with trials_progress() as show:
            found = study_size(
                self.study,
                plan,
                self.test,
                persons=persons,
                powers=powers,
                standard_error=standard_error,
                progress=show,
            )
        warn(found.warnings)
        self._add(found, _sizes_data(found))
        self._keep([size.whole for size in found.sizes])

    def of_the_cheapest(self, costs: dict[str, Any]) -> None:
        """The persons and the items of least cost, where visits are free."""
        from rpgcm_cvx.planning.cost import cheapest_study

        with progress() as show:
            found = cheapest_study(
                self.study,  # type: ignore[arg-type]
                **self.test.arguments(),
                **costs,
                constraints=self.file.constraints,
                progress=lambda cost, bound: show(
                    f"Cheapest so far {cost:,.6g}, none below {bound:,.6g}", bound / cost
                ),
            )
        warn(found._size._warnings)
        keys = ("persons", "power", "cost", "cost_bound", "optimal", "notes")
        self._add(found, {key: getattr(found, key) for key in keys})
        self._add("\n".join(found._size.protocol), {"sample_size": _size_data(found._size)})
        self.finished = found._finished
        self._keep([found._size])

    def of_the_whole_study(
        self, costs: dict[str, Any], persons: list[float], time_limit: float, *, is_built_on: bool
    ) -> None:
        """The best study for the costs. Where its size ``is_built_on``, a score test's is simulated."""
        from rpgcm_cvx.planning.whole_power import as_size
        from rpgcm_cvx.views.whole import whole_data

        self.whole = found = study_for_power(
            self.file, self.test, time_limit, costs, for_target=bool(self.targets)
        )
        self._add(found, whole_data(found))
        self.finished = found.approximate.certificate.optimal
        if persons:
            self._add(*powers_table(found, self.test, persons))
        if found.power is not None and (size := as_size(found, self.test)) is not None:
            self.data["sample_size"] = _size_data(size) | {"power": found.power}
            self._keep([with_true_power(size) if is_built_on else size])

    def use_best_shares(self, plan: AnyPlan) -> None:
        """Give the study's groups the shares that need the fewest persons."""
        from rpgcm_cvx.planning.shares import best_shares

        shares = best_shares(self.study, plan, **self.test.arguments())
        own, self.study = self.study, with_shares(self.study, shares)
        text = f"Best shares of the groups: {', '.join(f'{share:.4f}' for share in shares)}."
        # Rounding up to whole clusters can eat the gain, so the user should see what there is to beat.
        with suppress(InputError):
            before, after = (size_needed(x, plan, self.test, provisional=True) for x in (own, self.study))
            how = f" by the formula, and these {after.persons:,}" if before.provisional else ""
            text += f" The file's shares need {before.persons:,} persons for power {self.test.power:g}{how}."
            if before.persons < after.persons:
                text += " That is fewer, since each group is rounded up: keep the file's shares."
        self._add(text, {"shares": shares})

    def smallest_effects(self, count: int) -> None:
        """Those that the first so many sizes detect."""
        rows = []
        for size, target in itertools.product(self.sizes[:count], self.targets or [self.test.power]):
            test = replace(self.test, power=as_power(target, self.test.alpha))
            with trials_progress() as show:
                found = smallest_for(self.study, size._items, test, size.persons, show)
            rows.append({key: getattr(found, key) for key in ("persons", "power", "effect", "rate_ratio")})
            self._add(found, {"smallest_effect": rows})

    def pilot(self) -> None:
        """How far the file's pilot can be trusted."""
        if self.file.pilot is not None and self.sizes:
            doubt = doubt_of(self.sizes[0], self.file.pilot)
            self._add("\n".join(doubt.sentences), {"pilot": doubt._asdict()})

    def calendar(self, looks: dict[str, Any]) -> None:
        """The persons and the information at some dates and fractions."""
        if not self.sizes:
            tell("Warning: there is no calendar, which is for persons who all follow one plan.")
            return
        found = self.sizes[0].calendar(**looks)
        rows = zip(found.dates, found.persons, found.fractions, strict=True)
        self._add(found, {"calendar": [{"date": x, "persons": n, "fraction": share} for x, n, share in rows]})

    def vary(self, values: dict[str, list[float]]) -> None:
        """The power at other assumed values."""
        if self.whole is not None and not self.sizes:
            from rpgcm_cvx.planning.whole_power import varied_powers

            table, data = varied_powers(self.whole, self.test, values)
            self._add(table.text(), {"vary": data})
            return
        found = wrong_guesses(self.study, self.sizes, self.targets or [self.test.power], values)
        keys = ("values", "persons", "power", "targets", "needed")
        self._add(found, {"vary": {key: getattr(found, key) for key in keys}})

    def simulate(self, runs: int, seed: int) -> None:
        """Check the first size."""
        from rpgcm_cvx.planning.power_check import simulated_power

        keywords = {key: x for key, x in self.test.arguments().items() if key not in ("power", "inflation")}
        trial: Any
        if self.whole is not None and not self.sizes:
            trial, caveat = (self.whole.study, self.whole), "So the power is higher than with them."
        else:
            size = self.sizes[0]
            persons = keywords["persons"] = (
                size.persons if self.test.inflation == 1 else sum(size._without_looks)
            )
            trial, caveat = (
                (size._study, size._items),
                f"Without them, {persons:,} persons have the same power.",
            )
        if self.test.inflation != 1:
            tell(f"The looks are not simulated. {caveat}")
        with progress() as show:
            check = simulated_power(
                *trial,
                **keywords,
                runs=runs,
                seed=seed,
                progress=lambda done: show(f"Simulated {done:,} of {runs:,} studies", done / runs),
            )
        self._add(check, {"simulation": asdict(check)})

    def _keep(self, sizes: list[SampleSize]) -> None:
        self.sizes, self.data["items"] = sizes, sizes[0]._items

    def _add(self, shown: Displayed | str, data: dict[str, Any]) -> None:
        self.data |= data
        if not self.as_json:
            if self._has_printed:
                emit("")
            emit(shown)
            self._has_printed = True


def _sizes_data(result: StudySize) -> dict[str, Any]:
    effect, test = result.effect, result.effect.test
    rows = [
        {
            "aim": aim,
            "persons": persons,
            "power": whole.power if whole.simulated else effect.power(persons),
            "standard_error": None if test.joint else effect.standard_error(persons),
            "sample_size": _size_data(whole),
        }
        for aim, persons, whole in result.sizes
    ]
    words = result.sizes[0].whole._phrases()
    each = {
        "contrast": [dict(zip(test.names, row, strict=True)) for row in test.matrix.tolist()],
        "effect": words.assumed.tolist(),
        "rate_ratio": [None if words.unit is None else math.exp(size) for size in words.assumed],
    }
    tested = {key: values if test.joint else values[0] for key, values in each.items()}
    return {**rows[0], "sizes": rows, **tested, "notes": [*result.warnings, *result.notes]}


def _size_data(size: SampleSize) -> dict[str, Any]:
    return {key: getattr(size, key) for key in _OF_A_SIZE} | {"protocol": " ".join(size.protocol)}
