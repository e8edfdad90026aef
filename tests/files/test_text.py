import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgcm_cvx as rp
from rpgcm_cvx.files.text import decode, read_text

TEXT = "person,count\nMüller,12\nZoë,7\n"


def read(tmp_path, content, **options):
    (tmp_path / "file").write_bytes(content)
    return read_text(tmp_path / "file", **{"field": "data", "limit": 1000, **options})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_every_unicode_form(tmp_path, encoding, mark):
    assert read(tmp_path, (mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n", "\0\0\n"])
def test_line_ends_and_padding(tmp_path, end):
    assert read(tmp_path, TEXT.replace("\n", end).encode() + b"\x1a") == TEXT


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        (TEXT, "cp1252"),
        ("участник,время,число ответов\nИван Петров,1,2\nМария Иванова,1,5\n", "cp1251"),
        ("参加者,時間,回答の数\nやまだ たろう,1,2\nすずき はなこ,1,5\n", "cp932"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(tmp_path, text, code_page):
    with pytest.warns(rp.RpgcmWarning, match=f"read as {code_page}"):
        assert read(tmp_path, text.encode(code_page)) == text
    assert read(tmp_path, text.encode(code_page), encoding=code_page) == text


def test_utf8_with_lines_added_on_windows(tmp_path):
    with pytest.warns(rp.RpgcmWarning, match="a mix of UTF-8 and cp1252"):
        assert read(tmp_path, TEXT.encode() + TEXT.encode("cp1252")) == TEXT + TEXT


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"x" * 1001, {}, "larger than the limit of 1,000 bytes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), {}, "binary data"),
        (b"\xff\xfea", {}, "not valid utf-16"),
        (b"\xfc", {"encoding": "utf-8"}, "not valid utf-8"),
        (b"a", {"encoding": "nonsense"}, "not a text encoding"),
        (b"a", {"encoding": "hex"}, "not a text encoding"),
    ],
)
def test_refused_content(tmp_path, content, options, message):
    with pytest.raises(rp.InputError, match=message):
        read(tmp_path, content, **options)


def test_refused_paths(tmp_path):
    cases = {
        tmp_path: "is a folder",
        tmp_path / "gone": "there is no file",
        "a\0b": "Give the path",
        3: "Give the path",
    }
    for path, message in cases.items():
        with pytest.raises(rp.InputError, match=message):
            read_text(path, field="data", limit=10)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.binary(max_size=60))
def test_any_bytes_give_clean_text_or_our_own_error(content):
    try:
        text = decode(content, field="data")[0]
    except rp.InputError as error:
        assert error.field == "data"
    else:
        assert not {"\0", "\r"} & set(text.encode().decode())
