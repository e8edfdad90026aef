"""Plots and pages beside the user's own Matplotlib settings and threads."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import matplotlib.style
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import rpgcm_cvx as rp
from rpgcm_cvx.views.plots.svg import svg_of
from rpgcm_cvx.views.report.page import report_html
from tests.views import cases


def picture():
    return svg_of(lambda ax: rp.plot_plan(cases.awkward(), ax=ax), 4, 3)


def test_no_style_reaches_a_picture():
    usual = picture()
    for style in (
        "dark_background",
        "classic",
        "fivethirtyeight",
        {"text.usetex": True, "savefig.bbox": "tight"},
    ):
        with matplotlib.style.context(style):
            assert picture() == usual


def test_another_thread_keeps_its_settings_during_and_after_drawing():
    seen = []

    def user():
        seen.append((matplotlib.rcParams["font.size"], list(warnings.filters)))
        matplotlib.rcParams["font.size"] = 31

    def draw(ax):
        thread = threading.Thread(target=user)
        thread.start()
        thread.join()
        assert ax.set_xlabel("x").get_fontsize() == 10

    with matplotlib.rc_context({"font.size": 30}):
        svg_of(draw, 2, 2)
        assert seen == [(30, warnings.filters)]
        assert matplotlib.rcParams["font.size"] == 31
    assert type(matplotlib.rcParams) is matplotlib.RcParams


def test_pages_from_several_threads_are_identical():
    plan = cases.singular()
    alone = report_html(plan)
    interval = sys.getswitchinterval()
    with matplotlib.style.context("dark_background"), ThreadPoolExecutor(2) as pool:
        settings, filters = matplotlib.rcParams.copy(), list(warnings.filters)
        sys.setswitchinterval(1e-4)
        try:
            assert set(pool.map(report_html, [plan] * 2)) == {alone}
        finally:
            sys.setswitchinterval(interval)
        assert matplotlib.rcParams.copy() == settings and warnings.filters == filters


@pytest.mark.filterwarnings("error")
def test_any_script_stays_text_without_a_warning():
    def draw(ax):
        ax.set(xlabel="治疗 ■", ylabel="对照 उपचार")

    image = svg_of(draw, 2, 2)
    assert ">治疗 ■<" in image and ">对照 उपचार<" in image


@pytest.mark.parametrize("style", ["default", "dark_background", "ggplot", {"axes.facecolor": "#102030"}])
def test_numbers_and_lines_stand_out_from_the_background(style):
    def contrast(first, second):
        return abs(np.mean(to_rgb(first)) - np.mean(to_rgb(second)))

    plan = cases.seven_visits()
    with matplotlib.style.context(style):
        figure = Figure()
        first, second, third = figure.subplots(3)
        rp.plot_plan(plan, ax=first)
        rp.plot_equivalence(plan, ax=second)
        rp.plot_efficiency(rp.sensitivity(plan.study, plan.weights, {"rho": [0.5, 0.9]}), ax=third)
    front = figure.axes[3]
    assert len(front.texts) == 7
    assert all(contrast(x.get_color(), x.get_bbox_patch().get_facecolor()) > 0.8 for x in front.texts)
    for line in (front.lines[0], second.lines[-1], third.lines[0]):
        assert contrast(line.get_color(), first.get_facecolor()) > 0.8
    assert contrast(front.lines[0].get_color(), first.patches[0].get_facecolor()) > 0.5
