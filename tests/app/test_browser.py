"""The page in Chromium. The tests share a tab, since each new one starts a process."""

import json
import re
import tomllib
from math import log

import pytest
from axe_playwright_python.sync_playwright import Axe

import rpgcm_cvx as rp
from rpgcm_cvx.app.rendering import recipes
from rpgcm_cvx.cli import main
from tests.app.driving import CHROMIUM, LONG_SEARCH, ROOT, Tab, chromium, server

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

PAPER_PLAN = [55, 23, 11, 5, 7, 9, 10]
RHO, ITEMS = "How stable a person is (ρ)", "Items for each person"


@pytest.fixture(scope="module")
def place():
    with server() as (_, address), chromium() as browser:
        yield browser, address


@pytest.fixture(scope="module")
def shared_tab(place):
    return Tab(*place)


@pytest.fixture
def tab(shared_tab):
    """No test may leave a console message or a request to another address."""
    shared_tab.faults.clear()
    shared_tab.page.set_viewport_size({"width": 1280, "height": 800})
    yield shared_tab
    assert shared_tab.faults == []


def paper_plan(**changes):
    values = {"times": range(7), "items": 120, "tau": 1, "rho": 0.9} | changes
    return rp.exact_design(rp.Study(rp.Saturation([3, 2, 1]), **values)).items.tolist()


def printed(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return capsys.readouterr().out


def upload_pilot(tab, name, state="current"):
    tab.upload("Pilot data", name, (ROOT / "examples" / name).read_bytes(), state)


def test_from_a_pilot_to_a_result_that_verify_accepts(tab, tmp_path, capsys):
    """The tutorial's trial, with a steady dropout."""
    upload_pilot(tab, "recall.csv")
    assert tab.field("Role of “month_6”").input_value() == "count"
    assert tab.field("Time of “month_6”").input_value() == "6"
    assert tab.page.evaluate("document.querySelector('#pilot-fit img').naturalWidth") > 0
    tab.field("Possible visits").fill("0 to 12 by 1")
    tab.field(ITEMS).fill("8")
    tab.field("Most visits").fill("4")
    tab.field("Arms").select_option("2")
    tab.field("The treatment's effect").select_option(label="Grows steadily")
    tab.field("Rate ratio against arm 1").fill("1.1")
    tab.field("Dropout by the last visit").fill("24 %")
    tab.wait("current")
    tab.page.get_by_role("button", name="Aim at the test").click()
    tab.wait("current")

    fit = rp.fit(ROOT / "examples" / "recall.csv", "linear", variation="auto")
    curve = rp.Formula("a + b*t + effect*x*t/12", {"a": fit.beta[0], "b": fit.beta[1], "effect": log(1.1)})
    study = rp.Study(
        curve,
        times=range(13),
        items=8,
        tau=fit.tau,
        rho=fit.rho,
        variation=fit.variation,
        retention=[0.76 ** (month / 12) for month in range(13)],
        groups=[rp.Group(covariates={"x": x}) for x in (0, 1)],
    )
    expected = rp.exact_design(study, rp.Ds(["effect"]), rp.Constraints(max_times=4))
    assert tab.plan() == [count for count in expected.items if count]
    assert int(tab.text("#needed")) == rp.persons_needed(study, expected, "effect")

    result = tab.download("Result with proof", tmp_path)
    assert "optimal" in printed(capsys, "verify", result)
    assert rp.load(result).items.tolist() == expected.items.tolist()
    table = tmp_path / "own.csv"
    printed(capsys, "design", tab.download("Study file", tmp_path), "--csv", table, "--solver", "newton")
    assert tab.download("CSV", tmp_path).read_bytes() == table.read_bytes()
    assert f"With {tab.text('#needed')} persons" in tab.download("Report", tmp_path).read_text("utf-8")


def test_a_pilot_is_corrected_and_a_new_fit_keeps_the_later_steps(tab):
    upload_pilot(tab, "wide.csv", "failed")
    assert "different units" in tab.problem("Unit of time")
    tab.field("Unit of time").select_option("weeks")
    tab.wait("current")
    assert tab.field("Role of “words_total”").input_value() == "unused"
    tab.field(ITEMS).fill("9")
    tab.wait("current")
    # A change further down, while the fit is under way, must not cancel the correction.
    tab.page.evaluate("""() => {
        for (const [end, value] of [["words_6m", "unused"], ["max_items", "4"]]) {
            const field = document.querySelector(`[name$=${end}]`);
            field.value = value;
            field.dispatchEvent(new Event("input", { bubbles: true }));
        }
    }""")
    tab.wait("current")
    assert tab.field("Possible visits").input_value() == "0, 6, 13.04"
    assert sum(tab.plan()) == 9 and tab.field("Most items at a visit").input_value() == "4"


@pytest.mark.parametrize("name", recipes())
def test_each_recipe_shows_the_numbers_of_the_command_line(tab, name, tmp_path, capsys):
    tab.recipe(name)
    study = tmp_path / "recipe.toml"
    study.write_text(printed(capsys, "example", *[name] * bool(name)), "utf-8")
    text = printed(capsys, "design", study, "--solver", "newton", "-o", tmp_path / "result.json")
    assert tab.plan() == rp.load(tmp_path / "result.json").items.tolist()
    assert tab.text("#plan h2") == text.splitlines()[0]
    gain = tab.text("#gain").partition(" For a power")[0].partition(" for the same")[0]
    assert gain.rstrip(".") in " ".join(text.split())
    if name:
        needed = re.search(r"^for power \S+ +([\d,]+)", printed(capsys, "power", study), re.MULTILINE)
        assert tab.text("#needed") == needed[1]
    tab.wait_for_guesses()
    assert tab.page.locator("#guesses tbody tr").count() >= 3


def test_a_published_table_fills_in_the_study(tab):
    """The learning recipe states what the command makes of this table."""
    tab.start_from("A published table")
    tab.field("Times of the visits").fill("0 to 3")
    tab.field("Mean at each visit").fill("24.1, 24.6, 25.0, 25.6")
    tab.field("SD at each visit").fill("7.0, 7.2, 7.3")
    tab.field("Retest correlation").fill("0.55")
    tab.field("Items behind a total").fill("3")
    tab.page.click("#use-summary")
    tab.wait("failed")
    assert "4" in tab.problem("SD at each visit")
    tab.field("SD at each visit").fill("7.0, 7.2, 7.3, 7.5")
    tab.page.click("#use-summary")
    tab.wait("current")
    tau = tomllib.loads(recipes()["learning"].text)["tau"]
    assert float(tab.field("How much persons differ (τ)").input_value()) == tau


def test_bad_input_is_kept_and_explained_and_the_plan_is_marked(tab):
    tab.recipe()
    tab.field(RHO).fill("1.5")
    tab.wait("failed")
    assert "1.5" in tab.problem(RHO) and tab.field(RHO).get_attribute("aria-invalid") == "true"
    assert tab.field(RHO).input_value() == "1.5"
    assert "out of date" in tab.text("#state") and tab.plan() == PAPER_PLAN
    assert tab.page.get_by_role("button", name="Report").is_disabled()
    tab.page.get_by_role("button", name="Show me").click()
    assert tab.page.evaluate("document.activeElement.name") == "rho"
    tab.field(RHO).fill("0.5")
    tab.wait("current")
    assert tab.problem(RHO) == "" and tab.plan() == paper_plan(rho=0.5)


def test_a_plan_is_stale_from_the_first_key_and_only_the_last_move_counts(tab):
    tab.recipe()
    marks = tab.page.evaluate("""() => {
        const slider = document.querySelector("#field-items-slider");
        return [130, 140, 150, 160, 170, 60].map((value) => {
            slider.value = value;
            slider.dispatchEvent(new Event("input", { bubbles: true }));
            return document.querySelector("#results").className;
        });
    }""")
    assert set(marks) == {"stale"}
    tab.wait("current")
    assert tab.field(ITEMS).input_value() == "60" and tab.plan() == paper_plan(items=60)


def test_a_long_search_is_shown_stopped_and_cancelled_and_holds_up_no_other_tab(tab, place, tmp_path):
    other = Tab(*place)
    tab.upload("A study file", "long.toml", LONG_SEARCH.encode(), "searching")
    assert re.search(r"at least [\d.]+ %", tab.text("#progress"))
    assert sum(map(int, tab.page.locator("#progress dd").all_inner_texts())) == 29
    other.field(RHO).fill("0.2")
    other.wait("current")
    assert other.plan() == paper_plan(rho=0.2)
    assert tab.page.get_attribute("body", "data-state") == "searching"

    tab.page.get_by_role("button", name="Stop and keep this plan").click()
    saved = json.loads(tab.download("Result with proof", tmp_path).read_text("utf-8"))
    assert "not proven optimal" in tab.text("#plan h2")
    assert "interrupted" in json.dumps(saved)

    tab.field(ITEMS).fill("31")
    tab.wait("searching")
    tab.field("Possible visits").fill("0 to 4 by 0.5")
    tab.wait("current")
    assert "31 items: proven optimal" in tab.text("#plan h2")

    other.page.reload()
    other.wait("current")
    assert other.field(RHO).input_value() == "0.2" and other.plan() == paper_plan(rho=0.2)
    assert other.faults == []
    other.page.close()


def test_what_has_no_field_is_kept_and_users_text_stays_text(tab, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    text = recipes()["epilepsy"].text.replace('"drug"', f'"{markup}"').replace("diary week", markup)
    text += f'[[constraints.linear]]\nname = "</textarea>{markup}"\n'
    text += 'coefficients = [1, 0]\nrelation = "<="\nbound = 5'
    tab.upload("A study file", f"{markup}.toml", text.encode(), "current")
    assert f"</textarea>{markup}" in tab.field("Kept from the file").input_value()
    assert markup in tab.text("#source") and markup in tab.text("#plan h2")
    assert "constraints.linear" in tab.text("#source")
    assert tab.plan() == [5, 15] and tab.page.locator("img:not([src^='data:'])").count() == 0
    assert rp.read_study(tab.download("Study file", tmp_path)).constraints.linear[0].bound == 5

    tab.upload("A study file", "broken.toml", b"times = [0, 1\n", "failed")
    assert "line" in tab.text("[data-problem=study]")
    tab.page.get_by_role("button", name="Go on without it").click()
    tab.wait("current")
    assert tab.plan() == [5, 15]


def test_the_path_works_by_keyboard(tab, tmp_path, capsys):
    keys = tab.page.keyboard

    def tab_to(selector):
        for _ in range(100):
            keys.press("Tab")
            if tab.page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab.start_from("A recipe")
    tab.page.focus(".skip")
    tab_to("[name=way]")
    keys.press("ArrowRight")
    tab_to("#pilot-file")
    with tab.page.expect_file_chooser() as chooser:
        keys.press("Space")
    chooser.value.set_files(ROOT / "examples" / "recall.csv")
    tab.page.wait_for_selector("#source:has-text('recall.csv')")
    tab.wait("current")
    tab_to("#field-items-slider")
    keys.press("ArrowRight")
    tab_to("#step-visits summary")
    keys.press("Enter")
    tab_to('[name="constraints.min_items"]')
    keys.type("1")
    tab_to("[name=arms]")
    keys.press("ArrowDown")
    tab.wait("current")
    # The step has been laid out anew, with its arms.
    assert tab.page.evaluate("document.activeElement.name") == "arms"
    assert sum(tab.plan()) == 6 and min(tab.plan()) == 1 and tab.page.is_visible("#needed")
    tab_to('[data-download="result.json"]')
    with tab.page.expect_download() as download:
        keys.press("Enter")
    assert "optimal" in printed(capsys, "verify", download.value.path())


def test_axe_finds_nothing_serious_and_a_phone_needs_no_sideways_scroll(tab):
    axe = Axe()

    def findings(width):
        tab.page.set_viewport_size({"width": width, "height": 800})
        tab.page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
        found = axe.run(tab.page).response["violations"]
        return [(x["id"], x["nodes"][0]["html"]) for x in found if x["impact"] in ("serious", "critical")]

    tab.recipe("lesions")
    tab.field("If a value is uncertain").select_option("bayesian")
    tab.wait("current")
    tab.wait_for_guesses()
    assert findings(1280) == []
    upload_pilot(tab, "recall.csv")
    tab.field(RHO).fill("much")
    tab.wait("failed")
    assert findings(340) == []
