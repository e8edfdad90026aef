"""The R example gives Python's numbers. It is skipped without R, reticulate and rpact."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from tests.files.cases import ROOT

EXAMPLE = (ROOT / "examples" / "from_r.R").read_text(encoding="utf-8")
NO_PACKAGES = 77
BEFORE = f"""
if (!all(sapply(c("reticulate", "rpact"), requireNamespace, quietly = TRUE))) quit(status = {NO_PACKAGES})
"""
AFTER = """
paper <- rp$Study(rp$Saturation(c(3, 2, 1)), times = 0:6, items = 120, tau = 1, rho = 0.9)
gaps <- data.frame(
  person = factor(rep(1:12, each = 2)), count = c(NA, 2:24),
  treated = c(NA, NA, rep(c(TRUE, FALSE), c(10, 12))),
  time = as.Date("2024-01-01") + c(rep(c(0, 28), 11), 0, NA)
)
numbers <- list(
  beta = fit$beta, tau = fit$tau, rho = fit$rho, items = plan$items, persons = size$persons,
  power = size$power, dates = looks$dates, ratio = result$rate_ratio, p = result$p_value,
  inflation = inflation, level = design$stageLevels[2], constant = rp$Polynomial(1)$beta,
  by_name = rp$persons_needed(paper, c(55, 23, 11, 5, 7, 9, 10), c(speed = 1, gain = 0, top = 0)),
  rows = rp$fit(gaps, "a + b*t + c*treated", time_unit = "weeks", tau = 0.5, rho = 0.5)$rows
)
lists <- sapply(numbers, function(x) paste(sprintf("%.17g", x), collapse = ", "))
cat("\\n{", paste0('"', names(numbers), '": [', lists, "]", collapse = ", "), "}\\n")
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    # CI names its own R, and may not skip.
    required = os.environ.get("RPGCM_RSCRIPT")
    if not (program := required or shutil.which("Rscript")):
        pytest.skip("there is no Rscript on PATH")
    script = tmp_path_factory.mktemp("r") / "script.R"
    script.write_text(BEFORE + EXAMPLE + AFTER, encoding="utf-8")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run([program, script], cwd=ROOT, env=environment, capture_output=True, timeout=600)
    if done.returncode == NO_PACKAGES and not required:
        pytest.skip("R lacks reticulate or rpact")
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
def test_the_numbers_are_pythons(from_r):
    (inflation,), (level,) = from_r["inflation"], from_r["level"]
    pilot = pd.read_csv(ROOT / "examples" / "pilot.csv")
    fit = rp.fit(pilot[pilot.arm == "control"], "saturation", variation="auto")
    study = rp.Study(
        fit.curve,
        times=[0, 1, 2, 4, 6],
        items=20,
        tau=fit.tau,
        rho=fit.rho,
        variation=fit.variation,
        arms=[rp.Arm("control"), rp.Arm("training", ratio=1.15)],
        treatment=rp.Treatment(1),
        follow_up=rp.FollowUp(dropout=0.1, accrual=12),
    )
    plan = rp.exact_design(study, rp.Contrast({"effect": 1}))
    size = rp.sample_size(study, plan, "effect", analysis="score", inflation=inflation)
    trial = rp.simulate(study, plan, persons=size.persons, seed=1)
    result = rp.analyse(study, trial, "effect", alpha=2 * level)
    paper = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    expected = {
        **{"beta": fit.beta, "tau": fit.tau, "rho": fit.rho, "items": plan.items},
        **{"persons": size.persons, "power": size.power, "dates": size.calendar(fractions=[0.5, 1]).dates},
        **{"ratio": result.rate_ratio, "p": result.p_value, "constant": 1},
        "by_name": rp.persons_needed(paper, [55, 23, 11, 5, 7, 9, 10], "speed"),
        # All but the first person, who has no arm, and the visit with no date.
        "rows": 21,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(from_r[name], value, rtol=1e-9, err_msg=name)


def test_the_manual_shows_the_example_line_for_line():
    page = (ROOT / "docs" / "from-r.md").read_text(encoding="utf-8")
    shown = "".join(re.findall(r"^```r\n(.*?)^```", page, re.MULTILINE | re.DOTALL)).splitlines()
    code = [line for line in EXAMPLE.splitlines() if line and not line.startswith(("#", "print("))]
    assert shown[-len(code) :] == code
