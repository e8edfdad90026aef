"""SPSS, Stata and SAS files, by pyreadstat. Run these ``isolated``."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgcm_cvx.files.text import decode
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.formats.parts import (
    Frame,
    ValueLabels,
    Variable,
    require_size,
    require_unpacked,
    text_size,
)

_DAY = 86_400
# A date is a number with a display format. For each program: the formats, the day 0, and a step in seconds.
# pyreadstat knows only some of each program's formats, and would hand over the others as plain numbers.
_DATE_FORMATS = {
    "SPSS": [(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1.0)],
    "Stata": [
        (r"%-?t?d", "1960-01-01", _DAY),
        (r"%-?t[cC]", "1960-01-01", 0.001),
        (r"%-?tw", "1960-01-01", 365.25 * _DAY / 52),
        (r"%-?tm", "1960-01-01", 365.25 * _DAY / 12),
        (r"%-?tq", "1960-01-01", 365.25 * _DAY / 4),
    ],
    # In full, since a user's own format may start like one of these.
    "SAS": [
        (
            r"(?:DATETIME|DATEAMPM|MDYAMPM|NLDATM[A-Z]{0,4}|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|EURDFDT"
            r"|(?:E|B|IS)8601(?:D[TNZX]|LX))[\d.]*$",
            "1960-01-01",
            1.0,
        ),
        (
            r"(?:DATE|NLDATE[A-Z]{0,3}|(?:WEEK|WORD)DAT[EX]|(?:DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?"
            r"|MONYY|YYMON|JULIAN|(?:E|B|IS)8601DA|EURDF(?:DD|DE|MY|WDX|WKX))[\d.]*$",
            "1960-01-01",
            _DAY,
        ),
    ],
}
# SAS's other usual formats. Any further one is the user's, with value labels.
_SAS_PLAIN = r"\$?(?:BESTD?X?|CHAR|COMMAX?|DOLLARX?|EUROX?|NUMX|PERCENTN?|TIME|TOD|HHMM|MMSS|YEAR|[DEFZ])?$"
# Python's dates end with the year 9999.
_FARTHEST_SECONDS = 2e11
_XPORT_RECORD = 80
# Stata before version 14 and SAS's transport files do not, and the others may state it wrongly.
_STATE_THEIR_ENCODING = ("sav", "sas7bdat")
_BYTE_FOR_BYTE = "iso-8859-1"
_BETWEEN = "\x1f\n"


def statistical_frame(
    content: bytes, program: str, extension: str, encoding: str | None, catalog: bytes | None
) -> Frame:
    """The file's one table. A SAS file keeps its value labels in a separate ``catalog``."""
    from pyreadstat import ReadstatError

    if extension == "por" or (encoding is None and extension in _STATE_THEIR_ENCODING):
        try:
            return _frame(content, program, extension, None, catalog)
        except (ReadstatError, UnicodeError) as error:
            if extension == "por" or not re.search("encoding|character set|codec", str(error)):
                raise
    return _decoded(_frame(content, program, extension, _BYTE_FOR_BYTE, catalog), encoding)


def _decoded(frame: Frame, encoding: str | None) -> Frame:
    """A frame that was read byte for byte, with its texts decoded as a text file's are."""
    found: dict[Any, None] = {}
    for each in frame.variables:
        cells = each.values if each.values.dtype == object else ()
        labels = each.value_labels
        found |= dict.fromkeys([each.name, each.description, *labels, *labels.values(), *cells])
    foreign = [text for text in found if isinstance(text, str) and not text.isascii()]
    raw, guess = [text.encode(_BYTE_FOR_BYTE) for text in foreign], None
    if encoding is None:
        joined, guess = decode(_BETWEEN.encode().join(raw), field="data")
        texts = joined.split(_BETWEEN)
    else:
        texts = [each.decode(encoding, "backslashreplace") for each in raw]
    right = dict(zip(foreign, texts, strict=True)) if foreign else {}

    def mended(cell: Any) -> Any:
        return right.get(cell, cell)

    variables = [
        each._replace(
            name=mended(each.name),
            description=mended(each.description),
            values=np.frompyfunc(mended, 1, 1)(each.values) if each.values.dtype == object else each.values,
            value_labels={mended(code): mended(label) for code, label in each.value_labels.items()},
        )
        for each in frame.variables
    ]
    return frame._replace(variables=variables, guessed_encoding=guess)


def _frame(
    content: bytes, program: str, extension: str, encoding: str | None, catalog: bytes | None
) -> Frame:
    import pyreadstat

    if extension == "xport" and len(content) % _XPORT_RECORD:
        raise ValueError("it is cut short")
    read = getattr(pyreadstat, f"read_{extension}")
    options: dict[str, Any] = {"output_format": "dict", "disable_datetime_conversion": True}
    if extension != "por":
        options["encoding"] = encoding
    if extension in ("sav", "dta", "sas7bdat"):
        options["user_missing"] = True
    about = read(io.BytesIO(content), metadataonly=True, **options)[1]
    require_size(about.number_rows or 0, about.number_columns)
    # Not every file states its rows, and a damaged one may understate them.
    most = min(limits.PILOT_ROWS, limits.PILOT_CELLS // max(about.number_columns, 1)) + 1
    data, details = read(io.BytesIO(content), row_limit=most, **options)
    rows = max(map(len, data.values()), default=0)
    require_size(rows, len(data))
    if rows < (about.number_rows or 0):
        raise ValueError("it is cut short")
    labels = details.variable_value_labels
    lost = []
    if program == "SAS":
        sets = (
            pyreadstat.read_sas7bcat(io.BytesIO(catalog), encoding=encoding, output_format="dict")[
                1
            ].value_labels
            if catalog
            else {}
        )
        formats = {
            name: (text or "").rstrip("0123456789.") for name, text in details.original_variable_types.items()
        }
        sets = {key.rstrip("."): meanings for key, meanings in sets.items()}
        labels = {name: sets.get(key, {}) for name, key in formats.items()}
        lost = [name for name, key in formats.items() if not labels[name] and not _is_built_in(key)]
    variables = [
        _variable(program, name, np.array(cells, object), labels.get(name, {}), details)._replace(
            description=details.column_names_to_labels.get(name) or ""
        )
        for name, cells in data.items()
    ]
    require_unpacked(sum(text_size(each.values) for each in variables if each.values.dtype == object))
    warning = (
        f"The value labels of {checks.listed(map(checks.shown, lost))} are not in the file, "
        "so their codes stand as they are. "
        "Put their catalog beside it as formats.sas7bcat."
    )
    return Frame(variables, warnings=(warning,) if lost else ())


def _is_built_in(sas_format: str) -> bool:
    patterns = [_SAS_PLAIN, *(formats for formats, _, _ in _DATE_FORMATS["SAS"])]
    return any(re.match(pattern, sas_format) for pattern in patterns)


def _variable(program: str, name: str, values: Array, labels: ValueLabels, details: Any) -> Variable:
    ranges: list[Mapping[str, Any]] = details.missing_ranges.get(name, [])
    if details.readstat_variable_types[name] == "string":
        codes = {each["lo"] for each in ranges}
        declared = np.fromiter((cell in codes for cell in values), bool, len(values))
        values[declared] = None
        return Variable(name, values, labels, int(declared.sum()))
    # Stata's and SAS's own codes, .a to .z, come as letters among the numbers.
    declared = np.fromiter((isinstance(cell, str) for cell in values), bool, len(values))
    values[declared] = None
    values = values.astype(float)
    for each in ranges:
        declared |= (values >= each["lo"]) & (values <= each["hi"])
    values[declared] = np.nan
    for formats, start, step in _DATE_FORMATS[program]:
        if re.match(formats, details.original_variable_types.get(name) or ""):
            return Variable(name, np.datetime64(start) + durations(values * step), {}, int(declared.sum()))
    return Variable(name, values, labels, int(declared.sum()))


def durations(seconds: Array) -> Array:
    """Seconds as NumPy's time spans, which are missing where no date could lie."""
    known = np.abs(seconds) < _FARTHEST_SECONDS
    spans = np.where(known, seconds, 0).round().astype("timedelta64[s]")
    spans[~known] = np.timedelta64("NaT")
    return spans
