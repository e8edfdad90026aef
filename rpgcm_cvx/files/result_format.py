"""Format 1 of result files, which every later release must open. ``docs/result-file.md`` describes it."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from rpgcm_cvx import checks
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.result_syntax import FIELD, damaged
from rpgcm_cvx.files.study_kinds import ByName
from rpgcm_cvx.files.study_shape import ListOf, Numbers, Shape, either, validated

FORMAT = 1
PROBLEM_KEYS = ("study", "criterion", "constraints", "robust")

Index = Annotated[int, Field(ge=0, lt=2**31)]
#: JSON has no infinity. A reported number that is not finite is null; a bound keeps its sign as text.
Reported = float | None
Bound: Any = either(float, Literal["inf", "-inf"], when=str)
#: Base64 text, as ``result_packing`` makes it.
Packed = str
_AS_ROW = BeforeValidator(lambda entry: tuple(entry) if isinstance(entry, list) else entry)
SplitRow = Annotated[tuple[Index, Literal["blocks", "visits"], Index, Index, int, Index, Index], _AS_ROW]
NarrowingRow = Annotated[tuple[Index, Index, Bound, Packed, Packed], _AS_ROW]
LeafRow = Annotated[tuple[Index, Bound, Packed | None], _AS_ROW]


class _Extensible(Shape):
    """Keys that a user or a later release has added are left alone, and reported as not checked."""

    model_config = ConfigDict(extra="allow")


class SavedBinding(Shape):
    """A ``Binding``."""

    name: str
    gain: Reported
    direction: int


class SavedWorstCase(Shape):
    """A ``WorstCase``."""

    efficiency: Reported
    values: ByName[float]
    scenarios: int


class SavedReference(Shape):
    """The ``Evidence`` of one scenario's own optimum."""

    weights: Packed
    anchor: Packed | None = None
    witness: Packed


class SavedProof(Shape):
    """A ``Proof``."""

    splits: ListOf[SplitRow]
    narrowings: ListOf[NarrowingRow]
    leaves: ListOf[LeafRow]


class Claims(_Extensible):
    """What a design and a plan both report."""

    value: Reported
    efficiency_bound: float
    optimal: bool
    tolerance: float
    sensitivity: ListOf[Reported]
    threshold: ListOf[Reported]
    dual_error: Reported = None
    inestimable: ListOf[str]
    worst_case: SavedWorstCase | None = None
    notes: ListOf[str]


class SavedDesign(Claims):
    """A ``Design``."""

    weights: Numbers
    binding: ListOf[SavedBinding]
    least_favourable: ListOf[Reported] | None = None
    solver: str
    anchor: Packed | None = None
    witness: Packed
    references: ListOf[SavedReference]


class SavedPlan(Claims):
    """A ``Plan``."""

    items: Numbers
    proof: SavedProof


class SavedResult(_Extensible):
    """A whole file."""

    format: float
    versions: ByName[str]
    study: ByName[Any]
    criterion: ByName[Any]
    constraints: ByName[Any]
    robust: ByName[Any] | None = None
    fingerprint: str
    approximate: SavedDesign
    exact: SavedPlan | None = None


def saved_result(document: dict[str, Any]) -> SavedResult:
    """The parsed file, with its format and its keys checked."""
    number = document.get("format")
    if number is None:
        remedy = "Give the file that 'rpgcm-cvx design STUDY.toml -o FILE' writes."
        raise InputError(FIELD, f"it has no 'format', so it is damaged or not a result. {remedy}")
    if isinstance(number, bool) or not isinstance(number, int | float) or number < FORMAT:
        raise damaged(f"its format is {checks.shown(number)}")
    if number > FORMAT:
        problem = f"its format {checks.shown(number)} is newer than this release, which reads format {FORMAT}"
        raise InputError(FIELD, f"{problem}. Upgrade rpgcm-cvx.")
    try:
        return validated(SavedResult, document)
    except InputError as error:
        raise damaged(error) from None


def fingerprint(tables: Mapping[str, Any]) -> str:
    """The SHA-256 of the problem. The layout, the order of keys and 1 against 1.0 make no difference."""
    problem = _canonical({key: tables.get(key) for key in PROBLEM_KEYS})
    return hashlib.sha256(json.dumps(problem, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list):
        return [_canonical(entry) for entry in value]
    return value + 0.0 if isinstance(value, int | float) else value
