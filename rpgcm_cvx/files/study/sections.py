"""The keys of a study file. Result files hold the same ones."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from rpgcm_cvx.files.study.kinds import Beta, NameOrTable, Open, Word
from rpgcm_cvx.files.study.places import AT_THE_TOP, ELSEWHERE, UNDER_A_HEADING
from rpgcm_cvx.files.study.shape import ByName, ListOf, Rows, Section, Value, Values, either
from rpgcm_cvx.files.study.values import is_arithmetic
from rpgcm_cvx.model.words import OTHER_KEYS
from rpgcm_cvx.spec.errors import InputError


class SpacedTimes(Section):
    """Equally spaced times."""

    first: Value = Field(alias="from")
    last: Value = Field(alias="to")
    count: Value | None = None
    step: Value | None = None


def _holds_contrasts(value: object) -> bool:
    """Whether this is a list of contrasts, and not one contrast's weights."""
    return isinstance(value, list) and not any(isinstance(x, int | float) or is_arithmetic(x) for x in value)


PerTime: Any = either(Value, Values, when=list)
Times: Any = either(Values, SpacedTimes, when=dict)
Range: Any = either(Values, Open, when=dict)
_EMPTY_LIST = Annotated[list[Any], Field(max_length=0)]
Removable: Any = either(Value, _EMPTY_LIST, when=lambda value: value == [])
_Contrast: Any = either(Beta, str, when=str)
#: One contrast, or a list of them for a joint test.
Contrasts: Any = either(_Contrast, ListOf[_Contrast], when=_holds_contrasts)
#: The tables whose keys can be named with a dot, as in "variation.half_life".
_PARTS = ("beta", "variation", "clusters")


def _with_dotted_names(ranges: Any) -> Any:
    """TOML reads variation.phi = [1, 2], without quotes, as a table within a table."""
    if not isinstance(ranges, dict):
        return ranges
    found = {}
    for name, given in ranges.items():
        nested = (
            name in _PARTS
            and isinstance(given, dict)
            and all(isinstance(x, list | dict) for x in given.values())
        )
        for key, prior in (
            {f"{name}.{key}": x for key, x in given.items()} if nested else {name: given}
        ).items():
            if key in found:
                raise InputError(key, "it is given twice, with and without quotes. Keep one.")
            found[key] = prior
    return found


class GroupKeys(Section):
    """One of ``[[groups]]``."""

    misplaced = ELSEWHERE
    advice = "A covariate is written as covariates = { treated = 1 }."

    share: Value | None = None
    covariates: ByName[PerTime] | None = None
    name: str | None = None
    retention: Values | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_whole_ratio(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(share := table.get("share"), str) and ":" in share:
            raise InputError("share", UNDER_A_HEADING["ratio"])
        return table


class VariationKeys(Section):
    """``[variation]``. In a scenario, an empty list takes one of the study's keys away."""

    misplaced = ELSEWHERE
    synonyms: ClassVar = {"halflife": "half_life"}

    phi: Value | None = None
    half_life: Removable | None = None
    floor: Value | None = None
    slope_sd: Value | None = None
    pivot: Removable | None = None
    covariance: Rows | None = None


class ClusterKeys(Section):
    """``[clusters]``. A scenario gives only what differs, so the required keys are asked for later."""

    misplaced = ELSEWHERE
    synonyms: ClassVar = {"cluster_size": "size"}

    size: Value | None = None
    tau: Value | None = None
    rho: Value | None = None


class WordKeys(Section):
    """``[words]``."""

    misplaced = ELSEWHERE
    synonyms = OTHER_KEYS

    count: str | None = None
    item: str | None = None
    time_unit: str | None = None
    items: str | None = None


class PlannedTestKeys(Section):
    """``[test]``: the arguments of ``sample_size``, which checks them against the study."""

    misplaced = ELSEWHERE
    synonyms: ClassVar = {"contrasts": "contrast"}

    contrast: Contrasts | None = None
    alternative: str | None = None
    null: PerTime | None = None
    alpha: Value | None = None
    power: Value | None = None


_IN_A_CONSTRAINT = ELSEWHERE | dict.fromkeys(
    ["min_items", "max_items", "block_size", "min_items_if_used", "max_times", "min_gap"],
    "it belongs directly under [constraints]. Move it above the first [[heading]] there.",
)


class LinearKeys(Section):
    """One of ``[[constraints.linear]]``."""

    misplaced = _IN_A_CONSTRAINT

    coefficients: Values
    relation: str
    bound: Value
    name: str | None = None


class FloorKeys(Section):
    """One of ``[[constraints.efficiency]]``."""

    misplaced = _IN_A_CONSTRAINT
    advice = 'A floor is written as { criterion = { kind = "D" }, at_least = 0.9 }.'

    criterion: NameOrTable
    at_least: Value


class ConstraintKeys(Section):
    """``[constraints]``."""

    misplaced = ELSEWHERE

    min_items: PerTime | None = None
    max_items: PerTime | None = None
    linear: ListOf[LinearKeys] | None = None
    block_size: Value | None = None
    min_items_if_used: Value | None = None
    max_times: Value | None = None
    min_gap: Value | None = None
    efficiency: ListOf[FloorKeys] | None = None


VariationOrNone: Any = either(VariationKeys, _EMPTY_LIST, when=lambda value: value == [])
ClustersOrNone: Any = either(ClusterKeys, _EMPTY_LIST, when=lambda value: value == [])


class ScenarioKeys(Section):
    """One of ``[[robust.scenarios]]``: what differs from the study."""

    misplaced = (
        dict.fromkeys(
            ["times", "items"],
            "one design serves all scenarios, so they share this. Give it once, at the top.",
        )
        | dict.fromkeys(
            ["probability", "probabilities"], "they belong under [robust]. List them there as probabilities."
        )
        | {
            key: f"it belongs to the variation. Write variation.{key} = ..."
            for key in VariationKeys.model_fields
        }
    )
    advice = "A parameter is written as beta = { speed = 2 }."

    beta: Beta | None = None
    curve: Open | None = None
    tau: Value | None = None
    rho: Value | None = None
    easiness: PerTime | None = None
    retention: Values | None = None
    groups: ListOf[GroupKeys] | None = None
    variation: VariationOrNone | None = None
    clusters: ClustersOrNone | None = None

    @classmethod
    def nested(cls, table: Any) -> Any:
        """The table with "variation.phi" = 2, in quotes as a range has it, read like variation.phi = 2."""
        if not isinstance(table, dict):
            return table
        found = {
            key: value
            for key, value in table.items()
            if key.partition(".")[0] not in _PARTS or "." not in key
        }
        for name in (name for name in table if name not in found):
            part, _, key = name.partition(".")
            if not isinstance(found.get(part, {}), dict) or key in found.get(part, {}):
                raise InputError(part, "it is given twice, with and without quotes. Keep one.")
            found[part] = found.get(part, {}) | {key: table[name]}
        return found


class RobustKeys(Section):
    """``[robust]``. The scenarios are checked one by one, once their number is known to be within limits."""

    misplaced = ELSEWHERE | dict.fromkeys(
        ["tau", "rho", "easiness"],
        "a range belongs under [robust.ranges], and one value at the top of the file. Move it there.",
    )
    advice = "A parameter's range belongs under [robust.ranges]."

    kind: Word
    scenarios: ListOf[Any] | None = None
    probabilities: Values | None = None
    ranges: Annotated[ByName[Range], BeforeValidator(_with_dotted_names)] | None = None
    method: Word | None = None
    points: Value | None = None
    seed: Value | None = None


class StudyKeys(Section):
    """A whole study file."""

    misplaced = UNDER_A_HEADING | {"study": "its keys stand at the top of the file. Remove this heading."}

    times: Times
    items: Value
    tau: Value
    rho: Value
    easiness: PerTime | None = None
    retention: Values | None = None
    groups: ListOf[GroupKeys] | None = None
    covariates: ByName[PerTime] | None = None
    curve: Open
    variation: VariationKeys | None = None
    clusters: ClusterKeys | None = None
    words: WordKeys | None = None
    criterion: NameOrTable | None = None
    constraints: ConstraintKeys | None = None
    robust: RobustKeys | None = None
    test: PlannedTestKeys | None = None

    @model_validator(mode="before")
    @classmethod
    def _nothing_under_a_heading(cls, table: Any) -> Any:
        """These two are read later, by their kind, and until then a key that slipped there seems missing."""
        for heading in ("curve", "criterion"):
            inner = table.get(heading)
            for key in AT_THE_TOP if isinstance(inner, dict) else ():
                if key in inner:
                    raise InputError(f"{heading}.{key}", AT_THE_TOP[key])
        return table
