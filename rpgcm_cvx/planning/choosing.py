"""The test that a study is for, where its author has named it only in part."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx.model.counted import Level
from rpgcm_cvx.planning.contrasts import against_the_reference
from rpgcm_cvx.planning.effect import effect_at
from rpgcm_cvx.planning.wald import WaldTest, implied_test, wald_test
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.errors import InputError


def the_test(study: AnyStudy, criterion: Criterion | None, keywords: Mapping[str, Any]) -> WaldTest | None:
    """The test with these keywords of ``sample_size``; ``None`` if nothing says what is tested.

    Without a ``contrast``, a trial tests the comparison with the reference that needs the most persons, so
    that every arm has the power. Neither the criterion nor its plan has a say in that. A study without arms
    tests the contrast of a criterion that has just one.
    """
    if "contrast" in keywords:
        return wald_test(study, **keywords)
    if pairs := against_the_reference(study):
        tests = [wald_test(study, pair, **keywords) for pair in pairs]
        return replace(max(tests, key=lambda test: _persons(study, test)), unnamed=len(tests) > 1)
    # Every criterion is about a level curve's one parameter, and a count of 1 is nobody's null.
    if criterion is None or isinstance(central_study(study).curve, Level):
        return None
    implied = implied_test(study, criterion)
    return implied and wald_test(study, implied.named[0] or implied.matrix, **keywords)


def _persons(study: AnyStudy, test: WaldTest) -> float:
    """With the items spread evenly. An arm that no size can tell from the reference sets none."""
    centre = central_study(study)
    evenly = np.full(len(centre.times), centre.items / len(centre.times))
    with suppress(InputError):
        return effect_at(study, evenly, test).unrounded_persons(test.power) or 0
    return 0
