"""Programs and files written with a released commit keep working. Each commit wrote its own pin."""

import json

import numpy as np
import pytest

import rpgcm_cvx as rp
from tests.release import program_1, program_2, surface

PROGRAMS = {"d74c0c5": program_1, "acadc33": program_2}
PINS = {x: json.loads((program_1.HERE / f"{x}.json").read_text(encoding="utf-8")) for x in PROGRAMS}
RESULTS = [path for program in PROGRAMS.values() for path in sorted(program.FILES.glob("*.json"))]
#: Answers that were wrong. This maximin plan of four visits was measured against weights, and not plans.
CORRECTED = {("d74c0c5", "plans", 3): [11, 5, 0, 4, 0, 0, 4, 0.946408196]}
releases = pytest.mark.parametrize("release", PROGRAMS)


def each_of(section):
    return pytest.mark.parametrize(
        ("release", "name"), [(x, name) for x in PINS for name in PINS[x][section]]
    )


@each_of("signatures")
def test_every_call_still_fits(release, name):
    """Old arguments keep their place, kind and default. One that was needed may have gained a default."""
    old, new = PINS[release]["signatures"][name] or [], surface.signatures()[name] or []
    now = {argument: (place, kind, default) for place, (argument, kind, default) in enumerate(new)}
    for place, (argument, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(argument)
        assert new_kind == kind
        assert kind == "KEYWORD_ONLY" or new_place == place
        assert default in (None, new_default)
    assert all(default is not None for _, _, default in now.values())


@releases
def test_every_flag_is_still_there(release):
    now = surface.flags()
    for command, flags in PINS[release]["flags"].items():
        assert flags.items() <= now[command].items()


@releases
def test_results_keep_their_attributes(release):
    for name, thing in PROGRAMS[release].returned_objects().items():
        assert set(PINS[release]["attributes"][name]) <= set(surface.attributes(thing)), name


@each_of("keys")
def test_json_keeps_its_keys(release, name):
    assert set(PINS[release]["keys"][name]) <= surface.key_paths(
        surface.printed_json(name, PROGRAMS[release].FILES)
    )


@each_of("answers")
def test_the_program_gives_the_same_answers(release, name):
    # A conic solver alone is accurate to about 1e-6.
    tolerance = 1e-5 if name == "own_problem" else 2e-6 if name == "designs" else 1e-7
    pairs = zip(PROGRAMS[release].PARTS[name](), PINS[release]["answers"][name], strict=True)
    for number, (found, pinned) in enumerate(pairs):
        released = CORRECTED.get((release, name, number), pinned)
        np.testing.assert_allclose(np.asarray(found, float), released, rtol=tolerance, atol=1e-12)


@each_of("studies")
def test_study_files_ask_the_same_question(release, name, tmp_path):
    asked = rp.read_study(PROGRAMS[release].FILES / name)
    assert rp.optimal_design(*asked, solver="newton").value == pytest.approx(
        PINS[release]["studies"][name], 2e-6
    )
    rp.write_study(tmp_path / name, *asked)
    assert rp.read_study(tmp_path / name) == asked


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_result_files_open_whole(path):
    saved, result = json.loads(path.read_text(encoding="utf-8")), rp.load(path)
    claims = saved.get("assignment") or saved["exact"] or saved["approximate"]
    assert rp.verify(path).verified
    assert result.value == pytest.approx(claims["value"], 1e-9)
    assert result.certificate.optimal == claims["optimal"]
    assert getattr(result, "approximate", result).weights.tolist() == saved["approximate"]["weights"]
    assert saved["exact"] is None or result.items.tolist() == saved["exact"]["items"]
