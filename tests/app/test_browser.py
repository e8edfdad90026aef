"""The page in Chromium. The tests share a tab, since each new one starts a process."""

import base64
import json
import re
import tomllib

import pytest
from axe_playwright_python.sync_playwright import Axe

import rpgcm_cvx as rp
from rpgcm_cvx.app.rendering import recipes
from tests.app.driving import CHROMIUM, LONG_SEARCH, ROOT, Tab, chromium, profile, server
from tests.app.main_path import assert_the_commands_agree, from_a_pilot_to_a_verified_result, printed

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

PAPER_PLAN = [55, 23, 11, 5, 7, 9, 10]
RHO, ITEMS = "How stable a person is (ρ)", "Items for each person"


@pytest.fixture(scope="module")
def place():
    with server() as (_, address), chromium() as browser:
        yield profile(browser), address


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


def upload_pilot(tab, name, state="current"):
    tab.upload("Pilot data", name, (ROOT / "examples" / name).read_bytes(), state)


def test_from_a_pilot_to_a_result_that_verify_accepts(tab, tmp_path):
    from_a_pilot_to_a_verified_result(tab, tmp_path)


def test_a_pilot_is_corrected_and_a_new_fit_keeps_the_later_steps(tab):
    tab.press("Forget this draft")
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


@pytest.mark.parametrize(
    "name",
    [name if name in ("", "epilepsy") else pytest.param(name, marks=pytest.mark.slow) for name in recipes()],
)
def test_each_recipe_shows_the_numbers_of_the_command_line(tab, name, tmp_path):
    tab.recipe(name)
    study = tmp_path / "recipe.toml"
    study.write_text(printed("example", *[name] * bool(name)), "utf-8")
    assert_the_commands_agree(tab, study)
    assert tab.page.locator("#guesses tbody tr").count() >= 2


def test_a_published_table_fills_in_the_study_and_survives_a_reload(tab):
    """The learning recipe states what the command makes of this table."""
    tab.recipe()
    tab.start_from("A published table")
    tab.field("Times of the visits").fill("0 to 3")
    tab.field("Mean at each visit").fill("24.1, 24.6, 25.0, 25.6")
    tab.field("SD at each visit").fill("7.0, 7.2, 7.3")
    tab.field("Retest correlation").fill("0.55")
    assert tab.enter("summary.items", "3") and "4" in tab.problem("SD at each visit")
    assert tab.enter("summary.sds", "7.0, 7.2, 7.3, 7.5") and tab.press("Use this table")
    assert float(tab.shown()["tau"]) == tomllib.loads(recipes()["learning"].text)["tau"]
    before = tab.shown()
    tab.page.reload()
    assert tab.settle() and tab.shown() == before and tab.field("SD at each visit").is_visible()


def test_a_pilot_survives_a_reload_and_no_row_of_it_outlives_its_tab(place):
    profile, address = place
    tab = Tab(profile.browser.new_context(), address)
    content = (ROOT / "examples" / "recall.csv").read_bytes() + b"Zebedee,4321,5,5,5,5\n"
    tab.upload("Pilot data", "recall.csv", content, "current")
    before, fit = tab.shown(), tab.text("#pilot-fit")
    assert "Zebedee" in fit
    tab.page.reload()
    assert tab.settle() and (tab.shown(), tab.text("#pilot-fit")) == (before, fit)
    lasting = tab.page.evaluate("JSON.stringify(localStorage)")
    assert "Zebedee" not in lasting and base64.b64encode(content[:60]).decode() not in lasting

    assert tab.press("Remove recall.csv") and "rpgcm-cvx file" not in tab.page.evaluate(
        "JSON.stringify(sessionStorage)"
    )
    assert tab.press("Undo") and tab.text("#pilot-fit") == fit

    context, plan = tab.page.context, tab.plan()
    tab.page.close()
    tab = Tab(context, address)
    assert tab.plan() == plan and tab.shown().items() <= before.items()
    assert tab.press("Forget this draft") and tab.plan() == PAPER_PLAN
    assert tab.page.evaluate("localStorage.length") == 0
    assert tab.press("Undo") and tab.plan() == plan and tab.faults == []
    context.close()


def test_a_recipe_can_be_undone_and_two_designs_stand_side_by_side(tab):
    tab.recipe()
    tab.enter("items", "60")
    typed = tab.shown()
    tab.recipe("learning")
    tab.page.keyboard.press("Control+z")
    assert tab.settle() and tab.shown() == typed and tab.plan() == paper_plan(items=60)
    tab.press("Keep to compare")
    tab.enter("rho", "0.5")
    tab.press("Keep to compare")
    rows = [row.split("\t") for row in tab.page.locator("#designs tbody tr").all_inner_texts()]
    assert [row[0] for row in rows] == ["Plan", "Proof", RHO] and rows[2][1:] == ["0.9", "0.5"]
    assert tab.press("Open A") and tab.shown() == typed
    tab.press("Drop A"), tab.press("Drop B")
    assert tab.page.is_hidden("#designs")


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
    other.recipe()
    tab.upload("A study file", "long.toml", LONG_SEARCH.encode(), "searching")
    assert re.search(r"at least [\d.]+ %", tab.text("#progress"))
    assert sum(map(int, tab.page.locator("#progress dd").all_inner_texts())) == 29
    other.field(RHO).fill("0.2")
    other.wait("current")
    assert other.plan() == paper_plan(rho=0.2)
    assert tab.page.get_attribute("body", "data-state") == "searching"

    tab.page.get_by_role("button", name="Stop and keep this plan").press("Enter")
    tab.wait("current")
    assert tab.page.evaluate("document.activeElement.id") == "answer"
    kept = tab.plan()
    assert tab.enter("words.item", "list") and tab.plan() == kept and "29 lists" in tab.text("#plan h2")
    saved = json.loads(tab.download("Result with proof", tmp_path).read_text("utf-8"))
    assert "not proven optimal" in tab.text("#plan h2")
    assert "interrupted" in json.dumps(saved)

    tab.field(ITEMS).fill("31")
    tab.wait("searching")
    tab.field("Possible visits").fill("0 to 4 by 0.5")
    tab.wait("current")
    assert "31 lists: proven optimal" in tab.text("#plan h2")

    other.page.reload()
    other.wait("current")
    assert other.field(RHO).input_value() == "0.2" and other.plan() == paper_plan(rho=0.2)
    assert other.faults == []
    other.page.close()


def test_what_has_no_field_is_kept_and_users_text_stays_text(tab, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    text = recipes()["epilepsy"].text.replace('"drug"', f'"{markup}"').replace("diary week", markup)
    text += '\n[[constraints.efficiency]]\ncriterion = "D"\nat_least = 0.1\n'
    text += f'[[constraints.linear]]\nname = "</textarea>{markup}"\n'
    text += 'coefficients = [1, 0]\nrelation = "<="\nbound = 5'
    tab.upload("A study file", f"{markup}.toml", text.encode(), "current")
    assert "at_least = 0.1" in tab.field("Keys without a field").input_value()
    assert tab.field("What is summed").input_value() == f"</textarea>{markup}"
    assert markup in tab.text("#source") and markup in tab.text("#plan h2")
    assert tab.plan() == [5, 15] and tab.page.locator("img:not([src^='data:'])").count() == 0
    assert rp.read_study(tab.download("Study file", tmp_path)).constraints.efficiency[0].at_least == 0.1

    before = tab.shown()
    tab.upload("A study file", "broken.toml", b"times = [0, 1\n", "current")
    assert "line" in tab.text("[data-problem=study]") and tab.shown() == before


def test_the_path_works_by_keyboard(tab):
    keys = tab.page.keyboard

    def tab_to(selector):
        for _ in range(100):
            keys.press("Tab")
            if tab.page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab.press("Forget this draft")
    tab.page.reload()
    tab.settle()
    # In good time, or a quick key could open the dialogue before Playwright has taken it over.
    tab.page.on("filechooser", lambda _: None)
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
    tab_to("#step-times summary")
    keys.press("Enter")
    tab_to('[name="constraints.min_items"]')
    keys.type("1")
    tab_to('[name="arms.count"]')
    keys.press("ArrowDown")
    tab.wait("failed")
    # The step has been laid out anew, with its arms.
    assert tab.page.evaluate("document.activeElement.name") == "arms.count"
    tab_to('[name="arms[2].ratio"]')
    keys.type("1.5")
    tab.wait("current")
    assert sum(tab.plan()) == 6 and min(tab.plan()) == 1 and tab.page.is_visible("#needed")
    tab_to('[data-download="result.json"]')
    with tab.page.expect_download() as download:
        keys.press("Enter")
    assert "optimal" in printed("verify", download.value.path())


def test_axe_finds_nothing_serious_and_a_phone_needs_no_sideways_scroll(tab):
    axe = Axe()

    def findings(width):
        tab.page.set_viewport_size({"width": width, "height": 800})
        tab.page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
        found = axe.run(tab.page).response["violations"]
        return [(x["id"], x["nodes"][0]["html"]) for x in found if x["impact"] in ("serious", "critical")]

    tab.recipe("lesions")
    tab.enter("robust.kind", "bayesian")
    tab.press("Keep to compare")
    tab.wait_for_guesses()
    assert findings(1280) == []
    tab.press("Drop A")
    tab.recipe()
    upload_pilot(tab, "recall.csv")
    tab.field(RHO).fill("much")
    tab.wait("failed")
    assert findings(340) == []
