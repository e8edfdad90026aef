"""Every form of one small table gives the clean table's fit, or an error that names the cause."""

import datetime
import zipfile
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.spec import limits
from tests.planning.cases import quiet
from tests.tables.cases import stops, warns

pytestmark = quiet
TIMES = [0, 0.5, 2]
COUNTS = {
    "Zoë": [910, 1250, 2010],
    "P2": [400, 380, 770],
    "P3": [120, 260, 300],
    "P4": [640, 590, 1400],
    "P5": [205, 330, 350],
    "P6": [720, 700, None],
}
ROWS = [
    (who, time, 2, count)
    for who, own in COUNTS.items()
    for time, count in zip(TIMES, own, strict=True)
    if count
]
FRAME = pd.DataFrame(ROWS, columns=["person", "time", "items", "count"])
LONG = "person,time,items,count\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
WIDE = "person,items,week_0,week_0.5,week_2\n" + "".join(
    f"{who},2,{a},{b},{c or ''}\n" for who, (a, b, c) in COUNTS.items()
)
ARMS = FRAME.assign(arm=["drug"] * 9 + ["placebo"] * 8, treated=[1] * 9 + [0] * 8)


@cache
def clean():
    return rp.fit(FRAME, "linear")


def assert_clean(fit):
    assert fit.persons == 6
    for name in ("beta", "robust_se", "tau", "rho"):
        np.testing.assert_allclose(getattr(fit, name), getattr(clean(), name), rtol=1e-7)


@pytest.fixture
def fit_text(tmp_path):
    def fit(content, curve="linear", **options):
        (tmp_path / "pilot.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return rp.fit(tmp_path / "pilot.csv", curve, **options)

    return fit


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(list(row))
    book.save(path)
    return path


def lines(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "as it is": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "aligned by spaces": lambda text: (
        "Counts by person and time\n" + text.replace(",\n", ",NA\n").replace(",", "   ")
    ),
    "semicolons, decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=:\n" + text.replace(",", ":"),
    "quoted decimal commas": lambda text: lines(
        text, lambda line: ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
    ),
    "spaces around cells": lambda text: text.replace(",", " ,\u00a0"),
    "trailing separators": lambda text: text.replace("\n", ",,\n") + ",,,,\n",
    "a remark in an unnamed column": lambda text: text.replace("\n", ",\n").replace(",\nP3", ",tired\nP3", 1),
    "reversed columns": lambda text: lines(text, lambda line: ",".join(reversed(line.split(",")))),
    "title": lambda text: "Pilot: count by person, time and items\nPerson,A. Tester\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n  \n"),
    "capitals": str.upper,
    "summary and note": lambda text: text + "Total,14,34,11735\nSource: own data\n",
    "header twice": lambda text: text.replace("P4", text.split("\n")[0] + "\nP4", 1),
    "whole numbers with a point": lambda text: text.replace(",910", ",910.0").replace(",400", ",4e2"),
    "thousands": lambda text: text.replace(",1250", ',"1,250"').replace(",2010", ",2 010"),
    "full-width digits": lambda text: text.replace("910", "９１０"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "one label in another case": lambda text: text.replace("P2", "p2", 1),
    "one accent apart": lambda text: text.replace("ë", "e\u0308", 1),
    "one stray byte": lambda text: text.encode().replace("ë".encode(), b"\xeb", 1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_forms_of_text(fit_text, text, form):
    assert_clean(fit_text(FORMS[form](text)))


@pytest.mark.parametrize(
    "spelling", ["", "NA", "n/a", "NaN", "NULL", ".", "-", "—", "?", "#N/A", "Missing", "-99.0"]
)
def test_spellings_of_missing(fit_text, spelling):
    with warns(r"Left out 1 row: no count \(row 19\)"):
        fit = fit_text(f"{LONG}P6,2,2,{spelling}\n", missing=-99)
    assert_clean(fit)
    assert (fit.rows, fit.left_out) == (17, {"no count": (19,)})


def test_every_row_is_accounted_for(fit_text):
    fit = fit_text("Title\n" + LONG + "\n,1,2,5\nP7,,2,5\nP7,1,0,0\nP7,2,,5\nMean,1,2,690\n")
    assert_clean(fit)
    assert fit.left_out == {
        "no person": (21,),
        "no time": (22,),
        "no items": (23, 24),
        "a summary below the data": (25,),
    }
    assert "6 persons and 17 rows" in str(fit) and "Persons without any usable count: 1" in str(fit)
    assert "Cells skipped for no count: 1, the first in row 7" in str(fit_text(WIDE))


def test_a_row_for_each_item():
    first = FRAME.assign(item="a", count=FRAME["count"] // 3)
    data = pd.concat([first, FRAME.assign(item="b", count=FRAME["count"] - first["count"])]).drop(
        columns="items"
    )
    fit = rp.fit(data, "linear")
    assert_clean(fit)
    assert fit.rows == 34 and "34 counts make 17 visits" in " ".join(fit.notes)
    by_column = data.pivot(index=["person", "time"], columns="item", values="count")
    assert_clean(rp.fit(by_column, "linear", count=["a", "b"]))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("person,items,0,0.5,2", {}),
        ("person,items,time0,time0.5,time2", {}),
        ("person,items,T-0,T-0.5,T-2", {}),
        ("person,items,0 months,0.5 months,2 months", {}),
        ("ID,n,y.0,y.0.5,y.2", {"person": "id", "count": "Y", "items": 2}),
        ("person,n,pre,mid,post", {"count": ["pre", "mid", "post"], "time": TIMES, "items": "n"}),
        ("person,n,v1,v2,v3", {"time": np.array(TIMES), "items": [2, 2, 2]}),
    ],
)
def test_wide_headers(fit_text, header, options):
    assert_clean(fit_text(header + WIDE[WIDE.index("\n") :], **options))


def test_wide_with_items_for_each_visit():
    data = FRAME.assign(items=np.arange(17) % 4 + 1)
    wide = data.pivot(index="person", columns="time").iloc[:, [2, 0, 1, 3, 4, 5]]
    np.testing.assert_allclose(rp.fit(wide, "linear").beta, rp.fit(data, "linear").beta, rtol=1e-7)


@pytest.mark.parametrize("name", ["time", "day"])
def test_wide_with_times_for_each_person(name):
    data = FRAME.assign(visit=FRAME.groupby("person").cumcount() + 1, time=FRAME.time + np.arange(17) / 50)
    wide = data.rename(columns={"time": name, "count": "words"}).pivot(index="person", columns="visit")
    np.testing.assert_allclose(rp.fit(wide, "linear", time=name).beta, rp.fit(data, "linear").beta, rtol=1e-7)


def test_a_dash_in_some_labels_is_a_minus(fit_text):
    fit = fit_text(WIDE.replace("week_0,", "week_-1,"))
    assert [mean.time for mean in fit.means] == [-1, 0.5, 2]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.astype(str),
        FRAME.convert_dtypes(),
        FRAME.astype("category"),
        FRAME.set_index(["person", "time"]),
        FRAME.iloc[::-1],
        FRAME.assign(time=[f"Week {time}" for time in FRAME.time]),
        FRAME.assign(items=1, easiness=2.0),
        FRAME.assign(person=["1.0", "01", "1", *FRAME.person[3:]]),
        FRAME.replace({"person": {"P2": "a", "P3": "A", "P6": "Sum"}}),
        FRAME.assign(person=[[name] for name in FRAME.person]),
    ],
)
def test_forms_of_frames(frame):
    before = frame.copy()
    assert_clean(rp.fit(frame, "linear"))
    pd.testing.assert_frame_equal(frame, before)


def test_workbooks(tmp_path):
    long = [["Pilot"], [], [None, *FRAME], *([None, *row] for row in ROWS), [None, "Total", 14, 34, 11735]]
    wide = [["person", "items", *TIMES], *([who, "2", *own] for who, own in COUNTS.items())]
    fit = rp.fit(workbook(tmp_path / "one.XLSX", notes=[["Read me"]], data=long), "linear")
    assert_clean(fit)
    assert "Read the sheet 'data'." in fit.notes
    both = workbook(tmp_path / "two.csv", first=wide, second=wide)
    assert_clean(rp.fit(both, "linear", sheet="Second"))
    for options, message in [
        ({}, "more than one of the sheets"),
        ({"sheet": "third"}, "Choose from 'first'"),
    ]:
        with stops(message):
            rp.fit(both, "linear", **options)
    dated = workbook(tmp_path / "dated.xlsx", data=[FRAME, ["P1", datetime.date(2024, 1, 5), 2, 3]])
    with stops(r"row 2, column 'time' is a date"):
        rp.fit(dated, "linear")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG.replace(",380", ",-380"), {}, "count: '-380' in row 6, column 'count' is negative"),
        (LONG.replace(",380", ",3.8"), {}, "'3.8' in row 6, column 'count' is not a whole number"),
        (LONG.replace(",380", ",3.125"), {}, "'3.125' in row 6, column 'count' is not a whole number"),
        (LONG.replace(",380", ",ill"), {}, "'ill' in row 6, column 'count' is not a number"),
        (LONG.replace(",380", ",#DIV/0!"), {}, "row 6, column 'count' is a spreadsheet's error"),
        (LONG.replace(",380", ",1e400"), {}, "row 6, column 'count' is too large"),
        (LONG.replace("P2,0.5,2", "P2,0.5,0"), {}, "row 6 has a count from 0 items"),
        (LONG.replace("P2,0.5", "P2,05.01.2024"), {}, "row 6, column 'time' is a date"),
        (LONG.replace("P2,0.5", "P2,0,5"), {}, "row 6 has more cells than the header"),
        (LONG.replace("P2,0.5", '"P2,0.5'), {}, "row 6 has .* a quotation mark that is never closed"),
        (
            LONG.replace("count", "counts"),
            {},
            "no column 'count'. The columns are 'person', 'time', 'items', 'counts'. Did you mean 'counts'",
        ),
        (LONG.replace("time", "day"), {}, "time: there is no column 'time'"),
        (LONG.replace("items", "count"), {}, "2 columns are called 'count'"),
        (LONG.replace("count\n", "count\n,,,words\n"), {}, "units or a second header"),
        (LONG.replace("P2,0.5", ",0.5").replace("P3", "").replace("P4", ""), {}, "merged cells"),
        (
            LONG.replace(",", ";").replace("1250", "1.250"),
            {},
            "'1.250' in row 3.* may have decimals or thousands",
        ),
        (LONG.replace(",", "\t").replace("0.5", "1,125"), {}, "may have decimals or thousands"),
        (LONG, {"decimal": ","}, "'0.5' in row 3.* not a number with the decimal mark ','"),
        (LONG, {"decimal": ";"}, "decimal: got ';'"),
        (LONG, {"items": "n"}, "items: there is no column 'n'"),
        (LONG, {"items": 0}, "items: 0 is out of range"),
        (LONG, {"count": "items"}, "two roles"),
        (LONG, {"sheet": "data"}, "has no sheets"),
        (LONG, {"curve": "linaer"}, "Did you mean 'linear'"),
        (LONG, {"curve": "a + b*time"}, "Write t for the time"),
        (LONG, {"curve": 3}, "curve: got 3"),
        (WIDE, {"time": [0, 1]}, "2 times for 3 columns"),
        (WIDE, {"items": [1, 2]}, "there are 2 for 3 columns"),
        (WIDE.replace("week_0.5", "week_0_5"), {}, "'week_0_5' looks like a visit"),
        (WIDE.replace("week_0.5", "week 2"), {}, "the same number"),
        (WIDE.replace("week_2", "post"), {"count": ["week_0", "post"]}, "do not give the visits' times"),
        ("person,a1,a2,b1,b2\n1,2,3,4,5\n", {}, "several runs of numbered columns"),
        ("person,y1,y2,items1,items3\n1,2,3,4,5\n", {}, "not numbered like the counts"),
        ("person,time,count\n", {}, "no rows below the header"),
        ("person,time,count\n1,2,NA\n", {}, "no row can be used. Left out 1 row: no count"),
        ("", {}, "holds no table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "old xls"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(fit_text, content, options, message):
    with stops(message):
        fit_text(content, **options)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "Err:502"])
def test_a_spreadsheets_error_is_no_person_and_no_arm(fit_text, error):
    lost_label = LONG + f"{error},0,2,5\n"
    with stops("column 'person' is a spreadsheet's error"):
        fit_text(lost_label)
    assert_clean(fit_text(lost_label, missing=error))
    arms = FRAME.assign(arm=np.where(FRAME["person"] < "P4", "drug", "sham"))
    arms.loc[0, "arm"] = error
    with stops("column 'arm' is a spreadsheet's error"):
        rp.fit(arms, "a + b*t + c*treated", covariates={"treated": ("arm", "drug")})


def test_the_decimal_mark_settles_what_is_ambiguous(fit_text):
    assert_clean(fit_text(LONG.replace(",", ";").replace(".", ",").replace("1250", "1.250"), decimal=","))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "P2,0,2,400\n", "row 5 and row 19 are not duplicates"),
        (LONG.replace("P3,0.5", "P33,0.5"), "row 9 is seen only once"),
        (LONG.replace("P3,0.5,", "P3,"), r"fewer cells than the header \(9\)"),
        (LONG.replace("items", "N items"), "If 'N items' is the number of items"),
        (LONG.replace("items", "Days at risk"), "If 'Days at risk' is the time at risk"),
        (LONG + LONG, "The column of items was added up too"),
        (WIDE.replace("P2", "Total"), "a summary, by its label"),
        ("person,t0,t1\nAl,4,7\nTotal,9,9\nBo,2,6\n", "A person is called 'total'"),
        ("person,t0,t1\n1,4,7\n2,999,9\n3,2,6\n", "The count 999 in row 3 is far above"),
    ],
    ids=range(9),
)
def test_doubtful_tables_get_a_warning(fit_text, content, message):
    with warns(message):
        fit_text(content)


def test_covariates():
    formula = "a + b*t + c*treated*t"
    expected = rp.fit(ARMS, formula)
    assert expected.curve.names == ("a", "b", "c")
    untidy = ARMS.assign(arm=["Drug ", "drug.", *ARMS.arm[2:]])
    for data, covariates in [
        (untidy, {"treated": ("Arm", "DRUG")}),
        (ARMS.rename(columns={"treated": "on drug"}), {"treated": "on drug"}),
        (ARMS.assign(treated=ARMS.treated == 1), None),
        (ARMS.assign(treated=ARMS.treated.map({1: "Yes", 0: "no"})), None),
        (ARMS.assign(arm=ARMS.treated + 1.0), {"treated": ("arm", "2")}),
    ]:
        np.testing.assert_allclose(rp.fit(data, formula, covariates=covariates).beta, expected.beta)
    gap = ARMS.assign(treated=[np.nan, *ARMS.treated[1:]])
    assert rp.fit(gap, formula).left_out == {"no value of treated": (0,)}
    with warns("'plazebo' counts as 0"):
        rp.fit(
            ARMS.assign(arm=[*ARMS.arm[:-1], "plazebo"]), formula, covariates={"treated": ("arm", "placebo")}
        )


@pytest.mark.parametrize(
    ("data", "curve", "covariates", "message"),
    [
        (ARMS, "a + b*arm", None, r"holds text \('drug', 'placebo'\)"),
        (ARMS, "a + b*x", {"x": ("arm", "pill")}, "never holds 'pill'"),
        (ARMS, "linear", {"x": "treated"}, "does not use 'x'"),
        (ARMS, rp.Formula("a + b*dose", {"a": 1, "b": 0}), None, "no column 'dose'"),
        (
            ARMS.replace({"person": {"P4": "P2"}}),
            "a + b*treated",
            None,
            "same person and time but differ in treated",
        ),
        ([1, 2], "linear", None, "Give the path"),
    ],
)
def test_refused_covariates(data, curve, covariates, message):
    with stops(message):
        rp.fit(data, curve, covariates=covariates)


def test_names_stay_text():
    fit = rp.fit(FRAME.assign(**{"<b>x</b>": 1, "\x1b[31m$x": 1}), "linear")
    assert "<b>x</b>" in str(fit) and "\x1b" not in str(fit)
    assert "&lt;b&gt;x&lt;/b&gt;" in fit._repr_html_()


@pytest.mark.parametrize(
    "limit", ["PILOT_BYTES", "PILOT_ROWS", "PILOT_COLUMNS", "PILOT_CELLS", "PILOT_COUNTS"]
)
def test_limits(fit_text, tmp_path, monkeypatch, limit):
    book = workbook(tmp_path / "book.xlsx", data=[FRAME, *ROWS])
    monkeypatch.setattr(limits, limit, 3)
    for content in (LONG, book.read_bytes()):
        with stops("limit of 3"):
            fit_text(content)


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
    monkeypatch.setattr(limits, "PILOT_BYTES", 10_000)
    with stops("100,000 unpacked bytes"):
        rp.fit(tmp_path / "book.xlsx", "linear")


PIECES = st.sampled_from(
    [*',;\t\n"\0 -.e9', "", "NA", "1e999", "Total", "count", "week_1", "²", "٣", "sep=", "1,000", "\ufeff"]
)
FUZZ = settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def assert_fit_or_own_error(fit_text, content):
    try:
        fit = fit_text(content)
    except rp.InputError as error:
        assert error.field and error.problem
    else:
        assert fit.persons > 1 and np.isfinite(fit.beta).all()


@FUZZ
@given(
    st.sampled_from([LONG, WIDE]),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 9), PIECES | st.text(max_size=3)), max_size=4),
)
def test_fuzzed_text(fit_text, text, edits):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    assert_fit_or_own_error(fit_text, text)


@settings(FUZZ, max_examples=100)
@given(st.binary(max_size=80) | st.lists(PIECES, max_size=20).map("".join))
def test_fuzzed_bytes(fit_text, content):
    assert_fit_or_own_error(fit_text, content)


@settings(FUZZ, max_examples=40)
@given(st.sampled_from(["sheet1.xml", "workbook.xml", "styles.xml"]), st.integers(0, 2500), PIECES)
def test_fuzzed_workbooks(in_process, fit_text, tmp_path, part, start, piece):
    source = zipfile.ZipFile(workbook(tmp_path / "sound.xlsx", data=[FRAME, *ROWS]))
    with source, zipfile.ZipFile(tmp_path / "damaged.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            target.writestr(
                name, xml[:start] + piece.encode() + xml[start + 1 :] if name.endswith(part) else xml
            )
    assert_fit_or_own_error(fit_text, (tmp_path / "damaged.xlsx").read_bytes())
