"""Hidden rows and sheets, workbooks that openpyxl fails on, code pages, and compressed text."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.spec import limits
from rpgcm_cvx.tables.opening import open_table
from tests.planning.cases import quiet
from tests.tables.cases import SAMPLES, TABLES, assert_fit_at, edited, long, stops, warns

pytestmark = [quiet, pytest.mark.usefixtures("in_process")]
SHEET = "xl/worksheets/sheet1.xml"
VISIBLE = {"person": "Child", "time": "Month", "count": "Words"}


def arms_in(data, **options):
    with open_table(data, ["arm"], **options) as columns:
        return columns.texts("arm", columns.table.require("arm", "arm"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("filtered.xlsx", {}),
        ("hidden_sheet.xlsx", VISIBLE),
        ("strict.xlsx", {}),
        ("empty_fill.xlsx", {}),
        ("own_format.xpt", {}),
        ("posixlt.rds", {"time_unit": "weeks"}),
        ("stata13_cp932.dta", {}),
        ("stata13_cp1251.dta", {}),
    ],
)
def test_one_pilot_in_many_files(name, options):
    fit = rp.fit(TABLES / name, "linear", **options)
    assert (fit.persons, fit.rows) == (40, 184)
    np.testing.assert_allclose(fit.beta, [1.53786, 0.124308], rtol=1e-5)


def test_hidden_rows_are_used_and_said():
    with warns(r"hides 92 of its 184 rows \(94, .*All were used.*--where arm=control"):
        rp.fit(TABLES / "filtered.xlsx", "linear")
    fit = rp.fit(TABLES / "filtered.xlsx", "linear", where="arm=control")
    assert fit.persons == 20 and not any("hides" in each for each in fit.warnings)


def test_hidden_rows_where_calamine_reads():
    with warns(r"hides 1 of its 184 rows \(3\)"):
        rp.fit(
            io.BytesIO(edited(TABLES / "strict.xlsx", SHEET, b'<row r="3"', b'<row r="3" hidden="1"')),
            "linear",
        )
    xml = zipfile.ZipFile(SAMPLES / "merged.ods").read("content.xml")
    row = b"<table:table-row ".join([b"", xml.split(b"<table:table-row ")[6]])
    hidden = row.replace(b"row ", b'row table:visibility="filter" ', 1)
    with warns(r"hides 1 of its 36 rows \(6\)"):
        rp.fit(io.BytesIO(edited(SAMPLES / "merged.ods", "content.xml", row, hidden)), "linear")


def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path):
    with stops("--person Child --time Month --count Words"):
        rp.fit(TABLES / "hidden_sheet.xlsx", "linear")
    assert "hidden: the sheet 'Tabelle2'" in str(rp.fit(TABLES / "hidden_sheet.xlsx", "linear", **VISIBLE))
    assert rp.fit(TABLES / "hidden_sheet.xlsx", "linear", sheet="Tabelle2").persons == 20
    book = openpyxl.load_workbook(TABLES / "hidden_sheet.xlsx")
    book["Data"].delete_rows(1, 200)
    book.save(tmp_path / "only.xlsx")
    with stops("empty but the hidden.*--sheet Tabelle2"):
        rp.fit(tmp_path / "only.xlsx", "linear")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (b'<c r="D2" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
        (b'<c r="D2"><f>1+1</f></c>', "no stored value"),
        (
            b'<c r="D2"><v>19</v></c><c r="XFD2"><v>1</v></c></row><row r="9999"><c r="A9999"><v>1</v></c>',
            "limit",
        ),
        (b'<c r="D2"><v>19</c>', "damaged"),
    ],
    ids=["error", "formula", "vast", "broken"],
)
def test_calamine_passes_over_no_flaw(cell, message):
    content = edited(TABLES / "strict.xlsx", SHEET, b'<c r="D2" t="n"><v>19</v></c>', cell)
    with stops(message):
        rp.fit(io.BytesIO(content), "linear")


def test_openpyxl_may_fail_far_down_a_sheet():
    content = edited(TABLES / "filtered.xlsx", SHEET, b'<c r="A150" t="n"', b'<c r="A150" s="x" t="n"')
    with warns("hides 92"):
        assert rp.fit(io.BytesIO(content), "linear").rows == 184


def test_a_workspace_with_a_fitted_model():
    with stops("fitted model.*saveRDS"):
        rp.fit(TABLES / "with_model.rda", "linear")


@pytest.mark.parametrize("name", ["latin_comment.sav", "stata13_cp932.dta", "stata13_cp1251.dta"])
def test_a_guessed_code_page_is_said(name):
    with warns("not UTF-8.*--encoding"):
        rp.fit(TABLES / name, "linear")


def test_labels_in_a_code_page():
    assert arms_in(TABLES / "stata13_cp1251.dta")[0] == "Контроль"
    assert arms_in(TABLES / "stata13_cp932.dta", encoding="shift_jis")[0] == "対照、群"


@pytest.mark.parametrize(
    ("encoding", "label"), [("macintosh", "Prüfling"), ("euc_jp", "対照群は"), ("euc_kr", "대조군은")]
)
def test_any_of_pythons_encodings(encoding, label):
    content = (TABLES / "stata13_cp1251.dta").read_bytes()
    content = content.replace("Контроль".encode("cp1251"), label.encode(encoding))
    assert arms_in(io.BytesIO(content), encoding=encoding)[0] == label


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text(packer, monkeypatch):
    text = long([0, 4]).to_csv(index=False).encode()
    assert_fit_at(rp.fit(io.BytesIO(packer.compress(text)), "linear"), [0, 4])
    with stops("damaged"):
        rp.fit(io.BytesIO(packer.compress(text)[:-20]), "linear")
    monkeypatch.setattr(limits, "PILOT_BYTES", len(text) - 1)
    with stops("unpacked bytes"):
        rp.fit(io.BytesIO(packer.compress(text)), "linear")


def test_rs_missing_integer_in_a_frame_from_reticulate():
    table = long([0, 4]).astype("int32")
    table.loc[[3, 8], "count"] = table.loc[[20, 30], "person"] = -(2**31)
    fit, clean = rp.fit(table, "linear"), rp.fit(table.drop([3, 8, 20, 30]), "linear")
    assert fit.rows == 56 and fit.beta == pytest.approx(clean.beta)
