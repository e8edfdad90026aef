"""The times of visits' labels: the user's own, and those that the labels state."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import TIME, option, quoted
from rpgcm_cvx.tables.columns import Columns
from rpgcm_cvx.tables.formats.cells import SUMMARY_WORDS, key_of, readings
from rpgcm_cvx.tables.pilot.labels import Label, numbers_of, parse_label, without_arm
from rpgcm_cvx.tables.pilot.units import DAYS

LARGEST_TIME = 1e15
USUAL_UNITS = "days, weeks, months or years"
ASK_FOR_UNIT = f"Say whether to count in {USUAL_UNITS}, as with " + option(time_unit="weeks") + "."
_LABELS_ASKED = 30
# Two-digit years that are further apart lie nearer across the century's turn.
_YEARS_APART = 70
_LIKE_A_DATE = re.compile(r"\d\D+\d+\D+\d{4}|\d{4}\D+\d+\D+\d")


class LabelTimes:
    """With the user's ``labels`` and ``unit``. ``unit_found`` is the labels' own, once they are read."""

    def __init__(self, columns: Columns, labels: Any, unit: str | None) -> None:
        if labels is not None and not hasattr(labels, "items"):
            raise InputError("labels", f"got {checks.shown(labels)}. Give times by label: {{'pre': 0}}.")
        self.columns, self.unit = columns, unit
        self.unit_found: str | None = None
        self.used: set[str] = set()
        self.times: dict[str, float] = {}
        for label, time in () if labels is None else labels.items():
            time = checks.number("labels", time, least=-LARGEST_TIME, most=LARGEST_TIME)
            if self.times.setdefault(key_of(label), time) != time:
                raise InputError("labels", f"{checks.shown(label)} has two times. Give one.")
        # A label that is a column's whole name is no part of the others: words beside words_2.
        whole = set(map(key_of, columns.table.names))
        self.parts = [key for key in self.times if key not in whole]

    def check_used(self) -> None:
        """A label that matches nothing is most likely a slip."""
        if unused := [label for label in self.times if label not in self.used]:
            self.columns.table.warnings.append(
                f"labels: no visit is called {quoted(unused)}. Check the spelling."
            )

    def given(self, text: str, in_names: bool = False) -> float | None:
        """The user's time for a label. In a column's name, the label may be a part: post in words_post."""
        if not self.times:
            return None
        keys = [key_of(text), key_of(without_arm(text))]
        if in_names:
            keys += [
                key
                for key in self.parts
                if re.search(rf"(?:^|[_.]){re.escape(key)}$|^{re.escape(key)}_", keys[0])
            ]
        key = next((key for key in keys if key in self.times), None)
        if key is not None:
            self.used.add(key)
        return None if key is None else self.times[key]

    def times_of(self, texts: list[str], in_names: bool) -> list[float | None]:
        """Each label's time: the user's, or else in the label's own unit. ``None`` where it is open."""
        given = [self.given(text, in_names) for text in texts]
        parsed = [self._parsed(text) for text in texts]
        own = list(dict.fromkeys(label for label, time in zip(parsed, given, strict=True) if time is None))
        found = dict(zip(own, numbers_of(own), strict=True))
        moved = [(label, time) for label, time in zip(parsed, given, strict=True) if time is not None]
        short_units = any(label.unit in ("minutes", "hours") for label in own)
        for label, time in found.items():
            # Beside hours, an m may be minutes.
            if (label.marker == "m" and short_units) or (time is not None and _clashes(label, time, moved)):
                found[label] = None
        return [found[label] if time is None else time for label, time in zip(parsed, given, strict=True)]

    def in_one_unit(self, times: Mapping[str, Any], what: str) -> dict[str, float]:
        """Convert the labels that name a unit. The user's own times are in the unit already."""
        units = {
            text: self._parsed(text).unit if time and self.given(text, what == "columns") is None else None
            for text, time in times.items()
        }
        named = {unit: text for text, unit in units.items() if unit}
        if len(named) > 1 and self.unit is None:
            raise InputError(
                "time",
                f"the {what} {quoted(named.values())} are in different units. " + ASK_FOR_UNIT,
            )
        self.unit_found = next(iter(named), None)
        unit = self.unit or self.unit_found or "days"
        converted = {
            text: time * DAYS[units[text] or unit] / DAYS[unit] if units[text] != unit else time
            for text, time in times.items()
        }
        if max(map(abs, converted.values()), default=0) > LARGEST_TIME:
            raise InputError("time", "a time is too large. Count from the first visit, in a larger unit.")
        return converted

    def may_hide_a_minus(self, names: list[str]) -> bool:
        """R turns -7 into X.7, and in "week-2, week-1" the dash may be a sign. The order shows it."""
        labels = [parse_label(name) for name in names if self.given(name, in_names=True) is None]
        first, second, *_ = [*(label for label in labels if label.number is not None), None, None]
        if first is None or second is None or (first.number or 0) <= (second.number or 0):
            return False
        joiners = {label.joiner for label in labels if label.number is not None}
        if joiners == {"-"}:
            return all(label.number for label in labels)
        return "-" not in first.joiner and any(
            len(first.joiner) > len(each) and each != "start" for each in joiners
        )

    def may_hide_a_name(self, names: list[str]) -> bool:
        """In cesd10.2 and cesd10.4, the 10 is likely part of the name, and not of a time of 10.2."""
        own = [
            name for name in names if self.given(name, in_names=True) is None and self._parsed(name).number
        ]
        if len(own) > 2 and not self._parsed(own[0]).marker and own[0][-1].isdigit():
            # phq9, phq92, phq93
            counted = [f"{own[0]}{number}" for number in range(2, len(own) + 1)]
            if own[1:] == counted and self._parsed(own[0]).word:
                return True
        starts = {name.partition(".")[0] for name in own}
        if len(starts) != 1 or not any(re.match(r"[^.]*[^\W\d_][1-9]\d*\.\d", name) for name in own):
            return False
        return not parse_label(starts.pop()).marker

    def may_hide_a_century(self, names: list[str]) -> bool:
        """As in words98, words00, words02."""
        own = [name for name in names if self.given(name, in_names=True) is None]
        years = [int(match[1]) for name in own if (match := re.search(r"(?<![\d.])(\d\d)$", name))]
        if len(years) < max(len(own), 2) or self._parsed(own[0]).unit not in (None, "years"):
            return False
        return years != sorted(years) and max(np.diff(sorted(years))) > _YEARS_APART

    def pairs(self, times: Mapping[str, Any]) -> str:
        """Labels and their times, for a message."""
        unit = self.unit or self.unit_found
        pairs = (f"{checks.shown(text)} at {time:g}" for text, time in times.items())
        return checks.listed(pairs, 12) + (f" (in {unit})" if unit else "")

    def ask_for(self, times: Mapping[str, float | None]) -> str:
        """The remedy for the labels whose time is ``None``."""
        unclear = list(dict.fromkeys(without_arm(text) for text, time in times.items() if time is None))
        if totals := [text for text in unclear[:1] if key_of(text) in SUMMARY_WORDS]:
            return "If it marks a summary and no visit, give " + option(missing=totals[0]) + "."
        if len(unclear) > _LABELS_ASKED or _LIKE_A_DATE.search("".join(unclear[:1])[:60]):
            dated = "If these are dates, write them as 2024-12-30. If not, give"
        else:
            dated = "Give"
        known = {text: time for text, time in times.items() if time is not None}
        units = {self._parsed(text).unit for text, time in known.items() if time} - {None}
        settings: dict[str, Any] = {"labels": dict.fromkeys(unclear[:_LABELS_ASKED], TIME)}
        scale = f", in {self.unit}" if self.unit else ""
        if len(units) > 1 and not self.unit:
            settings["time_unit"], scale = "weeks", ", in weeks"
        elif known and not (self.unit and units):
            scale = f", on the scale of {self.pairs(known)}"
        return (
            f"{dated} {'its time' if len(unclear) == 1 else 'the times'}{scale}, with "
            + option(**settings)
            + "."
        )

    def _parsed(self, text: str) -> Label:
        numbers = readings(text)
        if not numbers:
            return parse_label(text)
        return Label((), numbers.get(self.columns.decimal or "", min(numbers.values(), key=abs)))


def _clashes(label: Label, time: float, moved: list[tuple[Label, float]]) -> bool:
    """Whether the user's times for other labels show that this one is on another scale."""
    for other, other_time in moved:
        if label.stage == "after" or (time == other_time and not label.unit):
            return True
        if label.number is None or other.number is None or label.unit or label.kind != other.kind:
            continue
        if (label.number < other.number) != (time < other_time):
            return True
    return False
