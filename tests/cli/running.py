"""Running the program in a process of its own."""

import subprocess
import sys

from tests.files.cases import ROOT


def python(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": ROOT} | options
    return subprocess.run([sys.executable, *arguments], timeout=120, **options)
