"""Designs computed independently, with SLSQP and by full enumeration; and a closed form for fading."""

import json
from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables

ROWS = {
    f"{name}-{number}": row
    for name in ("variation", "criteria")
    for number, row in enumerate(json.loads(Path(__file__).with_name(f"{name}.json").read_text()))
}


def asked(row):
    return from_tables(row["study"] | {key: row[key] for key in ("criterion", "constraints")})


@pytest.mark.parametrize("solver", ["newton", "clarabel", "scs"])
@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if not row["exact"]])
def test_weights(name, solver):
    design = rp.optimal_design(*asked(ROWS[name]), solver=solver)
    assert design.certificate.optimal
    assert design.weights == pytest.approx(ROWS[name]["weights"], abs=3e-4)
    assert design.value == pytest.approx(ROWS[name]["value"], rel=1e-6)


@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if row["exact"]])
def test_plans(name):
    plan = rp.exact_design(*asked(ROWS[name]))
    assert plan.certificate.optimal
    assert plan.items.tolist() == ROWS[name]["items"]
    assert plan.value == pytest.approx(ROWS[name]["value"], rel=1e-6)


def test_the_ornstein_uhlenbeck_closed_form():
    """With huge means the information is (1 + Σ tanh(gap · ln 2 / 2h)) / τ (Kiseľák and Stehlík, 2008)."""
    study = rp.Study(
        rp.Polynomial([20]), times=range(13), items=4, tau=0.3, rho=1, variation=rp.Variation(half_life=2.5)
    )
    weights = np.isin(study.times, [0, 1, 5, 12]) / 4
    expected = (1 + np.tanh(np.array([1, 4, 7]) * np.log(2) / 5).sum()) / 0.3
    assert 4 * study.information(weights).item() == pytest.approx(expected, rel=1e-7)
    plan = rp.exact_design(study)
    assert (np.flatnonzero(plan.items).tolist(), plan.certificate.optimal) == ([0, 4, 8, 12], True)
