"""A tooltip is enough to make a call, and what it returns can be imported."""

import inspect
import re
from pathlib import Path

import pytest

import rpgcm_cvx as rp

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(rp, name) for name in rp.__all__} | {
    f"cvx.{name}": getattr(rp.cvx, name) for name in rp.cvx.__all__
}
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]
CLASSES = [name for name, x in PUBLIC.items() if inspect.isclass(x) and not issubclass(x, Exception)]
OUR_CLASSES = {
    name
    for path in (ROOT / "rpgcm_cvx").rglob("*.py")
    for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE)
}


def sections_of(documented):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def named_in(section):
    return set(re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.MULTILINE))))


def test_the_manual_lists_every_public_name():
    words = set(re.findall(r"`((?:cvx\.)?\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert PUBLIC.keys() <= words


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_takes_returns_and_raises(name):
    sections = sections_of(PUBLIC[name])
    assert {"Parameters", "Returns", "Raises", "Examples"} <= sections.keys()
    assert inspect.signature(PUBLIC[name]).parameters.keys() <= named_in(sections["Parameters"])
    assert ">>>" in sections["Examples"]


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_arguments_or_else_its_attributes(name):
    sections = sections_of(PUBLIC[name])
    if "Attributes" not in sections:
        assert inspect.signature(PUBLIC[name]).parameters.keys() <= named_in(sections["Parameters"])
        assert {"Raises", "Examples"} <= sections.keys()


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_help_spells_out_no_alias(name):
    assert not re.search(r"numpy\.|rpgcm_cvx\.|collections\.abc", str(inspect.signature(PUBLIC[name])))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_returned_type_can_be_imported(name):
    returned = set(re.findall(r"\w+", str(inspect.signature(PUBLIC[name]).return_annotation)))
    assert returned & OUR_CLASSES <= PUBLIC.keys()
