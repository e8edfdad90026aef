import json
from importlib.resources import files

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from tests.planning.cases import quiet
from tests.planning.trials import covariance_in_full

RECIPES = files("rpgcm_cvx") / "recipes"
pytestmark = quiet


@pytest.mark.parametrize("name", ["epilepsy", "non-inferiority", "lesions", "stepped-wedge", "learning"])
def test_the_command_and_the_library_agree_on_a_proven_plan_and_its_size(name, capsys):
    path = str(RECIPES / f"{name}.toml")
    asked = rp.read_study(path)
    plan = rp.exact_design(*asked, solver="newton")
    size = rp.sample_size(asked.study, plan, **asked.test)
    assert plan.certificate.optimal and main(["power", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sample_size"]["sentence"] == size.sentence
    if asked.study.groups:
        effect = asked.criterion.matrix_for(asked.study)
        variance = covariance_in_full(asked.study, plan.items, effect, size.by_group).item()
        assert size.standard_error**2 == pytest.approx(variance)


def test_the_learning_recipe_holds_what_its_table_gives():
    table = {"means": [24.1, 24.6, 25.0, 25.6], "sds": [7.0, 7.2, 7.3, 7.5], "correlation": 0.55, "items": 3}
    found = rp.study_from_summary("level + gain*t", times=range(4), **table)
    shipped = rp.read_study(str(RECIPES / "learning.toml")).study
    assert found.variation is None
    assert [*shipped.curve.beta, shipped.tau, shipped.rho] == pytest.approx(
        [*found.curve.beta, found.tau, found.rho], rel=5e-4
    )
