"""Each format gives the same fit, and a damaged or unknown file gives our own error."""

import gzip
import io
import os
import shutil
import sys
import time
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.spec import limits
from rpgcm_cvx.tables.formats import isolation
from rpgcm_cvx.tables.opening import open_table
from tests.planning.cases import quiet
from tests.tables.cases import (
    COUNTS,
    SAMPLES,
    TABLES,
    assert_fit_at,
    edited,
    long,
    stops,
    warns,
    wide,
    zipped,
)

pytestmark = quiet
CLEAN = pd.read_stata(TABLES / "pilot.dta").assign(x=lambda table: (table.person > 6) * 1)
ARMS = "a + b*t + c*x"
WITH_ARMS = ["pilot.rds", "pilot.rda", "merged.xlsx", "merged.xls", "merged.ods"]
WITH_ARMS += ["labelled.rds", "labelled.sav", "labelled.zsav", "labelled.dta"]
WITH_DATES = [*WITH_ARMS, "labelled.sas7bdat", "pilot.xpt"]


def assert_clean(fit, curve="linear"):
    assert (fit.persons, fit.rows) == (12, 36)
    np.testing.assert_allclose(fit.beta, rp.fit(CLEAN, curve).beta, rtol=1e-7)


def written(path, content):
    path.write_bytes(content)
    return path


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize("name", [*WITH_DATES, "pilot.por"])
def test_samples(in_process, name):
    assert_clean(rp.fit(SAMPLES / name, "linear"))
    if name in WITH_DATES:
        assert_clean(rp.fit(SAMPLES / name, "linear", time="day", time_unit="weeks"))
    if name in WITH_ARMS:
        assert_clean(rp.fit(SAMPLES / name, ARMS, covariates={"x": ("arm", "Training")}), ARMS)


@pytest.mark.parametrize("path", [TABLES / "qualtrics.csv", SAMPLES / "merged.xls", SAMPLES / "labelled.sav"])
def test_a_file_in_memory(path):
    assert_clean(rp.fit(io.BytesIO(path.read_bytes()), "linear"))


def test_value_labels_and_declared_missing_values_are_said(in_process):
    fit = rp.fit(SAMPLES / "labelled.sav", ARMS, covariates={"x": ("arm", 2)})
    assert_clean(fit, ARMS)
    assert "'count' that the file declares missing: 1" in str(fit) and "'Week 8' at 8" in str(fit)
    assert "1 is 'control', 2 is 'training'" in str(rp.fit(SAMPLES / "labelled.dta", "a + b*t + c*arm"))


@pytest.mark.parametrize(
    ("codes", "options", "times"),
    [
        ({0: "pre", 6: "post", 12: "follow-up"}, {}, [0, 6, 12]),
        ({0: "Visit 1", 4: "Visit 2", 8: "Visit 3"}, {}, [0, 4, 8]),
        ({0: "Baseline", 4: "Week 4", 8: "End"}, {}, [0, 4, 8]),
        ({1: "Baseline", 2: "6 weeks", 4: "1 year"}, {"time_unit": "days"}, [0, 42, 365.25]),
        ({1: "pre", 2: "post", 3: "later"}, {"labels": {"post": 2, 3: 9}}, [0, 2, 9]),
        ({1: "pre", 2: "post", 3: "later"}, {}, None),
    ],
)
def test_whether_codes_or_labels_are_the_times(in_process, tmp_path, codes, options, times):
    pyreadstat.write_sav(long([*codes]), tmp_path / "a.sav", variable_value_labels={"time": codes})
    if times:
        assert_fit_at(rp.fit(tmp_path / "a.sav", "linear", **options), times)
    else:
        with stops("--label post=TIME --label later=TIME"):
            rp.fit(tmp_path / "a.sav", "linear")


def test_a_code_that_is_labelled_but_not_declared(in_process, tmp_path):
    table, path = pd.concat([CLEAN, CLEAN[:1].assign(time=9, count=88)]), tmp_path / "a.sav"
    pyreadstat.write_sav(table, path, variable_value_labels={"count": {88: "Refused"}})
    with stops(r"has the label 'Refused'.*--missing 88"):
        rp.fit(path, "linear")
    assert_clean(rp.fit(path, "linear", missing=88))
    pyreadstat.write_sav(table, path, missing_ranges={"count": [{"lo": 80, "hi": 99}]})
    assert_clean(rp.fit(path, "linear"))


def test_statas_months(in_process, tmp_path):
    table = long([770, 773, 776]).assign(time=lambda table: table.time + table.person)
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"time": "%tm"})
    assert_fit_at(rp.fit(tmp_path / "a.dta", "linear", time_unit="months"), [0, 3, 6])


def test_sas_labels_without_their_catalog(in_process, tmp_path):
    with warns("value labels of 'time' are not in the file"):
        rp.fit(shutil.copy(SAMPLES / "labelled.sas7bdat", tmp_path), "linear")
    shutil.copy(SAMPLES / "labelled.sas7bcat", tmp_path / "formats.sas7bcat")
    assert_clean(rp.fit(tmp_path / "labelled.sas7bdat", "linear"))


def test_r_objects(in_process):
    for column in ("stamp", "since"):
        assert_clean(rp.fit(SAMPLES / "pilot.rds", "linear", time=column, time_unit="weeks"))
    assert rp.fit(SAMPLES / "pilot.rda", "linear")._reading.sheets == ("notes", "pilot")
    with stops("The columns are 'text'"):
        rp.fit(SAMPLES / "pilot.rda", "linear", sheet="notes")


def test_polars():
    frame = pl.DataFrame(CLEAN.to_dict("list")).with_columns(
        pl.col("person").cast(pl.String).cast(pl.Categorical),
        day=pl.date(2024, 1, 8) + pl.duration(weeks=pl.col("time")),
    )
    frame = pl.concat([frame, frame[:1].with_columns(count=None)], how="vertical_relaxed")
    for data in (frame, frame.lazy()):
        assert_clean(rp.fit(data, "linear", time="day", time_unit="weeks"))


@pytest.mark.parametrize("name", ["merged.xlsx", "merged.ods"])
def test_a_formulas_error_is_no_missing_value(in_process, name):
    with stops("'#DIV/0!' in row 3"):
        rp.fit(SAMPLES / name, "linear", count="rate")
    with stops("no row can be used"):
        rp.fit(SAMPLES / name, "linear", count="remark")


def test_formulas_without_a_stored_value(in_process, tmp_path):
    rows = [["person", "time", "count", "twice"], *([*row[:3], "=C2*2"] for row in CLEAN.to_numpy().tolist())]
    path = workbook(tmp_path / "a.xlsx", rows)
    assert_clean(rp.fit(path, "linear"))
    # Some programs store a 0 in place of each result.
    zero = edited(path, "xl/worksheets/sheet1.xml", b"<v />", b"<v>0</v>")
    cell = b'office:value-type="float" office:value="12"'
    with zipfile.ZipFile(TABLES / "pilot.ods") as archive:
        xml = archive.read("content.xml")
    start = xml.rindex(b"<table:table-cell", 0, xml.index(cell))
    old = xml[start : xml.index(b"</table:table-cell>", start)]
    ods = edited(TABLES / "pilot.ods", "content.xml", old, b'<table:table-cell table:formula="of:=6*2">')
    for content, count in [(path.read_bytes(), "twice"), (zero, "twice"), (ods, "count")]:
        with stops("no stored value, the first in row 2"):
            rp.fit(written(tmp_path / "b", content), "linear", count=count)


def test_a_header_of_two_merged_rows(tmp_path):
    head = [["person", "words", None, "errors", None], [None, "week 0", "week 4", "week 0", "week 4"]]
    rows = [*head, *([person, *own] for person, own in enumerate(COUNTS[:, :4].tolist()))]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:A2", "B1:C1", "D1:E1"])
    assert_fit_at(rp.fit(path, "linear", count="errors"), [0, 4], COUNTS[:, 2:])
    with stops("several runs"):
        rp.fit(path, "linear")


@pytest.mark.parametrize("extra", [1, 2])
def test_a_surveys_further_header_rows(tmp_path, extra):
    table = wide("week_0,week_4").rename(columns={"person": "ResponseId"})
    head = [["Response ID", "Words at first, in all?", "And\nlater?"], ['{"ImportId":"QID1"}'] * 3][:extra]
    export = pd.concat([pd.DataFrame(head, columns=table.columns), table])
    export.to_csv(tmp_path / "a.csv", index=False)
    export.to_excel(tmp_path / "a.xlsx", index=False)
    for data in (tmp_path / "a.csv", tmp_path / "a.xlsx", pd.read_csv(tmp_path / "a.csv")):
        assert_fit_at(rp.fit(data, "linear"), [0, 4])


@pytest.mark.parametrize("title", ["", "Words named in a minute\n"])
def test_no_header(tmp_path, title):
    rows = wide("a,b").assign(person=lambda table: "P" + table.person.astype(str))
    path = written(tmp_path / "a.csv", (title + rows.to_csv(header=False, index=False)).encode())
    assert_fit_at(rp.fit(path, "linear", person="1", count=["2", "3"], time=[0, 4]), [0, 4])
    with stops("the first row holds data"):
        rp.fit(path, "linear")


@pytest.mark.parametrize(
    ("label", "others", "is_person"),
    [
        ("NA", "{}", False),
        ("NA", "P{}", False),
        ("NA", "letters", True),
        ("Nil", "P{}", True),
        ("None", "letters", True),
        ("-", "letters", False),
    ],
)
def test_a_label_that_looks_like_missing(label, others, is_person):
    names = [
        chr(65 + n % 26) + chr(66 + n // 26) if others == "letters" else others.format(n) for n in range(29)
    ]
    table = long([0, 4]).assign(person=np.repeat([*names, label], 2))
    assert rp.fit(table, "linear").persons == 29 + is_person
    assert rp.fit(table, "linear", missing=label).persons == 29
    # More rows than anyone has are several persons.
    assert rp.fit(table.replace({"person": {names[0]: label}}), "linear").persons == 28


def test_any_plain_table(in_process, tmp_path):
    bank = pd.DataFrame({"Name": ["NA", "=1+1", "<b>"], "easiness": [1.5, np.nan, 2]})
    bank.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    pyreadstat.write_dta(bank, tmp_path / "a.dta")
    for data in (bank, pl.DataFrame(bank.to_dict("list")), tmp_path / "a.csv", tmp_path / "a.dta"):
        with open_table(data, ["name", "easiness"]) as columns:
            assert columns.texts("bank", columns.table.require("bank", "name")) == bank.Name.tolist()
            np.testing.assert_array_equal(columns.numbers("bank", 1), bank.easiness)
    with stops("bank: there is no file"), open_table("gone", [], field="bank"):
        pass


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1\x15\x04", "a Parquet file.*export the table as CSV"),
        (b"ARROW1\0\0", "Feather"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (b"SQLite format 3\0", "SQLite"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x80\x04\x95", "pickle"),
        (b'[{"person": 1, "count": 2}]', "JSON"),
        (b"<html><table><tr><td>1", "HTML"),
        (gzip.compress(gzip.compress(b"person,time,count\n", mtime=0), mtime=0), "compressed twice.*Unpack"),
        (zipped({"pilot.csv": "person"}), "zip archive.*Unpack"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb.*Save it as xlsx"),
        (zipped({"Index/Document.iwa": ""}), "Numbers"),
        (zipped({"xdata.json": ""}), "jamovi"),
        (bytes(range(256)), "Tables are read from CSV, xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(tmp_path, content, message):
    with stops(message):
        rp.fit(written(tmp_path / "pilot.csv", content), "linear")


@pytest.mark.parametrize("name", [*WITH_DATES, "pilot.por"])
def test_a_file_that_is_cut_short(tmp_path, name):
    content = (SAMPLES / name).read_bytes()
    with stops("is damaged"):
        rp.fit(written(tmp_path / name, content[: len(content) * 2 // 3]), "linear")


@pytest.mark.parametrize("name", ["merged.xls", "merged.ods", "labelled.zsav", "pilot.rds"])
@pytest.mark.parametrize("limit", ["PILOT_ROWS", "PILOT_COLUMNS", "PILOT_CELLS"])
def test_limits(in_process, monkeypatch, name, limit):
    monkeypatch.setattr(limits, limit, 3)
    with stops("limit of 3"):
        rp.fit(SAMPLES / name, "linear")


def test_the_limits_hold_for_what_a_file_unpacks_to(in_process, tmp_path, monkeypatch):
    repeated = b'<table:table-row table:number-rows-repeated="999999999"'
    ods = written(tmp_path / "a", edited(TABLES / "pilot.ods", "content.xml", b"<table:table-row", repeated))
    pyreadstat.write_sav(CLEAN.assign(text="x" * 2000), tmp_path / "b", compress=True)
    rds = written(tmp_path / "c", gzip.compress(b"X\n\0\0\0\3" + bytes(100_000)))
    monkeypatch.setattr(limits, "PILOT_BYTES", 50_000)
    for path, what in [(ods, "rows"), (tmp_path / "b", "unpacked bytes"), (rds, "unpacked bytes")]:
        with stops(f"{what} are more than the limit"):
            rp.fit(path, "linear")


def test_as_many_rows_as_the_limit_are_read(monkeypatch):
    monkeypatch.setattr(limits, "PILOT_ROWS", 36)
    monkeypatch.setattr(limits, "PILOT_CELLS", 108)
    assert_clean(rp.fit(TABLES / "qualtrics.csv", "linear"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux bounds the memory")
def test_a_small_file_that_would_fill_the_memory():
    with stops("too much memory"):
        rp.fit(SAMPLES / "endless.rds", "linear")


@pytest.mark.parametrize(
    ("library", "call", "message"),
    [
        ("os", [os.abort], "broke down"),
        ("time", [time.sleep, 60], "did not end"),
        ("not_installed", [print], "cannot be started"),
    ],
)
def test_a_reader_that_crashes_hangs_or_is_missing(monkeypatch, library, call, message):
    if library == "time":
        monkeypatch.setattr(isolation, "_CLOCK_FACTOR", 0.1)
    with stops(message):
        isolation.isolated("SPSS", library, 0, *call)
