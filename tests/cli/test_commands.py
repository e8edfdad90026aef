"""``example``, ``design``, ``evaluate`` and ``verify``, as a user runs them."""

import json
import re
import shutil
from pathlib import Path

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import common, main
from rpgcm_cvx.files.study.kinds import CRITERIA, CURVES
from rpgcm_cvx.files.study.sections import RobustKeys, StudyKeys
from rpgcm_cvx.problem.tables import all_declared
from tests.files.cases import PAPER, ROOT, read
from tests.studies import paper

BEST = [55, 23, 11, 5, 7, 9, 10]
HARD = (
    PAPER.replace("[0, 1, 2, 3, 4, 5, 6]", "{ from = 0, to = 6, count = 40 }")
    + "[constraints]\nmax_times = 6"
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds the paper's study, and gives (code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(PAPER)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_the_example_is_the_papers_study_and_names_every_key(run):
    code, text, _ = run("example")
    assert code == 0 and text.isascii() and read(text).study == paper()
    keys = [
        *StudyKeys.model_fields,
        *RobustKeys.model_fields,
        *(x.rpartition(".")[2] for x in all_declared()),
    ]
    keys.remove("pilot")  # Only fit writes it.
    assert [key for key in keys if not re.search(rf"\b{key}( =|\])", text)] == []
    assert [kind for kind in (*CURVES, *CRITERIA) if f'kind = "{kind}"' not in text] == []


def test_every_option_of_the_example_works_without_its_comment_marks(run):
    text = run("example")[1]
    options = list(re.finditer(r"^(?:##|\[).*\n((?:# .*\n)+)", text, re.MULTILINE))
    assert len(options) == 37
    arms = '\n[[arms]]\nname = "placebo"\n[[arms]]\nname = "active"\nratio = 0.8\n'
    for found in options:
        before, option = text[: found.start(1)], re.sub(r"(?m)^# ", "", found[1])
        replaced = {"kind": "kind|beta", "time": "times", "peri": "times|items"}.get(option[:4])
        if replaced:
            # It takes the place of the lines that are in force.
            start = before.rfind("\n[") + 1
            before = before[:start] + re.sub(rf"(?m)^({replaced}) =.*", "", before[start:])
        if option.startswith("compare"):
            choices = [f"[test]\n{line}\n" for line in option.splitlines() if not line.startswith(" ")]
            assert all(read(text + line + arms).test for line in choices)
            continue
        needs_arms = option.startswith(('kind = "test"', 'kind = "compare"'))
        asked = read(before + option + text[found.end(1) :] + arms * needs_arms)
        assert option.startswith("periods") or rp.optimal_design(*asked, solver="newton").certificate.optimal


def test_the_worked_studies_are_listed_and_printed(run):
    names = [line.split()[0] for line in run("example --list")[1].splitlines()]
    assert "non-inferiority" in names and all(read(run(f"example {name}")[1]).test for name in names)
    assert run("example Non_Inferiority.toml") == run("example non-inferiority")
    code, _, errors = run("example epilepsie")
    assert code == 2 and "Did you mean 'epilepsy'" in errors


def test_design_leads_with_the_plan(run):
    code, text, errors = run("design study.toml")
    assert (code, errors) == (0, "")
    assert [int(count) for count in re.findall(r"(?m)^ +\d +(\d+)$", text)] == BEST
    assert re.findall(r"(?m)^ +\d +0(\.\d+)$", text) == [
        ".465",
        ".196",
        ".088",
        ".039",
        ".056",
        ".073",
        ".082",
    ]
    assert "proven optimal" in text.splitlines()[0] and "Clarabel" in text


@pytest.mark.parametrize("command", ["design study.toml", "report study.toml -o page.html"])
def test_a_plan_within_the_tolerance_is_a_success(run, command):
    code, text, _ = run(f"{command} --tolerance 0.1% --solver newton")
    assert code == 0 and text.startswith("Plan for 120 items: proven within 0.1 % of the best\n")
    account = Path("page.html").read_text("utf-8") if "-o" in command else text
    assert "proven within 0.1 % of the best whole-number plan" in account
    assert "no whole-number plan is better" not in account


@pytest.mark.parametrize("options", ["--tolerance 5", "--tolerance some", "--tolerance 0.01 --approximate"])
def test_a_bad_tolerance(run, options):
    code, _, errors = run(f"design study.toml {options}")
    assert code == 2 and errors.startswith("Error: tolerance: ")


def test_crowded_visits_are_explained(run):
    text = run(f"design {ROOT / 'tests' / 'problem' / 'daily_grid.toml'} --solver newton")[1]
    assert re.findall(r"(?m)^ +(\d+) +\d+$", text) == ["0", "1", "2", "178", "179", "180"]
    assert text.count("half_life") == text.count("min_gap") == 1


def test_design_saves_what_it_prints_as_json(run):
    code, text, _ = run("design study.toml --solver newton --json -o result.json --csv plan.csv")
    result = json.loads(text)
    assert code == 0 and text == Path("result.json").read_text()
    assert (result["format"], result["study"]["items"], result["exact"]["items"]) == (3, 120, BEST)
    for part in (result["approximate"], result["exact"]):
        assert part["optimal"] and part["efficiency_bound"] >= 1 - 1e-9 and part["value"] < 0
    assert len(Path("plan.csv").read_text(encoding="utf-8").splitlines()) == 8
    assert run("verify result.json")[0] == 0


def test_the_approximate_design_alone(run):
    code, text, _ = run("design study.toml --approximate --solver newton --json")
    result = json.loads(text)
    assert (code, result["exact"], round(result["approximate"]["weights"][0], 3)) == (0, None, 0.465)


@pytest.mark.parametrize("name", ["two_arm_trial", "limited_visits"])
def test_the_examples_are_proven_and_verified(run, name):
    shutil.copy(ROOT / "examples" / f"{name}.toml", "study.toml")
    assert run("design study.toml --solver newton -o result.json")[0] == 0
    assert json.loads(run("verify result.json --json")[1])["optimal"] is True


def test_a_search_cut_short_exits_1_with_a_result_that_verifies(run):
    Path("study.toml").write_text(HARD)
    code, text, _ = run("design study.toml --solver newton --time-limit 0 -o result.json")
    assert code == 1 and "time limit" in text
    code, text, _ = run("verify result.json --json")
    assert (code, json.loads(text)["verified"], json.loads(text)["optimal"]) == (0, True, False)


def test_progress_goes_to_stderr_and_ctrl_c_gives_the_best_plan_so_far(run, monkeypatch):
    def tell_and_interrupt(message, tell=common.tell):
        tell(message)
        raise KeyboardInterrupt

    monkeypatch.setattr(common, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("rpgcm_cvx.solve.exact.running._SECONDS_BETWEEN_REPORTS", -1)
    monkeypatch.setattr(common, "tell", tell_and_interrupt)
    Path("study.toml").write_text(HARD)
    code, text, errors = run("design study.toml --solver newton --json")
    plan = json.loads(text)["exact"]
    assert (code, sum(plan["items"]), plan["optimal"]) == (1, 120, False)
    assert "interrupted" in plan["notes"][0] and "boxes searched" in errors


def test_evaluate_gives_the_librarys_numbers(run):
    line = (
        "evaluate study.toml --items 30,15,15,15,15,15,15 --persons 200 --vary speed=0.5:2:4 --vary rho=0,.9"
    )
    code, text, _ = run(line + " --json")
    found, expected = json.loads(text), rp.evaluate(paper(), items=[30] + [15] * 6, persons=200)
    assert (code, found["efficiency"], found["optimal"]) == (0, expected.efficiency, False)
    assert found["standard_errors"] == expected.standard_errors
    assert found["vary"]["values"] == {"speed": [0.5, 1, 1.5, 2], "rho": [0, 0.9]}
    assert found["vary"]["efficiency"][1][1] == pytest.approx(expected.efficiency)
    assert f"{100 * expected.efficiency:.2f} %" in run(line)[1]


def test_what_a_design_cannot_estimate_is_null_in_json(run):
    code, text, _ = run("evaluate study.toml --weights 1,0,0,0,0,0,0 --json")
    found = json.loads(text)
    assert (code, found["efficiency"], found["value"], found["standard_errors"]["speed"]) == (
        0,
        0,
        None,
        None,
    )


def test_verify_exits_1_on_an_altered_result_and_2_on_a_damaged_one(run):
    text = run("design study.toml --solver newton --json")[1]
    Path("result.json").write_text(text.replace("[55, 23,", "[54, 24,"))
    code, verdict, _ = run("verify result.json")
    assert code == 1 and verdict.startswith("NOT VERIFIED") and "exact.value" in verdict
    assert json.loads(run("verify result.json --json")[1])["verified"] is False
    Path("result.json").write_text(text[:500])
    code, verdict, errors = run("verify result.json")
    assert (code, verdict) == (2, "") and "damaged" in errors


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("design missing.toml", "there is no file"),
        ("design .", "is a folder"),
        ("design study.toml --solver newtn", "Did you mean 'newton'"),
        ("design study.toml --time-limit -1", "time_limit"),
        ("design study.toml --time-limit nan", "time_limit"),
        ("design study.toml -o ./study.toml", "would be lost"),
        ("design study.toml --csv study.toml", "would be lost"),
        ("design study.toml -o same --csv ./same", "same file"),
        ("design study.toml -o nowhere/result.json", "no folder"),
        ("design study.toml --jsn", "--json"),
        ("desing study.toml", "desing"),
        ("verify study.toml", "result file"),
        ("evaluate study.toml", "either --items or --weights"),
        ("evaluate study.toml --items 1,1,1,1,1,1,1", "add up to 7"),
        ("evaluate study.toml --items 60,60", "2 values for 7"),
        ("evaluate study.toml --items 60;60", "not a number"),
        ("evaluate study.toml --weights .5,.1,.1,.1,.1,.1,.1", "sum to 1.1"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --persons 0", "persons"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --vary sped=1,2", "Did you mean 'speed'"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --vary speed", "name and values"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --vary speed=1:2", "first:last:count"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --vary speed=1:2:1e9", "limit"),
        ("evaluate study.toml --items 60,30,30,0,0,0,0 --vary rho=0 --vary rho=1", "twice"),
    ],
)
def test_bad_input_exits_2_and_says_why(run, line, words):
    code, text, errors = run(line)
    assert (code, text) == (2, "") and words in errors
    assert Path("study.toml").read_text() == PAPER


@pytest.mark.parametrize("name", ["<b>x</b>", "[red]x[/red]", "$x", "\\u001b[2Jx"])
def test_names_stay_text(run, name):
    limit = (
        f'[[constraints.linear]]\nname = "{name}"\ncoefficients = {[1] + [0] * 6}\nrelation = "<="\nbound = '
    )
    for bound, stream in [(30, 1), (-1, 2)]:
        Path("study.toml").write_text(f"{PAPER}{limit}{bound}")
        assert name.replace("u001b", "x1b") in run("design study.toml --solver newton")[stream]


def test_a_warning_is_one_plain_line(run):
    Path("study.toml").write_bytes(f"# Gedächtnis\n{PAPER}".encode("cp1252"))
    code, _, errors = run("design study.toml --solver newton")
    assert code == 0 and re.fullmatch(r"Warning: study file: .*cp1252.*\n", errors)
