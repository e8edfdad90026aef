"""What a result gains over the plan that one would run without it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.objective.plans import build_space, limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.region import ROUND_OFF, build_region
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import Bayesian, Maximin
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.judge import relative_efficiency
from rpgcm_cvx.solve.judging.evaluation import given_items
from rpgcm_cvx.solve.judging.even_plan import even_plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InfeasibleError
from rpgcm_cvx.views.wording import items_text, percent, plan_text, words_of

EQUAL, EVEN, GIVEN = "equal split", "even plan", "given plan"
#: Closer than this, the proofs' own tolerance could hide the difference.
_AS_GOOD = 1e-6
#: With so many items at each time, an equal split stands for its rounding.
_NEARLY_WHOLE = 10


class Yardstick(NamedTuple):
    """What a result is compared with."""

    name: str
    items: Array  #: at each time; fractions only in an equal split

    @property
    def weights(self) -> Array:
        """The share of the items at each time."""
        return self.items / self.items.sum()


def yardstick(result: Design | Plan, against: ArrayLike | None = None) -> Yardstick | None:
    """The user's own plan; or an equal split, if it can be run; or evenly spaced visits within the limits."""
    study, constraints = result.study, result.constraints
    if against is not None:
        return Yardstick(GIVEN, given_items(study, against, "against"))
    if len(study.times) == 1:
        return None
    region, each = build_region(constraints, study.times, study.items), study.items / len(study.times)
    equal = np.full(len(study.times), each)
    fractions_do = isinstance(result, Design) or (
        each >= _NEARLY_WHOLE and not limits_whole_numbers(constraints)
    )
    if fractions_do and region.holds(equal / study.items):
        return Yardstick(EQUAL, equal)
    try:
        space = build_space(constraints, region)
    except InfeasibleError:
        return None
    if not space.usable.any() or (blocks := even_plan(space)) is None:
        return None
    return Yardstick(EQUAL if blocks.all() and np.ptp(blocks) <= 1 else EVEN, blocks * space.block_size)


def comparison(
    result: Design | Plan, problem: Problem, other: Yardstick | None, persons: int, for_test: str | None
) -> list[str]:
    """Sentences on the persons that the ``other`` plan needs to match ``persons`` under the result.

    The criterion need not be the test's. So with a sentence ``for_test``, only that one counts persons.
    """
    if other is None:
        return []
    with np.errstate(over="ignore"):
        ratio = relative_efficiency(problem, result._shares, other.weights)
    aim = "the same precision"
    if isinstance(result.study, Maximin):
        aim = "the same worst-case efficiency"
    elif isinstance(result.study, Bayesian):
        aim += ", on average over the scenarios"
    if abs(ratio - 1) <= _AS_GOOD:
        outcome = "would be just as good"
    elif ratio == 0:
        outcome = "would estimate what the criterion asks for, which this does not"
    elif not np.isfinite(problem.objective.goal(other.weights)):
        outcome = "could not estimate what the criterion asks for"
    elif not ratio < 1e6:
        outcome = f"would need over a million times as many persons for {aim}"
    else:
        outcome = f"would need {percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'} persons for {aim}"
        matching = math.ceil(ratio * persons - 1e-9)
        # Rounding up to whole persons would overstate a gain of less than one.
        if abs(ratio - 1) * persons >= 1 and not for_test:
            outcome += f": {matching:,} instead of {persons:,}, rounded up"
    sentences = [f"{_described(result, other)} {outcome}.", *filter(None, [for_test])]
    if broken := _broken(result, problem, other):
        sentences.append(f"But it breaks {checks.listed(broken, 3)}.")
    if isinstance(result, Plan) and (other.items % 1).any():
        sentences.append(
            f"That split is not possible in whole {words_of(result.study).plural}, but nearly so."
        )
    return sentences


def broken_whole_limits(limits: Constraints, times: Array, items: Array) -> list[str]:
    """The names of the limits on whole numbers that these items at each time break."""
    used = items > 0
    whole = {
        "block_size": (limits.block_size or 1) > 1 and (items % (limits.block_size or 1)).any(),
        "min_items_if_used": items[used].min() < (limits.min_items_if_used or 0),
        "max_times": used.sum() > (limits.max_times or math.inf),
        "min_gap": np.diff(times[used]).min(initial=math.inf) < (limits.min_gap or 0) * (1 - ROUND_OFF),
    }
    return [name for name, breaks in whole.items() if breaks]


def _described(result: Design | Plan, other: Yardstick) -> str:
    words, (least, most) = words_of(result.study), (other.items.min(), other.items.max())
    easiness = " of the mean easiness" if isinstance(result, Assignment) else ""
    if other.name == EQUAL:
        each = items_text(most, words) if least == most else f"{least:,} or {items_text(most, words)}"
        return f"An equal split ({each}{easiness} at each time)"
    name = "The given plan" if other.name == GIVEN else "The most even plan within the limits"
    return f"{name} ({plan_text(result.study.times, other.items, words)}{easiness and ',' + easiness})"


def _broken(result: Design | Plan, problem: Problem, other: Yardstick) -> list[str]:
    region = problem.region
    names = [region.name(int(index)) for index in np.flatnonzero(region.misses(other.weights) > ROUND_OFF)]
    missed = (x for x in parts_of(problem, other.weights) if x.efficiency < (x.at_least or 0) - _AS_GOOD)
    names += [f"the floor for {part.criterion.label}" for part in missed]
    if isinstance(result, Design):
        return names
    return broken_whole_limits(result.constraints, region.times, other.items) + names
