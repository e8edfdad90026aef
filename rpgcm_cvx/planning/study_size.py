"""Power and precision at each number of persons that the user gave or asked for."""

from dataclasses import dataclass
from typing import NamedTuple

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.display import Displayed, Table
from rpgcm_cvx.planning import power as formula
from rpgcm_cvx.planning.effect import AnyContrast, AnyPlan, Effect, as_alpha, as_contrast, as_items, effect_of
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of

#: Below this many persons, large-sample results deserve a check.
FEW_PERSONS = 30
FEW_PERSONS_NOTE = f"Below {FEW_PERSONS} persons the formula for the power is rough. Check it by simulation."


class Size(NamedTuple):
    """One number of persons, and what it was chosen for."""

    aim: str
    persons: int
    power: float
    standard_error: float


@dataclass(frozen=True, eq=False, repr=False)
class StudySize(Displayed):
    """A plan's power and persons. Over scenarios, ``effect`` is the mean or the weakest."""

    times: Array
    items: Array
    contrast: dict[str, float]
    effect: float
    alpha: float
    sizes: tuple[Size, ...]
    notes: tuple[str, ...]

    def _table(self) -> Table:
        terms = [
            name if weight == 1 else f"{weight:g} {name}" for name, weight in self.contrast.items() if weight
        ]
        title = (
            f"Test of {' + '.join(terms).replace('+ -', '- ')}, assumed {self.effect:.4g}, "
            f"two-sided at alpha {self.alpha:g}"
        )
        rows = [
            [size.aim, f"{size.persons:,}", f"{size.power:.3f}", f"{size.standard_error:.4g}"]
            for size in self.sizes
        ]
        visits = (
            f"{items} at time {time:.10g}"
            for time, items in zip(self.times, self.items, strict=True)
            if items
        )
        plan = f"Each person gets {self.items.sum():,} items: {checks.listed(visits, 12)}."
        return Table(title, ["", "persons", "power", "standard error"], rows, [plan, *self.notes])


def study_size(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    persons: int | None,
    power: float | None,
    standard_error: float | None,
    alpha: float,
) -> StudySize:
    """A row for each of ``persons``, ``power`` and ``standard_error`` given; by default, power 0.8."""
    alpha, effect, studies = as_alpha(alpha), effect_of(study, items, contrast), scenarios_of(study)
    counts = {}
    if persons is not None:
        # Called for its checks, and its warning about a zero effect.
        formula.power(study, items, contrast, persons=persons, alpha=alpha)
        counts["given"] = persons
    if power is not None or (persons is None and standard_error is None):
        target = 0.8 if power is None else power
        counts[f"for power {target:g}"] = formula.persons_needed(
            study, items, contrast, power=target, alpha=alpha
        )
    if standard_error is not None:
        needed = formula.persons_for_standard_error(study, items, contrast, standard_error=standard_error)
        counts[f"for standard error {standard_error:g}"] = needed
    notes = [FEW_PERSONS_NOTE] * (min(counts.values()) < FEW_PERSONS)
    if effect.probabilities is None:
        size = effect.sizes[(effect.sizes**2 / effect.variances).argmin()]
    else:
        size = effect.probabilities @ effect.sizes
    if len(studies) > 1:
        notes.append(_over_scenarios(effect))
        if effect.sizes.min() < 0 < effect.sizes.max():
            notes.append("The effect has either sign among them, and a finding in either direction counts.")
    return StudySize(
        study.times,
        as_items(study, items),
        dict(zip(studies[0].curve.names, as_contrast(study, contrast).vector.tolist(), strict=True)),
        float(size),
        alpha,
        tuple(
            Size(aim, count, effect.power(count, alpha), effect.standard_error(count))
            for aim, count in counts.items()
        ),
        tuple(notes),
    )


def _over_scenarios(effect: Effect) -> str:
    count = f"{len(effect.sizes):,} scenarios"
    if effect.probabilities is not None:
        return f"These are the mean of {count}, each column averaged by itself."
    weakest, widest = (effect.sizes**2 / effect.variances).argmin(), effect.variances.argmax()
    if weakest == widest:
        return f"These are the worst of {count}, in scenario {weakest + 1}."
    return (
        f"These are the worst of {count}: the power in scenario {weakest + 1}, and the standard error "
        f"in scenario {widest + 1}, where the effect is {effect.sizes[widest]:.4g}."
    )
