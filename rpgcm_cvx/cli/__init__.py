"""The command line: arguments in, one library call, a view out.

Each command is the function ``command`` of the module with its name. So that ``--help`` is quick, these
modules import the library, NumPy included, only inside that function. A command raises the library's
errors as they are, and ``main`` turns them into a message and an exit code. Only what it passes to
``emit`` reaches stdout.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from rpgcm_cvx import __version__
from rpgcm_cvx.cli.common import emit, said_by, tell, tell_error, tolerate_any_encoding
from rpgcm_cvx.cli.wording import for_the_shell, use_flags_of
from rpgcm_cvx.files.streams import reserved_stdout
from rpgcm_cvx.spec.errors import InputError, RpgcmError, RpgcmWarning

_COMMANDS = (
    "app",
    "example",
    "design",
    "evaluate",
    "verify",
    "report",
    "fit",
    "simulate",
    "analyse",
    "power",
    "allocate",
)

# Plain help: Rich's takes longer to import than all the rest, and would read [brackets] as styles.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in _COMMANDS:
    # A module called "app" would take the place of the object above.
    _module = import_module(f"{__name__}.{'page' if _name == 'app' else _name}")
    app.command(_name)(reserved_stdout()(_module.command))


def _print_version(wanted: bool) -> None:
    if wanted:
        emit(f"rpgcm-cvx {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Proven optimal splits of test items over time points, for the Rasch Poisson-Gamma counts model.

    \b
    To start in your browser:
      rpgcm-cvx app

    \b
    Or from a file:
      rpgcm-cvx example > study.toml
      rpgcm-cvx design study.toml

    Exit codes: 0 on success, 1 when a result cannot be certified or verified, 2 on bad input.
    """
    use_flags_of(context.command.get_command(context, context.invoked_subcommand).params)  # type: ignore[attr-defined]


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell("Warning: " + (message if isinstance(message, str) else said_by(message)))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one on the command line, and return its exit code."""
    tolerate_any_encoding()
    with warnings.catch_warnings():
        warnings.simplefilter("default", RpgcmWarning)
        warnings.showwarning = _show_warning
        try:
            # On Windows, Typer would expand wildcards, and take pilot[1].csv for pilot1.csv.
            app(arguments, prog_name="rpgcm-cvx", windows_expand_args=False)
        except SystemExit as stop:
            return int(stop.code or 0)
        except RpgcmError as error:
            tell_error(error)
            if proposal := getattr(error, "proposal", ""):
                typed = sys.argv[1:] if arguments is None else arguments
                tell(f"Try: rpgcm-cvx {' '.join(for_the_shell(str(word)) for word in typed)} " + proposal)
            return 2 if isinstance(error, InputError) else 1
        except MemoryError:
            tell("Error: this needs more memory than there is. Use fewer times, scenarios or parameters.")
            return 2
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            tell(f"Error: rpgcm-cvx has a fault ({type(error).__name__}: {error}). Please report it.")
            tell("Run 'python -X dev -m rpgcm_cvx' with the same arguments to see where it lies.")
            return 1
    return 0
