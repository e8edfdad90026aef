"""From a question to its result: fractions of persons, whole ones, and the proofs of both."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpgcm_cvx.check.whole import REFERENCE_GAP
from rpgcm_cvx.objective.cohorts import CohortMix, Question, Whole, whole_problem
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.proof.certificate import TOLERANCE, TOLERANCE_AT_KINKS
from rpgcm_cvx.proof.study_plan import StudyPlan, study_under
from rpgcm_cvx.proof.study_records import StudyProof
from rpgcm_cvx.solve.whole.boxes import bounded_again
from rpgcm_cvx.solve.whole.exchange import distinct
from rpgcm_cvx.solve.whole.mixing import best_mixture, simplest
from rpgcm_cvx.solve.whole.one_plan import best_plan, good_plan
from rpgcm_cvx.solve.whole.refusals import no_study, require_enough_visits
from rpgcm_cvx.solve.whole.rounding import Rounded, rounded, rounded_nearby
from rpgcm_cvx.solve.whole.savings import cost_at_precision, usual_study
from rpgcm_cvx.solve.whole.watch import Watch, margin_for
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: A further cohort must add this much to the merit to be worth its trouble.
_WORTH_A_COHORT = 1e-4
#: Where rounding loses more than the second number, studies of the first times as many persons are tried.
_MORE_PERSONS = ((1, 0.005), (1.5, 0.05), (2, 0.1), (3, 0.2), (5, 0.3))
#: The tolerance of a search that only looks for a usable study.
_ROUGHLY = 0.01
#: The bound for the shares that whole persons have need only be good to this share of what rounding lost.
_OF_ROUNDING = 0.05
#: The share of the tolerance that the studies get which efficiencies are measured against.
_FOR_REFERENCES = 0.2


class StudySearch:
    """The best study with fractions of persons, and what follows from it."""

    #: With schedules, a good study of one plan, if there is any.
    _single: CohortMix | None = None

    def __init__(
        self, whole: Whole, tolerance: float | None, watch: Watch, known: Array | None = None
    ) -> None:
        require_enough_visits(whole)
        self._references = tuple(_reference(whole, part, tolerance, watch) for part in whole.parts)
        whole = whole.measured_against([x._log_phi for x in self._references])
        self._whole, self._tolerance, self._watch = whole, tolerance, watch
        if whole.asked.choices.schedules and (single := good_plan(whole, watch, known).study):
            self._single, known = (
                single,
                single.plans[:1] if known is None else np.vstack([known, single.plans[:1]]),
            )
        # The references take their part of the tolerance.
        own = (tolerance or 0) * (1 - 2 * _FOR_REFERENCES if self._references else 1)
        found, proof = self._searched(whole, own, known)
        if found is None:
            raise no_study(whole, watch, self._affordable)
        found, merit = whole.fitted(found)
        # Fewer cohorts may take half of what the tolerance has left.
        left = max(margin_for(max(own, TOLERANCE)) - (proof.bound - merit), TOLERANCE / 2)
        self.mixture, self._merit = simplest(whole, found, merit, min(left / 2, _WORTH_A_COHORT))
        cohorts = whole.cohorts(self.mixture)
        self.approximate = self._compared(
            study_under(whole, cohorts, proof, tolerance, None, self._references)
        )

    def _searched(
        self, whole: Whole, tolerance: float, known: Array | None
    ) -> tuple[CohortMix | None, StudyProof]:
        tolerance = max(tolerance, TOLERANCE if whole.objective.terms.count == 1 else TOLERANCE_AT_KINKS / 2)
        if whole.asked.choices.schedules:
            return best_mixture(whole, tolerance, self._watch, known)
        return best_plan(whole, tolerance, self._watch, known)

    def design(self) -> CohortMix:
        """The mixture without the cohorts that are not worth their trouble."""
        return simplest(self._whole, self.mixture, self._merit, _WORTH_A_COHORT)[0]

    def whole_persons(self) -> tuple[Cohort, ...]:
        """Few cohorts of whole persons."""
        found = self._rounded(self._whole, self.mixture, self._merit)
        if found is None:
            raise no_study(self._whole, self._watch, self._affordable)
        return found.cohorts

    def _rounded(self, whole: Whole, mixture: CohortMix, merit: float) -> Rounded | None:
        watch = self._watch
        if not whole.asked.choices.schedules:
            tried = [rounded_nearby(whole, mixture, merit, watch)]
        else:
            tried = [rounded(whole, simplest(whole, mixture, merit, _WORTH_A_COHORT)[0])]
            single, alone = whole.fitted(self._single) if self._single else (mixture, -math.inf)
            if alone > (tried[0].merit - _WORTH_A_COHORT if tried[0] else -math.inf):
                tried.append(rounded_nearby(whole, single, alone, watch))
        for factor, poor in _MORE_PERSONS:
            if any(x and (x.merit > merit - poor or watch.is_over()) for x in tried):
                break
            units = math.ceil(factor * mixture.persons.sum() / whole.limits.unit)
            bounds = np.append(-units * whole.limits.unit, whole.limits.bounds[1:])
            crowded = replace(whole, limits=whole.limits._replace(bounds=bounds))
            # A further plan is not worth the money that one person leaves.
            if whole.asked.choices.schedules and factor > 1:
                other = best_mixture(crowded, _ROUGHLY, watch, distinct(mixture.plans))[0]
                tried.append(
                    other and rounded(whole, simplest(crowded, *crowded.fitted(other), _WORTH_A_COHORT)[0])
                )
            if (other := good_plan(crowded, watch, mixture.plans).study) is not None:
                tried.append(rounded_nearby(whole, other, merit, watch))
        return max(
            (x for x in tried if x),
            key=lambda x: x.merit - _WORTH_A_COHORT * _plans_in(x.cohorts),
            default=None,
        )

    def _affordable(self, whole: Whole) -> bool:
        """Whether a study of whole persons is quickly found for another question."""
        found = self._searched(whole, _ROUGHLY, None)[0]
        return found is not None and self._rounded(whole, *whole.fitted(found)) is not None

    def result(self, cohorts: Sequence[Cohort]) -> StudyPlan:
        """For any allowed cohorts. If they miss given shares, a second proof is for those that they have."""
        result = study_under(self._whole, cohorts, None, self._tolerance, self.approximate, self._references)
        persons, first = np.array(result.by_group, float), self.approximate._proof
        if self._whole.asked.choices.shares or np.allclose(
            persons / persons.sum(), self._whole.kinds[0], 0, 1e-14
        ):
            return self._compared(result)
        assert first is not None
        loose = max(
            min(_OF_ROUNDING * (1 - result.certificate.efficiency_bound), _WORTH_A_COHORT),
            self._tolerance or 0,
        )
        proof = bounded_again(own := self._whole.with_shares(persons), first)
        if proof.bound > first.bound + loose and not self._watch.must_stop():
            proof = min(
                proof, self._searched(own, loose, distinct(self.mixture.plans))[1], key=lambda x: x.bound
            )
        return self._compared(
            study_under(self._whole, cohorts, proof, self._tolerance, self.approximate, self._references)
        )

    def _compared(self, result: StudyPlan) -> StudyPlan:
        whole, log_phi = self._whole, result._log_phi
        rivals = usual_study(whole), self._single and whole.cohorts(self._single)
        usual, single = (cost_at_precision(whole, x, log_phi) if x else None for x in rivals)
        return replace(result, usual_cost=usual, single_plan_cost=single)


def _reference(whole: Whole, part: Question, tolerance: float | None, watch: Watch) -> StudyPlan:
    allowed = min(_FOR_REFERENCES * (tolerance or 0), REFERENCE_GAP / 2)
    found = StudySearch(whole_problem(part, whole.budget), allowed, watch).approximate
    if found.certificate.efficiency_bound < 1 - REFERENCE_GAP / 1.5:
        problem = "the best study of each scenario or aim must be known first, and one is not proven yet. "
        raise InputError("time_limit", problem + (watch.note(0) or "Use fewer times."))
    return replace(found, usual_cost=None, single_plan_cost=None)


def _plans_in(cohorts: Sequence[Cohort]) -> int:
    return len({cohort.items.tobytes() for cohort in cohorts})
