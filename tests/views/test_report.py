import html
import re
import shutil
from functools import cache

import matplotlib
import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.views.report.guesses import wrong_guesses
from rpgcm_cvx.views.report.methods import assumption_table, methods_paragraph, scenario_table
from rpgcm_cvx.views.report.page import report_html
from rpgcm_cvx.views.text import result_text
from tests.studies import paper
from tests.views import cases
from tests.views.cases import images, words

TITLE = "<script>alert(1)</script> {{ 7*7 }}"


@cache
def page(name):
    return report_html(getattr(cases, name)(), title=TITLE if name == "awkward" else None)


def test_the_page_leads_with_the_plan():
    source = page("seven_visits")
    assert re.findall("<h2.*?>(.*?)</h2>", source) == [
        "Plan for 120 items: proven optimal",
        "If the assumed values are wrong",
        "Standard errors with 100 persons",
        "Assumptions",
        "Methods paragraph",
        "Appendix: the proof",
        "Versions",
    ]
    text = words(source)
    assert "The plan gives 55, 23, 11, 5, 7, 9 and 10 items at times 0, 1, 2, 3, 4, 5 and 6." in text
    assert all(x in text for x in ("top = 3, gain = 2, speed = 1", "tau = 1 ", "rho = 0.9 "))
    assert "1 part in" not in text.partition("Appendix")[0]
    assert f"rpgcm-cvx {rp.__version__}" in text and f"numpy {np.__version__}" in text
    assert len(images(source)) == 7


def test_the_standard_errors_come_from_the_information():
    plan = cases.seven_visits()
    errors = np.sqrt(np.linalg.inv(plan.study.information(plan.weights)).diagonal() / 120 / 100)
    for name, error in zip(plan.study.curve.names, errors, strict=True):
        assert f"{name} {error:.4g} " in words(page("seven_visits"))


@pytest.mark.parametrize("name", ["seven_visits", "awkward", "singular", "maximin", "unproven"])
def test_the_page_says_all_that_the_terminal_says(name):
    text = words(page(name))
    for line in result_text(getattr(cases, name)()).splitlines():
        assert " ".join(line.split()) in text


def test_the_methods_paragraph_admits_what_is_not_proven():
    assert "A better whole-number plan may exist" in methods_paragraph(cases.unproven(), [])
    assert "at most 5 times in use" in methods_paragraph(cases.unproven(), [])
    assert "It is proven that" not in page("unproven")
    assert "cannot estimate intercept" in methods_paragraph(cases.singular(), [])
    robust = methods_paragraph(cases.maximin(), [])
    assert "(maximin) over 4 scenarios" in robust and "speed = [between 0.3 and 2]" in robust
    assert "The proof covers the 4 scenarios" in robust and "speed = 1" not in robust


def test_an_equal_split_that_breaks_the_limits_is_left_out_of_plots_and_errors():
    assert not any("Equal split" in image for image in images(page("unproven")))
    assert ">equal split<" not in page("unproven") and ">equal split<" in page("seven_visits")


def test_scenarios_may_differ_in_the_kind_of_curve():
    line = rp.Study(rp.Polynomial([1, 0.2]), times=range(7), items=120, tau=1, rho=0.5)
    design = rp.optimal_design(rp.Bayesian([paper(), line], [0.75, 0.25]), solver="newton")
    rows = dict(assumption_table(design).rows)
    assert rows["log mean ability at time t"] == rows["slope"] == "differing by scenario"
    assert rows["rho, its correlation between two times"] == "from 0.5 to 0.9, by scenario"
    assert scenario_table(design.study).rows[1] == [
        "2",
        "the curve = intercept + slope*t, intercept = 1, slope = 0.2, rho = 0.5",
        "0.250",
    ]


def test_wrong_guesses_equal_the_sensitivity_table():
    plan = cases.maximin()
    found, left_out = wrong_guesses(plan)
    assert [each.name for each in found] == ["speed", "top", "gain", "tau", "rho"] and not left_out
    values = found[0].result.values
    assert values["speed"][[0, -1]].tolist() == [0.3, 2]
    expected = rp.sensitivity(plan.study, plan.weights, values).efficiency
    assert found[0].result.efficiency == pytest.approx(expected, abs=1e-9)


def test_a_guess_that_would_overflow_is_named_as_not_tried():
    study = rp.Study(rp.Polynomial([40, 0]), times=[0, 1], items=4, tau=0, rho=0)
    found, left_out = wrong_guesses(rp.optimal_design(study, solver="newton"))
    assert left_out == ["intercept"] and found[0].name == "slope"


def test_one_contrast_gets_its_power():
    plan = cases.awkward()
    size = rp.sample_size(plan.study, plan, "effect")
    assert words(page("awkward")).count(size.sentence) == 2
    assert "Wald" not in page("seven_visits")


def test_a_plan_too_long_for_its_table_is_listed_in_full():
    plan = rp.exact_design(paper(range(130), beta=(3, 2, 0.03), items=5_000, rho=0.2))
    listed = dict(re.findall(r"<span>(\d+): <b>(\d+)</b>", report_html(plan)))
    assert [int(listed.get(str(time), 0)) for time in range(130)] == plan.items.tolist()


def test_names_stay_text():
    source = page("awkward")
    assert not re.search("<script|<b>|\x1b", source)
    assert TITLE in words(source) and all(name in words(source) for name in cases.AWKWARD_NAMES)
    assert all(f">Mean ability, {html.escape(name)}<" in images(source)[0] for name in cases.AWKWARD_NAMES)


def test_the_file_is_the_same_whatever_the_plot_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        rp.write_report(cases.singular(), tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == page("singular")


@pytest.mark.parametrize(
    ("field", "changes"),
    [("persons", {"persons": 0}), ("title", {"title": 3}), ("result", {"result": paper()})],
)
def test_bad_arguments_are_named_and_write_nothing(tmp_path, field, changes):
    with pytest.raises(rp.InputError, match=f"^{field}: "):
        rp.write_report(**{"result": cases.seven_visits(), "path": tmp_path / "report.html"} | changes)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--no-first-run", *quiet]
        )
        yield chromium
        chromium.close()


@pytest.mark.parametrize("name", ["awkward", "maximin"])
def test_a_browser_shows_the_page_without_errors_or_requests(browser, tmp_path, name):
    path = tmp_path / "report.html"
    path.write_text(page(name), "utf-8")
    tab, messages, requests = browser.new_page(), [], []
    tab.on("console", lambda message: messages.append(message.text))
    tab.on("pageerror", lambda error: messages.append(error))
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(path.as_uri())
    for width in (1280, 360):
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
    loaded = tab.evaluate("[...document.images].map(image => image.naturalWidth > 0 && image.alt !== '')")
    assert loaded and all(loaded)
    assert tab.evaluate("document.scripts.length") == 0
    assert 2 <= len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) <= 5
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_a_slow_speed_of_learning_is_not_guessed_negative():
    plan = rp.exact_design(paper(range(1, 9), (4.2, 0.6, 0.4), items=12))
    (speed,) = (guesses for guesses in wrong_guesses(plan)[0] if guesses.name == "speed")
    assert speed.values[[0, -1]].tolist() == [0.2, 0.8]
