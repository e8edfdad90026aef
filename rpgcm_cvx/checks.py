"""Turning users' arguments into clean numbers, with errors that name the field."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Mapping, Sized
from dataclasses import fields
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from rpgcm_cvx.errors import InputError

Array = NDArray[Any]

_ROUND_OFF = 1e-6
_LONGEST_LIST = 20_000_000


def shown(value: object) -> str:
    """A value as a message may quote it: short, with control characters escaped."""
    try:
        return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:
        return "a huge number"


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


def whole(field: str, value: Any, *, least: int = 1) -> int:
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


def number_or_numbers(field: str, values: Any, *, least: float = -math.inf) -> float | Array:
    """One number, or a list of them."""
    if is_list(values):
        return numbers(field, values, least=least)
    return number(field, values, least=least)


def per_time(field: str, values: float | Array, count: int) -> Array:
    """One value for each of ``count`` times; a single number is repeated."""
    if not isinstance(values, np.ndarray):
        return np.full(count, values)
    if len(values) != count:
        raise InputError(field, f"there are {len(values)} values for {count} times. Give one per time.")
    return values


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


def design_weights(values: Any, count: int) -> Array:
    """A design's weights, with round-off of up to 1e-6 taken out of their sum."""
    weights = summing_to_one("weights", per_time("weights", numbers("weights", values), count))
    return weights / weights.sum()


def item_counts(values: Any, count: int, field: str = "items") -> Array:
    """A whole number of items for each time, at least one in all."""
    items = per_time(field, numbers(field, values, least=0), count)
    if (items != np.round(items)).any() or items.max() > 2**40:
        raise InputError(field, f"got {shown(items.tolist())}. Give a whole number of items for each time.")
    if not items.any():
        raise InputError(field, "every time has 0 items. Give at least one item.")
    return items.astype(np.int64)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else all of them."""
    options = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(word)[:100].lower(), options, n=1)
    if close:
        return f"Did you mean {options[close[0]]!r}?"
    return f"Choose from {listed(options.values(), 15)}."


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class Record:
    """Base of frozen dataclasses that clean their arguments and hold arrays."""

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __eq__(self, other: object) -> bool:
        mine: Any = self
        return type(other) is type(self) and all(
            _same(getattr(self, field.name), getattr(other, field.name)) for field in fields(mine)
        )

    def __hash__(self) -> int:
        return hash(type(self))


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    return bool(first == second)
