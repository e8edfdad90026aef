"""The main path through the page, and the comparison of a page with the commands."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.proof.study_plan import amount
from tests.app.driving import ROOT


def printed(*arguments):
    with redirect_stdout(out := io.StringIO()), redirect_stderr(errors := io.StringIO()):
        assert main(list(map(str, arguments))) == 0, errors.getvalue()
    return out.getvalue()


def assert_the_commands_agree(tab, study):
    """The page's plan and persons are those of ``design`` and ``power`` for this file."""
    tab.wait_for_guesses()
    file = rp.read_study(study)
    if file.whole:
        printed("design", study, "-o", result := study.with_suffix(".json"))
        found = rp.load(result)
        assert [tab.text(f"#{id}") for id in ("needed", "cost")] == [
            f"{found.persons:,}",
            amount(found.cost),
        ]
        return
    if "periods" not in tab.shown():
        printed("design", study, "--solver", "newton", "-o", result := study.with_suffix(".json"))
        assert [count for count in tab.plan() if count] == [count for count in rp.load(result).items if count]
    if tab.page.is_visible("#needed"):
        power = file.test.get("power", 0.8)
        size = json.loads(printed("power", study, "--power", power, "--json"))["sizes"][-1]["sample_size"]
        assert tab.text("#needed") == f"{size['persons']:,}"


def from_a_pilot_to_a_verified_result(tab, folder):
    """The tutorial's trial, with a steady dropout."""
    tab.recipe()
    tab.field("Possible visits").fill("0 to 12 months")
    tab.upload("Pilot data", "recall.csv", (ROOT / "examples" / "recall.csv").read_bytes(), "current")
    assert tab.field("Role of “month_6”").input_value() == "count"
    assert tab.field("Time of “month_6”").input_value() == "6"
    tab.page.wait_for_function("() => document.querySelector('#pilot-fit img').naturalWidth > 0")
    tab.field("Items for each person").fill("8")
    tab.field("Most visits").fill("4")
    tab.field("Arms or groups").select_option("2")
    tab.field("The effect grows").check()
    tab.field("Rate ratio").fill("1.1")
    tab.field("Dropout").fill("24 %")
    tab.wait("current")
    assert tab.press("Aim at the test")

    fit = rp.fit(ROOT / "examples" / "recall.csv", "trend", variation="auto")
    study = rp.Study(
        fit.curve,
        times=range(13),
        items=8,
        tau=fit.tau,
        rho=fit.rho,
        variation=fit.variation,
        arms=[rp.Arm("control"), rp.Arm("treatment", 1.1)],
        treatment=rp.Treatment(grows=True),
        follow_up=rp.FollowUp(dropout=0.24),
    )
    expected = rp.exact_design(study, rp.Compare("treatment", "control"), rp.Constraints(max_times=4))
    assert tab.plan() == [count for count in expected.items if count]
    saved = tab.download("Study file", folder)
    assert_the_commands_agree(tab, saved)

    result = tab.download("Result with proof", folder)
    assert "optimal" in printed("verify", result)
    assert rp.load(result).items.tolist() == expected.items.tolist()
    printed("design", saved, "--csv", table := folder / "own.csv", "--solver", "newton")
    assert tab.download("CSV", folder).read_bytes() == table.read_bytes()
    tab.enter("extra.title", "Recall under treatment")
    report = tab.download("Report", folder).read_text("utf-8")
    tab.wait_for_guesses()
    assert "Recall under treatment" in report and f"{tab.text('#needed')} persons" in report
    tab.enter("extra.seed", "4711")
    listed = printed("allocate", saved, "--persons", tab.text("#needed").replace(",", ""), "--seed", 4711)
    assert tab.download("Allocation list", folder).read_text("utf-8").split() == listed.split()

    before = tab.shown()
    tab.page.reload()
    assert tab.settle() and tab.shown() == before
    assert tab.press("Undo") and tab.shown() == before | {"extra.seed": ""}
