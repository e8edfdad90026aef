"""``python tests/cli/tour.py PROGRAM``: an installed copy runs every command, in an empty folder.

It needs only the standard library, so that it can try any install. Some steps fail only on Windows.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

STUDY = """
times = [0, 1, 2]
items = 12
tau = 0.5
rho = 0.8
curve = { kind = "level", count = 3 }
arms = [{ name = "placebo" }, { name = "Zoë's Дозa", ratio = 0.7 }]
treatment = { from = 1 }
"""


def tour(program):
    def run(*arguments):
        print("rpgcm-cvx", *map(ascii, arguments), flush=True)
        done = subprocess.run([program, *arguments], capture_output=True, timeout=900)
        assert done.returncode == 0, (done.returncode, done.stdout[-2000:], done.stderr)
        return done.stdout

    # On a busy machine under Wine, loading the solvers alone can take the default minute.
    design = ("design", "--time-limit", "600")
    Path("paper.toml").write_bytes(run("example"))
    for solver in ("clarabel", "scs"):
        assert b"proven optimal" in run(*design, "paper.toml", "--solver", solver, "-o", "résultat 1.json")
    run("verify", "résultat 1.json")
    run("evaluate", "paper.toml", "--items", "55,23,11,5,7,9,10")
    run("report", "paper.toml", "-o", "report.html")
    assert "</html>" in Path("report.html").read_text(encoding="utf-8")

    Path("study.toml").write_text(STUDY, encoding="utf-8")
    run("power", "study.toml", "--contrast", "effect")
    counts = run("simulate", "study.toml", "--items", "4,4,4", "--persons", "40")
    assert counts.startswith(b"\xef\xbb\xbf") and "Zoë's Дозa" in counts.decode()
    Path("trial.csv").write_bytes(counts)
    run("analyse", "study.toml", "trial.csv", "--contrast", "effect", "--analysis", "score")
    run("allocate", "study.toml", "--persons", "8", "--seed", "1")
    # Neither the brackets nor the star are wildcards.
    Path("pilot[1].csv").write_bytes(counts)
    Path("pilot1.csv").touch()
    Path("a+bt").touch()
    fit = json.loads(run("fit", "pilot[1].csv", "--curve", "a+b*t", "--json"))
    assert (fit["persons"], fit["names"]) == (40, ["a", "b"])
    # SPSS files are read in a process of their own.
    run("fit", str(Path(__file__).parents[1] / "tables" / "tables" / "pilot.sav"), "-o", "fitted.toml")
    run(*design, "fitted.toml", "--csv", "plan.csv")


if __name__ == "__main__":
    start = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            tour(sys.argv[1])
        finally:
            os.chdir(start)
    print("Every command runs.")
