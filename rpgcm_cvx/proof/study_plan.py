"""The result that users hold of a whole study."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpgcm_cvx.objective.cohorts import Whole, rows_for
from rpgcm_cvx.objective.recruiting import group_names
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.costs import Cohort, Costs
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study
from rpgcm_cvx.proof.certificate import TOLERANCE, TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.results import Certificate, standing
from rpgcm_cvx.proof.study_records import StudyProof
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table, percent_at_least

#: With more times than this, a table lists each cohort's visits in place of a column for each time.
_MOST_COLUMNS = 12
#: The share of the money over which a cohort's yield is measured.
_NUDGE = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyPlan(Displayed):
    """A whole study: how many persons of each group follow which plan.

    Attributes
    ----------
    study, criterion, constraints, costs, budget, earlier
        What was asked. Without a ``budget`` it is the cheapest study for the test's power.
    cohorts
        The new persons, each ``Cohort`` with its ``items``, ``persons`` and ``group``.
    persons, by_group
        Their number in all, and in each group.
    cost, cost_split
        What they cost, and the parts for persons, visits and items.
    power, test
        With the earlier persons, or ``None`` if nothing is tested; and the keywords of ``sample_size``.
    value
        As for a ``Design``, but of the whole study's information: for one contrast, its estimate's variance.
        Efficiencies, as of ``Maximin``, are against the best whole studies for the same budget.
    certificate
        ``efficiency_bound`` compares with the best study that has fractions of persons: in precision for a
        budget, and otherwise in cost. With given shares it holds for those, and for the shares that the
        cohorts really have. ``sensitivity`` is what each cohort yields for its money, against a mean of 1.
    approximate
        The best study with fractions of persons. Its ``certificate.optimal`` says that the search finished.
    usual_cost, single_plan_cost
        What the same precision costs with equal groups and even visits, and with the best single plan found.
        ``None`` where that study cannot be run or cannot estimate what is asked, or only one plan is allowed.
    notes
        What else to know.
    """

    cohorts: tuple[Cohort, ...]
    cost: float
    value: float
    certificate: Certificate
    power: float | None = None
    test: Mapping[str, Any] = field(default_factory=dict)
    usual_cost: float | None = None
    single_plan_cost: float | None = None
    notes: tuple[str, ...] = ()
    _whole: Whole
    #: For the shares that were asked; or for these cohorts' own, if the approximate study has the former.
    _proof: StudyProof | None
    _approximate: StudyPlan | None = None
    #: The best studies that efficiencies are measured against: one for each maximin scenario, or each aim.
    _references: tuple[StudyPlan, ...] = ()

    @property
    def approximate(self) -> StudyPlan:
        """The same with fractions of persons."""
        return self._approximate or self

    @property
    def study(self) -> AnyStudy:
        """The assumed values."""
        return self._whole.asked.study

    @property
    def criterion(self) -> Criterion:
        """What is to be precise."""
        return self._whole.asked.criterion

    @property
    def constraints(self) -> Constraints:
        """What each cohort's plan keeps to."""
        return self._whole.asked.constraints

    @property
    def costs(self) -> Costs:
        """Of a person, a visit and an item."""
        return self._whole.asked.costs

    @property
    def budget(self) -> float | None:
        """The money that its rivals have."""
        return self._whole.budget

    @property
    def earlier(self) -> tuple[Cohort, ...]:
        """The persons who were already seen."""
        return self._whole.asked.earlier

    @property
    def persons(self) -> float:
        """How many are to be recruited."""
        return sum(cohort.persons for cohort in self.cohorts)

    @property
    def by_group(self) -> tuple[float, ...]:
        """The same for each group."""
        groups = range(len(self._whole.person_cost))
        return tuple(sum(x.persons for x in self.cohorts if x.group == group) for group in groups)

    @property
    def cost_split(self) -> tuple[float, float, float]:
        """What the persons, the visits and the items cost."""
        return self._whole.cost_split(self.cohorts)

    @property
    def _log_phi(self) -> float:
        return float(self._whole.log_phi(self._whole.cohort_rows(self.cohorts)[None])[0])

    def _standings(self) -> list[str]:
        """What is proven, in the words of ``verify``."""
        what = "the cheapest study" if self.budget is None else "the most precise study for the money"
        fractions = f"With fractions of persons, {what} {standing(self.approximate.certificate)}."
        if self._approximate is None:
            return [fractions]
        share = percent_at_least(self.certificate.efficiency_bound)
        if self.budget is None:
            return [f"No study with this power costs less than {share} of this one.", fractions]
        return [
            f"These persons are at least {share} as efficient as any study for {amount(self.budget)}.",
            fractions,
        ]

    def _money_sentences(self) -> list[str]:
        """The cost by its parts, and what it saves."""
        parts = zip(
            self.cost_split, ("persons", "visits", central_study(self.study).words.plural), strict=True
        )
        within = "" if self.budget in (None, self.cost) else f" of a budget of {amount(self.budget)}"
        split = ", ".join(f"{amount(cost)} for {what}" for cost, what in parts if cost)
        found = [f"Cost {amount(self.cost)}{within}: {split}."]
        groups = "equal groups and " if len(self.by_group) > 1 else ""
        single = self.single_plan_cost if len({x.items.tobytes() for x in self.cohorts}) > 1 else None
        rivals = {
            f"With {groups}even visits": self.usual_cost,
            "With one plan for all": single,
        }
        for rival, cost in rivals.items():
            if cost is not None and cost > self.cost * 1.0005:
                saved = f"this study saves {100 * (1 - self.cost / cost):.1f} %"
                found.append(
                    f"{rival}, the same precision would cost {amount(float(f'{cost:.4g}'))}: {saved}."
                )
        return found

    def _table(self) -> Table:
        times, words, names = self.study.times, central_study(self.study).words, group_names(self.study)
        wide = len(times) <= _MOST_COLUMNS
        header = [*(["group"] if len(names) > 1 else []), "persons"]
        header += [f"t={time:.6g}" for time in times] if wide else [f"time: {words.plural}"]
        rows = [
            [
                *([names[int(cohort.group)]] if len(names) > 1 else []),
                amount(cohort.persons) + seen,
                *([str(x or "-") for x in cohort.items] if wide else [_visits_in_words(times, cohort.items)]),
            ]
            for cohorts, seen in ((self.cohorts, ""), (self.earlier, " (earlier)"))
            for cohort in cohorts
        ]
        aim = "Cheapest study" if self.budget is None else f"Whole study, {self.criterion.label}-criterion"
        power = "" if self.power is None else f" Power {self.power:.3f}."
        remarks = [*self._money_sentences(), f"Value {self.value:.10g}.{power}", *self._standings()]
        if (error := self.approximate.certificate.dual_error) is not None:
            remarks.append(
                f"The duals of the cvxpy program agree with the equivalence theorem to {error:.1g}."
            )
        if isinstance(self.study, Scenarios):
            remarks.append(
                f"The proof covers the {len(self.study.studies):,} scenarios, and no other values."
            )
        title = f"{aim}: {persons_text(self.persons)}, and their {words.plural} at each time"
        return Table(title, header, rows, [*remarks, *self.notes])


def amount(number: float | None) -> str:
    """Persons or money, with at most two decimals unless it is small."""
    assert number is not None
    return f"{number:.3g}" if number < 1 else f"{number:,.2f}".removesuffix(".00")


def persons_text(number: float) -> str:
    """Such as "1 person" and "2.50 persons"."""
    return f"{amount(number)} {'person' if number == 1 else 'persons'}"


def _visits_in_words(times: Array, items: Array) -> str:
    """Such as "0: 3, 12: 4"."""
    return checks.listed(
        (f"{time:.6g}: {count}" for time, count in zip(times, items, strict=True) if count), 20
    )


def study_under(
    whole: Whole,
    cohorts: Sequence[Cohort],
    proof: StudyProof | None,
    tolerance: float | None,
    approximate: StudyPlan | None = None,
    references: tuple[StudyPlan, ...] = (),
) -> StudyPlan:
    """The result for allowed cohorts, under bounds that have just been computed from their witnesses."""
    rows, cost = whole.cohort_rows(cohorts)[None], math.fsum(whole.cost_split(cohorts))
    log_phi = float(whole.log_phi(rows)[0])
    proofs = [x for x in (proof, approximate._proof if approximate else None) if x is not None]
    gap = max(x.bound for x in proofs) - (log_phi if whole.budget is not None else -math.log(cost))
    efficiency = math.exp(-max(gap, 0)) if gap < math.inf and log_phi > -math.inf else 0.0
    efficiency *= min((x.certificate.efficiency_bound for x in references), default=1.0)
    rough = references or whole.objective.terms.count > 1 or whole.spectrum(rows)[2].any()
    tolerance = max(TOLERANCE_AT_KINKS if rough else TOLERANCE, tolerance or 0)
    yields = _yields(whole, cohorts) if log_phi > -math.inf else np.zeros(len(cohorts))
    return StudyPlan(
        cohorts=tuple(cohorts),
        cost=cost,
        value=whole.objective.value(log_phi)[0],
        certificate=Certificate(
            efficiency >= 1 - tolerance, efficiency, tolerance, yields, np.ones(len(yields))
        ),
        _whole=whole,
        _proof=proof,
        _approximate=approximate,
        _references=references,
    )


def _yields(whole: Whole, cohorts: Sequence[Cohort]) -> Array:
    """What a little more money for each cohort adds, against the same money spread over all."""
    costs = np.array([sum(whole.cost_split([cohort])) for cohort in cohorts])
    factors = np.vstack([1 + np.diag(_NUDGE * costs.sum() / costs), np.ones(len(costs))])
    values = whole.log_phi(rows_for(whole.root_alone(whole.rows_of(cohorts)), factors))
    gains = values[:-1] - values[-1]
    return np.asarray(gains / max(gains @ costs / costs.sum(), 1e-300))
