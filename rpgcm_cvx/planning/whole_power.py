"""A whole study's power at other sizes and under other values, and its text for a protocol."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.planning.allocation import with_shares
from rpgcm_cvx.planning.cohorts import by_plan, cohort_effect, cohort_power, is_simulated
from rpgcm_cvx.planning.phrases import Phrases, counted, group_names, joined, power_text
from rpgcm_cvx.planning.protocol import analysis_sentence, assumption_sentences
from rpgcm_cvx.planning.sample_size import SampleSize, size_given
from rpgcm_cvx.planning.score_power import RUNS
from rpgcm_cvx.planning.wald import WaldTest, wald_test
from rpgcm_cvx.problem.assumed import over_values
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.proof.study_plan import StudyPlan, amount, persons_text
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.spec.errors import IdentifiabilityError, InputError


def stated_test(result: StudyPlan) -> WaldTest | None:
    """The test whose power it states."""
    return wald_test(result.study, **result.test) if result.test and result.power is not None else None


def recruited_study(result: StudyPlan) -> AnyStudy:
    """The study with the shares that all its persons have."""
    return with_shares(result.study, np.sum([x for _, x in by_plan(result.study, everyone_of(result))], 0))


def everyone_of(result: StudyPlan, persons: int | None = None) -> list[Cohort]:
    """The earlier cohorts and the new ones; or so many new ``persons``, or the clusters that they fill."""
    if persons is None or persons == result.persons:
        return [*result.cohorts, *result.earlier]
    unit, shares = result._whole.limits.unit, np.array([x.persons / result.persons for x in result.cohorts])
    counts = unit * largest_remainders(shares * (persons // unit), persons // unit)
    if not counts.any():
        raise InputError("persons", f"{persons} do not fill one cluster of {unit}. Give more.")
    return [
        *(replace(x, persons=n) for x, n in zip(result.cohorts, counts.tolist(), strict=True) if n),
        *result.earlier,
    ]


def power_of(study: AnyStudy, result: StudyPlan, test: WaldTest, persons: int | None) -> float:
    """That of a whole study's cohorts under any assumed values."""
    if not np.array_equal(study.times, result.study.times) or len(group_names(central_study(study))) != len(
        result.by_group
    ):
        raise InputError(
            "items", "the whole study was made for other times or groups. Give one for this study."
        )
    return cohort_power(study, everyone_of(result, persons), test)


def as_size(result: StudyPlan, test: WaldTest) -> SampleSize | None:
    """The same as a size for a plan, if all follow one and nobody was seen before. It is not simulated."""
    if (
        result.earlier
        or len(by_plan(result.study, result.cohorts)) > 1
        or not isinstance(result.persons, int)
    ):
        return None
    with suppress(InputError):
        return size_given(
            recruited_study(result), result.cohorts[0].items, test, result.persons, provisional=True
        )
    return None


def powers_under(result: StudyPlan, test: WaldTest, studies: Sequence[Study]) -> Array:
    """By the formula; NaN where the contrast is inestimable."""
    everyone, powers = everyone_of(result), np.full(len(studies), np.nan)
    for index, study in enumerate(studies):
        with suppress(IdentifiabilityError):
            powers[index] = cohort_effect(study, everyone, test).power(sum(x.persons for x in everyone))
    return powers


def varied_powers(
    result: StudyPlan, test: WaldTest, vary: Mapping[str, ArrayLike]
) -> tuple[Table, dict[str, object]]:
    """The power of the same cohorts as assumed values ``vary``, as a table and as data."""
    values, studies = over_values("vary", central_study(result.study), vary)
    powers, tried = powers_under(result, test, studies), np.meshgrid(*values.values(), indexing="ij")
    cells = zip(*(x.ravel() for x in tried), powers, strict=True)
    rows = [
        [*(f"{x:.6g}" for x in row), "n/a" if np.isnan(power) else f"{power:.3f}"] for *row, power in cells
    ]
    remark = (
        "All other values stay the same, and so do the cohorts. These powers are the large-sample formula's."
    )
    data: dict[str, object] = {
        "values": values,
        "persons": [result.persons],
        "power": powers.reshape(*tried[0].shape, 1),
    }
    return Table("Power if the assumed values are wrong", [*values, "power"], rows, [remark]), data


def protocol_of(result: StudyPlan) -> list[str]:
    """Who is seen when, the power, and all that a reader needs in order to compute it again."""
    centre, test, everyone = central_study(result.study), stated_test(result), everyone_of(result)
    sentences = [_who(result, result.cohorts, "We recruit")]
    if result.earlier:
        sentences.append(_who(result, result.earlier, "The analysis also uses the earlier"))
    if test is not None and result.power is not None:
        effect, persons = cohort_effect(result.study, everyone, test), sum(x.persons for x in everyone)
        claim = Phrases(centre, test, effect.assumed(persons)).claim(f"a power of {power_text(result.power)}")
        how = "in the worst of" if effect.probabilities is None else "on average over"
        mean = f", {how} {len(effect.sizes):,} scenarios" if len(effect.sizes) > 1 else ""
        sentences.append(f"With these persons, {claim}{mean}.")
    # The cohorts say who is in which group, so the study's own shares are left out.
    assumed = assumption_sentences(result.study, np.max([x.items for x in everyone], 0))
    sentences += assumed[1:] if len(result.by_group) > 1 else assumed
    if test is not None:
        source = (
            f"{RUNS:,} simulated trials"
            if is_simulated(result.study, everyone, test)
            else "the large-sample formula"
        )
        sentences += [analysis_sentence(centre, test.analysis, False), f"The power was found by {source}."]
        if test.inflation != 1:
            sentences.append(
                f"For interim looks, the information needed was multiplied by {test.inflation:.7g}."
            )
    return sentences


def _who(result: StudyPlan, cohorts: Sequence[Cohort], start: str) -> str:
    centre, parts = central_study(result.study), []
    words, names = centre.words, group_names(centre)
    for items, persons in by_plan(centre, cohorts):
        groups = [f"{amount(x)} in {name}" for name, x in zip(names, persons, strict=True) if x]
        each = f" ({joined(groups)})" if len(names) > 1 else ""
        times = joined(f"{time:.10g}" for time in centre.times[items > 0])
        counts, one = items[items > 0], np.count_nonzero(items) == 1
        given = (
            counted(int(counts[0]), words.singular, words.plural)
            if not np.ptp(counts)
            else f"{joined(map(str, counts))} {words.plural}"
        )
        at = "" if one or np.ptp(counts) else "each of "
        at += f"{words.period or 'time'}{'' if one else 's'} {times}"
        parts.append(f"{persons_text(persons.sum())}{each} with {given} at {at}")
    return f"{start} {'; '.join(parts)}."
