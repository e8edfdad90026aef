"""Each declared value survives a file, shows in the report and the manual, and can be varied if a guess.

``tests/app`` does the same for the page's fields.
"""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

from rpgcm_cvx.cli import main
from rpgcm_cvx.files.study.file import tables_of, toml_text
from rpgcm_cvx.files.study.kinds import CURVES
from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.model.arms import Arm
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.problem.assumed import assumed_values, varied
from rpgcm_cvx.problem.tables import all_declared, keys_of

COUNTED = {name: keys_of(kind.made) for name, kind in CURVES.items() if issubclass(kind.made, Counted)}
DECLARED = all_declared() | {f"arms.{key}": x for key, x in keys_of(Arm).items()}
DECLARED |= {f"{kind}.{key}": x for kind, keys in COUNTED.items() for key, x in keys.items()}
TRIAL = """
times = [0, 1, 2, 3, 4, 5, 6]
items = 60
tau = 0.3
rho = 0.8
curve = { kind = "plateau", start = 6, plateau = 14, halfway = 2 }
arms = [{ name = "placebo" }, { name = "active", ratio = 0.9 }]
"""
#: What a key needs beside it, by its path or by its heading.
NEEDS = {
    "treatment": {"from": 2},
    "clusters": {"size": 10, "tau": 0.01},
    "clusters.leave_singly": {"size": 10, "tau": 0.01},
    "follow_up.per": {"dropout": 0.1},
    "follow_up.end": {"accrual": 4},
    "variation.floor": {"half_life": 3},
    "variation.pivot": {"slope_sd": 0.02},
    "costs": {"person": 100, "item": 5, "budget": 50_000},
    "test.margin": {"alternative": "less"},
    "test.null": {"alternative": "less"},
    "words.items": {"item": "list"},
}
#: Where a declaration has no example, or one that this trial would not tell from its own values.
VALUES = {
    "times": [0, 1, 2, 3, 4, 5.37],
    "periods": [-2, 0, 5.37, 12],
    "variation.covariance": (0.0137 * np.eye(7)).tolist(),
    "constraints.linear": [{"coefficients": [2, 1, 1, 1, 1, 1, 1], "relation": "<=", "bound": 73}],
    "constraints.efficiency": [{"criterion": {"kind": "A"}, "at_least": 0.937}],
    "constraints.min_items": 3,
    "constraints.max_items": 37,
    "constraints.max_times": 5,
    "constraints.min_gap": 0.937,
    "constraints.required": [0, 6],
    "test.fractions": [0.5],
    "test.compare": ["placebo", "active"],
    "choose.least_persons": 37,
    "choose.most_persons": 437,
    "treatment.from": 3,
    "arms.name": "verum",
    "arms.covariates": {"dose": 1.37},
}
MARKUP = re.compile(r"<(style|svg|pre)\b.*?</\1>|<[^>]*>", re.DOTALL)
each_declared = pytest.mark.parametrize("path", DECLARED)


def value_of(path):
    """A number gets digits that nothing else in a report has."""
    declared = DECLARED[path]
    if path in VALUES or declared.holds not in ("number", "one or many"):
        return VALUES.get(path, declared.example)
    return float(f"{declared.example * 1.037:.3g}")


def table_at(tables, path):
    heading, _, key = path.rpartition(".")
    if heading == "arms":
        return tables["arms"][1], key
    return (tables["curve" if heading in COUNTED else heading] if heading else tables), key


def file_with(path, value):
    """The trial with this value, or without any if that is None."""
    tables, heading = parse_toml(TRIAL), path.rpartition(".")[0]
    if heading in COUNTED:
        tables["curve"] = {"kind": heading} | {key: x.example for key, x in COUNTED[heading].items()}
    elif heading not in ("", "arms"):
        tables[heading] = dict(NEEDS.get(path, NEEDS.get(heading, {})))
    if heading == "choose":
        tables["costs"] = NEEDS["costs"]
    if path == "clusters.leave_singly":
        tables["follow_up"] = {"dropout": 0.2}
    if path == "test.fractions":
        tables["follow_up"] = {"accrual": 4}
    if path == "periods":
        del tables["times"], tables["items"]
    table, key = table_at(tables, path)
    table[key] = value
    if value is None:
        del table[key]
    return tables


def with_its_tables_numbers(path):
    """One report serves for all the numbers of a table."""
    tables = file_with(path, value_of(path))
    for other in DECLARED:
        same_table = other.rpartition(".")[0] == path.rpartition(".")[0]
        if same_table and isinstance(value_of(other), float) and "test.null" not in (path, other):
            table, key = table_at(tables, other)
            table[key] = value_of(other)
    return tables


@pytest.fixture(scope="module")
def report_of(tmp_path_factory):
    """Its words, without the pictures and the study file that it quotes."""
    folder, reports = tmp_path_factory.mktemp("reports"), {}
    study, report = folder / "study.toml", folder / "report.html"

    def words(tables):
        if (key := json.dumps(tables, sort_keys=True)) not in reports:
            study.write_text(toml_text(tables), encoding="utf-8")
            assert main(["report", str(study), "-o", str(report), "--solver", "newton"]) == 0
            reports[key] = html.unescape(MARKUP.sub(" ", report.read_text(encoding="utf-8")))
        return reports[key]

    return words


@each_declared
def test_it_survives_a_file(path):
    value = value_of(path)
    assert not DECLARED[path].is_default(value)
    written = parse_toml(toml_text(tables_of(from_tables(file_with(path, value)))))
    table, key = table_at(written, path)
    assert table[key] == value
    assert tables_of(from_tables(written)) == written


@pytest.mark.slow
@each_declared
def test_it_appears_in_the_report(path, report_of):
    value = value_of(path)
    text = report_of(with_its_tables_numbers(path) if isinstance(value, float) else file_with(path, value))
    if isinstance(value, float):
        assert f"{value:,.10g}" in text or re.search(rf"\b{100 * value:.10g}\s%", text)
    elif DECLARED[path].required or (type(value) is int and value > 30):
        assert str(np.ravel(value)[-1]) in text
    else:
        # Other results change the digits, so only other words show that it is named.
        without = file_with(path, None) if path != "periods" else parse_toml(TRIAL)
        usual = report_of({key: table for key, table in without.items() if table != {}})
        assert re.sub(r"[\W\d]", "", text) != re.sub(r"[\W\d]", "", usual)


@each_declared
def test_the_manual_lists_it(path):
    page = (Path(__file__).parents[1] / "docs" / "study-file.md").read_text(encoding="utf-8")
    assert re.search(rf"^\|.*[`.]{path.rpartition('.')[2]}[`\]]", page, re.MULTILINE)


@pytest.mark.parametrize("path", [path for path, x in DECLARED.items() if x.assumed and path != "easiness"])
def test_a_guess_is_varied_alone(path):
    heading, _, key = path.rpartition(".")
    name = f"active.{key}" if heading == "arms" else key if heading in COUNTED else path
    study = from_tables(file_with(path, value_of(path))).study
    other = value_of(path) + 1 if DECLARED[path].holds == "whole" else 0.9 * value_of(path)
    changed = varied("ranges", study, {name: other})
    assert assumed_values(changed) == assumed_values(study) | {name: other}
    assert changed == from_tables(file_with(path, other)).study
