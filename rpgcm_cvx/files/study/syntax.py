"""TOML as people type it: mend what has one meaning, and explain the rest by its line."""

import re
import tomllib
from typing import Any

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError

FIELD = "study file"

# A quote that is never closed runs to the end of its line, so that no text is scanned twice.
_QUOTED = [
    r'"{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5}',
    r"'{3}(?:[^']|'(?!''))*+'{0,5}",
    r'"(?:[^"\\\n]|\\.)*+"?',
    r"'[^'\n]*+'?",
    r'[“”„«][^“”»"\n]*+[“”»"]?',
    r"[‘’‚][^‘’'\n]*+[‘’']?",
]
_TEXT_OR_COMMENT = re.compile(f"({'|'.join(_QUOTED)}|#[^\\n]*+)", re.DOTALL)
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", "")
    | dict.fromkeys("−–", "-")
)
_CODE_FENCE = re.compile(r"^```\w*+[ \t]*+$", re.MULTILINE)
_BARE_POINT = re.compile(r"(?<=[\s=,\[+-])\.(?=[0-9])")
_LAST_POINT = re.compile(r"(?<=[0-9])\.(?=[ \t]*+(?:[,\]}\n]|$))")
_KEY = re.compile(r"^[ \t]*+\[[^\n=,\]]*+\]|(?:^|(?<=[,{]))[^\n=,{]*+=", re.MULTILINE)
# No study has a key of nine parts.
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+(?:[\w-]++|\"\")[ \t]*+){8}")
_LONG_WORD = re.compile(r"(?<![\w.+-])[\w.+-]{500}")
_FLAT_LIST = re.compile(r"\[([^\[\]{}]*+)\]")
_HINTS = [
    (r"^\s*(//|;|%|/\*)", "Start a comment with #."),
    (r"^[^=\[]*:", "Write key = value, with = in place of the colon."),
    (r"\b(log|ln|exp|sqrt)\w*\(", 'Put a formula or a computed value in quotes, as in "log(0.75)".'),
    (r"(?i)(share|ratio|allocation)s?\s*=\s*\d+\s*:", "For 2:1, give the groups share = 2 and share = 1."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, no separator of thousands, and lists in [ ]."),
    (r"\d\s*%", "Write a share as a number, such as 0.8 for 80 %."),
    (r"\d\s*(\.\.|:|…)", "List the numbers, or write times = { from = 0, to = 6, step = 1 }."),
    (r"\d\s*/\s*\d", 'Write a fraction as a decimal number, or in quotes as "1/3".'),
    (r";", "Put commas between the entries of a list, and each key on a line of its own."),
    (r"=\s*(c?\(|[-+.\d]+,\s)", "Put a list in [ ]."),
    (r"^[^=]*[βτρφα]", "Spell Greek letters out: beta, tau, rho, phi, alpha."),
    (r"(?i)[=,\[]\s*(nan?|n/a|null|none|inf)\b", "Give a finite number, or remove the key."),
    (r"=\s*$", "Give the key a value on the same line, or remove it."),
    (r"=\s*([^\W\d]|[<>=])", 'Put text in quotes, as in kind = "saturation".'),
    (r"\d\s+[-+]?\d", "Put commas between the entries of a list, and no spaces inside a number."),
    (r"(?<![\w.])0\d", "Write numbers without leading zeros, and decimals with a point."),
]


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a study file."""
    text, code = within_limits(text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(FIELD, _explained(str(error), text, code)) from None
    except RecursionError:
        raise _too_deep() from None
    if not tables:
        raise InputError(FIELD, "it is empty. Run 'rpgcm-cvx example' for one to start from.")
    _refuse_decimal_commas(code)
    return tables


def within_limits(text: str) -> tuple[str, str]:
    """The two forms of ``_mended``, for a text that can be parsed in a few seconds."""
    limits.require_within(FIELD, len(text.encode(errors="replace")), limits.STUDY_BYTES, "bytes")
    limits.require_within(FIELD, text.count(",") + text.count("\n"), limits.STUDY_VALUES, "values and lines")
    text, code = _mended(_CODE_FENCE.sub("", text))
    _require_shallow(code)
    return text, code


def _mended(text: str) -> tuple[str, str]:
    """The text without a word processor's marks, and the same lines without their strings and comments."""
    pieces = _TEXT_OR_COMMENT.split(text)
    code = []
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            pieces[index] = _LAST_POINT.sub(".0", _BARE_POINT.sub("0.", piece.translate(_LOOK_ALIKES)))
            code.append(pieces[index])
            continue
        if not piece[0].isascii() and piece[1:].endswith(tuple("“”»\"‘’'")):
            pieces[index] = f'"{piece[1:-1]}"'
        code.append("" if piece[0] == "#" else '""' + "\n" * piece.count("\n"))
    return "".join(pieces), "".join(code)


def _require_shallow(code: str) -> None:
    """The parser needs a kilobyte for each part of a key, and time in the square of their number."""
    if _DEEP_KEY.search(code):
        raise _too_deep()
    parts = 0
    for key in _KEY.finditer(code):
        parts += key[0].count(".") + 1
        limits.require_within(FIELD, parts, limits.STUDY_KEYS, "or more keys")
    # It also needs over a hundred bytes for each digit of a number.
    if _LONG_WORD.search(code):
        raise InputError(FIELD, "a number or a key is hundreds of characters long. Shorten it.")


def _too_deep() -> InputError:
    return InputError(FIELD, "its lists or tables are nested far deeper than a study needs. Check the file.")


def _refuse_decimal_commas(code: str) -> None:
    """[0,5, 1,5] is valid TOML for four numbers, but whoever spaces it so may well mean two."""
    for found in _FLAT_LIST.finditer(code):
        if not re.search(r"[0-9],[0-9]", found[1]):
            continue
        entries = re.split(r",[ \t]++(?=\S)", found[1].strip(" \t\n,"))
        paired = [entry for entry in entries if "," in entry]
        if len(entries) > 1 and all(re.fullmatch(r"\s*[-+]?\d+,\d[-+\deE]*\s*", entry) for entry in paired):
            line = code.count("\n", 0, found.start()) + 1
            raise InputError(
                FIELD,
                f"in the list on line {line}, {paired[0].strip()[:30]} could be one number or two. "
                "Write decimals with a point, and put a space after each comma between numbers.",
            )


def _explained(message: str, text: str, code: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)$", message)
    cause = message.rpartition(" (at ")[0][:100]
    if text.lstrip().startswith(("{", "<")):
        return "it is not TOML. Give a study file in plain text, as 'rpgcm-cvx example' prints one."
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line, bare = (whole.split("\n", number)[number - 1].strip()[:200] for whole in (text, code))
    if re.search("overwrite|twice|Duplicate|redefine|immutable", cause):
        hint = "Give each key and each heading once."
    else:
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, bare))
        hint = next(hints, "Check the brackets, quotes and commas there and on the line before.")
    return f"line {number}, {line[:70]!r}, is not valid TOML ({cause}). {hint}"
