import csv
import io

import pytest

from rpgcm_cvx.files.csv_export import csv_text


def cells(text, **options):
    return list(csv.reader(io.StringIO(text.encode().decode("utf-8-sig"), newline=""), **options))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1", "＝1"])
def test_formulas_stay_text(name):
    assert cells(csv_text([name], [[name]])) == [[f"'{name}"]] * 2


@pytest.mark.parametrize("name", ["<b>x</b>", "$x", 'a "b", c', "two\nlines", "a\rb", "a;=1+1", "Zoë"])
def test_other_text_and_numbers_come_back_as_they_were(name):
    assert cells(csv_text(["a", "b", "c"], [[name, -1, 0.1 + 0.2]]))[1] == [name, "-1", repr(0.1 + 0.2)]


def test_a_semicolon_starts_no_formula_where_it_separates():
    assert cells(csv_text(["a"], [["x;=1+1"]]), delimiter=";") == [["a"], ["x;=1+1"]]


def test_only_text_beyond_ascii_gets_a_byte_order_mark():
    assert csv_text(["name"], [["Zoe"]]).encode() == b"name\nZoe\n"
    assert csv_text(["name"], [["Zoë"]]).encode() == b"\xef\xbb\xbfname\nZo\xc3\xab\n"
