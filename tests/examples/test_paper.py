"""The examples that regenerate the paper, against its closed forms and the equivalence theorem."""

import contextlib
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from tests.studies import paper

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("figures")):
        drawn = runpy.run_path(str(EXAMPLES / "paper_figures.py"))["main"]()
        assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in drawn)
    return drawn


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("tables")):
        runpy.run_path(str(EXAMPLES / "paper_tables.py"), run_name="__main__")
        return {number: pd.read_csv(f"paper_table_{number}.csv") for number in (1, 2, 3)}


def weights(table, source):
    return table[table["source"] == source].filter(regex=r"^w\d").to_numpy()


def test_the_first_weight_of_two_visits(figures):
    *finite, limit, printed = figures["paper_figure_1.png"].lines
    gains = limit.get_xdata()
    for a1, line in zip([100, 1, 0.1], finite, strict=True):
        first, second = np.sqrt(a1 + 1), np.sqrt(a1 * np.exp(gains) + 1)
        assert line.get_ydata() == pytest.approx(second / (first + second), abs=1e-6)
    assert limit.get_ydata() == pytest.approx(1 / (1 + np.exp(-gains / 2)), abs=1e-6)
    assert np.abs(limit.get_ydata() - printed.get_ydata()).max() > 0.1


def test_the_efficiency_of_an_equal_split(figures):
    for rho, line in zip([0, 0.9, 0.99, 1], figures["paper_figure_2.png"].lines, strict=True):
        a1, a2 = 100, 100 * np.exp(line.get_xdata())
        shared = rho**2 * a1 * a2
        ratio = ((np.sqrt((a1 + 1) * (a2 + 1)) + 1) ** 2 - shared) / ((a1 + 2) * (a2 + 2) - shared)
        assert line.get_ydata() == pytest.approx(np.sqrt(ratio), abs=1e-8)


def test_the_critical_correlation(figures):
    a1, rho = figures["paper_figure_3.png"].lines[0].get_data()
    assert rho == pytest.approx(np.maximum(1 - 2 * (np.cbrt(2 + a1) - 1) / a1, 0), abs=1e-8)
    assert (a1[-1], round(rho[-1], 3)) == (120, 0.934)


def test_the_picture_of_the_plan(figures):
    assert [bar.get_height() for bar in figures["seven_visits.png"].patches] == [55, 23, 11, 5, 7, 9, 10]


def test_the_first_table_has_the_correction_beside_the_printed_row(tables):
    three, seven = weights(tables[1], "computed").round(3).tolist()
    assert three[:3] == [0.510, 0.273, 0.217]
    assert seven == [0.465, 0.196, 0.088, 0.039, 0.056, 0.073, 0.082]
    assert weights(tables[1], "printed")[1].tolist() == [0.410, 0.179, 0.097, 0.068, 0.074, 0.083, 0.088]


def test_the_three_visit_table_is_reproduced(tables):
    computed, printed = weights(tables[2], "computed"), weights(tables[2], "printed")
    assert computed.shape == (25, 3)
    assert computed == pytest.approx(printed, abs=0.001)


def test_the_seven_visit_table_is_corrected(tables):
    printed = tables[3][tables[3]["source"] == "printed"]
    assert printed["value"].tolist() == [0.02, 0.05, 0.1, 0.5, 1, 2, 3]
    assert printed["efficiency"].between(0.998, 0.9995).all()
    for speed, row in zip(printed["value"], weights(tables[3], "computed"), strict=True):
        assert rp.certify(paper(beta=(3, 2, speed)), row).optimal
