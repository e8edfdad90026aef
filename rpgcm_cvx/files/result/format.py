"""The formats of result files, which every later release must open.

See ``docs/contributing/result-file.md``.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from rpgcm_cvx.files.result.syntax import FIELD, damaged
from rpgcm_cvx.files.study.shape import ByName, ListOf, Numbers, Shape, either, few_keys, validated
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError

#: The newest, which is always written. Each format adds to the one before.
FORMAT = 3
PROBLEM_KEYS = ("study", "criterion", "constraints", "robust")
#: The further keys of a problem, by the format that brought them. In an older file they are a user's own.
_LATER_PROBLEM_KEYS = {"bank": 2, "test": 3, "costs": 3, "choose": 3, "earlier": 3}

# JSON has one kind of number, and some programs write 3 as 3.0.
_AS_WHOLE = BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)
Whole = Annotated[int, Field(gt=-(2**31), lt=2**31), _AS_WHOLE]
#: JSON has no infinity. A reported number that is not finite is null; a bound keeps its sign as text.
Reported = float | None
Bound: Any = either(float, Literal["inf", "-inf"], when=str)
#: Base64 text, as ``packing`` makes it.
Packed = str
_AS_ROW = BeforeValidator(lambda entry: tuple(entry) if isinstance(entry, list) else entry)
SplitRow = Annotated[tuple[Whole, Literal["blocks", "visits"], Whole, Whole, Whole, Whole, Whole], _AS_ROW]
NarrowingRow = Annotated[tuple[Whole, Whole, Bound, Packed, Packed], _AS_ROW]
LeafRow = Annotated[tuple[Whole, Bound, Packed | None], _AS_ROW]


class Extensible(Shape):
    """Keys that a user or a later release has added are left alone, and reported as not checked."""

    model_config = ConfigDict(extra="allow")
    _few_keys = model_validator(mode="before")(staticmethod(few_keys))


class SavedBinding(Shape):
    """A ``Binding``."""

    name: str
    gain: Reported
    direction: Whole


class SavedWorstCase(Shape):
    """A ``WorstCase``."""

    efficiency: Reported
    values: ByName[float]
    scenarios: Whole


class SavedReference(Shape):
    """The ``Evidence`` of an optimum that efficiencies are measured against."""

    weights: Packed
    anchor: Packed | None = None
    witness: Packed
    references: ListOf["SavedReference"] | None = None


class SavedProof(Shape):
    """A ``Proof``."""

    splits: ListOf[SplitRow]
    narrowings: ListOf[NarrowingRow]
    leaves: ListOf[LeafRow]
    saturated: bool = False
    terms: ListOf[Whole] | None = None


class SavedReferencePlan(Shape):
    """A ``ReferencePlan``."""

    items: Numbers
    proof: SavedProof
    references: ListOf["SavedReferencePlan"] | None = None


class Claims(Extensible):
    """What a design and a plan both report."""

    value: Reported
    efficiency_bound: float
    optimal: bool
    tolerance: float
    dual_error: Reported = None
    inestimable: ListOf[str]
    worst_case: SavedWorstCase | None = None
    notes: ListOf[str]


class SavedDesign(Claims):
    """A ``Design``."""

    weights: Numbers
    sensitivity: ListOf[Reported]
    threshold: ListOf[Reported]
    binding: ListOf[SavedBinding]
    least_favourable: ListOf[Reported] | None = None
    solver: str
    anchor: Packed | None = None
    witness: Packed
    references: ListOf[SavedReference]


class SavedPlan(Claims):
    """A ``Plan``. Its sensitivities are left out: at a singular plan or a tie, round-off decides them."""

    items: Numbers
    proof: SavedProof


#: A box, and its witness, anchor, prices and any prices of items.
TransportRow = Annotated[tuple[Whole, Packed, Packed, Packed, Packed | None], _AS_ROW]


class SavedAssignment(Claims):
    """An ``Assignment``."""

    by_time: ListOf[ListOf[str]]
    items: Numbers
    witness: Packed
    anchor: Packed
    prices: Packed
    item_prices: Packed | None = None
    splits: ListOf[SplitRow] | None = None
    leaves: ListOf[TransportRow] | None = None


class SavedResult(Extensible):
    """A whole file."""

    format: float
    versions: ByName[str]
    study: ByName[Any]
    criterion: ByName[Any]
    constraints: ByName[Any]
    robust: ByName[Any] | None = None
    fingerprint: str
    basis: ListOf[Packed] | None = None
    ruled_out: ListOf[Whole] | None = None
    b: Numbers | None = None
    reference_plans: ListOf[SavedReferencePlan] | None = None
    approximate: SavedDesign
    exact: SavedPlan | None = None


class SavedWithBank(SavedResult):
    """The file of an assignment. Its study, design and plan are for items of the mean easiness."""

    bank: ListOf[Annotated[tuple[str, float], _AS_ROW]]
    assignment: SavedAssignment


def has_bank(document: Mapping[str, Any]) -> bool:
    """Whether the file is of an assignment. In format 1 these keys can only be a user's own."""
    return document.get("format") != 1 and ("bank" in document or "assignment" in document)


def format_of(document: Mapping[str, Any]) -> int:
    """The file's format, if this release reads it."""
    number = document.get("format")
    if number is None:
        remedy = "Give the file that 'rpgcm-cvx design STUDY.toml -o FILE' writes."
        raise InputError(FIELD, f"it has no 'format', so it is damaged or not a result. {remedy}")
    if (
        isinstance(number, bool)
        or not isinstance(number, int | float)
        or not (number > FORMAT or number in range(1, FORMAT + 1))
    ):
        raise damaged(f"its format is {checks.shown(number)}")
    if number > FORMAT:
        problem = f"its format {checks.shown(number)} is newer than this release, which reads up to {FORMAT}"
        raise InputError(FIELD, f"{problem}. Upgrade rpgcm-cvx.")
    return int(number)


def saved_result(document: dict[str, Any]) -> SavedResult:
    """The parsed file, with its format and its keys checked."""
    if format_of(document) < 3 and "reference_plans" in document:
        # A user's own key, which is reported as not checked.
        document = {f"{key} " if key == "reference_plans" else key: x for key, x in document.items()}
    try:
        return validated(SavedWithBank if has_bank(document) else SavedResult, document)
    except InputError as error:
        raise damaged(error if error.field else error.problem) from None


def fingerprint(tables: Mapping[str, Any]) -> str:
    """The SHA-256 of the problem. The layout, the order of keys and 1 against 1.0 make no difference."""
    number = tables.get("format", FORMAT)
    keys = [*PROBLEM_KEYS, *(key for key, since in _LATER_PROBLEM_KEYS.items() if number >= since)]
    problem = _canonical({key: tables.get(key) for key in keys})
    return hashlib.sha256(json.dumps(problem, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list):
        return [_canonical(entry) for entry in value]
    return value + 0.0 if isinstance(value, int | float) else value
