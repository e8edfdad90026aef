"""Turning users' arguments into clean numbers, with errors that name the field."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import fields
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of, with_labels
from rpgcm_cvx.spec.quoting import listed as listed
from rpgcm_cvx.spec.quoting import shown as shown
from rpgcm_cvx.spec.quoting import suggestion as suggestion

Array = NDArray[Any]

_ROUND_OFF = 1e-6
_LONGEST_LIST = 20_000_000
#: A label stands for a time that it misses by this share of the times' size, as 0.1 + 0.2 misses 0.3.
_SAME_TIME = 1e-12
_BY_POSITION = "Correct the labels, or give a plain list (.tolist()) to have it read by position."


def number(field: str, value: Any, *, least: float = -math.inf, most: float = math.inf) -> float:
    """One finite number between ``least`` and ``most``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(field, f"got {shown(value)}, which is not a number. Give one number.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(field, f"got {result}, which is not finite. Give a finite number.")
    if not least <= result <= most:
        wanted = f"of at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(field, f"{result:.10g} is out of range. Give a number {wanted}.")
    return result


def whole(field: str, value: Any, *, least: float = 1) -> int:
    """One whole number of at least ``least``."""
    result = number(field, value, least=least)
    if not result.is_integer():
        raise InputError(field, f"{result:.10g} is not a whole number. Round it.")
    return int(result)


def numbers(field: str, values: Any, *, ndim: int = 1, least: float = -math.inf) -> Array:
    """A read-only, non-empty array of finite numbers with ``ndim`` dimensions."""
    wanted = "a list of numbers" if ndim == 1 else "a list of equally long rows of numbers"
    try:
        if isinstance(values, Sized) and len(values) > _LONGEST_LIST:
            raise OverflowError
        if isinstance(values, Iterable) and not isinstance(values, Sized):
            values = [value for value, _ in zip(values, range(_LONGEST_LIST), strict=False)]
        raw = np.asarray(values)
        if raw.dtype.kind == "O" and all(isinstance(value, Real) for value in raw.flat):
            raw = raw.astype(float)
    except OverflowError:
        raise InputError(field, f"this is beyond the limit on size. Give {wanted} of usual size.") from None
    except (TypeError, ValueError):
        raw = np.asarray(None)
    if raw.dtype.kind not in "iuf" or raw.ndim != ndim or raw.size == 0:
        raise InputError(field, f"got {shown(values)}. Give {wanted}.")
    result = raw.astype(float)
    good = np.isfinite(result) & (result >= least)
    if not good.all():
        place = np.argwhere(~good)[0]
        wanted = "finite numbers" + (f" of at least {least:g}" if least > -math.inf else "")
        position = ", ".join(str(index + 1) for index in place)
        raise InputError(field, f"entry {position} is {result[tuple(place)]:g}. Give {wanted}.")
    result.flags.writeable = False
    return result


def is_list(values: object) -> TypeGuard[Any]:
    """Whether an argument holds several values, where one would do too."""
    return (
        isinstance(values, Iterable)
        and not isinstance(values, str | bytes)
        and getattr(values, "ndim", 1) != 0
    )


def plain_name(name: str) -> str:
    """A name with one spelling for what looks the same: accents composed, and any spaces as one."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def as_list(values: Any) -> Any:
    """A single number as a list of one, since R passes a vector of one as a number."""
    return [values] if isinstance(values, Real) and not isinstance(values, bool) else values


def labelled_numbers(field: str, values: Any, *, ndim: int = 1, least: float = -math.inf) -> Array:
    """As ``numbers``, keeping any labels for ``per_time`` or ``per_parameter`` to read."""
    if ndim == 2 and isinstance(values, list | tuple) and any(map(labels_of, values)):
        return _labelled_rows(field, values, least)
    entries = list(values.values()) if isinstance(values, Mapping) and ndim == 1 else values
    return with_labels(numbers(field, entries, ndim=ndim, least=least), labels_of(values))


def number_or_numbers(field: str, values: Any, *, least: float = -math.inf) -> float | Array:
    """One number, or a list of them with any labels that it has."""
    if is_list(values):
        return labelled_numbers(field, values, least=least)
    return number(field, values, least=least)


def per_time(
    field: str, values: float | Array, times: Array | int, *, axis: int = 0, missing: float | None = None
) -> Array:
    """One value for each time along ``axis``; a single number is repeated.

    Labels are read as times, and a time without a label gets ``missing`` if that is given. Where only the
    number of ``times`` is known, labels are refused.
    """
    count = times if isinstance(times, int) else len(times)
    if not isinstance(values, np.ndarray):
        return np.full(count, values)
    if labels := _labels_on(values, axis):
        if isinstance(times, int):
            raise InputError(
                field, "labels cannot be read here. Give a plain list, in the order of the times."
            )
        places = [_place_in_time(field, label, times) for label in labels]
        return _placed(field, values, axis, places, [f"time {time:.10g}" for time in times], missing)
    if values.shape[axis] != count:
        raise InputError(
            field, f"there are {values.shape[axis]} values for {count} times. Give one per time."
        )
    return values


def per_parameter(field: str, values: Array, names: Sequence[str], *, missing: float | None = None) -> Array:
    """``values`` with the last axis in the order of ``names``, if it has labels. Its length is not checked.

    A parameter without a label gets ``missing`` if that is given. The labels of a matrix's rows are dropped.
    """
    labels = _labels_on(values, -1)
    if not labels:
        if values.ndim == 2 and set(_labels_on(values, 0) or ()) & set(names):
            remedy = "Name the columns, with a row for each contrast; .T turns a table round."
            raise InputError(field, f"the parameters' names are on its rows. {remedy}")
        return np.asarray(values)
    for label in labels:
        if label not in names:
            remedy = f"{suggestion(label, names)} {_BY_POSITION}"
            raise InputError(field, f"the curve has no parameter {shown(label)}. {remedy}")
    places = [names.index(label) for label in labels]
    return np.asarray(_placed(field, values, values.ndim - 1, places, names, missing))


def in_time_order(values: Array) -> Array:
    """``values`` sorted by the labels of their rows, if those are times. ``per_time`` still checks them."""
    labels = _labels_on(values, 0) or ()
    times = [_as_time(label) for label in labels]
    if not labels or np.isnan(times).any():
        return values
    order = np.argsort(times)
    return with_labels(np.asarray(values)[order], (tuple(labels[i] for i in order), *labels_of(values)[1:]))


def _labels_on(values: Array, axis: int) -> tuple[Any, ...] | None:
    labels = labels_of(values)
    return labels[axis] if labels else None


def _labelled_rows(field: str, rows: Sequence[Any], least: float) -> Array:
    """A matrix from rows that each have labels, with zero where a row lacks one."""
    checked = [labelled_numbers(field, row, least=least) for row in rows]
    labels = [_labels_on(row, 0) or () for row in checked]
    if not all(labels):
        raise InputError(field, "only some of its rows have labels. Give all with labels, or none.")
    columns = list(dict.fromkeys(label for own in labels for label in own))
    names = [shown(label) for label in columns]
    matrix = [
        _placed(field, row, 0, [columns.index(label) for label in own], names, 0.0)
        for row, own in zip(checked, labels, strict=True)
    ]
    return with_labels(np.array(matrix), (None, tuple(columns)))


def _as_time(label: Any) -> float:
    """Text counts too, since the columns of a table read from a file are named by text."""
    try:
        return float(label) if isinstance(label, Real | str) and not isinstance(label, bool) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def place_of(time: float, times: Array) -> int | None:
    """The index of one of the times, allowing for round-off."""
    distances = np.abs(times - time)
    return int(distances.argmin()) if distances.min() <= _SAME_TIME * np.abs(times).max() else None


def _place_in_time(field: str, label: Any, times: Array) -> int:
    if (place := place_of(_as_time(label), times)) is None:
        known = listed(f"{time:.10g}" for time in times)
        raise InputError(field, f"its label {shown(label)} is none of the times ({known}). {_BY_POSITION}")
    return place


def _placed(
    field: str, values: Array, axis: int, places: list[int], names: Sequence[str], missing: float | None
) -> Array:
    """``values`` moved to their ``places`` along ``axis``, which then has no labels."""
    counts = np.bincount(places, minlength=len(names))
    if counts.max() > 1:
        raise InputError(field, f"{names[int(counts.argmax())]} has several values. Give each label once.")
    if missing is None and counts.min() == 0:
        lacking = listed(name for name, count in zip(names, counts, strict=True) if not count)
        raise InputError(field, f"it has no value for {lacking}. Add one.")
    shape = (*values.shape[:axis], len(names), *values.shape[axis + 1 :])
    result = np.full(shape, missing or 0.0)
    result.swapaxes(0, axis)[places] = np.asarray(values).swapaxes(0, axis)
    result.flags.writeable = False
    return with_labels(result, tuple(None if i == axis else own for i, own in enumerate(labels_of(values))))


def summing_to_one(field: str, values: Any, *, slack: float = _ROUND_OFF) -> Array:
    """Non-negative numbers whose sum is within ``slack`` of one. They are not rescaled."""
    result = numbers(field, values)
    if result.min() < -_ROUND_OFF:
        numbers(field, result, least=0)
    result = np.maximum(result, 0)
    total = math.fsum(np.minimum(result, 1e300))
    if abs(total - 1) > slack:
        raise InputError(field, f"they sum to {total:.10g}, not 1. Correct them, or divide each by the sum.")
    return result


def design_weights(values: Any, times: Array | int) -> Array:
    """A design's weights, with round-off of up to 1e-6 taken out of their sum."""
    weights = summing_to_one(
        "weights", per_time("weights", labelled_numbers("weights", values), times, missing=0)
    )
    return weights / weights.sum()


def item_counts(values: Any, times: Array | int, field: str = "items") -> Array:
    """A whole number of items for each time, at least one in all."""
    only_time = (times if isinstance(times, int) else len(times)) == 1
    given = labelled_numbers(field, as_list(values) if only_time else values, least=0)
    items = per_time(field, given, times, missing=0)
    if (items != np.round(items)).any() or items.max() > 2**40:
        raise InputError(field, f"got {shown(items.tolist())}. Give a whole number of items for each time.")
    if not items.any():
        raise InputError(field, "every time has 0 items. Give at least one item.")
    return items.astype(np.int64)


class Record:
    """Base of frozen dataclasses that clean their arguments and hold arrays."""

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __eq__(self, other: object) -> bool:
        mine: Any = self
        return type(other) is type(self) and all(
            _same(getattr(self, field.name), getattr(other, field.name))
            for field in fields(mine)
            if field.compare
        )

    def __hash__(self) -> int:
        return hash(type(self))


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second) and labels_of(first) == labels_of(second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    return bool(first == second)
