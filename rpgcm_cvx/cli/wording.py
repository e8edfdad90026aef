"""The library's remedies in the words of the command line: flags, or else the study file's keys."""

import csv
import io
import json
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from rpgcm_cvx.spec.messages import Message, Setting, parts_of, worded

#: Arguments that hold several things, where the flag is repeated for each.
_SINGULAR = {"labels": "label", "covariates": "covariate"}
#: These flags take their text as it is. In the others a comma separates the entries of a list.
_NO_LISTS = {"--person", "--sheet", "--decimal", "--column", "--name", "--arm", "--reference", "--curve"}
_PLAIN_WORD = re.compile(r"[\w.=/:+-]+")
_ON_WINDOWS = os.name == "nt"

#: The flags of the running command, and whether each may be repeated.
_flags: dict[str, bool] = {}


def use_flags_of(parameters: Iterable[Any]) -> None:
    """Word settings for the command with these parameters from now on."""
    _flags.clear()
    _flags.update({flag: parameter.multiple for parameter in parameters for flag in parameter.opts})


def for_the_command(text: str) -> str:
    """A message, with each setting as a flag of the running command or as a key of the study file.

    >>> use_flags_of([])
    >>> for_the_command(Message("Set ", Setting("constraints.required", [0, 4]), "."))
    'Set constraints.required = [0, 4].'
    """
    parts = list(parts_of(text))
    for index, (before, after) in enumerate(zip(parts, parts[2:], strict=False), start=1):
        # Flags with values are there to be pasted, and a comma between them would spoil that.
        if parts[index] == ", " and _is_pasted(before) and _is_pasted(after):
            parts[index] = " "
    return worded(Message(*parts), _in_words)


def for_the_shell(word: str) -> str:
    """A word, quoted if need be. Windows' shells share only the double quotation mark."""
    if not _ON_WINDOWS:
        return shlex.quote(word)
    return word if _PLAIN_WORD.fullmatch(word) else '"' + word.replace('"', '""') + '"'


def _flag_of(setting: Setting) -> str | None:
    # The flags of a test stand in for the keys of [test].
    name = setting.name.removeprefix("test.")
    flag = "--" + _SINGULAR.get(name, name).replace("_", "-")
    return flag if flag in _flags else None


def _is_pasted(part: str | Setting) -> bool:
    return isinstance(part, Setting) and part.value is not None and _flag_of(part) is not None


def _in_words(setting: Setting) -> str:
    flag, value = _flag_of(setting), setting.value
    if flag is None:
        return setting.name if value is None else f"{setting.name} = {_as_toml(value)}"
    if value is None or value is True:
        return flag
    return " ".join(f"{flag} {for_the_shell(text)}" for text in _flag_texts(flag, value))


def _flag_texts(flag: str, value: object) -> list[str]:
    """What follows the flag, once for each time that it is given."""
    if isinstance(value, Mapping):
        pairs = [f"{key}={':'.join(x) if isinstance(x, tuple) else x}" for key, x in value.items()]
        return pairs if _flags[flag] else [",".join(pairs)]
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if _flags[flag] or flag in _NO_LISTS:
        return [str(entry) for entry in entries]
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(entries)
    return [line.getvalue()]


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_as_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
