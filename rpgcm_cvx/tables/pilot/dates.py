"""Dates in any of their usual spellings, as seconds."""

import calendar
import datetime
import re
from typing import Any

import numpy as np

from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.tables.formats.cells import text_of
from rpgcm_cvx.tables.pilot.units import unit_in

ORDERS = ("dmy", "mdy", "ymd")
SECONDS_A_DAY = 86_400
_MONTH_NAMES = [
    "january januar janvier enero jän januari gennaio janeiro",
    "february februar février febrero februari febbraio fevereiro",
    "march märz mars marzo mrz maart mrt março",
    "april avril abril aprile",
    "may mai mayo mei maj maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 20)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"[ t,:_]+(\d\d?)[:h.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|uhr|[a-z]{1,3}t)?"
    r" ?(?:([-+])(\d\d?):?(\d\d)?)?( \d{4})?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,.]? ")
_THREE_NUMBERS = re.compile(r"(\d{1,4})(?:[-/_ ]|[.年년] ?)(\d\d?)(?:[-/_ ]|[.月월] ?)(\d{1,4})[.日일]?")
_ISO_WEEK = re.compile(r"((?:19|20)\d\d)-?w(0[1-9]|[1-4]\d|5[0-3])")
# Words and marks that some languages and programs add: 3 de mayo de 2024, 03.05.2024 г., 20240503.0.
_PADDING = re.compile(r" del?(?= )| ?[гr]\.$|(?<=^\d{8})\.0+$|(?<=^\d{8})t(?=\d{4}(?:\d\d)?z?$)|(?<=\d{6})z$")
_WITH_NAME = re.compile(
    r"(?:(\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]{3,10})[-/., ]*"
    r"(?:(\d\d?)(?:st|nd|rd|th)?[-/., ]+)?(\d{1,4})"
)
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[-/m]?(\d\d)|(\d\d?)[-/]((?:19|20)\d\d)")
_YEARS = range(1900, 2100)
# As POSIX reads two digits.
_LAST_SHORT_YEAR = 68
# The years 1990 to 2050 as programs count them, with the length of a step in seconds.
_COUNTERS = [
    (32_874, 55_153, SECONDS_A_DAY),  # spreadsheets
    (726_468, 749_116, SECONDS_A_DAY),  # MATLAB and Python
    (6.3e8, 2.9e9, 1.0),  # Unix and SAS
    (1.28e10, 1.48e10, 1.0),  # SPSS
    (6.3e11, 2.9e12, 0.001),  # JavaScript and Stata
]
# What programs write for a date that is missing.
_PLACEHOLDER_YEARS = (1, 1582, 1899, 1900, 9999)
# R, Stata and SAS count days too, but their numbers could be ages.
_DAY_NUMBERS = (7_000, 80_000)
_NONE = (np.nan,) * len(ORDERS)


def is_native(cell: Any) -> bool:
    """Whether the cell is a date by its type, and not by its spelling."""
    return isinstance(cell, datetime.date | np.datetime64) or hasattr(cell, "to_timestamp")


def is_date(cell: Any) -> bool:
    """Whether the cell is a date in some order."""
    return not np.isnan(seconds_by_order(cell)).all()


def is_real_date(cell: Any) -> bool:
    """Whether the cell is a date, and no placeholder for one."""
    seconds = [each for each in seconds_by_order(cell) if each > 0]
    days = (min(int(each // SECONDS_A_DAY), datetime.date.max.toordinal()) or 1 for each in seconds)
    return any(datetime.date.fromordinal(day).year not in _PLACEHOLDER_YEARS for day in days)


def date_in_name(name: str) -> str | None:
    """The date that a column's name is, or ends in."""
    for text in (name, re.sub(r"^\D*", "", name)):
        text = text.replace("_", "-")
        if len(text) > 6 and is_date(text):
            return text
    return None


def seconds_by_order(cell: Any) -> tuple[float, ...]:
    """The cell's instant under each of the ``ORDERS``, or NaN where it is none.

    >>> days = np.array(seconds_by_order("03/04/2024")) - seconds_by_order("1 Mar 2024")
    >>> days / SECONDS_A_DAY
    array([33.,  3., nan])
    """
    if is_native(cell):
        return (_native_seconds(cell),) * len(ORDERS)
    text, clock = _PADDING.sub("", _WEEKDAY.sub("", text_of(cell)[:60].casefold())), 0
    # In "3. 5.24" the end is no clock time.
    if (time := _CLOCK.search(text)) and time.start() > 5:
        hour, minute, second, half, sign, zone_hours, zone_minutes, _ = time.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        zone = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
        text = text[: time.start()] + (time[8] or "")
        clock = 3600 * hours + 60 * int(minute) + int(second) - zone
    return tuple(clock + _seconds(*parts) for parts in _parts(text)) or _NONE


def seconds_a_step(values: Array, name: str, expected: bool) -> float | None:
    """If these plain numbers look like a program's own count of days or seconds, the length of its step.

    Dates are ``expected`` where the user gave a unit, unless the column's name has one of its own.
    """
    low, high = values.min(), values.max()
    called = re.search(r"dat(?:e|um)|fecha", name.casefold())
    if (called or (expected and not unit_in(name))) and low > _DAY_NUMBERS[0] and high < _DAY_NUMBERS[1]:
        return SECONDS_A_DAY
    return next((step for first, last, step in _COUNTERS if first <= low and high <= last), None)


def _native_seconds(cell: Any) -> float:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[s]").item()
    elif not isinstance(cell, datetime.date):
        cell = cell.to_timestamp()
    if not isinstance(cell, datetime.date):
        return np.nan
    seconds = float(cell.toordinal() * SECONDS_A_DAY)
    if isinstance(cell, datetime.datetime):
        zone = cell.utcoffset() or datetime.timedelta()
        seconds += 3600 * cell.hour + 60 * cell.minute + cell.second - zone.total_seconds()
    return seconds


def _parts(text: str) -> list[tuple[str, str | int, str]]:
    """Year, month and day under each order."""
    if match := _YEAR_AND_MONTH.fullmatch(text):
        year, month = match[1] or match[4], match[2] or match[3]
        if 1 <= int(month) <= 12:
            return [(year, month, "1")] * len(ORDERS)
    if match := _ISO_WEEK.fullmatch(text):
        monday = datetime.date.fromisocalendar(int(match[1]), 1, 1) + datetime.timedelta(
            7 * int(match[2]) - 7
        )
        return [(str(monday.year), monday.month, str(monday.day))] * len(ORDERS)
    if re.fullmatch(r"[0-9]{12}|[0-9]{14}", text):
        text = text[:8]
    if re.fullmatch(r"[0-9]{5,8}", text):
        # As a number, a date loses its leading zero.
        text = text.zfill(6 if len(text) < 7 else 8)
        return [
            (text[4:], text[2:4], text[:2]),
            (text[4:], text[:2], text[2:4]),
            (text[:-4], text[-4:-2], text[-2:]),
        ]
    if match := _THREE_NUMBERS.fullmatch(text):
        first, second, third = match.groups()
        if len(first) == 4:
            return [(first, second, third)] * len(ORDERS)
        return [(third, second, first), (third, first, second), (first, second, third)]
    if (match := _WITH_NAME.fullmatch(text)) and match[2] in _MONTHS:
        first, name, second, last = match.groups()
        if first and len(first) == 4:
            return [(first, _MONTHS[name], last)] * len(ORDERS)
        if first or second or len(last) == 4:
            return [(last, _MONTHS[name], first or second or "1")] * len(ORDERS)
    return []


def _seconds(year_text: str, month_text: str | int, day_text: str) -> float:
    year, month, day = int(year_text), int(month_text), int(day_text)
    if len(year_text) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    if year not in _YEARS or not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(year, month)[1]:
        return np.nan
    return float(datetime.date(year, month, day).toordinal() * SECONDS_A_DAY)
