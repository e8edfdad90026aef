"""The commented example of a study file. Its lines for declared values come from their declarations."""

import re
import textwrap
from importlib.resources import files

import tomli_w

from rpgcm_cvx.files.study.kinds import CURVES
from rpgcm_cvx.problem.tables import TABLES, keys_of
from rpgcm_cvx.spec.declared import Declared

#: "#: heading" stands for that table's keys, "#: heading key key" for some, and a key after a minus is
#: left out.
_PLACEHOLDER = re.compile(r"^#: (\S+)(.*)\n", re.MULTILINE)
#: Windows' console may write a redirected example in a legacy code page.
_SPELT_OUT = str.maketrans({"ρ": "rho", "τ": "tau", "φ": "phi", "α": "alpha"})
_COLUMN, _WIDTH = 30, 76


def example_text() -> str:
    """The paper's study, with every other option in comments."""
    template = (files(__package__) / "example.toml").read_text(encoding="utf-8")
    return _PLACEHOLDER.sub(lambda found: _lines(found[1], found[2].split()), template)


def _lines(heading: str, chosen: list[str]) -> str:
    keys = keys_of(CURVES[heading].made if heading in CURVES else TABLES[heading.removeprefix("top")])
    wanted = [key for key in chosen if key in keys] or [key for key in keys if f"-{key}" not in chosen]
    return "".join(_commented(key, keys[key]) for key in wanted)


def _commented(key: str, declared: Declared) -> str:
    label = re.sub(r" \(.\)$", "", declared.label)
    words = f"{label}. {declared.help}".translate(_SPELT_OUT)
    if declared.choices:
        words += f" One of {', '.join(declared.choices)}."
    if declared.example is None:
        setting, words = "", f"{key} = ... {words}"
    else:
        setting = (
            " ".join(tomli_w.dumps({key: declared.example}).split()).replace("[ ", "[").replace(", ]", "]")
        )
    first, *rest = textwrap.wrap(words, _WIDTH)
    starts = [setting + " ", *[""] * len(rest)]
    return "".join(f"# {x:{_COLUMN}}# {line}\n" for x, line in zip(starts, [first, *rest], strict=True))
