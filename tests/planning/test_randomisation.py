from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main
from rpgcm_cvx.planning.randomisation import allocation_list, cohorts_of


def trial(*shares, names="abcdef", **more):
    arms = [rp.Arm(name, 1 if name == names[0] else 0.8, x) for name, x in zip(names, shares, strict=False)]
    more = more if "periods" in more else {"times": [0, 1, 2], "items": 6} | more
    return rp.Study(rp.Level(2), tau=0.5, rho=0.9, arms=arms, **more)


def listed(study, persons, seed=1, cohorts=None, block=None):
    items = None if study.periods is not None else [2, 0, 4]
    header, rows, _ = allocation_list(study, cohorts or cohorts_of(study, items), persons, seed, block)
    return pd.DataFrame(rows, columns=header)


@given(st.lists(st.integers(1, 3), min_size=2, max_size=4), st.integers(24, 200), st.integers(0, 10**9))
def test_every_full_block_holds_the_ratio(shares, persons, seed):
    table = listed(trial(*shares), persons, seed)
    assert table["person"].tolist() == list(range(1, persons + 1))
    by_block, wanted = pd.crosstab(table["block"], table["group"]).to_numpy(), np.array(shares) / sum(shares)
    assert np.abs(by_block.sum(0) - persons * wanted).max() < 1
    assert by_block[:-1] == pytest.approx(by_block[:-1].sum(1, keepdims=True) * wanted)


@given(st.lists(st.integers(1, 60), min_size=1, max_size=6), st.integers(0, 10**9))
def test_any_cohorts_get_their_persons_and_stay_in_balance(sizes, seed):
    cohorts = [rp.Cohort([1 + n, 0, 2], size, n % 2) for n, size in enumerate(sizes)]
    table = listed(trial(1, 1), sum(sizes), seed, cohorts)
    so_far = pd.crosstab(table["block"], table["plan"]).cumsum().to_numpy()
    assert so_far[-1].tolist() == sizes
    expected = so_far.sum(1, keepdims=True) * np.array(sizes) / sum(sizes)
    assert np.abs(so_far - expected).max() <= max(1, len(sizes) / 2)
    assert (table["items at 0"] == table["plan"]).all() and "items at 1" not in table


def test_all_orders_of_a_block_are_equally_likely():
    orders = Counter(listed(trial(1, 1), 24_000, block=4).groupby("block")["group"].sum())
    assert len(orders) == 6 and stats.chisquare(list(orders.values())).pvalue > 0.01


def test_the_seed_alone_decides_and_blocks_have_two_lengths():
    first, again, other = (listed(trial(1, 1), 200, seed) for seed in (5, 5, 6))
    assert first.equals(again) and not first["group"].equals(other["group"])
    assert set(first["block"].value_counts().sort_index().iloc[:-1]) == {4, 6}


def test_a_cluster_is_allocated_whole_and_periods_have_no_plan():
    table = listed(trial(1, 1, periods=[0, 12], clusters=rp.Clusters(5, 0.1)), 60)
    assert list(table) == ["person", "cluster", "block", "group"]
    assert table.groupby("cluster")["group"].agg(["size", "nunique"]).values.tolist() == [[5, 1]] * 12


@pytest.mark.parametrize(
    ("field", "given"), [("block", {"block": 4}), ("persons", {"persons": 1}), ("seed", {"seed": -1})]
)
def test_bad_input_is_named(field, given):
    with pytest.raises(rp.InputError, match=f"^{field}: "):
        listed(trial(2, 1), **{"persons": 30} | given)


def test_the_command_writes_the_best_plan_and_keeps_names_inert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = trial(1, 2, names=["placébo", "=2+2"])
    rp.write_study("study.toml", study)
    assert main(["allocate", "study.toml", "--seed", "7"]) == 2
    assert "--persons" in capsys.readouterr().err
    assert main(["allocate", "study.toml", "--seed", "7", "--persons", "30", "-o", "list.csv"]) == 0
    table = pd.read_csv("list.csv")
    assert dict(table["group"].value_counts()) == {"placébo": 10, "'=2+2": 20}
    assert (table.filter(like="items at") == rp.exact_design(study).items).all(axis=None)
