"""Every example in the README and the manual runs, in a folder that holds a copy of ``examples/``."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from rpgcm_cvx.cli import main
from rpgcm_cvx.spec import limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONTRIBUTING = ROOT / "docs" / "contributing" / "README.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|&& )(?:\.venv/bin/)?rpgcm-cvx (.*)", re.MULTILINE)
LONG = {"tutorial.md", "recipes.md"}
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_command(arguments, capsys):
    arguments, _, target = arguments.partition(" > ")
    assert main(shlex.split(arguments, comments=True)) == 0, capsys.readouterr().err
    output = capsys.readouterr().out
    if target:
        Path(target).write_text(output, encoding="utf-8")
    return output


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
    ids=lambda x: x.name,
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A ``text`` block holds lines of the last output. A ``toml`` block may start with its file's name."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, output = {"__name__": __name__}, ""
    # A guide's commands need its change to the source, which test_guides.py makes.
    text = re.sub(r"```diff.*?(?=\n## )", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            output = capsys.readouterr().out
        elif language == "sh" and COMMAND.search(code):
            output = "".join(run_command(arguments, capsys) for arguments in COMMAND.findall(code))
        elif language == "toml" and (name := re.match(r"# (\w+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "text":
            assert set(code.splitlines()) - {"", "..."} <= set(output.splitlines()), output
    plt.close("all")


@pages
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page_and_its_test_command_is_the_one_in_ci():
    readme, contributing = (page.read_text(encoding="utf-8") for page in (PAGES[0], CONTRIBUTING))
    for page in PAGES[1:]:
        if page.parent == CONTRIBUTING.parent and page != CONTRIBUTING:
            assert f"({page.name})" in contributing
        else:
            assert f"({page.relative_to(ROOT).as_posix()})" in readme
    (command,) = re.findall(r"^python3 .*pytest.*", readme, re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


def test_the_manual_states_every_limit():
    stated = set(re.findall(r"\d[\d,]*\d", (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")))
    assert {f"{value:,}" for name, value in vars(limits).items() if name.isupper()} <= stated
