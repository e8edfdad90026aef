"""Remedies that can be pasted: the same setting as an argument and as a flag."""

import csv
import io
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import printable

_LONGEST_SETTING = 2_000
_REPEATED_FLAGS = {"labels": "--label", "covariates": "--covariate"}


class Blank(str):
    """What only the user can fill in."""

    def __repr__(self) -> str:
        return str(self)


TIME = Blank("TIME")


def option(**settings: Any) -> str:
    """The settings in both spellings.

    >>> print(option(count=["pre", "week 4"], time=[0.0, 4.0]))
    count=['pre', 'week 4'], time=[0, 4] (--count 'pre,week 4' --time 0,4 in the command)
    >>> print(option(labels={"post": TIME}, time_unit="weeks"))
    labels={'post': TIME}, time_unit='weeks' (--label post=TIME --time-unit weeks in the command)
    """
    settings = {name: _tidy(value) for name, value in settings.items()}
    arguments = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    if len(arguments) > _LONGEST_SETTING:
        arguments = ", ".join(f"{name}=" for name in settings)
        flags = " ".join(_flag(name) for name in settings)
    else:
        flags = " ".join(
            f"{_flag(name)} {shlex.quote(text)}" for name in settings for text in _texts(name, settings[name])
        )
    return f"{arguments} ({printable(flags)} in the command)"


def quoted(names: Iterable[object], most: int = 8) -> str:
    """Names in quotation marks, as a list for a message."""
    return checks.listed(map(checks.shown, names), most)


def _tidy(value: Any) -> Any:
    if isinstance(value, list):
        return [_tidy(each) for each in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.10g}")
    return value


def _flag(name: str) -> str:
    return _REPEATED_FLAGS.get(name, "--" + name.replace("_", "-"))


def _texts(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}={':'.join(each) if isinstance(each, tuple) else each}" for key, each in value.items()]
    if name in ("person", "sheet", "missing"):
        return [str(value)]
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(value if isinstance(value, list) else [value])
    return [line.getvalue()]
