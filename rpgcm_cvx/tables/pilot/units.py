"""Units of time, and lengths of time that are written out in them."""

import re

from rpgcm_cvx.tables.formats.cells import text_of

#: The length of each unit in days. A month is a twelfth of the mean year.
DAYS = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
_SPELLINGS = {
    "minutes": "min mins minute minutes minuten",
    "hours": "h hr hrs hour hours stunde stunden",
    "days": "d dy day days tag tage jour jours día días dia dias giorno giorni dag dagen день 日 天",
    "weeks": "w wk wks week weeks wo woche wochen semaine semaines semana semanas settimana settimane weken "
    "vecka veckor uge uke неделя 周 週",
    "months": "m mo mos mon mth mths mnth month months monat monate mois mes mês meses mese mesi maand "
    "maanden месяц 月 个月 ヶ月",
    "years": "y yr yrs year years jahr jahre ans année années año años anos anno anni jaar 年",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

_PART = re.compile(r"(?:(?:(\d{1,4}) )?([1-9])[/⁄]([2-9])|(\d{1,9}(?:\.\d{1,9})?)) ?([^\W\d_]+)")
_BETWEEN_PARTS = re.compile(r"(?:,? and |,? |_| ?\+ ?)?")
# As pandas and Python write the rest of a day.
_CLOCK = re.compile(r",? \+?(\d\d?):(\d\d):(\d\d(?:\.\d{1,9})?)$")


def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as study_day and studyDay do."""
    words = re.findall(r"[^\W\d_]{2,}", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold())
    return next((UNITS[word] for word in words if word in UNITS), None)


def duration(cell: object) -> tuple[float, str] | None:
    """A cell that is nothing but a length of time, in its smallest unit.

    >>> duration("6w+3d"), duration("1 1/2 years"), duration("-1 days +18:00:00"), duration("week 4")
    ((45.0, 'days'), (1.5, 'years'), (-0.25, 'days'), None)
    """
    text, rest = text_of(cell)[:100].casefold(), 0.0
    if clock := _CLOCK.search(text):
        text, rest = text[: clock.start()], (int(clock[1]) + int(clock[2]) / 60 + float(clock[3]) / 3600) / 24
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    total, unit, place = 0.0, None, 0
    for part in _PART.finditer(text):
        whole, above, below, plain, word = part.groups()
        smaller, gap = UNITS.get(word), text[place : part.start()]
        if smaller is None or (unit and DAYS[smaller] >= DAYS[unit]):
            return None
        if not (_BETWEEN_PARTS.fullmatch(gap) if unit else not gap):
            return None
        total *= DAYS[unit or smaller] / DAYS[smaller]
        total += float(plain) if plain else int(whole or 0) + int(above) / int(below)
        unit, place = smaller, part.end()
    return (sign * total + rest / DAYS[unit], unit) if unit and place == len(text) else None
