import runpy
from pathlib import Path

import pytest

import rpgcm_cvx as rp


@pytest.mark.slow
def test_pooled_data_give_about_the_size_that_the_truth_needs():
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "blinded_size.py")
    truth, diary = names["truth"], names["diary"]
    assert names["first"] < names["final"] <= 3 * names["first"]
    many = rp.simulate(truth, diary, persons=20_000, seed=1)[list(names["blinded"])]
    seen = names["reestimated"](names["planned"], many)
    assert seen.curve.beta == pytest.approx(truth.curve.beta, abs=0.02)
    needed, found = (rp.persons_needed(study, diary, "effect") for study in (truth, seen))
    assert needed <= found <= 1.1 * needed
