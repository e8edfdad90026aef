"""Programs and files written with commit d74c0c5 keep working. That commit wrote ``released.json``."""

import json

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.release import program, surface

RELEASED = json.loads((program.HERE / "released.json").read_text(encoding="utf-8"))
FILES = program.HERE / "format_1"


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_still_fits(name):
    """Old arguments keep their place, kind and default. One that was needed may have gained a default."""
    old, new = RELEASED["signatures"][name] or [], surface.signatures()[name] or []
    now = {argument: (place, kind, default) for place, (argument, kind, default) in enumerate(new)}
    for place, (argument, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(argument)
        assert new_kind == kind
        assert kind == "KEYWORD_ONLY" or new_place == place
        assert default in (None, new_default)
    assert all(default is not None for _, _, default in now.values())


def test_every_flag_is_still_there():
    now = surface.flags()
    for command, flags in RELEASED["flags"].items():
        assert flags.items() <= now[command].items()


def test_results_keep_their_attributes():
    for name, thing in program.returned_objects().items():
        assert set(RELEASED["attributes"][name]) <= set(surface.attributes(thing)), name


@pytest.mark.parametrize("command", program.COMMANDS)
def test_json_keeps_its_keys(command):
    assert set(RELEASED["keys"][command]) <= surface.key_paths(program.printed_json(command))


@pytest.mark.parametrize("part", program.PARTS)
def test_the_program_gives_the_same_answers(part):
    # A conic solver alone is accurate to about 1e-6.
    tolerance = 1e-5 if part == "own_problem" else 2e-6 if part == "designs" else 1e-7
    for found, released in zip(program.PARTS[part](), RELEASED["answers"][part], strict=True):
        np.testing.assert_allclose(np.asarray(found, float), released, rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize("name", RELEASED["studies"])
def test_study_files_ask_the_same_question(name, tmp_path):
    asked = rp.read_study(FILES / name)
    assert rp.optimal_design(*asked, solver="newton").value == pytest.approx(RELEASED["studies"][name], 2e-6)
    rp.write_study(tmp_path / name, *asked)
    assert rp.read_study(tmp_path / name) == asked


@pytest.mark.parametrize("path", sorted(FILES.glob("*.json")), ids=lambda path: path.stem)
def test_result_files_open_whole(path):
    saved, result = json.loads(path.read_text(encoding="utf-8")), rp.load(path)
    claims = saved["exact"] or saved["approximate"]
    assert rp.verify(path).verified
    assert result.value == pytest.approx(claims["value"], 1e-9)
    assert result.certificate.optimal == claims["optimal"]
    assert getattr(result, "approximate", result).weights.tolist() == saved["approximate"]["weights"]
    assert saved["exact"] is None or result.items.tolist() == saved["exact"]["items"]
