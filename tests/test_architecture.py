"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import rpgcm_cvx as rp

ROOT = Path(__file__).parents[1]
#: Reading and checking a result needs no solver, so those files come early. A pilot table ends in a fit.
LAYERS = [
    *("spec", "check", "model", "problem", "objective", "proof"),
    *("files", "files.study", "files.result", "cvx"),
    *("solve", "solve.solver", "solve.approximate", "solve.exact"),
    *("solve.judging", "solve.banks", "solve.whole"),
    *("fitting", "planning", "tables.formats", "tables", "tables.pilot", "tables.bank"),
    *("views", "app", "cli"),
]
SOURCES = sorted(path for path in (ROOT / "rpgcm_cvx").rglob("*.py") if path.parent.name != "rpgcm_cvx")


def layer_of(name):
    """The innermost layer that a dotted name lies in."""
    return max((layer for layer in LAYERS if f"{name}.".startswith(f"{layer}.")), key=len, default=None)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_layer():
    folders = {path.parent.relative_to(ROOT / "rpgcm_cvx").parts[0] for path in SOURCES}
    assert folders == {layer.partition(".")[0] for layer in LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_table(layer):
    # The public names and their modules are no way round it.
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], *rp.__all__}
    libraries = {"cvxpy", "clarabel", "scs"} if layer != "cvx" else set()
    if layer in ("model", "proof"):
        libraries |= {"scipy", "pandas", "pydantic", "matplotlib"}
    for path in SOURCES:
        if layer_of(".".join(path.relative_to(ROOT / "rpgcm_cvx").parts)) == layer:
            for name in imported(path):
                first, _, rest = name.partition(".")
                assert first not in libraries, (path, name)
                assert first != "rpgcm_cvx" or (layer_of(rest) or rest.partition(".")[0]) not in forbidden, (
                    path,
                    name,
                )


def test_no_text_is_run_as_code():
    for path in SOURCES:
        names = {
            node.id for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Name)
        }
        assert not names & {"eval", "exec", "compile"}, path


def test_no_test_module_imports_another():
    for path in (ROOT / "tests").rglob("*.py"):
        for name in imported(path):
            assert not (name.startswith("tests.") and ".test_" in name), (path, name)
