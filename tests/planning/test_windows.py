import itertools
from dataclasses import replace

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.planning.windows import visit_windows
from rpgcm_cvx.problem.criteria import as_criterion
from rpgcm_cvx.views.report.page import report_html
from tests.planning.cases import PAPER
from tests.views.cases import seven_visits, words

ITEMS = np.array([60, 30, 0, 0, 0, 0, 30])
FADING = replace(
    PAPER, variation=rp.Variation(half_life=2, floor=0.3, slope_sd=0.1), retention=np.linspace(1, 0.7, 7)
)


def mean_information(study, window):
    """By the midpoint rule, over whole studies at the shifted times."""
    used, total, shifts = np.flatnonzero(ITEMS), 0, window * np.linspace(-7 / 8, 7 / 8, 8)
    variation = study.variation and replace(study.variation, pivot=0)
    retention = None if study.retention is None else study.retention[used]
    for shift in itertools.product(shifts, repeat=3):
        times = (study.times[used] + shift).clip(0, 6)
        moved = replace(study, times=times, variation=variation, retention=retention)
        total += moved.information(ITEMS[used] / 120) / 8**3
    return total


@pytest.mark.parametrize("study", [PAPER, FADING])
def test_efficiency_and_power_follow_from_the_mean_information(study):
    spread, on_time = (
        np.linalg.inv(x) for x in (mean_information(study, 0.25), study.information(ITEMS / 120))
    )
    size = rp.sample_size(study, ITEMS, "speed", null=0.5, alternative="greater", power=0.999)
    expected = {
        "D": (np.linalg.det(on_time) / np.linalg.det(spread)) ** (1 / 3),
        "A": np.trace(on_time) / np.trace(spread),
        "MV": on_time.diagonal().max() / spread.diagonal().max(),
    }
    for name, efficiency in expected.items():
        found = visit_windows(study, ITEMS / 120, as_criterion(name), 0.25, size)
        assert found.efficiency == pytest.approx(efficiency, abs=0.004)
    persons = size.persons * on_time[2, 2] / spread[2, 2]
    assert found.power == pytest.approx(size._effect.power(persons), abs=1e-4)
    assert found.power < size.power and found.needed > size.persons


def test_nothing_is_lost_without_a_window_or_where_time_plays_no_part():
    free = rp.Study(rp.Unstructured([1, 2, 2]), times=range(3), items=6, tau=0.3, rho=0.8)
    assert visit_windows(free, np.ones(3) / 3, as_criterion("E"), 0.4).efficiency == pytest.approx(1)
    assert visit_windows(FADING, ITEMS / 120, as_criterion("G"), 0).efficiency == pytest.approx(1)


def test_scenarios_and_aims_count_as_in_the_criterion():
    studies, d = [PAPER, replace(PAPER, curve=rp.Saturation([3, 2, 2]))], as_criterion("D")

    def kept(study, criterion=d):
        return visit_windows(study, ITEMS / 120, criterion, 0.25).efficiency

    each = list(map(kept, studies))
    assert kept(rp.Maximin(studies)) == pytest.approx(min(each), abs=0.002)
    assert kept(rp.Bayesian(studies, [0.25, 0.75])) == pytest.approx(
        each[0] ** 0.25 * each[1] ** 0.75, abs=0.002
    )
    assert kept(PAPER, rp.Worst(["D", "A"])) == min(each[0], kept(PAPER, as_criterion("A")))


def test_windows_that_overlap_keep_the_visits_in_order():
    assert 0.5 < visit_windows(FADING, np.ones(7) / 7, as_criterion("D"), 3).efficiency < 1


def test_the_report_shows_the_window():
    plan = seven_visits()
    found = visit_windows(plan.study, plan.weights, plan.criterion, 0.25)
    assert f"within ± 0.25 {100 * found.efficiency:.1f} %" in words(report_html(plan, window=0.25))
    with pytest.raises(rp.InputError, match=r"^window: "):
        report_html(plan, window=-1)
