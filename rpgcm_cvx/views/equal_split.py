"""What a result gains over the same number of items at every time."""

import math

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.objective.region import ROUND_OFF, build_region
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import Bayesian, Maximin
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.certificate import problem_of
from rpgcm_cvx.proof.references import parts_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.solve.approximate.judge import relative_efficiency
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.wording import items_text, percent, words_of

#: Closer than this, the proofs' own tolerance could hide the difference.
_AS_GOOD = 1e-6


def equal_weights(times: Array) -> Array:
    """The same share for every time."""
    return np.full(len(times), 1 / len(times))


def against_equal_split(
    result: Design | Plan, problem: Problem, persons: int, for_test: str | None
) -> list[str]:
    """Sentences on the persons that an equal split needs to match ``persons`` under the result.

    The criterion need not be the test's. So with a sentence ``for_test``, only that one counts persons.
    """
    times = result.study.times
    if len(times) == 1:
        return []
    each = result.study.items / len(times)
    with np.errstate(over="ignore"):
        ratio = relative_efficiency(problem, result._shares, equal_weights(times))
    aim = "the same precision"
    if isinstance(result.study, Maximin):
        aim = "the same worst-case efficiency"
    elif isinstance(result.study, Bayesian):
        aim += ", on average over the scenarios"
    if abs(ratio - 1) <= _AS_GOOD:
        outcome = "would be just as good"
    elif ratio == 0:
        outcome = "would estimate what the criterion asks for, which this does not"
    elif not ratio < 1e6:
        outcome = f"would need over a million times as many persons for {aim}"
    else:
        outcome = f"would need {percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'} persons for {aim}"
        matching = math.ceil(ratio * persons - 1e-9)
        # Rounding up to whole persons would overstate a gain of less than one.
        if abs(ratio - 1) * persons >= 1 and not for_test:
            outcome += f": {matching:,} instead of {persons:,}, rounded up"
    split = items_text(each, words_of(result.study))
    if isinstance(result, Assignment):
        split += " of the mean easiness"
    sentences = [f"An equal split ({split} at each time) {outcome}.", *filter(None, [for_test])]
    obstacles = []
    if broken := broken_by_equal_split(result):
        obstacles.append(f"breaks {checks.listed(broken, 3)}")
    if isinstance(result, Plan) and each % 1:
        obstacles.append(f"is not possible in whole {words_of(result.study).plural}")
    if obstacles:
        sentences.append(f"That split serves only as a yardstick: it {', and '.join(obstacles)}.")
    return sentences


def broken_by_equal_split(result: Design | Plan) -> list[str]:
    """The names of the result's constraints that an equal split breaks."""
    limits, region = (
        result.constraints,
        build_region(result.constraints, result.study.times, result.study.items),
    )
    each = region.items / len(region.times)
    missed = np.flatnonzero(region.misses(equal_weights(region.times)) > ROUND_OFF)
    names = [region.name(int(index)) for index in missed]
    if limits.efficiency:
        problem = problem_of(result.approximate if isinstance(result, Plan) else result)
        parts = parts_of(problem, equal_weights(region.times))
        names += [
            f"the floor for {x.criterion.label}" for x in parts if x.efficiency < (x.at_least or 0) - _AS_GOOD
        ]
    if isinstance(result, Design):
        return names
    return broken_whole_limits(limits, region.times, np.full(len(region.times), each)) + names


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
