"""``rpgcm-cvx example``."""

from typing import Annotated

import typer

from rpgcm_cvx.cli.common import emit
from rpgcm_cvx.spec.errors import InputError


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A worked study of one kind; --list names them.")
    ] = None,
    list_them: Annotated[bool, typer.Option("--list", help="List the worked studies.")] = False,
) -> None:
    """Print a commented study file to start from.

    It runs as it is. Without a name it shows every option.
    """
    from importlib.resources import files

    if name is None and not list_them:
        from rpgcm_cvx.files.study.example import example_text

        emit(example_text())
        return
    recipes = {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted((files("rpgcm_cvx") / "recipes").iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }
    if name is None or list_them:
        width = max(map(len, recipes))
        emit(
            "\n".join(f"{key:{width}}  {text.splitlines()[0].lstrip('# ')}" for key, text in recipes.items())
        )
        return
    key = name.lower().removesuffix(".toml").replace("_", "-")
    if key not in recipes:
        from rpgcm_cvx.spec import checks

        raise InputError(
            "name", f"there is no example {checks.shown(name)}. {checks.suggestion(key, recipes)}"
        )
    emit(recipes[key])
