import csv

from rpgcm_cvx.views.spreadsheet import plan_csv
from tests.views import cases


def read(result):
    return {
        name: list(map(float, cells))
        for name, *cells in zip(*csv.reader(plan_csv(result).splitlines()), strict=True)
    }


def test_a_plan_reads_back_exactly():
    plan = cases.seven_visits()
    assert plan_csv(plan).startswith("time,items,approximate_weight\n0,55,0.46494")
    assert read(plan)["items"] == plan.items.tolist()
    assert read(plan)["approximate_weight"] == plan.approximate.weights.tolist()


def test_every_time_gets_a_row():
    design = cases.many_times()
    assert read(design) == {
        "time": design.study.times.tolist(),
        "weight": design.weights.tolist(),
    }


def test_no_name_reaches_a_cell():
    assert list(read(cases.awkward())) == ["time", "items", "approximate_weight"]
