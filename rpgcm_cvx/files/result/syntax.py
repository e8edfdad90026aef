"""Strict JSON, written to be read by people and parsed within limits."""

import json
from typing import Any, NoReturn

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError

FIELD = "result file"
# Roughly the memory that each mark stands for once parsed, with a number as the unit.
_COSTS = {",": 1, '"': 0.5, ":": 2, "[": 2, "{": 4}


def damaged(cause: object) -> InputError:
    """The error for a file that is not whole."""
    return InputError(
        FIELD, f"it is damaged ({cause}). Get a fresh copy, or run 'rpgcm-cvx design' on the study again."
    )


def json_text(document: dict[str, Any]) -> str:
    """ASCII text with a line for each key, and for each entry of a list of lists or tables."""
    text = _laid_out(document, "") + "\n"
    limits.require_within(FIELD, len(text), limits.RESULT_BYTES, "bytes")
    _require_few_entries(text)
    return text


def parse_json(text: str) -> Any:
    """The content of a result file."""
    if not text.lstrip().startswith("{"):
        what = "does not start with {" if text.strip() else "is empty"
        raise InputError(
            FIELD, f"it {what}. Give the file that 'rpgcm-cvx design STUDY.toml -o FILE' writes."
        )
    _require_few_entries(text)
    try:
        return json.loads(text, object_pairs_hook=_table, parse_constant=_refuse_constant)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise damaged(f"line {error.lineno} is not valid JSON: {error.msg.removesuffix(' at')}") from None
    except RecursionError:
        raise damaged("its lists or tables are nested too deeply") from None
    except ValueError:
        raise damaged("a number has thousands of digits") from None


def _require_few_entries(text: str) -> None:
    """Three bytes of text can make seventy of memory, so the size of the file is not limit enough."""
    entries = sum(cost * text.count(mark) for mark, cost in _COSTS.items())
    limits.require_within(FIELD, int(entries), limits.RESULT_ENTRIES, "entries")


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a key given twice, a reader could see one value while the other is checked."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise damaged(f"the key {checks.shown(key)} is given twice")
        table[key] = value
    return table


def _refuse_constant(word: str) -> NoReturn:
    raise damaged(f"{word} is not a number in JSON")


def _laid_out(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(entry, inner)}" for key, entry in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _ON_ONE_LINE(entry) for entry in value) + f"\n{indent}]"
    return _ON_ONE_LINE(value)


_ON_ONE_LINE = json.JSONEncoder(allow_nan=False).encode
