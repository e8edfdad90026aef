"""A start gives what the library makes of it, and changes only what it supplies."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.spec import limits
from tests.app.asking import Page
from tests.app.driving import ROOT

RECALL = pd.read_csv(ROOT / "examples" / "recall.csv")
LONG = RECALL.melt("person", var_name="time", value_name="count").assign(
    time=lambda x: x.time.str[6:].astype(int)
)
DOSES = LONG.assign(group=LONG.person.mod(3).map({0: "active", 1: "placebo", 2: "strong"}))
TABLE = {
    "summary.times": "0 to 3",
    "summary.means": "24.1, 24.6, 25.0, 25.6",
    "summary.sds": "7.0, 7.2, 7.3, 7.5",
    "summary.correlation": "0.55",
    "summary.items": "3",
}
OWN = {
    "items": "9",
    "constraints.max_times": "3",
    "arms.count": "2",
    "arms[2].ratio": "1.2",
    "follow_up.dropout": "0.1",
    "test.power": "0.9",
    "test.analysis": "wald",
}
pytestmark = pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")


def csv(frame):
    return frame.to_csv(index=False).encode()


def with_pilot(content, texts=(), recipe=""):
    page = Page(recipe)
    page.change({"pilot.variation": "", **dict(texts)})
    assert page.upload("pilot", content) == {}
    assert "data:image/svg+xml" in page.parts["pilot-fit"]
    return page


def assert_same(page, fit, **how):
    study, expected = from_tables(page.study()).study, fit.study(**how)
    assert study.times.tolist() == expected.times.tolist()
    assert study.means == pytest.approx(expected.means, rel=2e-3)
    assert [study.tau, study.rho] == pytest.approx([fit.tau, fit.rho], rel=1e-3)


def test_a_workbook_is_read_from_its_bytes():
    RECALL.to_excel(content := io.BytesIO(), index=False)
    assert_same(with_pilot(content.getvalue()), rp.fit(LONG, "trend"))


def test_an_ordinary_long_file_opens_with_its_roles_proposed():
    page = with_pilot(csv(LONG.set_axis(["subject_id", "visit", "words"], axis=1)))
    assert [page.fields[f"pilot.role:{x}"] for x in ("subject_id", "visit", "words")] == [
        "person",
        "time",
        "count",
    ]
    assert "proposed" in page.text("step-pilot")
    assert_same(page, rp.fit(LONG, "trend"))
    assert page.change({"pilot.items": "2"}) == {}
    assert_same(page, rp.fit(LONG.assign(items=2), "trend"))


def test_a_column_of_exposures_counts_as_its_role_says():
    data = LONG.assign(exposure=1 + LONG.person % 3)
    page = with_pilot(csv(data), {"pilot.curve": "quadratic"})
    assert page.fields["pilot.role:exposure"] == "exposure"
    assert_same(page, rp.fit(data, "quadratic", exposure="exposure"))
    assert page.change({"pilot.role:exposure": "unused"}) == {}
    assert_same(page, rp.fit(LONG, "quadratic"))


def test_the_arms_of_a_long_file_are_found_although_it_is_sorted_by_them(monkeypatch):
    monkeypatch.setattr("rpgcm_cvx.app.forms.columns._ROWS_LOOKED_AT", 20)
    page = with_pilot(
        csv(DOSES.rename(columns={"group": "arm"}).sort_values("arm")), {"test.analysis": "wald"}
    )
    assert len(page.study()["arms"]) == 3


def test_a_corrected_time_counts():
    page = with_pilot(csv(RECALL), {"pilot.time:month_12": "9"})
    assert_same(page, rp.fit(LONG.replace({"time": {12: 9}}), "trend"))


def test_rows_are_chosen_by_following_the_advice():
    both = pd.concat(
        [LONG.assign(PARAMCD="RECALL"), LONG.assign(PARAMCD="ERRORS", count=1 + LONG["count"] % 3)]
    )
    page = Page()
    assert "PARAMCD" in page.upload("pilot", csv(both))["pilot.where"]
    assert page.follow_advice("pilot.where") == {}
    assert page.change({"pilot.where": "PARAMCD=RECALL", "pilot.variation": ""}) == {}
    assert_same(page, rp.fit(LONG, "trend"))


def test_placebo_is_the_reference_and_doses_stay_apart():
    page = with_pilot(csv(DOSES), {"pilot.role:group": "arm", "test.analysis": "wald"})
    assert [arm["name"] for arm in page.study()["arms"]] == ["placebo", "strong", "active"]
    assert_same(page, rp.fit(DOSES, "trend", arm="group"))
    assert page.change({"pilot.role:group": "unused"}) == {} and "arms" not in page.study()


@pytest.mark.parametrize("column", ["treated", "group"])
def test_a_formula_with_the_arm_in_it_gets_no_second_effect(column):
    data = DOSES[DOSES.group != "strong"].assign(treated=lambda x: 1 * x.group.eq("active"))
    formula = "a + b*t + effect*treated*t"
    page = with_pilot(csv(data), {"pilot.curve": "formula", "pilot.formula": formula})
    assert page.study()["curve"]["beta"]["effect"] == pytest.approx(rp.fit(data, formula).beta[2], rel=1e-5)
    assert "second effect" in page.change({f"pilot.role:{column}": "arm"})["pilot.columns"]
    assert page.said["failure"]["is_source"] and "brief" not in page.said


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("baseline_trial.csv", {}),
        (
            "baseline_trial_wide.csv",
            {f"pilot.role:{x}": "count" for x in ("base", "y1", "y2", "y3", "y4")}
            | {f"pilot.time:{x}": str(2 * i) for i, x in enumerate(("base", "y1", "y2", "y3", "y4"))}
            | {"pilot.exposure": "8, 2, 2, 2, 2"},
        ),
    ],
)
def test_a_treatment_can_start_after_a_baseline(name, texts):
    texts = texts | {"pilot.curve": "level", "pilot.treatment_from": "2", "pilot.variation": "auto"}
    study = with_pilot((ROOT / "tests" / "app" / name).read_bytes(), texts).study()
    assert [arm["name"] for arm in study["arms"]] == ["placebo", "active"]
    assert study["arms"][1]["ratio"] == pytest.approx(0.576, abs=0.005)
    assert study["periods"] == [-8, 0, 2, 4, 6, 8] and study["test"]["analysis"] == "score"


def test_the_size_is_given_at_the_estimates_and_with_assurance():
    test = {
        "test.subject": "change",
        "test.change": "0, 12",
        "test.analysis": "wald",
        "criterion.kind": "test",
    }
    page = Page()
    page.upload("pilot", csv(LONG))
    assert page.fields["pilot.variation"] == "auto" and page.change(test) == {} and page.ask("more") == {}
    fit, sizes = rp.fit(LONG, "trend", variation="auto"), []
    plan = rp.exact_design(fit.study(), rp.Change(0, 12))
    for assurance in (None, 0.8):
        sizes.append(rp.sample_size(fit.study(assurance=assurance), plan.items, rp.Change(0, 12)).persons)
    assert page.said["figures"]["answers"]["needed"][1] == str(sizes[0])
    assert all(f" {size} " in page.text("size").partition("needed")[2] for size in sizes)
    assert "80 % assurance" in page.text("size").replace("\xa0", " ") and "own estimate" in page.text("size")


def test_the_right_pilot_after_a_wrong_one_keeps_all_that_was_typed():
    page = with_pilot(csv(RECALL.assign(month_3=RECALL.month_3 * 2)), {"pilot.role:month_6": "unused"})
    assert page.change(OWN) == {} and page.upload("pilot", csv(RECALL)) == {}
    assert {name: page.fields[name] for name in OWN} == OWN and page.fields["times"] == "0, 1, 3, 12"
    assert float(page.fields["tau"]) == pytest.approx(rp.fit(LONG[LONG.time != 6], "trend").tau, rel=1e-3)


def test_a_fit_is_stated_for_the_users_own_times():
    page = with_pilot(csv(LONG))
    assert page.change({"times": "0, 3, 6"}) == {} and "yours are now others" in page.text("remarks")
    assert page.follow("pilot") == {} and "yours are now others" not in page.text("remarks")
    assert_same(page, rp.fit(LONG, "trend"), times=[0, 3, 6])


def test_an_edit_of_a_published_table_changes_the_plan_and_keeps_all_that_was_typed():
    page = Page()
    assert (
        page.change(TABLE) == {} and page.fields["tau"] == "1" and "does not use" in page.text("summary-fit")
    )
    assert page.follow("summary") == {} and page.fields["tau"] == "0.04501" and page.change(OWN) == {}
    before = page.said["brief"]
    assert page.change({"summary.sds": "9.0, 9.2, 9.3, 9.5"}) == {}
    assert page.said["brief"] != before and {name: page.fields[name] for name in OWN} == OWN
    assert list(page.change({"summary.sds": "9.0, 9.2"})) == ["summary.sds"] and "brief" not in page.said


def test_touching_an_earlier_pilot_leaves_a_recipe_alone():
    page = with_pilot(csv(RECALL))
    page.start("recipe", name="epilepsy")
    recipe = page.study()
    assert page.change({"pilot.role:month_6": "unused"}) == {}
    assert page.study() == recipe and "does not use this fit" in page.text("pilot-fit")


def test_a_draft_holds_no_row_of_its_pilot_and_outlives_it():
    data = LONG.assign(person="child " + LONG.person.astype(str))
    data.loc[7, "count"] = 4321
    page = with_pilot(csv(data), {"pilot.variation": "auto"})
    assert "4321" in page.text("pilot-fit").replace(",", "")
    assert "child" not in json.dumps(page.draft) and "4321" not in json.dumps(page.draft)
    later = Page()
    later.draft = page.draft
    assert later.ask() == {} and later.study() == page.study()
    assert "Choose the file again" in later.text("pilot-fit") and "warning" in later.text("pilot-fit")


def test_what_is_typed_while_a_recipe_loads_stays():
    page = Page()
    page.draft["start"] = {"kind": "recipe", "name": "learning"}
    assert page.change({"tau": "0.3"}) == {} and (page.fields["tau"], page.fields["items"]) == ("0.3", "12")


@pytest.mark.parametrize("shape", ["trend", "unstructured", "polynomial", "formula"])
def test_typed_counts_stay_through_a_change_of_shape(shape):
    page = Page()
    page.change({"curve.start": "6", "curve.end": "14"})
    assert page.change({"curve.kind": shape}) == {}
    means = from_tables(page.study()).study.means
    assert means[[0, -1]] == pytest.approx([6, 14], rel=0.15 if shape == "polynomial" else 0.003)
    assert page.change({"curve.kind": "plateau"}) == {}
    assert page.study()["curve"] == {"kind": "plateau", "start": 6, "plateau": 14, "halfway": 0.6931}


def test_a_typed_range_goes_on_counting_or_says_that_it_cannot():
    page = Page()
    page.change({"robust.kind": "bayesian", "range:curve.end": "12 to 16", "range:curve.halfway": "0.5 to 1"})
    assert list(page.change({"curve.kind": "trend"})) == ["range:curve.halfway"]
    assert page.follow_advice("range:curve.halfway") == {}
    assert page.study()["robust"]["ranges"] == {"end": [12, 16]}


def test_a_margin_does_not_count_once_it_is_hidden():
    page = Page()
    page.change(OWN | {"arms[2].ratio": "0.8"})
    difference = page.said["brief"]
    assert page.change({"test.alternative": "less", "test.margin": "1.15"}) == {}
    assert page.said["brief"] != difference
    assert page.change({"test.alternative": "two-sided"}) == {} and page.said["brief"] == difference
    assert "test.margin" not in page.fields and "margin" not in page.study()["test"]


def test_the_persons_are_saved_and_may_have_a_comma():
    page = Page()
    assert page.change(OWN | {"test.persons": "2,252"}) == {} and "power with 2,252" in page.said["brief"]
    assert page.upload("study", page.download("study.toml").encode()) == {}
    assert page.fields["test.persons"] == "2252"


def test_costs_give_the_librarys_whole_study():
    page = Page("epilepsy")
    costs = {"costs.wanted": "on", "costs.person": "500", "costs.item": "10", "test.analysis": "wald"}
    assert page.change(costs) == {} and "Not used" in page.said["hints"]["items"]
    figures, file = page.said["figures"]["answers"], from_tables(page.study())
    expected = rp.best_study(file.study, None, file.constraints, costs=rp.Costs(500, item=10), **file.test)
    assert [figures["needed"][1], figures["cost"][1]] == [str(expected.persons), f"{expected.cost:,.0f}"]
    assert "give one" in page.ask("download", name="allocation.csv")[""].lower()
    page.change({"extra.seed": "7"})
    assert len(page.download("allocation.csv").splitlines()) == 1 + expected.persons


def test_the_formulas_number_is_provisional_until_the_score_test_is_simulated():
    page = Page("epilepsy")
    assert "(provisional)" in page.said["brief"] and "Provisional" in page.text("size")
    assert page.ask("more") == {} and "rovisional" not in page.said["brief"] + page.text("size")
    brief, file = page.said["brief"], from_tables(page.study())
    size = rp.sample_size(file.study, [8, 12], **file.test)
    assert f"need {size.persons} persons too" in page.text("remarks")
    assert size.simulated and f"{size.persons} persons needed" in brief
    assert " ".join(size.protocol) in page.text("size").replace("\xa0", " ")


@pytest.mark.slow
def test_an_event_trial_has_its_calendar_its_smallest_effect_and_its_best_allocation():
    page = Page("exacerbations")
    assert page.change({"test.persons": "900", "arms[2].ratio": "0.6"}) == {} and page.ask("more") == {}
    further, file = page.text("further").replace("\xa0", " "), from_tables(page.study())
    assert "Calendar of 900 persons" in further and "mallest" in further
    assert f"drug {100 * rp.best_shares(file.study, None, **file.test)[1]:.1f} %" in further


def test_a_plan_is_compared_with_the_users_own():
    page = Page()
    assert list(page.change({"extra.against": "60, 60"})) == ["extra.against"]
    assert page.change({"extra.against": "40, 40, 0, 0, 0, 0, 40"}) == {} and "given plan" in page.text(
        "remarks"
    )


def test_a_bank_gives_the_librarys_assignment():
    bank = pd.DataFrame({"name": list("abcdefghij"), "easiness": np.linspace(0.5, 2, 10)})
    page = Page()
    page.change({"items": "6", "times": "0, 1, 3, 6"})
    assert page.upload("bank", csv(bank), "my bank.csv") == {}
    brief, study = page.said["brief"], from_tables(page.study()).study
    assert ", ".join(map(str, rp.assign_items(study, bank).items)) in brief
    assert "j" in page.text("plan").split() and "--bank 'my bank.csv'" in page.text("proof")


@pytest.mark.parametrize("kind", ["pilot", "study"])
def test_a_path_is_only_text(kind):
    path = ROOT / "examples" / ("recall.csv" if kind == "pilot" else "limited_visits.toml")
    page = Page()
    before = page.fields
    assert page.upload(kind, bytes(path), str(path)) and before.items() <= page.fields.items()


@pytest.mark.parametrize(("kind", "limit"), [("pilot", "PILOT_BYTES"), ("study", "STUDY_BYTES")])
def test_the_limits_on_files_apply(kind, limit, monkeypatch):
    page = Page()
    monkeypatch.setattr(limits, limit, 1000)
    assert "limit of 1,000" in page.upload(kind, b"#" * 1001)[kind]
