"""Dates in any of their usual spellings, as seconds."""

import calendar
import datetime
import re
from typing import Any

import numpy as np

from rpgcm_cvx.checks import Array
from rpgcm_cvx.files.pilot.cells import text_of

ORDERS = ("dmy", "mdy", "ymd")
SECONDS_A_DAY = 86_400
_MONTH_NAMES = [
    "january januar janvier enero jän",
    "february februar février febrero",
    "march märz mars marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 20)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"[ t,:]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,.]? ")
_THREE_NUMBERS = re.compile(r"(\d{1,4})(?:[-/]|\. ?|年 ?)(\d\d?)(?:[-/]|\. ?|月 ?)(\d{1,4})[.日]?")
_WITH_NAME = re.compile(
    r"(?:(\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]{3,10})[-/., ]*"
    r"(?:(\d\d?)(?:st|nd|rd|th)?[-/., ]+)?(\d{1,4})"
)
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[-/m]?(\d\d)|(\d\d?)[-/]((?:19|20)\d\d)")
_YEARS = range(1900, 2100)
# As POSIX reads two digits.
_LAST_SHORT_YEAR = 68
# The years 1990 to 2050 as spreadsheets count days, and as Unix counts seconds and milliseconds.
_COUNTERS = [(32_874, 55_153, SECONDS_A_DAY), (6.3e8, 2.6e9, 1.0), (6.3e11, 2.6e12, 0.001)]
# R, Stata and SAS count days too, but their numbers could be ages unless the column is called a date.
_DAY_NUMBERS = (7_000, 80_000)
_NONE = (np.nan,) * len(ORDERS)


def is_native(cell: Any) -> bool:
    """Whether the cell is a date by its type, and not by its spelling."""
    return isinstance(cell, datetime.date | np.datetime64) or hasattr(cell, "to_timestamp")


def is_date(cell: Any) -> bool:
    """Whether the cell is a date in some order."""
    return not np.isnan(seconds_by_order(cell)).all()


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
    text, clock = _WEEKDAY.sub("", text_of(cell)[:60].casefold()), 0
    if time := _CLOCK.search(text):
        hour, minute, second, half, sign, zone_hours, zone_minutes = time.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        zone = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
        text, clock = text[: time.start()], 3600 * hours + 60 * int(minute) + int(second) - zone
    return tuple(clock + _seconds(*parts) for parts in _parts(text)) or _NONE


def seconds_a_step(values: Array, name: str) -> float | None:
    """If these plain numbers look like a program's own count of days or seconds, the length of its step."""
    low, high = values.min(), values.max()
    if re.search(r"dat(?:e|um)|fecha", name.casefold()) and low > _DAY_NUMBERS[0] and high < _DAY_NUMBERS[1]:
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
