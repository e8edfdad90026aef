"""Several aims, and weights that the user gave."""

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.views.findings import findings
from rpgcm_cvx.views.report.methods import methods_paragraph
from rpgcm_cvx.views.report.page import report_html
from rpgcm_cvx.views.text import evaluation_text, result_text
from tests.studies import paper, problem_with_aims
from tests.sweeps import seeds
from tests.views.cases import words

SPEED = rp.Ds("speed")


def test_each_part_shows_its_own_efficiency():
    design = rp.optimal_design(paper(), rp.Compound([("D", 0.3), (SPEED, 0.7)]), solver="newton")
    first, second = (f"{100 * rp.efficiency(paper(), design.weights, x):.2f} %" for x in ("D", SPEED))
    assert findings(design).aims.rows == [
        ["D-criterion (all parameters together)", "weight 0.3", first],
        ["Ds-criterion (for speed)", "weight 0.7", second],
    ]
    text = methods_paragraph(design, [])
    assert "(for speed) with weight 0.7" in text and f"are {first} (D) and {second} (Ds)." in text


def test_a_plan_shows_its_own_efficiencies_and_not_those_of_its_weights():
    study = paper(items=8)
    plan = rp.exact_design(study, rp.Worst(["A", SPEED]), solver="newton")
    expected = [f"{100 * rp.efficiency(study, plan.weights, x):.2f} %" for x in ("A", SPEED)]
    assert [row[2] for row in findings(plan).aims.rows] == expected


def test_a_floor_shows_its_cost_and_its_price():
    def best(level):
        design = rp.optimal_design(paper(), "D", rp.Constraints(efficiency=[(SPEED, level)]), solver="newton")
        return design, rp.efficiency(paper(), design.weights)

    design, kept = best(0.999)
    page = words(report_html(design))
    assert all(" ".join(line.split()) in page for line in result_text(design).splitlines())
    assert "floor of 99.9 % 99.90 %" in page and "breaks the floor for Ds" in page
    assert f"costs the best approximate design {100 * (1 - kept):.2g} % of its efficiency" in page
    ((_, _, gain),) = findings(design).binding.rows
    per_point = np.log(best(0.999 - 1e-5)[1] / kept) / 1e-3
    assert float(gain.split()[0]) / 100 == pytest.approx(per_point, rel=0.05)
    assert "costs the approximate design nothing" in result_text(best(0.1)[0])


@pytest.mark.parametrize(("criterion", "floors"), [("MV", None), ("D", [(SPEED, 0.97)])])
def test_a_scenarios_efficiency_is_that_of_the_main_criterion(criterion, floors):
    studies = [paper(beta=(3, 2, speed)) for speed in (0.4, 2)]
    design = rp.optimal_design(
        rp.Maximin(studies), criterion, rp.Constraints(efficiency=floors), solver="newton"
    )
    rows = findings(design).scenarios.rows
    assert rows
    for number, *_, shown in rows:
        expected = rp.efficiency(studies[int(number) - 1], design.weights, criterion)
        assert shown == f"{100 * expected:.2f} %"


def test_given_weights_claim_only_their_bound():
    design = rp.as_design(paper(), np.array([4, 1, 1, 1, 1, 1, 11]) / 20)
    bound = int(1e4 * rp.efficiency(paper(), design.weights)) / 100
    page = words(report_html(design))
    assert f"Given design: not proven optimal, at least {bound:.2f} % efficient" in page
    assert "We judged a given allocation" in page and "The weights were given" in page
    assert not any(claim in page for claim in ("found by", "Designed for", "We allocated", "clarabel"))


@pytest.mark.parametrize("seed", seeds(5, 12))
def test_any_aims_can_be_told(seed):
    try:
        design = rp.optimal_design(*problem_with_aims(seed, small=True), solver="newton")
    except rp.InputError:
        pytest.skip("this random problem has no design")
    text = result_text(design) + methods_paragraph(design, [])
    assert "nan" not in text.split() and ("Efficiency for each aim" in text) == bool(design.parts)


def test_a_design_of_your_own_is_judged_for_each_aim_and_told_which_limits_it_breaks():
    study, items = paper(), np.array([60, 20, 0, 0, 0, 15, 25])
    limits = rp.Constraints(block_size=10, max_times=4, min_gap=2)
    text = evaluation_text(rp.evaluate(study, rp.Worst(["D", "A"]), limits, items=items))
    for criterion in "DA":
        efficiency = f"{100 * rp.efficiency(study, items / 120, criterion):.2f} %"
        assert any(
            f"{criterion}-criterion" in line and line.endswith(efficiency) for line in text.splitlines()
        )
    assert "it would break block_size and min_gap." in text
