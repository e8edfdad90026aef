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
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="By default 8462, or the next free one. 0 is any free one."
        ),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Plan a study on a page in your browser.

    The page runs on this computer and needs no network. Ctrl-C ends it.
    """
    import threading
    import webbrowser

    from rpgcm_cvx.app.server import USUAL_PORTS, serve

    def announce(address: str) -> None:
        emit(address)
        tell("The page is at this address. Ctrl-C ends it.")
        if port is None and not address.endswith(f":{USUAL_PORTS[0]}/"):
            tell(f"Port {USUAL_PORTS[0]} is taken, so the browser will not show the drafts made there.")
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
