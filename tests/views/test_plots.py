import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import rpgcm_cvx as rp
from tests.studies import paper
from tests.views import cases


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def lines(ax):
    """The lines of the whole figure, by label."""
    return {line.get_label(): line for each in ax.figure.axes for line in each.lines}


def drawn_text(ax):
    """Each piece of text as it is rendered. Text that was read as mathematics comes in fragments."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return [node.text for node in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")]


def test_the_plan_is_drawn_over_the_curve(ax):
    assert rp.plot_plan(cases.seven_visits(), ax=ax) is ax
    assert [bar.get_height() for bar in ax.patches] == [55, 23, 11, 5, 7, 9, 10]
    times, ability = lines(ax)["Mean ability"].get_data()
    assert ability == pytest.approx(np.exp(3 - 2 * np.exp(-times)))
    assert {"Time", "Items", "55"} <= set(drawn_text(ax))


def test_groups_differ_without_colour_and_their_names_stay_text(ax):
    plan = cases.awkward()
    rp.plot_plan(plan, ax=ax)
    assert {f"Mean ability, {name}" for name in cases.AWKWARD_NAMES} <= set(drawn_text(ax))
    assert len({line.get_linestyle() for line in lines(ax).values()}) == 4
    missed = sum(bar.get_height() for bar in ax.patches if bar.get_hatch())
    assert missed == pytest.approx(plan.items @ (1 - plan.study.retention))


def test_scenarios_get_a_band(ax):
    rp.plot_plan(cases.maximin(), ax=ax)
    times, ability = ax.figure.axes[1].collections[0].get_paths()[0].vertices.T
    ends = [np.exp(3 - 2 * np.exp(-speed * 6)) for speed in (0.3, 2)]
    assert [ability[times == 6].min(), ability[times == 6].max()] == pytest.approx(ends)


def test_an_unstructured_curve_is_drawn_at_its_times_only(ax):
    study = rp.Study(rp.Unstructured([1, 2]), times=[0, 30], items=20, tau=1, rho=0.5)
    rp.plot_plan(rp.exact_design(study), ax=ax)
    assert lines(ax)["Mean ability"].get_xydata() == pytest.approx(np.array([[0, np.e], [30, np.e**2]]))


def test_ten_thousand_times_become_a_few_bars_that_hold_all_items(ax):
    rp.plot_plan(cases.many_times(), ax=ax)
    assert len(ax.patches) <= 40
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(5_000)
    assert ax.get_ylabel() == "Items in each 0.15 units of time"


def test_unused_times_lie_below_the_threshold(ax):
    assert rp.plot_equivalence(cases.singular(), ax=ax) is ax
    used, unused, threshold = (lines(ax)[name] for name in ("Time in use", "Time without items", "Threshold"))
    assert used.get_xdata().tolist() == [2] and used.get_marker() != unused.get_marker()
    assert used.get_ydata()[0] == pytest.approx(threshold.get_ydata()[2])
    assert unused.get_ydata().max() < threshold.get_ydata().min()


def test_a_time_held_by_a_limit_is_marked(ax):
    rp.plot_equivalence(rp.optimal_design(paper(), "D", rp.Constraints(max_items=40), solver="newton"), ax=ax)
    ((time, sensitivity),) = lines(ax)["Time held by a limit"].get_xydata()
    assert time == 0 and sensitivity > lines(ax)["Threshold"].get_ydata()[0]


def test_an_equal_split_crosses_the_threshold(ax):
    rp.plot_equivalence(rp.evaluate(paper(), weights=np.full(7, 1 / 7)), ax=ax)
    assert lines(ax)["Time in use"].get_ydata()[0] > 2 * lines(ax)["Threshold"].get_ydata()[0]


def test_designs_share_one_efficiency_plot(ax):
    for label, weights in {"$a$": cases.seven_visits().weights, "_equal": np.full(7, 1 / 7)}.items():
        table = rp.sensitivity(paper(), weights, {"speed": [2, 0.5, 1]})
        assert rp.plot_efficiency(table, label=label, ax=ax) is ax
    first, second = ax.lines
    assert second.get_xdata().tolist() == [0.5, 1, 2]
    assert second.get_ydata().tolist() == table.efficiency[[1, 2, 0]].tolist()
    assert first.get_linestyle() != second.get_linestyle()
    assert {"$a$", " _equal", "True speed"} <= set(drawn_text(ax))


def test_two_values_make_a_map_with_gaps(ax):
    table = rp.sensitivity(paper(), cases.seven_visits().weights, {"gain": [0, 1, 2], "rho": [0.5, 1]})
    rp.plot_efficiency(table, ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), table.efficiency.T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("True gain", "True rho")
    assert drawn_text(ax).count("n/a") == 2


@pytest.mark.parametrize(
    ("robust", "label"),
    [(None, "Power"), (rp.Bayesian, "Mean power"), (rp.Maximin, "Power in the worst case")],
)
def test_the_power_curve_is_the_librarys(ax, robust, label):
    study = rp.Study(rp.Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    study = robust([study, replace(study, tau=0.4)]) if robust else study
    assert rp.plot_power(study, [5, 5], "slope", power=0.9, ax=ax) is ax
    persons, power = lines(ax)[label].get_xydata()[40]
    assert power == rp.power(study, [5, 5], "slope", persons=persons)
    assert f"{rp.persons_needed(study, [5, 5], 'slope', power=0.9)} persons needed" in drawn_text(ax)


def test_a_zero_effect_needs_a_range_of_persons(ax):
    study = rp.Study(rp.Polynomial([1, 0]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    with pytest.raises(rp.InputError, match="effect is zero"):
        rp.plot_power(study, [5, 5], "slope", ax=ax)
    rp.plot_power(study, [5, 5], "slope", persons=50, ax=ax)
    assert lines(ax)["Power"].get_ydata() == pytest.approx(0.05)


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
@pytest.mark.parametrize("curve", ["saturation", "unstructured"])
def test_a_fit_is_drawn_over_the_means(ax, curve):
    data = rp.simulate(paper(tau=0.2), cases.seven_visits(), persons=40, seed=1)
    fit = rp.fit(data, curve)
    assert rp.plot_fit(replace(fit, converged=False), ax=ax) is ax
    totals = data.groupby("time").sum()
    assert ax.containers[0][0].get_ydata().tolist() == pytest.approx(
        (totals["count"] / totals["items"]).tolist()
    )
    assert lines(ax)["Fit"].get_ydata()[[0, -1]] == pytest.approx([fit.means[0].fitted, fit.means[-1].fitted])
    assert "Not converged" in ax.get_title()


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
def test_a_fit_has_a_curve_for_each_group(ax):
    study = cases.awkward().study
    rp.plot_fit(rp.fit(rp.simulate(study, [10] * 4, persons=80, seed=1), study.curve), ax=ax)
    assert {f"Fit, dose = {dose}" for dose in range(4)} <= set(drawn_text(ax))


@pytest.mark.parametrize(
    ("plot", "field"),
    [
        ("plot_plan", "result"),
        ("plot_equivalence", "result"),
        ("plot_efficiency", "sensitivity"),
        ("plot_fit", "fit"),
    ],
)
def test_the_wrong_kind_of_argument_is_named(plot, field):
    with pytest.raises(rp.InputError, match=f"^{field}: got a Study. Give what"):
        getattr(rp, plot)(paper())


def test_a_figure_is_no_axes():
    with pytest.raises(rp.InputError, match=r"^ax: got a Figure"):
        rp.plot_plan(cases.seven_visits(), ax=Figure())


def test_matplotlib_waits_for_the_first_plot():
    script = """
import os, sys
os.environ["MPLBACKEND"] = "agg"
from rpgcm_cvx import *
import rpgcm_cvx.views.text
design = optimal_design(Study(Polynomial([0]), times=[0], items=1, tau=0, rho=0), solver="newton")
print("matplotlib" in sys.modules, type(plot_plan(design)).__name__)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "Axes"]
