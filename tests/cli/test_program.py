"""What holds for every command: a quick start, and no traceback whatever the terminal."""

import io
import os
import sys

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import app, common, main
from tests.cli.running import python
from tests.files.cases import PAPER, ROOT

COMMANDS = [command.name for command in app.registered_commands]


def test_help_imports_nothing_heavy():
    script = f"""
import sys
from rpgcm_cvx.cli import main
assert main(["--help"]) == 0 and all(main([name, "--help"]) == 0 for name in {COMMANDS})
sys.exit(sorted(sys.modules.keys() & {{"numpy", "rich.console", "cvxpy", "pandas"}}) or 0)
"""
    done = python("-c", script)
    assert (done.returncode, done.stderr) == (0, b"")
    assert all(f"Usage: rpgcm-cvx {name}".encode() in done.stdout for name in COMMANDS)


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"rpgcm-cvx {rp.__version__}\n"


def test_the_manual_covers_every_command():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert [name for name in COMMANDS if f"rpgcm-cvx {name}" not in page] == []


def test_a_reader_that_has_gone_loses_no_file(tmp_path):
    (tmp_path / "study.toml").write_text(PAPER)
    reading, writing = os.pipe()
    os.close(reading)
    line = ["design", tmp_path / "study.toml", "--solver", "newton", "-o", tmp_path / "result.json"]
    done = python("-m", "rpgcm_cvx", *line, stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == 0 and rp.verify(tmp_path / "result.json")


def test_a_terminal_without_unicode_gets_the_letters_spelt_out():
    done = python("-m", "rpgcm_cvx", "design", "τ-é.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 2 and b"there is no file 'tau-\\xe9.toml'" in done.stderr


@pytest.mark.parametrize(("error", "code"), [(KeyError("x"), 1), (MemoryError(), 2)])
def test_a_fault_gives_no_traceback(monkeypatch, capsys, error, code):
    def fail(path, **options):
        raise error

    monkeypatch.setattr("rpgcm_cvx.files.result.file.verify", fail)
    assert main(["verify", "result.json"]) == code
    assert capsys.readouterr().err.startswith("Error: ")


def test_progress_in_a_terminal_is_a_bar_with_plain_text(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(common, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with common.progress() as show:
        show("[red]x", 0.5)
    assert "[red]x" in screen.getvalue()
