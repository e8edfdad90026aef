"""From the keys of a file to one study, and to its parts."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from rpgcm_cvx.files.study.kinds import CURVES, read_kind
from rpgcm_cvx.files.study.sections import GroupKeys, SpacedTimes
from rpgcm_cvx.files.study.shape import Section, inside
from rpgcm_cvx.model.arms import Arm
from rpgcm_cvx.model.groups import Group
from rpgcm_cvx.model.study import PARTS, Study
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

#: A study finds some faults of its curve only when it meets the times.
IN_CURVE = {key: f"curve.{key}" for key in ("beta", "eta", "formula", "plateau", "halfway")}
_MEMBERS = {"groups": Group, "arms": Arm}


def read_study_keys(keys: Any) -> Study:
    """The study at the top of a file."""
    given = {name: value for name, value in keys.given().items() if name in declarations(Study)}
    needed = ["tau"] if "periods" in given else ["times", "items", "tau"]
    for name in (name for name in needed if name not in given):
        raise InputError(name, "it is missing. Add it; 'rpgcm-cvx example' shows how.")
    if isinstance(keys.times, SpacedTimes):
        with inside("times", {"times": ""}):
            given["times"] = _spaced(keys.times)
    with inside("curve", {"curve": ""}):
        curve = read_kind(CURVES, keys.curve)
    if keys.arms is not None and keys.groups is not None:
        raise InputError("arms", "there are groups too. Arms stand in place of groups, so keep one.")
    heading = "groups" if keys.arms is None else "arms"
    entries = getattr(keys, heading)
    if entries is not None or keys.covariates:
        given[heading] = read_members(heading, [GroupKeys()] if entries is None else entries, keys.covariates)
    given |= {heading: read_part(heading, getattr(keys, heading), None) for heading in PARTS}
    with inside("", IN_CURVE):
        return Study(curve, **given, words=None if keys.words is None else keys.words.given())


def read_members(heading: str, entries: list[Any], shared: Mapping[str, Any] | None) -> list[Any]:
    """Groups or arms. Each gets the ``shared`` covariates, unless it has values of its own for them."""
    limits.require_within(heading, len(entries), limits.GROUPS, heading)
    members = []
    for number, keys in enumerate(entries, 1):
        with inside(f"{heading}[{number}]"):
            given = keys.given() | {"covariates": {**(shared or {}), **(keys.covariates or {})}}
            members.append(made(_MEMBERS[heading], given))
    return members


def read_part(heading: str, keys: Section | list[Any] | None, base: Any) -> Any:
    """One of a study's ``PARTS``: the ``base``, if there is one, with these keys changed."""
    if not isinstance(keys, Section):
        return None
    given = {name: None if value == [] else value for name, value in keys.given().items()}
    with inside(heading, {name: x.key for name, x in declarations(PARTS[heading]).items() if x.key}):
        return made(PARTS[heading], given) if base is None else replace(base, **given)


def made(kind: Any, given: Mapping[str, Any]) -> Any:
    """An instance of a class that declares its values."""
    for name, declared in declarations(kind).items():
        if declared.required and name not in given:
            raise InputError(
                name, f"it is missing. Add it: {declared.meaning or declared.help.lower()[:-1]}."
            )
    return kind(**given)


def _spaced(keys: SpacedTimes) -> list[float]:
    if (keys.count is None) == (keys.step is None):
        raise InputError("times", "give either a count or a step, as in { from = 0, to = 6, step = 0.5 }.")
    if keys.last <= keys.first:
        raise InputError("to", f"{keys.last:g} is not after {keys.first:g}. Give the last time.")
    # In fractions, so that three steps of 0.1 make 0.3.
    first, last = Fraction(repr(keys.first)), Fraction(repr(keys.last))
    if keys.step is None:
        steps = checks.whole("count", keys.count, least=2) - 1
    else:
        ratio = (last - first) / Fraction(repr(keys.step)) if keys.step > 0 else Fraction(0)
        steps = round(ratio)
        limits.require_within("step", steps + 1, limits.TIMES, "times")
        if steps == 0 or abs(ratio - steps) > 1e-9:
            problem = f"steps of {keys.step:g} do not lead from {keys.first:g} to {keys.last:g}"
            raise InputError("step", f"{problem}. Change the step or the last time, or give a count.")
    limits.require_within("count", steps + 1, limits.TIMES, "times")
    step = (last - first) / steps
    return [float(first + index * step) for index in range(steps + 1)]
