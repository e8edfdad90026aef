"""The keys of a study file. Result files hold the same ones. Most come from the declarations."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model, model_validator

from rpgcm_cvx.files.study.kinds import Beta, NameOrTable, Open, Word
from rpgcm_cvx.files.study.places import AT_THE_TOP, ELSEWHERE, UNDER_A_HEADING
from rpgcm_cvx.files.study.shape import (
    ByName,
    ListOf,
    PerTime,
    Rows,
    Section,
    Value,
    Values,
    either,
    removable,
    type_of,
)
from rpgcm_cvx.files.study.values import is_arithmetic
from rpgcm_cvx.model.arms import Arm
from rpgcm_cvx.model.study import PARTS, Study
from rpgcm_cvx.model.variation import Variation
from rpgcm_cvx.model.words import OTHER_KEYS, Words
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.costs import Choices, Cohort
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.problem.tables import Spending
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

_SYNONYMS = {
    "halflife": "half_life",
    "cluster_size": "size",
    "contrasts": "contrast",
    "rate_ratio": "ratio",
    "start": "from",
}


class _Table(Section):
    misplaced = ELSEWHERE


def _keys(kind: Any, base: type[Section] = _Table, **types: Any) -> Any:
    """A section for the values that a class declares. ``types`` are for those that hold "other", and more.

    None is required here, since a scenario gives only what differs.
    """
    fields: dict[str, Any] = {}
    for name, declared in declarations(kind).items():
        held = types.pop(name, None) or type_of(declared)
        held = removable(held) if kind in PARTS.values() and declared.default is None else held
        fields[name] = (held | None, Field(None, alias=declared.key))
    fields |= {name: (held | None, None) for name, held in types.items()}
    section = create_model(f"{kind.__name__}Keys", __base__=base, **fields)
    known = {field.alias or name for name, field in section.model_fields.items()}
    section.synonyms = OTHER_KEYS if kind is Words else {x: y for x, y in _SYNONYMS.items() if y in known}
    return section


class SpacedTimes(Section):
    """Equally spaced times."""

    first: Value = Field(alias="from")
    last: Value = Field(alias="to")
    count: Value | None = None
    step: Value | None = None


def _holds_contrasts(value: object) -> bool:
    """Whether this is a list of contrasts, and not one contrast's weights."""
    return isinstance(value, list) and not any(isinstance(x, int | float) or is_arithmetic(x) for x in value)


Times: Any = either(Values, SpacedTimes, when=dict)
Range: Any = either(Values, Open, when=dict)
#: One number, or one for each group: in their order, or by name.
PerGroup: Any = either(PerTime, ByName[Value], when=dict)
_Contrast: Any = either(Beta, str, when=str)
#: One contrast, or a list of them for a joint test.
Contrasts: Any = either(_Contrast, ListOf[_Contrast], when=_holds_contrasts)
#: The tables whose keys can be named with a dot, as in "variation.half_life".
_DOTTED = ("beta", *PARTS)


def _with_dotted_names(ranges: Any) -> Any:
    """TOML reads variation.phi = [1, 2], without quotes, as a table within a table."""
    if not isinstance(ranges, dict):
        return ranges
    found = {}
    for name, given in ranges.items():
        is_prior = not isinstance(given, dict) or not all(isinstance(x, list | dict) for x in given.values())
        for key, prior in (
            {name: given} if is_prior or not given else {f"{name}.{key}": x for key, x in given.items()}
        ).items():
            if key in found:
                raise InputError(key, "it is given twice, with and without quotes. Keep one.")
            found[key] = prior
    return found


class _WithShare(_Table):
    @model_validator(mode="before")
    @classmethod
    def _no_whole_ratio(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(share := table.get("share"), str) and ":" in share:
            raise InputError("share", UNDER_A_HEADING["allocation"])
        return table


class GroupKeys(_WithShare):
    """One of ``[[groups]]``."""

    advice = "A covariate is written as covariates = { treated = 1 }."

    share: Value | None = None
    covariates: ByName[PerTime] | None = None
    name: str | None = None
    retention: Values | None = None
    dropout: Value | None = None


class PilotKeys(Section):
    """``[pilot]``, which ``fit`` writes."""

    persons: Value
    parameters: ListOf[str]
    estimates: Values
    covariance: Rows
    degrees_of_freedom: Value
    estimated: ByName[Value]
    assured: ByName[Value] | None = None
    assurance: Value | None = None
    own_slopes: ByName[Value] | None = None
    fading: ByName[Value] | None = None


ArmKeys = _keys(Arm, _WithShare, covariates=ByName[PerTime])
PART_KEYS = {heading: _keys(kind) for heading, kind in PARTS.items()}
CostKeys = _keys(Spending, person=PerGroup)
ChoiceKeys = _keys(Choices, least_shares=PerGroup, least_persons=PerGroup, most_persons=PerGroup)
CohortKeys = _keys(Cohort, group=either(Value, str, when=str))
PlannedTestKeys = _keys(PlannedTest, compare=ListOf[str], change=Values, contrast=Contrasts, alternative=str)

_IN_A_CONSTRAINT = ELSEWHERE | dict.fromkeys(
    [key for key, declared in declarations(Constraints).items() if declared.holds != "other"],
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


ConstraintKeys = _keys(Constraints, linear=ListOf[LinearKeys], efficiency=ListOf[FloorKeys])


class _Scenario(Section):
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
            for key in declarations(Variation)
        }
    )
    advice = "A parameter is written as beta = { speed = 2 }."

    beta: Beta | None = None
    curve: Open | None = None
    tau: Value | None = None
    rho: Value | None = None
    easiness: PerTime | None = None
    retention: Values | None = None
    periods: Values | None = None
    groups: ListOf[GroupKeys] | None = None
    arms: ListOf[ArmKeys] | None = None  # type: ignore[valid-type]

    @classmethod
    def nested(cls, table: Any) -> Any:
        """The table with "variation.phi" = 2, in quotes as a range has it, read like variation.phi = 2."""
        if not isinstance(table, dict):
            return table
        found = {
            key: value
            for key, value in table.items()
            if key.partition(".")[0] not in _DOTTED or "." not in key
        }
        for name in (name for name in table if name not in found):
            part, _, key = name.partition(".")
            if not isinstance(found.get(part, {}), dict) or key in found.get(part, {}):
                raise InputError(part, "it is given twice, with and without quotes. Keep one.")
            found[part] = found.get(part, {}) | {key: table[name]}
        return found


_REMOVABLE_PARTS: dict[str, Any] = {
    heading: (removable(keys) | None, None) for heading, keys in PART_KEYS.items()
}
ScenarioKeys: Any = create_model("ScenarioKeys", __base__=_Scenario, **_REMOVABLE_PARTS)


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


class _WholeFile(Section):
    """A whole study file."""

    misplaced = UNDER_A_HEADING | {"study": "its keys stand at the top of the file. Remove this heading."}

    curve: Open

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


StudyKeys = _keys(
    Study,
    _WholeFile,
    times=Times,
    groups=ListOf[GroupKeys],
    arms=ListOf[ArmKeys],  # type: ignore[valid-type]
    covariates=ByName[PerTime],
    **PART_KEYS,
    words=_keys(Words),
    criterion=NameOrTable,
    constraints=ConstraintKeys,
    robust=RobustKeys,
    test=PlannedTestKeys,
    costs=CostKeys,
    choose=ChoiceKeys,
    earlier=ListOf[CohortKeys],  # type: ignore[valid-type]
    pilot=PilotKeys,
)
