"""A bank is read in every form, and one that could be misread is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import rpgcm_cvx as rp
from rpgcm_cvx.tables.bank.table import read_bank

pytestmark = pytest.mark.filterwarnings("error::rpgcm_cvx.RpgcmWarning")
BANK = {"Füchse": 1.25, "=1+1": 0.5, "NA": 2.0, "<b>": 0.75, "007": 1.0}
FRAME = pd.DataFrame({"name": list(BANK), "easiness": list(BANK.values())})
LOGS = pd.Series(np.log(list(BANK.values())), list(BANK), name="log_easiness")
LOG = {"scale": "log-easiness"}
RANEF = '"","grpvar","term","grp","condval","condsd"\n"1","item","(Intercept)","fox",0.5,0.1\n'
RANEF += '"2","item","(Intercept)","owl",-1,0.1\n'
TIDY = "effect,group,level,term,estimate,std.error\nran_vals,item,fox,(Intercept),0.5,0.1\n"
TIDY += "ran_vals,item,owl,(Intercept),-1,0.1\n"


@pytest.fixture
def read(tmp_path):
    def reading(bank, **options):
        if isinstance(bank, str):
            (tmp_path / "bank.csv").write_text(bank, encoding="utf-8")
            bank = tmp_path / "bank.csv"
        found = read_bank(bank, **options)
        return dict(zip(found.names, found.easiness.tolist(), strict=True))

    return reading


@pytest.mark.parametrize(
    "bank", [BANK, FRAME, FRAME.set_index("name"), pl.DataFrame(FRAME.to_dict("list")), LOGS, LOGS.to_frame()]
)
def test_a_bank_in_memory(read, bank):
    assert read(bank) == pytest.approx(BANK)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig")),
        ("a.txt", lambda path: LOGS.to_csv(path, sep="\t", encoding="utf-16")),
        ("a.xlsx", lambda path: FRAME.replace("=1+1", "one").to_excel(path, index=False, startrow=2)),
        ("a.sav", lambda path: pyreadstat.write_sav(FRAME, path)),
        ("a.dta", lambda path: pyreadstat.write_dta(FRAME, path)),
        ("a.rds", lambda path: rdata.write_rds(path, FRAME.astype({"name": object}))),
    ],
)
def test_a_bank_in_a_file(read, tmp_path, name, write):
    write(tmp_path / name)
    expected = {"one" if name == "a.xlsx" and key == "=1+1" else key: x for key, x in BANK.items()}
    assert read(tmp_path / name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Our passages\n\nItem;ln(easiness);words\nfox;0,5;120\nowl;-1;130\n", {}),
        ("id,title,log_easiness\n1,fox,0.5\n2,owl,-1\n", {}),
        ("name,easiness,log_easiness\nfox,1.6487213,0.5\nowl,0.3678794,-1\n", {}),
        ("name,difficulty\nfox,-0.5\nowl,1\n", {"scale": "difficulty"}),
        ("a,b,c,d\nx,fox,3,0.5\ny,owl,4,-1\n", {"name": "b", "column": "d", **LOG}),
        ("fox,0.5\nowl,-1\n", LOG),
        ('"","(Intercept)"\n"fox",0.5\n"owl",-1\n', LOG),
        (RANEF, LOG),
        (RANEF, {"column": "condval", **LOG}),
        (TIDY, LOG),
    ],
)
def test_headings_and_the_output_of_mixed_models(read, text, options):
    assert read(text, **options) == pytest.approx({"fox": np.exp(0.5), "owl": np.exp(-1)})


def test_numbered_items_of_a_mixed_model(read):
    assert read('"","(Intercept)"\n"1",0\n"2",1\n', **LOG) == pytest.approx({"1": 1, "2": np.e})


@pytest.mark.parametrize(
    ("bank", "options", "words"),
    [
        ("name,easiness\nfox,1\nfox,2\n", {}, "'fox' is repeated, in row 2 and row 3"),
        ({1: 1, "1": 2}, {}, "'1' is repeated"),
        ("name,easiness\nfox,\nowl,2\n", {}, "row 2, column 'easiness' is missing"),
        ("name,easiness\nfox,1\nowl,\n", {}, "row 3 has a text but no easiness"),
        ({"fox": None}, {}, "'fox' is missing"),
        ({"fox": np.nan}, LOG, "'fox' is missing"),
        ("name,easiness\nfox,0\nowl,2\n", {}, "row 2.*not positive.*log-easiness"),
        ({"fox": -0.3}, {}, "not positive.*log-easiness"),
        ("name,easiness\nfox,easy\nowl,2\n", {}, "not a number.*delete it.$"),
        ("name,log_easiness\nfox,-99\nowl,0\n", {}, "beyond any item's"),
        ("name,easiness\n,1\nowl,2\n", {}, "row 2 has no name in the column 'name'"),
        ("name,difficulty\nfox,1\nowl,2\n", {}, "^scale:"),
        ("name,easiness (%)\nfox,80\nowl,90\n", {}, "^scale:"),
        (LOGS.rename("effect"), {}, "^scale: the Series 'effect'"),
        ("name,easiness,log_easiness\nfox,1,1\nowl,2,2\n", {}, "do not agree"),
        ("name,a,b\nfox,1,1\nowl,2,2\n", LOG, "which column holds the easiness"),
        ("name;easiness\nfox;1.250\nowl;2.125\n", {}, "decimal="),
        (RANEF + '"3","child","(Intercept)","7",0.2,0.1\n', LOG, "'item', 'child', which cannot all be"),
        (TIDY + "ran_vals,child,7,(Intercept),0.2,0.1\n", LOG, "'item', 'child', which cannot all be"),
        ("term,estimate\n(Intercept),3\nowl,0.2\n", LOG, "intercept, which is no item"),
        ("text,b\nfox,0.1\nitem,0.2\nowl,0.3\nelk,0.4\n", LOG, "row 3 was taken for the header"),
        (BANK, {"scale": "log"}, "^scale: got 'log'"),
        (BANK, {"sheet": "a"}, "^sheet:"),
        ([1, 2], {}, "^bank: got"),
    ],
)
def test_bad_banks_are_refused_with_the_cause(read, bank, options, words):
    with pytest.raises(rp.InputError, match=words):
        read(bank, **options)


@pytest.mark.parametrize(
    ("last", "words"), [("Mean,1.5", "Left out 1 row"), ("elk,999", "'elk' is 500 times as easy")]
)
def test_a_doubtful_row_is_pointed_out(read, last, words):
    with pytest.warns(rp.RpgcmWarning, match=words):
        read(f"name,easiness\nfox,1\nowl,2\n{last}\n")
