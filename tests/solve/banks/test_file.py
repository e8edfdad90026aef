"""A saved assignment comes back whole, and no altered one is granted more than is true."""

import copy
import json
from functools import cache

import numpy as np
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.check.result import examine
from rpgcm_cvx.files.result.file import result_json
from rpgcm_cvx.files.result.format import fingerprint
from rpgcm_cvx.files.result.packing import pack
from rpgcm_cvx.files.result.verdict import check
from rpgcm_cvx.files.result.writing import to_document
from tests.check.forgery import tampered
from tests.solve.banks.cases import objectives, seeded_bank
from tests.studies import paper

LIMITS = [
    None,
    rp.Constraints(max_items=2, max_times=3),
    rp.Constraints(block_size=2, linear=[([1, 2, 3, 1], "<=", 12)]),
    rp.Constraints(min_gap=1.5, min_items_if_used=2),
]


@cache
def case(number, items=6):
    study, bank = paper([0, 1, 2, 4], items=items), seeded_bank(np.random.default_rng(number), items + 1)
    return study, bank, rp.assign_items(study, bank, "D", LIMITS[number])


@pytest.mark.parametrize(("number", "items"), [(0, 6), (1, 6), (2, 6), (3, 6), (0, 30)])
def test_what_is_saved_is_loaded_exactly(tmp_path, number, items):
    _, bank, result = case(number, items)
    rp.save(result, tmp_path / "a.json")
    loaded = rp.load(tmp_path / "a.json")
    assert (loaded.by_time, loaded.bank, loaded.study) == (result.by_time, bank, result.study)
    assert result_json(loaded) == (tmp_path / "a.json").read_text()


@cache
def with_a_tree():
    study, bank = paper(items=20), seeded_bank(np.random.default_rng(0), 20)
    return rp.assign_items(study, bank, "D", rp.Constraints(max_times=4))


def test_a_tree_is_saved_and_loaded_exactly(tmp_path):
    rp.save(with_a_tree(), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["assignment"]["splits"]
    assert result_json(rp.load(tmp_path / "a.json")) == (tmp_path / "a.json").read_text()


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda x: x["leaves"].pop(), "does not cover"),
        (lambda x: x["splits"].clear(), "assignment.efficiency_bound"),
        (lambda x: x["leaves"].append(x["leaves"][0]), "twice"),
        (lambda x: x["splits"][0].__setitem__(3, 99), "outside the study"),
        (lambda x: x["splits"][0].__setitem__(4, x["splits"][0][4] + 1), "assignment.efficiency_bound"),
        (lambda x: x["leaves"][0].__setitem__(3, pack([0.0])), "not fit"),
    ],
)
def test_an_altered_tree_is_not_verified(alter, words):
    document = json.loads(result_json(with_a_tree()))
    alter(document["assignment"])
    verdict = check(document).verification
    assert not verdict and words in " ".join(verdict.reasons)


def test_no_tampered_leaf_takes_the_bound_below_a_known_assignment():
    true, rng = to_document(with_a_tree()), np.random.default_rng(0)
    for _ in range(40):
        document = copy.deepcopy(true)
        for leaf in document["assignment"]["leaves"]:
            column = rng.integers(1, 4)
            leaf[column] = tampered(rng, leaf[column], [])
        assert examine(document).findings["assignment"].efficiency <= 1 + 1e-12


def swap_names(document):
    by_time = document["assignment"]["by_time"]
    by_time[0][0], by_time[-1][0] = by_time[-1][0], by_time[0][0]


def first_name(name):
    return lambda document: document["assignment"]["by_time"][0].__setitem__(0, name(document))


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (swap_names, "assignment.value"),
        (first_name(lambda _: "nobody"), "not in the bank"),
        (first_name(lambda x: x["assignment"]["by_time"][-1][0]), "given twice"),
        (first_name(lambda x: min(x["bank"], key=lambda row: row[1])[0]), "assignment.value"),
        (lambda x: x["bank"].append(["easier", 9.0]), "mean of the bank's easiest"),
        (lambda x: x["bank"].append(x["bank"][0]), "repeated"),
        (lambda x: x["assignment"]["items"].reverse(), "numbers of items"),
        (lambda x: x["assignment"].update(prices=pack([0.0])), "not fit"),
        (lambda x: x["assignment"].update(item_prices=pack([0.0])), "not fit"),
        (lambda x: x["assignment"].update(item_prices=pack(np.zeros(30))), "not fit"),
        (lambda x: x["constraints"].update(max_items=8), "break"),
    ],
)
def test_an_altered_file_is_not_verified(alter, words):
    document = json.loads(result_json(case(0, 30)[2]))
    alter(document)
    verdict = check(document | {"fingerprint": fingerprint(document)}).verification
    assert not verdict and words in " ".join(verdict.reasons)


def test_an_assignment_is_not_optimal_for_being_called_so():
    document = json.loads(result_json(with_a_tree()))
    document["assignment"] |= {"optimal": True, "tolerance": 1e-9}
    assert "assignment.optimal" in " ".join(check(document).verification.reasons)


def test_the_fingerprint_covers_items_that_are_not_used():
    document = json.loads(result_json(case(0)[2]))
    min(document["bank"], key=lambda row: row[1])[1] /= 2
    assert "fingerprint" in check(document).verification.reasons[0]


@pytest.mark.parametrize("number", range(len(LIMITS)))
def test_no_tampered_proof_grants_a_worse_assignment_more_than_its_efficiency(number):
    study, bank, result = case(number)
    true, rng, shares = to_document(result), np.random.default_rng(number), []
    for _ in range(60):
        document = copy.deepcopy(true)
        claims, names = document["assignment"], iter(rng.permutation(list(bank)).tolist())
        claims["by_time"] = [[next(names) for _ in range(count)] for count in result.items]
        if claims["item_prices"] and rng.random() < 0.4:
            claims |= {"item_prices": None, "anchor": pack(result._shares)}
        key = rng.choice([x for x in ("witness", "anchor", "prices", "item_prices") if claims[x]])
        claims[key] = tampered(rng, claims[key], [])
        totals = [[sum(map(bank.get, x)) for x in each] for each in (claims["by_time"], result.by_time)]
        own, best = objectives(study, bank, "D", LIMITS[number], np.array(totals))
        shares.append(examine(document).findings["assignment"].efficiency / np.exp(own - best))
    # Were they refused for their form alone, they would test nothing.
    assert max(shares) <= 1 + 1e-9 and sum(share > 0.9 for share in shares) > 10
