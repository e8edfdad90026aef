"""``rpgcm-cvx app``: the live page."""

from pathlib import Path
from typing import Annotated

import typer

from rpgcm_cvx.cli.common import emit, tell
from rpgcm_cvx.spec import limits


def command(
    study: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file to start from.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, show_default=False, help="By default a free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Plan a study on a page in your browser.

    The page runs on this computer and needs no network. Ctrl-C ends it.
    """
    import threading
    import webbrowser

    from rpgcm_cvx.app.server import serve

    def announce(address: str) -> None:
        emit(address)
        tell("The page is at this address. Ctrl-C ends it.")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(port, None if study is None else (study.name, _checked_content(study)), announce)


def _checked_content(path: Path) -> bytes:
    """A fault in the file is told in the terminal, where it was named."""
    from rpgcm_cvx.files.study.reading import from_tables
    from rpgcm_cvx.files.study.syntax import FIELD, parse_toml
    from rpgcm_cvx.files.text import decode, read_bytes

    content = read_bytes(path, field=FIELD, limit=limits.STUDY_BYTES)
    from_tables(parse_toml(decode(content, field=FIELD)[0]))
    return content
