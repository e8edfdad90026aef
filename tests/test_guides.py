"""The contributors' guides are whole changes: each is applied to a copy of the source, and tried."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp

ROOT = Path(__file__).parents[1]
GUIDES = (ROOT / "docs" / "contributing" / "extending.md").read_text(encoding="utf-8")
ON_THE_PAGE = f"""
import json, sys
sys.path.append({str(ROOT)!r})
from tests.app.asking import Page
page = Page()
page.upload("study", open("seasons.toml", "rb").read())
assert page.fields["variation.season_sd"] == "0.2"
assert not page.change({{"variation.season_sd": "0.3"}})
print(json.dumps(page.study()))
"""
pytestmark = pytest.mark.slow


def blocks(heading, language):
    section = GUIDES.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


def apply(diff, folder):
    for path, hunk in re.findall(r"^--- (.*)\n((?:(?!--- ).*\n)+)", diff, re.MULTILINE):
        before, after = (
            "\n".join(line[1:] for line in hunk.splitlines() if not line.startswith(sign)) for sign in "+-"
        )
        source = (folder / path).read_text(encoding="utf-8")
        assert source.count(before) == 1, (path, before)
        (folder / path).write_text(source.replace(before, after), encoding="utf-8")


def run(folder, code):
    """In a process of its own, which imports the copy."""
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONUTF8": "1"}
    arguments = {"cwd": folder, "env": environment, "capture_output": True, "encoding": "utf-8"}
    done = subprocess.run([sys.executable, "-c", code], **arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def commands(folder, *lines, code=0):
    calls = "".join(f"assert main({shlex.split(line)!r}) == {code}, {line!r}\n" for line in lines)
    return run(folder, f"from rpgcm_cvx.cli import main\n{calls}")


def followed(heading, folder, diffs=None):
    """The copy with a guide's changes and its study file."""
    shutil.copytree(ROOT / "rpgcm_cvx", folder / "rpgcm_cvx")
    for diff in blocks(heading, "diff")[:diffs]:
        apply(diff, folder)
    (study,) = blocks(heading, "toml")
    (folder / study.split()[1]).write_text(study, encoding="utf-8")
    return [line.removeprefix("rpgcm-cvx ") for line in blocks(heading, "sh")[0].splitlines()]


def test_a_new_term_is_one_class_and_its_twin(tmp_path):
    output = commands(tmp_path, *followed("A term of the variation", tmp_path))
    times = np.arange(0, 13, 2)
    seasons = 0.2**2 * np.cos(2 * np.pi * (times[:, None] - times) / 12)
    variation = rp.Variation(covariance=seasons)
    same = rp.Study(rp.Trend(4, 3), times=times, items=12, tau=0.3, rho=0.9, variation=variation)
    plan = json.loads(commands(tmp_path, "design seasons.toml --json"))["exact"]
    assert plan["value"] == pytest.approx(rp.exact_design(same, rp.Change(0, 12)).value, rel=1e-9)
    assert "variation.season_sd" in output
    assert "seasons of their own, with an SD of 0.2 and a cycle of 12" in (
        (tmp_path / "seasons.html").read_text("utf-8")
    )

    commands(tmp_path, "simulate seasons.toml --persons 20000 --items 0,6,0,0,6,0,0 -o many.csv")
    counts = pd.read_csv(tmp_path / "many.csv").pivot_table("count", "person", "time", "sum")
    # Half a cycle apart the seasons are opposed, which takes 0.04 from the lasting 0.27.
    assert counts.cov().iloc[0, 1] / counts.mean().prod() == pytest.approx(0.23, abs=0.015)

    asked = json.loads(run(tmp_path, ON_THE_PAGE))
    assert asked["variation"] == {"season_sd": 0.3}


def test_the_checker_refuses_a_term_without_its_twin(tmp_path):
    design, verify, *_ = followed("A term of the variation", tmp_path, diffs=1)
    commands(tmp_path, design)
    assert "season_sd" in commands(tmp_path, f"{verify} --json", code=1)


def test_a_new_constraint(tmp_path):
    commands(tmp_path, *followed("A constraint", tmp_path))
    study = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    best = rp.exact_design(study, "D", rp.Constraints(max_items={1: 0, 5: 0}))
    assert (
        json.loads(commands(tmp_path, "design holidays.toml --json"))["exact"]["items"] == best.items.tolist()
    )
    assert "no items at times 1 and 5" in (tmp_path / "holidays.html").read_text("utf-8")


def test_a_new_key(tmp_path):
    assert "treatment.until" in commands(tmp_path, *followed("A key", tmp_path))
    curve = rp.Formula("a + b*on + effect*treated", {"a": np.log(2), "b": 0, "effect": np.log(0.75)})
    on = [0, 1, 1, 0]
    groups = [rp.Group(0.5, {"on": on, "treated": treated}) for treated in (0, on)]
    same = rp.Study(curve, times=range(4), items=12, tau=0.8, rho=0.9, groups=groups)
    plan = json.loads(commands(tmp_path, "design withdrawn.toml --json"))["exact"]
    assert plan["value"] == pytest.approx(rp.exact_design(same, rp.Contrast({"effect": 1})).value, rel=1e-9)
    assert "the last time under treatment" in (tmp_path / "withdrawn.html").read_text("utf-8")
