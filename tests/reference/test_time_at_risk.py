"""Event trials against adaptive quadrature, and against rpact 4.4.0 for a design's inflation factor."""

import json
from pathlib import Path

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.planning.effect import effect_of
from rpgcm_cvx.planning.wald import wald_test

QUADRATURE, RPACT = (
    json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))
    for name in ("follow_up.json", "rpact.json")
)


def dates_of(size, case):
    fractions = list(map(float, case.get("dates", {})))
    return size.calendar(fractions=fractions).dates.tolist() if fractions else []


@pytest.mark.parametrize("name", QUADRATURE)
def test_persons_and_dates_equal_those_by_quadrature(name):
    case = QUADRATURE[name]
    asked = from_tables(case["study"])
    test = wald_test(asked.study, **asked.test)
    persons = effect_of(asked.study, None, test).unrounded_persons(test.power)
    assert persons == pytest.approx(case["persons"], abs=1e-3)
    size = rp.sample_size(asked.study, None, **asked.test)
    assert dates_of(size, case) == pytest.approx(list(case.get("dates", {}).values()), abs=1e-4)


@pytest.mark.parametrize("name", RPACT)
def test_persons_and_dates_equal_rpacts(name):
    case = RPACT[name]
    asked = from_tables(case["study"])
    size = rp.sample_size(asked.study, None, **asked.test, inflation=case["inflation"])
    # rpact lets persons enter at even steps, and not evenly.
    assert size.by_group == pytest.approx(case["by_group"], abs=1)
    assert dates_of(size, case) == pytest.approx(list(case.get("dates", {}).values()), rel=0.006)
