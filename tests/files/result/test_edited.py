"""Files that were edited by someone who knows the format, and once got through."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from flint import ctx

import rpgcm_cvx as rp
from rpgcm_cvx.check import effort
from rpgcm_cvx.check.balls import precision
from rpgcm_cvx.cli import main
from rpgcm_cvx.files.result.writing import to_document
from tests.studies import paper

EDITED = Path(__file__).with_name("edited")


def test_a_value_against_poor_references_is_not_verified(capsys):
    assert main(["verify", str(EDITED / "maximin_value_inflated.json")]) == 1
    assert "the values may be too high" in capsys.readouterr().out
    with pytest.raises(rp.ProofError):
        rp.load(EDITED / "maximin_value_inflated.json")


def test_the_tolerance_stands_beside_optimal(capsys):
    assert main(["verify", str(EDITED / "tolerance_optimal_true.json"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["optimal"], found["tolerance"]) == (True, 0.999)


@pytest.mark.parametrize("steps", [1_000, 4_000])
@pytest.mark.parametrize(
    "edit",
    [{"items": [50] * 7}, {"value": 0.001}, {"items": [2, 2, 2, 2, 2, 1, 1]}, {"inestimable": ["top"]}],
)
def test_a_file_too_large_to_check_must_pass_the_cheap_checks(edit, steps, tmp_path, monkeypatch):
    document = to_document(rp.exact_design(paper(items=12)))
    monkeypatch.setattr(effort, "MOST_STEPS", steps)
    (tmp_path / "true.json").write_text(json.dumps(document))
    with pytest.warns(rp.RpgcmWarning, match="more than the limit"):
        rp.load(tmp_path / "true.json")
    (tmp_path / "edited.json").write_text(json.dumps(document | {"exact": document["exact"] | edit}))
    with pytest.raises(rp.ProofError):
        rp.load(tmp_path / "edited.json")


@pytest.mark.parametrize("first", ['"tau": 5', '"\\u0074au": 5'])
def test_a_key_given_twice_is_refused(first, tmp_path):
    text = json.dumps(to_document(rp.exact_design(paper(items=12))))
    (tmp_path / "twice.json").write_text(text.replace('"tau"', f'{first}, "tau"'))
    with pytest.raises(rp.InputError, match="'tau' is given twice"):
        rp.verify(tmp_path / "twice.json")


def test_a_check_keeps_its_precision_while_another_thread_wants_another():
    before, seen = ctx.prec, []

    def other():
        with precision(1024):
            return ctx.prec

    with ThreadPoolExecutor(1) as pool:
        with precision(256):
            waiting = pool.submit(other)
            with pytest.raises(TimeoutError):
                waiting.result(0.05)
            seen.append(ctx.prec)
        seen.append(waiting.result())
    assert [*seen, ctx.prec] == [256, 1024, before]
