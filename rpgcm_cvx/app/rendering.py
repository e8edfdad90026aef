"""The page's HTML. Every value is escaped, so the user's text stays text."""

from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from rpgcm_cvx.files.study.example import example_text
from rpgcm_cvx.spec.display import printable

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
# A line does not break within "20 %" or "α = 0.05".
_TEMPLATES.filters["printable"] = lambda text: (
    printable(text).replace(" %", "\u00a0%").replace("α = ", "α\u00a0=\u00a0")
)


class Recipe(NamedTuple):
    """A worked study to start from."""

    title: str
    text: str


def rendered(template: str, **values: Any) -> str:
    """One of the templates, filled in."""
    return _TEMPLATES.get_template(f"{template}.html.j2").render(values)


def recipes() -> dict[str, Recipe]:
    """By the names that ``rpgcm-cvx example`` knows. The paper's study comes first, and has none."""
    package = files("rpgcm_cvx")
    paper = example_text()
    found = {"": Recipe("The paper's study: learning over seven visits", paper)}
    for file in sorted((package / "recipes").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            text = file.read_text("utf-8")
            found[file.name.removesuffix(".toml")] = Recipe(text.splitlines()[0].lstrip("# "), text)
    return found
