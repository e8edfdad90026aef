"""A study's time: visits with items to share out, or periods at risk with one count each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

if TYPE_CHECKING:
    from rpgcm_cvx.model.study import Study

_USE_FOLLOW_UP = Message("Give ", Setting("follow_up.dropout", said="follow_up's dropout"), " in its place.")


class Timeline(NamedTuple):
    """With ``periods``, the times are their middles, and each has one item."""

    times: Array
    items: int
    periods: Array | None


class _Middles(np.ndarray):
    """Owns the times that periods gave, so that a copy of a study may come with them and other periods."""


def checked_timeline(times: Any, items: Any, periods: Any) -> Timeline:
    """The arguments of a study, checked."""
    if periods is not None:
        return _of_periods(times, items, _increasing("periods", periods, "edge"))
    for name, value in {"times": times, "items": items}.items():
        if value is None:
            raise InputError(name, "it is missing. Give times and items, or else periods at risk.")
    timeline = Timeline(_increasing("times", times, "time"), checks.whole("items", items), None)
    limits.require_within("items", timeline.items, limits.ITEMS, "items")
    return timeline


def _of_periods(times: Any, items: Any, edges: Array) -> Timeline:
    if len(edges) < 2:
        raise InputError("periods", "one edge makes no period. Give its start too, as in [0, 12].")
    middles = np.asarray((edges[:-1] / 2 + edges[1:] / 2).view(_Middles).copy())
    middles.flags.writeable = False
    is_copy = isinstance(getattr(times, "base", None), _Middles) or (
        isinstance(times, np.ndarray) and np.array_equal(times, middles) and items == len(middles)
    )
    if not is_copy and (times is not None or items is not None):
        other = "items" if times is None else "times"
        raise InputError(
            "periods", f"there are {other} too. Periods stand in place of both, so keep one kind."
        )
    return Timeline(middles, len(middles), edges)


def _increasing(field: str, given: Any, one: str) -> Array:
    if isinstance(given, range):
        limits.require_within(field, len(given[: 10**15]), limits.TIMES, field)
    values = checks.numbers(field, checks.as_list(given))
    limits.require_within(field, len(values), limits.TIMES, field)
    if not (values[1:] > values[:-1]).all():
        distinct, counts = np.unique(values, return_counts=True)
        hint = (
            " They are the periods' edges and not their lengths, as in [0, 6, 12]." if one == "edge" else ""
        )
        if counts.max() > 1:
            raise InputError(field, f"{distinct[counts.argmax()]:g} is repeated. List each {one} once.{hint}")
        raise InputError(field, f"they are out of order. List them from first to last.{hint}")
    return values


def require_one_way_to_leave(study: Study) -> None:
    """Refuse shares still present beside a hazard, and a dropout that has no time to act."""
    groups, part = study.groups or (), "arms" if study.arms else "groups"
    listed = ["retention"] if study.retention is not None else []
    listed += [f"{part}[{n}].retention" for n, x in enumerate(groups, 1) if x.retention is not None]
    rates = [f"{part}[{n}].dropout" for n, x in enumerate(groups, 1) if x.dropout is not None]
    if listed and study.periods is not None:
        problem = (
            "those who leave during a period keep the time that they gave, which no list of shares says. "
        )
        raise InputError(listed[0], problem + _USE_FOLLOW_UP)
    if listed and (rates or study.follow_up is not None):
        field = "follow_up" if study.follow_up is not None else rates[0]
        raise InputError(field, f"there is {listed[0]} too, and both say who leaves. Keep one.")
    length = study.times[-1] - study.times[0] if study.periods is None else study.periods[-1]
    if length > 0:
        return
    if study.follow_up is not None and study.follow_up.dropout:
        rates.insert(0, "follow_up.dropout")
    if rates and study.periods is not None:
        raise InputError(rates[0], "persons leave from time 0 on, and no period comes after it. Shift them.")
    if rates:
        raise InputError(
            rates[0],
            "persons leave from the first time on, and there is no other. For events over a stretch of time "
            "give periods, as in [0, 12]. For one visit that some miss, give a retention such as [0.85].",
        )
