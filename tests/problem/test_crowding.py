"""The note on visits that are crowded together."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.problem.crowding import crowding_note
from tests.studies import paper

DAILY = rp.read_study(Path(__file__).with_name("daily_grid.toml"))
ENDS = [0, 1, 2, 178, 179, 180]


def note(study, used, **limits):
    return crowding_note(study, rp.Constraints(**limits), np.isin(study.times, used).astype(int))


def test_it_says_why_and_names_both_remedies():
    text = note(DAILY.study, ENDS)
    assert all(words in text for words in ("times 0 and 1", "fresh draw", "half_life", "min_gap"))
    assert "fresh draw" not in note(replace(DAILY.study, rho=1), ENDS)
    assert note(DAILY.study, [0, 1]) and note(rp.Maximin([DAILY.study] * 2), ENDS)


@pytest.mark.parametrize(
    ("study", "used", "limits"),
    [
        (DAILY.study, ENDS, {"min_gap": 1}),
        (replace(DAILY.study, variation=rp.Variation(half_life=7)), ENDS, {}),
        (DAILY.study, [0, 20, 180], {}),
        (DAILY.study, [180], {}),
        (DAILY.study, range(181), {}),
        (paper(), [0, 1, 2, 6], {}),
        (paper([0, 1, 2, 30, 365]), [0, 1, 2, 365], {}),
    ],
)
def test_other_plans_get_no_note(study, used, limits):
    assert note(study, used, **limits) is None
