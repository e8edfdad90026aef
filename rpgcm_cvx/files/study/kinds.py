"""The curves, criteria and priors that a file can name. A new one needs one entry here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from pydantic import AfterValidator, create_model

from rpgcm_cvx.files.study.places import BESIDE_A_KIND
from rpgcm_cvx.files.study.shape import (
    ByName,
    ListOf,
    Rows,
    Section,
    Value,
    Values,
    either,
    plain_word,
    type_of,
    validated,
)
from rpgcm_cvx.model.counted import Level, Plateau, Trend
from rpgcm_cvx.model.curves import Curve, Polynomial, Saturation, Tabulated, Unstructured
from rpgcm_cvx.model.formula import Formula
from rpgcm_cvx.problem.combinations import Compound, Worst
from rpgcm_cvx.problem.comparisons import Change, Compare
from rpgcm_cvx.problem.criteria import IMSE, MV, A, Contrast, D, Ds, E, G, Linear
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.priors import Between, LogNormal, Normal, Prior
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

T = TypeVar("T")

#: A number for each parameter: a list in their order, or a table by name.
Beta: Any = either(Values, ByName[Value], when=dict)
Word = Annotated[str, AfterValidator(plain_word)]
#: A table whose other keys depend on its kind.
Open = ByName[Any]
NameOrTable: Any = either(Open, str, when=str)
_Parameter: Any = either(float, str, when=str)


@dataclass(frozen=True)
class Kind(Generic[T]):
    """A class, and the types of its keys. Each key is an argument and an attribute, unless told otherwise."""

    made: type[T]
    required: Mapping[str, Any] = field(default_factory=dict)
    optional: Mapping[str, Any] = field(default_factory=dict)
    synonyms: Mapping[str, str] = field(default_factory=dict)
    #: From the keys to an instance, and back.
    build: Callable[..., T] | None = None
    describe: Callable[[Any], dict[str, Any]] | None = None

    @cached_property
    def _shape(self) -> type[Section]:
        keys: dict[str, Any] = {key: (held, ...) for key, held in self.required.items()}
        keys |= {key: (held | None, None) for key, held in self.optional.items()}
        shape = create_model(self.made.__name__, __base__=Section, kind=(str | None, None), **keys)
        shape.synonyms, shape.misplaced = self.synonyms, BESIDE_A_KIND
        shape.advice = "The keys depend on the kind."
        return shape

    def keys_of(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """The checked keys of a table, but for its kind."""
        return {key: x for key, x in validated(self._shape, table).given().items() if key != "kind"}

    def read(self, table: Mapping[str, Any]) -> T:
        """The instance that a table describes."""
        return (self.build or self.made)(**self.keys_of(table))

    def write(self, instance: T) -> dict[str, Any]:
        """The keys that describe an instance."""
        if self.describe:
            return self.describe(instance)
        return {key: getattr(instance, key) for key in (*self.required, *self.optional)}


def _beta_only(made: type[Curve]) -> Kind[Curve]:
    def build(beta: list[float] | dict[str, float]) -> Curve:
        return made(np.zeros(len(beta))).with_beta(beta) if isinstance(beta, dict) else made(beta)

    return Kind(made, {"beta": Beta}, build=build)


def _by_counts(made: type[Curve]) -> Kind[Curve]:
    return Kind(made, {key: type_of(declared) for key, declared in declarations(made).items()})


def _formula(formula: str, beta: Any, parameters: list[str] | None = None) -> Formula:
    # A word processor turns the minus in a - b into a dash.
    formula = formula.replace("–", "-")
    if parameters is None:
        if not isinstance(beta, dict):
            raise InputError("beta", "a formula needs them by name. Write beta = { top = 3, speed = 1 }.")
        return Formula(formula, beta)
    named = isinstance(beta, dict)
    if not len(beta) == len(parameters) == len(set(parameters)) or (named and set(beta) != set(parameters)):
        raise InputError("parameters", "they do not match beta. Name each of its entries once.")
    values = [beta[name] for name in parameters] if named else beta
    return Formula(formula, dict(zip(parameters, values, strict=True)))


def _tabulated(eta: list[float], gradient: list[list[float]], beta: Any = None) -> Tabulated:
    curve = Tabulated(eta, gradient)
    return curve if beta is None else curve.with_beta(beta)


CURVES: dict[str, Kind[Curve]] = {
    "level": _by_counts(Level),
    "trend": _by_counts(Trend),
    "plateau": _by_counts(Plateau),
    "saturation": _beta_only(Saturation),
    "polynomial": _beta_only(Polynomial),
    "unstructured": _beta_only(Unstructured),
    "formula": Kind(
        Formula,
        {"formula": str, "beta": Beta},
        {"parameters": ListOf[str]},
        synonyms={"expression": "formula"},
        build=_formula,
        describe=lambda curve: {
            "formula": curve.expression,
            "beta": dict(zip(curve.names, curve.beta, strict=True)),
            "parameters": curve.names,
        },
    ),
    "tabulated": Kind(Tabulated, {"eta": Values, "gradient": Rows}, {"beta": Beta}, build=_tabulated),
}
CRITERIA: dict[str, Kind[Criterion]] = {
    "D": Kind(D),
    "A": Kind(A),
    "E": Kind(E),
    "c": Kind(Contrast, {"vector": Beta}),
    "L": Kind(Linear, {"matrix": ListOf[Beta]}),
    "IMSE": Kind(IMSE, optional={"scale": Word, "interval": Values}),
    "Ds": Kind(Ds, {"parameters": either(ListOf[_Parameter], str, when=str)}),
    "compare": Kind(Compare, {"arm": str, "other": str}),
    "change": Kind(Change, {"earlier": Value, "later": Value}),
    "G": Kind(G),
    "MV": Kind(MV),
    "compound": Kind(Compound, {"parts": ListOf[NameOrTable]}),
    "worst": Kind(Worst, {"parts": ListOf[NameOrTable]}),
}
PRIORS: dict[str, Kind[Prior]] = {
    "between": Kind(Between, {"low": Value, "high": Value}),
    "normal": Kind(Normal, {"mean": Value, "sd": Value}),
    "lognormal": Kind(LogNormal, {"median": Value, "log_sd": Value}),
}


def read_kind(kinds: Mapping[str, Kind[T]], table: Mapping[str, Any]) -> T:
    """The instance for a table with a ``kind``."""
    return named_kind(kinds, table).read(table)


def named_kind(kinds: Mapping[str, Kind[T]], table: Mapping[str, Any]) -> Kind[T]:
    """The ``kind`` of a table, which may also be the name of the class."""
    words = [word for key, word in table.items() if plain_word(key) == "kind"]
    if not words:
        raise InputError("kind", f"it is missing. Add it, as one of {checks.listed(kinds)}.")
    for name, kind in kinds.items():
        if isinstance(words[0], str) and plain_word(words[0]) in (name.lower(), kind.made.__name__.lower()):
            return kind
    raise InputError("kind", f"got {checks.shown(words[0])}. {checks.suggestion(words[0], kinds)}")


def write_kind(kinds: Mapping[str, Kind[T]], instance: T, field: str) -> dict[str, Any]:
    """The table for an instance."""
    for name, kind in kinds.items():
        if type(instance) is kind.made:
            return {"kind": name, **kind.write(instance)}
    raise InputError(
        field, f"a file cannot hold your own class {type(instance).__name__}. Use {checks.listed(kinds)}."
    )
