"""Imports point one way, and the public names are those that the manual lists."""

import ast
import re
from pathlib import Path

import pytest

import rpgcm_cvx as rp

ROOT = Path(__file__).parents[1]
LAYERS = [
    "check",
    "model",
    "problem",
    "objective",
    "proof",
    "cvx",
    "solver",
    "approximate",
    "exact",
    "fitting",
    "planning",
    "files",
    "views",
    "cli",
]
SOURCES = sorted(path for layer in LAYERS for path in (ROOT / "rpgcm_cvx" / layer).rglob("*.py"))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "rpgcm_cvx").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_table(layer):
    # The public names and their modules are no way round it.
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], *rp.__all__}
    libraries = {"cvxpy", "clarabel", "scs"} if layer != "cvx" else set()
    if layer in ("model", "proof"):
        libraries |= {"scipy", "pandas", "pydantic", "matplotlib"}
    for path in SOURCES:
        if path.relative_to(ROOT).parts[1] == layer:
            for name in imported(path):
                first, second, *_ = [*name.split("."), ""]
                assert first not in libraries, (path, name)
                assert first != "rpgcm_cvx" or second not in forbidden, (path, name)


def test_no_text_is_run_as_code():
    for path in SOURCES:
        names = {
            node.id for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Name)
        }
        assert not names & {"eval", "exec", "compile"}, path


def test_the_manual_lists_every_public_name():
    words = set(re.findall(r"`(?:cvx\.)?(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert {*rp.__all__, *rp.cvx.__all__} <= words
    assert all(getattr(rp, name).__doc__ for name in rp.__all__)
