"""The log mean η and its gradient in β, on real balls and, for the quadrature, on complex ones."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from flint import acb, arb

from rpgcm_cvx.check.balls import NAN, ONE, ZERO, dot
from rpgcm_cvx.spec.formula_syntax import parse

Ball = Any  # arb or acb
#: Stands for an exact zero under a fraction or in a logarithm, so that (k/t)**h has its limit at t = 0.
_NEARLY_ZERO = arb((1, -(2**100)))
_LARGEST_WHOLE_POWER = 2**20
#: The form of each curve by counts.
_FORMS = {"level": "polynomial", "trend": "polynomial", "plateau": "saturation"}
_parsed = lru_cache(maxsize=16)(parse)


class Curve:
    """The curve that a file's table describes."""

    def __init__(self, table: Mapping[str, Any], times: Sequence[float], beta: Any = None) -> None:
        self.table, self.kind = table, _FORMS.get(table["kind"], table["kind"])
        #: Curves by counts take their time from the first.
        self.origin = arb(times[0]) if table["kind"] in _FORMS else ZERO
        if beta is None:
            beta = (
                _from_counts(table, arb(times[-1]) - times[0]) if table["kind"] in _FORMS else table["beta"]
            )
        self.names = list(table.get("parameters") or _names(self.kind, len(beta)))
        self.names = ["level"] if table["kind"] == "level" else self.names
        self.beta = [arb(x) for x in (map(beta.get, self.names) if isinstance(beta, Mapping) else beta)]
        self.steps = _parsed(table["formula"]) if self.kind == "formula" else ()
        self.continuous = self.kind not in ("unstructured", "tabulated")
        #: The work of one evaluation.
        self.cost = (len(self.steps) + 1) * (10 + 2 * len(self.beta))

    def at(self, time: Ball, covariates: Mapping[str, arb], index: int = 0) -> tuple[Ball, list[Ball]]:
        """η and its gradient, at the time with that ``index`` if the curve has no others.

        A complex ball gives finite values only if the curve's real values in it continue analytically
        to all of it.
        """
        beta, time = self.beta, time if self.origin.is_zero() else time - self.origin
        if self.kind == "polynomial":
            powers = [_whole_power(time, power) for power in range(len(beta))]
            return dot(powers, beta), powers
        if self.kind == "saturation":
            decay = (-beta[2] * time).exp()
            return beta[0] - beta[1] * decay, [ONE, -decay, beta[1] * time * decay]
        if self.kind == "unstructured":
            return beta[index], [ONE if other == index else ZERO for other in range(len(beta))]
        if self.kind == "tabulated":
            gradient = [arb(x) for x in self.table["gradient"][index]]
            return self.table["eta"][index] + dot(gradient, beta), gradient
        return self._formula({**covariates, "pi": arb(math.pi), "t": time})

    def _formula(self, values: dict[str, Ball]) -> tuple[Ball, list[Ball]]:
        """A stack of values, each with its derivatives by name."""
        values |= zip(self.names, self.beta, strict=True)
        stack: list[tuple[Ball, dict[Any, Ball]]] = []
        for kind, what in self.steps:
            if kind == "number":
                stack.append((arb(what), {}))
            elif kind == "name":
                stack.append((values[str(what)], {what: ONE} if what in self.names else {}))
            else:
                arguments = [stack.pop()] if what in _UNARY else [stack.pop(-2), stack.pop()]
                value, *partials = _RULES[str(what)](*(x for x, _ in arguments))
                if not value.is_finite():
                    return NAN, [NAN] * len(self.names)
                slopes: dict[Any, Ball] = {}
                for partial, (_, inner) in zip(partials, arguments, strict=True):
                    for name, slope in inner.items():
                        slopes[name] = slopes.get(name, ZERO) + _times(partial, slope)
                stack.append((value, slopes))
        return stack[0][0], [stack[0][1][name] for name in self.names]


def _from_counts(table: Mapping[str, Any], span: arb) -> list[arb]:
    if table["kind"] == "level":
        return [arb(table["count"]).log()]
    start = arb(table["start"]).log()
    if table["kind"] == "trend":
        return [start, (arb(table["end"]) / table["start"]).log() / span]
    top = arb(table["plateau"]).log()
    return [top, top - start, arb.const_log2() / table["halfway"]]


def _names(kind: str, count: int) -> list[str]:
    if kind == "saturation":
        return ["top", "gain", "speed"]
    if kind == "polynomial":
        return ["intercept", "slope", "quadratic", "cubic", *(f"power{k}" for k in range(4, count))][:count]
    return [f"beta{index}" for index in range(count)]


def _times(x: Ball, y: Ball) -> Ball:
    """A product in which an exact zero beats infinity, as in the derivative of t**h at t = 0."""
    return ZERO if x.is_zero() or y.is_zero() else x * y


def _not_zero(x: Ball) -> Ball:
    return _NEARLY_ZERO if x.is_zero() else x


def _log(x: Ball, base: int | None = None) -> tuple[Ball, Ball]:
    x, unit = _not_zero(x), ONE if base is None else arb(base).log()
    return (x.log() / unit, 1 / (x * unit)) if x.real > 0 else (NAN, NAN)


def _whole_power(x: Ball, power: int) -> Ball:
    if power < 0:
        return 1 / _whole_power(_not_zero(x), -power)
    if power < 2:
        return x if power else ONE
    half = _whole_power(x, power // 2)
    return half * half * x if power % 2 else half * half


def _power(x: Ball, y: Ball) -> tuple[Ball, Ball, Ball]:
    log = _log(x)[0]
    if isinstance(y, arb) and y.is_integer() and abs(y) < _LARGEST_WHOLE_POWER:
        power = int(float(y))
        value = _whole_power(x, power)
        return value, power * _whole_power(x, power - 1), _times(value, log)
    value = ZERO if x.is_zero() and y.real > 0 else (y * log).exp()
    return value, y * ((y - 1) * log).exp(), _times(value, log)


def _divide(x: Ball, y: Ball) -> tuple[Ball, Ball, Ball]:
    y = _not_zero(y)
    return x / y, 1 / y, -x / y / y


def _logistic(x: Ball) -> tuple[Ball, Ball]:
    rising, falling = 1 / (1 + (-x).exp()), 1 / (1 + x.exp())
    return rising, rising * falling


def _either(lead: Ball, first: tuple[Ball, ...], second: tuple[Ball, ...]) -> tuple[Ball, ...]:
    """``first`` where ``lead`` ≥ 0, else ``second``. Across a kink a real ball holds both."""
    if lead.real >= 0 or lead.real < 0:
        return first if lead.real >= 0 else second
    return tuple(NAN if isinstance(lead, acb) else x.union(y) for x, y in zip(first, second, strict=True))


# Each rule gives the value, then the partial derivative in each argument. Poles give NaN by themselves.
_UNARY: dict[str, Callable[..., tuple]] = {
    "exp": lambda x: (x.exp(),) * 2,
    "expm1": lambda x: (x.expm1(), x.exp()),
    "log": _log,
    "log1p": lambda x: _log(1 + x),
    "log2": lambda x: _log(x, 2),
    "log10": lambda x: _log(x, 10),
    "sqrt": lambda x: (x.sqrt(), x.rsqrt() / 2) if x.real > 0 else _power(x, ONE / 2)[:2],
    "sin": lambda x: (x.sin(), x.cos()),
    "cos": lambda x: (x.cos(), -x.sin()),
    "tan": lambda x: (x.tan(), _whole_power(x.cos(), -2)),
    "atan": lambda x: (x.atan() if abs(x.imag) < 1 or x.real != 0 else NAN, 1 / (1 + x * x)),
    "sinh": lambda x: (x.sinh(), x.cosh()),
    "cosh": lambda x: (x.cosh(), x.sinh()),
    "tanh": lambda x: (x.tanh(), _whole_power(x.sech(), 2)),
    "logistic": _logistic,
    "abs": lambda x: (x, ZERO) if x.is_zero() else _either(x, (x, ONE), (-x, -ONE)),
}
_BINARY: dict[str, Callable[..., tuple]] = {
    "min": lambda x, y: _either(y - x, (x, ONE, ZERO), (y, ZERO, ONE)),
    "max": lambda x, y: _either(x - y, (x, ONE, ZERO), (y, ZERO, ONE)),
    "Add": lambda x, y: (x + y, ONE, ONE),
    "Sub": lambda x, y: (x - y, ONE, -ONE),
    "Mult": lambda x, y: (x * y, y, x),
    "Div": _divide,
    "Pow": _power,
}
_RULES = _UNARY | _BINARY
