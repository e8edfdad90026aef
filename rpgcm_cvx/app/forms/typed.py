"""Numbers as people type them into a field, and as a field shows them.

The errors name no field, since the form knows which one it is reading.
"""

import json
import math
import re
from typing import Any

from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml
from rpgcm_cvx.files.study.values import computed, is_arithmetic
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

_NUMBER = re.compile(r"([-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3})?)(%?)")
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")})
_TIGHT_COMMA = re.compile(r"[0-9],[0-9]")
_SPACED = re.compile(r"(?:from )?(\S+) to (\S+)(?: (?:by|every|step) (\S+))?")
#: A dash with a space before it alone is a minus sign.
_BETWEEN_ENDS = re.compile(r" to | - |(?<=[0-9%])-")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,' ’])[0-9]{3}(?:\1[0-9]{3})*")
_UNIT = re.compile(r"\b(second|minute|hour|day|week|month|quarter|term|semester|year)s?\b", re.IGNORECASE)
#: Of a value that was computed, such as an estimate, a field gets this many.
_DIGITS = 4


def number(text: str) -> float:
    """One number, a percentage or a little arithmetic.

    >>> number(" 0.5"), number("20 %"), number("1/4"), number("−2")
    (0.5, 0.2, 0.25, -2)
    """
    word = _tidied(text)
    if found := _NUMBER.fullmatch(word):
        value = float(f"{float(found[1]) / 100:.15g}") if found[2] else float(found[1])
        if math.isfinite(value):
            return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if is_arithmetic(word):
        return computed("", word)
    remedy = "Write decimals with a point, and thousands without a mark." if "," in word else "Give one."
    raise InputError("", f"{checks.shown(text.strip())} is not a number. {remedy}")


def large_number(text: str) -> float:
    """A number that is never a fraction with three decimals, so that a comma can only mark thousands.

    >>> large_number("2,252"), large_number("250 000")
    (2252, 250000)
    """
    grouped = _THOUSANDS.fullmatch(_tidied(text))
    return number(grouped[0].replace(grouped[1], "") if grouped else text)


def numbers(text: str) -> list[float]:
    """A list, with commas, semicolons or spaces between its numbers.

    >>> numbers("0, 1.5, 4"), numbers("0,1,4"), numbers("[100 % 90 %]")
    ([0, 1.5, 4], [0, 1, 4], [1, 0.9])
    """
    text = _tidied(text).strip("[],; ")
    tight = _TIGHT_COMMA.search(text)
    if tight and (re.search(r"[ ;]", text) or (text.count(",") == 1 and "." not in text)):
        raise InputError(
            "",
            f"the comma in {checks.shown(tight[0])} may mark decimals or part two numbers. Write decimals "
            "with a point, and put a space after each comma between numbers.",
        )
    words = re.split(r" ?[,;] ?| ", text)
    limits.require_within("", len(words), limits.TIMES, "numbers")
    if "" in words:
        raise InputError("", "a number is missing between two commas. Add it, or remove a comma.")
    return [number(word) for word in words]


def number_or_numbers(text: str) -> float | list[float]:
    """One number for all visits, or one for each."""
    if _THOUSANDS.fullmatch(_tidied(text)) and "," in text:
        raise InputError(
            "", f"{checks.shown(text)} may be one number or several. Leave out its commas, or add spaces."
        )
    found = numbers(text)
    return found[0] if len(found) == 1 else found


def times(text: str) -> list[float] | dict[str, float]:
    """A list, or equal steps as a study file has them.

    >>> times("0 to 52 weeks by 4")
    {'from': 0, 'to': 52, 'step': 4}
    """
    if unit_in(text):
        text = _UNIT.sub("", text)
    if spaced := _SPACED.fullmatch(_tidied(text).lower()):
        return {"from": number(spaced[1]), "to": number(spaced[2]), "step": number(spaced[3] or "1")}
    if re.search(r"[0-9](?:-| - |:|\.\.)[0-9]", _tidied(text)):
        raise InputError(
            "", f"got {checks.shown(text)}. Write equal steps as in 0 to 12 by 2, or list the times."
        )
    return numbers(text)


def unit_in(text: str) -> str | None:
    """The unit that times were typed with, in the plural."""
    units = sorted({f"{unit.lower()}s" for unit in _UNIT.findall(text)})
    if len(units) > 1:
        raise InputError("", f"they are in {' and '.join(units)}. Give all in one unit.")
    return units[0] if units else None


def listed(spaced: Any) -> Array:
    """What ``times`` has read, as the study will have it. Its reader alone knows how steps are counted."""
    level = {"kind": "polynomial", "beta": [0]}
    return from_tables({"times": spaced, "items": 1, "tau": 0, "rho": 0, "curve": level}).study.times


def listed_times(text: str) -> Array:
    """Each of the times, however they were typed."""
    return listed(times(text))


def low_and_high(text: str) -> list[float]:
    """The two ends of a range.

    >>> low_and_high("0.5 to 2"), low_and_high("0.5–2"), low_and_high("-2 -1e-3")
    ([0.5, 2], [0.5, 2], [-2, -0.001])
    """
    ends = numbers(_BETWEEN_ENDS.sub(" ", _tidied(text)))
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError("", f"got {checks.shown(text)}. Give the lowest and the highest, as in 0.5 to 2.")
    return ends


def names(text: str) -> list[str]:
    """Words with commas or spaces between them, each once."""
    return list(dict.fromkeys(text.replace(",", " ").split()))


def matrix(text: str) -> list[list[float]]:
    """Numbers, with a line for each row."""
    return [numbers(line) for line in text.splitlines() if line.strip()]


def as_in_a_file(text: str) -> Any:
    """A value in a study file's own notation, such as { top = 1, gain = -1 }."""
    return parse_toml(f"value = {_tidied(text)}")["value"]


def shown(value: Any) -> str:
    """The text that is read as exactly this value.

    >>> shown([0, 0.25, 3.0]), shown({"top": 1, "gain": [0.5]})
    ('0, 0.25, 3', '{ top = 1, gain = [0.5] }')
    """
    if isinstance(value, bool):
        return "on" if value else ""
    if isinstance(value, list | tuple) and all(isinstance(entry, int | float) for entry in value):
        return ", ".join(map(shown, value))
    return value if isinstance(value, str) else _notation(value)


def rounded(value: Any, digits: int = _DIGITS) -> Any:
    """Computed numbers, as few digits as a person would type. The study then has just those.

    >>> rounded({"tau": [math.pi, 2020 + 1 / 3, 1 + math.pi / 1e5]})
    {'tau': [3.142, 2020.33, 1.0000314]}
    """
    if isinstance(value, dict):
        return {key: rounded(entry, digits) for key, entry in value.items()}
    if isinstance(value, list):
        return [rounded(entry, digits) for entry in value]
    if not isinstance(value, float) or not math.isfinite(value) or value in (0, 1):
        return value
    whole_digits = math.floor(math.log10(abs(value))) + 1
    # What matters in a rate ratio near 1 is its distance from 1.
    digits_near_one = min(digits, _DIGITS) - 1 - math.floor(math.log10(abs(value - 1)))
    return float(f"{value:.{min(max(digits, whole_digits + 2, digits_near_one), 12)}g}")


def _notation(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if key.isidentifier() and key.isascii() else _notation(key) for key in value)
        pairs = (f"{key} = {_notation(entry)}" for key, entry in zip(keys, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_notation, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value).removesuffix(".0")


def _tidied(text: str) -> str:
    return " ".join(text.translate(_LOOK_ALIKES).split()).replace(" %", "%")
