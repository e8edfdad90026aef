import json
import re
from importlib.resources import files

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.views.report.size import sizes_of
from tests.planning.cases import quiet
from tests.planning.statistician import Reader

RECIPES = files("rpgcm_cvx") / "recipes"
BY_THE_FORMULA = {
    "epilepsy": 94,
    "exacerbations": 862,
    "learning": 106,
    "lesions": 138,
    "non-inferiority": 2252,
    "stepped-wedge": 600,
}
pytestmark = quiet


def printed(name, capsys, *options):
    assert main(["power", str(RECIPES / f"{name}.toml"), "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)["sample_size"]


@pytest.mark.parametrize("name", BY_THE_FORMULA)
def test_the_text_alone_gives_the_size_again(name, capsys):
    size = printed(name, capsys, "--analysis", "wald")
    assert Reader(size["protocol"]).persons() == size["persons"] == BY_THE_FORMULA[name]
    assert not re.search(r"[01], [01], [01]", size["protocol"])


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_THE_FORMULA)
def test_a_simulated_size_stands_beside_that_of_the_formula(name, capsys):
    size = printed(name, capsys)
    assert "robust score test" in size["sentence"]
    assert Reader(size["protocol"]).persons() == BY_THE_FORMULA[name]
    if size["simulated"]:
        assert f"The large-sample formula gives {BY_THE_FORMULA[name]} persons." in size["protocol"]
    else:
        assert size["persons"] == BY_THE_FORMULA[name]


@pytest.mark.parametrize("name", BY_THE_FORMULA)
def test_the_command_the_library_and_the_report_have_one_text_and_no_warning(name, capsys):
    asked = rp.read_study(str(RECIPES / f"{name}.toml"))
    plan = rp.exact_design(*asked, solver="newton") if asked.study.periods is None else None
    test = asked.test | {"analysis": "wald"}
    size = rp.sample_size(asked.study, plan, **test)
    assert asked.test["analysis"] == "score" and not size._warnings
    assert printed(name, capsys, "--analysis", "wald")["protocol"] == " ".join(size.protocol)
    assert sizes_of(plan or asked.study, test, None).sentences() == list(size.protocol)


def test_the_learning_recipe_holds_what_its_table_gives():
    table = {"means": [24.1, 24.6, 25.0, 25.6], "sds": [7.0, 7.2, 7.3, 7.5], "correlation": 0.55, "items": 3}
    found = rp.study_from_summary("level + gain*t", times=range(4), **table)
    shipped = rp.read_study(str(RECIPES / "learning.toml")).study
    assert found.variation is None
    assert [*shipped.means, shipped.tau, shipped.rho] == pytest.approx(
        [*found.means, found.tau, found.rho], rel=2e-4
    )
