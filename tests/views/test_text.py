import re
from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.views.findings import findings
from rpgcm_cvx.views.text import evaluation_text, result_text
from rpgcm_cvx.views.wording import efficiency_text, percent
from rpgcm_cvx.views.yardstick import yardstick
from tests import oracles
from tests.solve.judging.cases import limited_problem
from tests.studies import paper, random_constraints, random_criterion, random_scenarios, random_study
from tests.sweeps import seeds
from tests.views import cases


def part(text, title):
    """The lines under the heading that starts with ``title``."""
    (block,) = (block for block in text.split("\n\n") if block.startswith(title))
    return [line.strip() for line in block.split("\n")[1:]]


def cells(lines):
    return [line.split() for line in lines if re.fullmatch(r"[-\d.,< ]+", line)]


def test_the_plan_comes_first_and_then_the_weights():
    text = result_text(cases.seven_visits())
    assert text.startswith("Plan for 120 items: proven optimal\n")
    assert [row[1] for row in cells(part(text, "Plan"))] == ["55", "23", "11", "5", "7", "9", "10"]
    weights = [row[1] for row in cells(part(text, "Approximate design"))]
    assert weights == ["0.465", "0.196", "0.088", "0.039", "0.056", "0.073", "0.082"]
    assert text.index("equal split") < text.index("Approximate design") < text.index("Certificate")
    assert "no whole-number plan is better by more than 1 part in 1,000,000,000" in text


def test_the_equal_split_is_measured_by_the_information():
    plan = cases.seven_visits()
    own, equal = (np.linalg.det(plan.study.information(w)) for w in (plan.weights, np.full(7, 1 / 7)))
    ratio = (own / equal) ** (1 / 3)
    text = result_text(plan)
    assert f"need {100 * (ratio - 1):.1f} % more persons for the same precision: 104 instead of 100" in text
    assert "not possible in whole items" in text


def test_an_equal_split_that_is_as_good_is_called_so():
    study = rp.Study(rp.Unstructured([1, 1, 1]), times=range(3), items=12, tau=1, rho=0.5)
    text = result_text(rp.exact_design(study))
    assert "An equal split (4 items at each time) would be just as good.\n" in text
    assert "yardstick" not in text
    text = result_text(rp.exact_design(replace(study, items=4)))
    assert "An equal split (1 or 2 items at each time) would be just as good.\n" in text


@pytest.mark.parametrize(
    ("limits", "items"),
    [
        ({"max_times": 3}, [47, 0, 0, 47, 0, 0, 46]),
        ({"max_times": 4, "required": [1]}, [0, 35, 35, 0, 35, 0, 35]),
        ({"min_gap": 2}, [35, 0, 35, 0, 35, 0, 35]),
        ({"block_size": 7}, [21, 21, 21, 21, 21, 21, 14]),
        ({"min_items_if_used": 35}, [35, 0, 35, 0, 35, 0, 35]),
        ({"min_items": [32, 0, 0, 0, 0, 0, 0]}, [32, 18, 18, 18, 18, 18, 18]),
        ({"max_items": [50, 50, 50, 50, 50, 50, 0], "max_times": 3}, [47, 0, 47, 0, 0, 46, 0]),
        ({"max_times": 7, "block_size": 10, "min_items_if_used": 20, "max_items": 50}, [20] * 7),
    ],
)
def test_a_plan_is_compared_with_even_visits_within_the_limits(limits, items):
    plan = rp.exact_design(paper(items=140), "D", rp.Constraints(**limits))
    assert yardstick(plan).items.tolist() == items
    own, other = oracles.log_phi(plan.study, "D", np.array([plan.items, items]) / 140)
    assert f"would need {percent(np.expm1(own - other))} more persons" in result_text(plan)


@pytest.mark.parametrize("seed", seeds(10, 25))
def test_the_yardstick_can_be_run_and_never_beats_the_best_plan(seed):
    study, _, limits = limited_problem(seed)
    try:
        plan = rp.exact_design(central_study(study), "D", replace(limits, efficiency=None))
    except rp.InputError:
        return
    assert oracles.keeps_to(limits, yardstick(plan).items, times=study.times)
    assert "fewer persons" not in result_text(plan)


def test_a_plan_of_ones_own_is_compared_and_told_what_it_breaks():
    plan = rp.exact_design(paper(), "D", rp.Constraints(max_times=3))
    text = result_text(plan, {0: 60, 1: 20, 3: 20, 6: 20})
    assert "The given plan (60, 20, 20 and 20 items at times 0, 1, 3 and 6) would need" in text
    assert "But it breaks max_times." in text
    assert "could not estimate" in result_text(plan, [60, 0, 0, 0, 0, 0, 60])
    with pytest.raises(rp.InputError, match="against: they add up to 7"):
        result_text(plan, [1] * 7)


@pytest.mark.parametrize("kind", [rp.Maximin, rp.Bayesian])
@pytest.mark.parametrize("most", [3, None])
def test_a_robust_plan_stands_beside_that_for_the_best_guess(kind, most):
    studies = [paper(beta=(3, 2, speed), items=9) for speed in (1, 0.1, 3)]
    limits = rp.Constraints(max_times=most)
    plans = [rp.exact_design(each, "D", limits) for each in (kind(studies), studies[0])]
    both = np.array([plan.weights for plan in plans])
    worst = np.exp(oracles.objective(rp.Maximin(studies), "D", limits, both, plans=True))
    at_guess = np.exp(np.subtract(*oracles.log_phi(studies[0], "D", both)))
    robust, guessed = findings(plans[0]).robustness.rows
    assert robust[1:3] == [efficiency_text(at_guess), efficiency_text(worst[0])]
    assert guessed[1:3] == ["100 %", efficiency_text(worst[1])]
    assert findings(plans[1]).robustness is None


def test_an_unproven_plan_is_never_called_optimal():
    plan = cases.unproven()
    text = result_text(plan)
    shown = float(re.match(r"Plan for 120 items: not proven optimal, at least ([\d.]+) % efficient", text)[1])
    assert shown <= 100 * plan.certificate.efficiency_bound < shown + 0.01
    assert "A better whole-number plan may exist" in text
    assert "time limit" in part(text, "Notes")[0]
    assert "No items at the other 20 times." in text


def test_uncertified_weights_get_their_bound_rounded_down():
    design = cases.seven_visits().approximate
    certificate = replace(design.certificate, optimal=False, efficiency_bound=0.98769, dual_error=2e-5)
    text = result_text(replace(design, certificate=certificate))
    assert text.startswith("Approximate design: not proven optimal, at least 98.76 % efficient")
    assert "not certified optimal" in text and "up to 2e-05" in text


def test_a_singular_plan_names_what_it_gives_up():
    assert "cannot estimate intercept, slope, quadratic" in result_text(cases.singular())
    assert "cannot" not in result_text(cases.seven_visits())


def test_the_gain_from_easing_a_limit_is_what_easing_it_gives():
    def design(most):
        limits = rp.Constraints(max_items=[most] + [30] * 6)
        return rp.optimal_design(paper(), "D", limits, solver="newton")

    row = part(result_text(design(30)), "Binding constraints")[1]
    gain = float(re.fullmatch(r"max_items at time 0 +raising it +([\d.]+) %", row)[1])
    assert gain / 100 == pytest.approx((design(30.01).value - design(30).value) / 3 / 0.01, rel=0.02)


def test_maximin_shows_the_least_favourable_scenarios_and_the_reach_of_the_proof():
    plan = cases.maximin()
    lines = part(result_text(plan), "Maximin over 4 scenarios")
    assert [re.search(r"speed = [\d.]+", line)[0] for line in lines[1:3]] == ["speed = 0.3", "speed = 2"]
    text = " ".join(lines)
    assert f"worst efficiency over all scenarios is {100 * plan.value:.2f} %" in text
    assert "The proof covers the 4 scenarios" in text and "On a finer set" in text


def test_bayesian_gains_are_called_averages():
    text = result_text(rp.exact_design(rp.Bayesian([paper(), paper(rho=0.5)])))
    assert "on average over the scenarios" in text and "The proof covers the 2 scenarios" in text


def test_ten_thousand_times_fit_on_a_screen_or_two():
    text = result_text(cases.many_times())
    rows = cells(part(text, "Approximate design"))
    assert len(text.splitlines()) < 40
    assert sum(int(row[2]) for row in rows) == np.count_nonzero(cases.many_times().weights)
    assert sum(float(row[3].replace("<0.001", "0")) for row in rows) == pytest.approx(1, abs=0.01)


def test_a_long_plan_is_set_in_columns_and_loses_no_time():
    plan = rp.exact_design(paper(range(70), beta=(3, 2, 0.05), items=1_000, rho=0.3))
    rows = cells(part(result_text(plan), "Plan"))
    shown = {int(time): int(count) for row in rows for time, count in zip(row[::2], row[1::2], strict=True)}
    assert len(rows) <= 30 < len(shown)
    assert [shown.get(time, 0) for time in range(70)] == plan.items.tolist()


def test_names_stay_text():
    text = result_text(cases.awkward())
    assert r"<b>x</b> $x $a$ =1+1\x1b[2J" in part(text, "Binding constraints")[1]
    assert "\x1b" not in text


@pytest.mark.parametrize("seed", seeds(8, 20))
def test_random_designs_read_cleanly(seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng, most_times=12, extras=True)
    criterion, limits = random_criterion(rng, study), random_constraints(rng, study)
    design = rp.optimal_design(
        random_scenarios(rng, study) if seed % 3 else study, criterion, limits, solver="newton"
    )
    text = result_text(design)
    assert not re.search(r"\b(nan|inf|None|np)\b", text)
    assert ("not proven" in text) != design.certificate.optimal


def test_an_evaluation_gives_efficiency_errors_and_the_best_time():
    weights = np.full(7, 1 / 7)
    evaluation = rp.evaluate(paper(), weights=weights, persons=200)
    text = evaluation_text(evaluation, rp.sensitivity(paper(), weights, {"speed": [0.5, 1]}))
    assert text.startswith("Efficiency: 96.69 %") and "3.4 % more persons" in text
    errors = np.sqrt(np.linalg.inv(paper().information(weights)).diagonal() / 120 / 200)
    shown = [float(line.split()[1]) for line in part(text, "Standard errors with 200 persons")[1:]]
    assert shown == pytest.approx(errors, rel=1e-3)
    assert "One more item helps most at time 0." in text
    assert part(text, "Efficiency if")[-1].split() == ["1", "96.7", "%"]


def test_an_evaluation_of_too_few_times_says_so():
    text = evaluation_text(rp.evaluate(paper(), items=[60, 60, 0, 0, 0, 0, 0]))
    assert "cannot estimate what the criterion asks for" in text
    assert text.count("not estimable") == 3 and text.count("makes it estimable") == 5
    assert "helps most" not in evaluation_text(rp.evaluate(paper(), items=[120, 0, 0, 0, 0, 0, 0]))


def test_an_evaluation_of_many_times_lists_the_best():
    text = evaluation_text(rp.evaluate(paper(range(200), beta=(3, 2, 0.03)), weights=np.full(200, 0.005)))
    assert "the best 10 of the 200 times" in text and len(text.splitlines()) < 30


def test_results_are_tables_in_a_notebook():
    plan = cases.seven_visits()
    judged = [rp.evaluate(paper(), items=plan.items), rp.sensitivity(paper(), plan.weights, {"tau": [1, 2]})]
    for result in [plan, plan.approximate, plan.certificate, *judged]:
        assert "<table>" in result._repr_html_()
    assert "<td>55</td>" in plan._repr_html_()
    page = replace(plan, notes=("<b>x</b>",))._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>" not in page
