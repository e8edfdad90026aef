"""The keys of a study file. Result files hold the same ones."""

from typing import Any

from pydantic import Field, model_validator

from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.study.kinds import AT_THE_TOP, Beta, Word
from rpgcm_cvx.files.study.shape import ByName, ListOf, Numbers, Section, either

#: A table whose other keys depend on its kind.
Open = ByName[Any]


class SpacedTimes(Section):
    """Equally spaced times."""

    first: float = Field(alias="from")
    last: float = Field(alias="to")
    count: float | None = None
    step: float | None = None


PerTime: Any = either(float, Numbers, when=list)
Times: Any = either(Numbers, SpacedTimes, when=dict)
NameOrTable: Any = either(Open, str, when=str)
Range: Any = either(Numbers, Open, when=dict)


class GroupKeys(Section):
    """One of ``[[groups]]``."""

    misplaced = AT_THE_TOP
    advice = "A covariate is written as covariates = { treated = 1 }."

    share: float
    covariates: ByName[float] | None = None
    name: str | None = None


class LinearKeys(Section):
    """One of ``[[constraints.linear]]``."""

    misplaced = AT_THE_TOP | dict.fromkeys(
        ["min_items", "max_items", "block_size", "min_items_if_used", "max_times"],
        "it belongs directly under [constraints]. Move it above the first [[constraints.linear]].",
    )

    coefficients: Numbers
    relation: str
    bound: float
    name: str | None = None


class ConstraintKeys(Section):
    """``[constraints]``."""

    misplaced = AT_THE_TOP

    min_items: PerTime | None = None
    max_items: PerTime | None = None
    linear: ListOf[LinearKeys] | None = None
    block_size: float | None = None
    min_items_if_used: float | None = None
    max_times: float | None = None


class ScenarioKeys(Section):
    """One of ``[[robust.scenarios]]``: what differs from the study."""

    misplaced = dict.fromkeys(
        ["times", "items"], "one design serves all scenarios, so they share this. Give it once, at the top."
    ) | dict.fromkeys(
        ["probability", "probabilities"], "they belong under [robust]. List them there as probabilities."
    )
    advice = "A parameter is written as beta = { speed = 2 }."

    beta: Beta | None = None
    curve: Open | None = None
    tau: float | None = None
    rho: float | None = None
    easiness: PerTime | None = None
    retention: Numbers | None = None
    groups: ListOf[GroupKeys] | None = None


class RobustKeys(Section):
    """``[robust]``. The scenarios are checked one by one, once their number is known to be within limits."""

    misplaced = AT_THE_TOP | dict.fromkeys(
        ["tau", "rho", "easiness"],
        "a range belongs under [robust.ranges], and one value at the top of the file. Move it there.",
    )
    advice = "A parameter's range belongs under [robust.ranges]."

    kind: Word
    scenarios: ListOf[Any] | None = None
    probabilities: Numbers | None = None
    ranges: ByName[Range] | None = None
    method: Word | None = None
    points: float | None = None
    seed: float | None = None


class StudyKeys(Section):
    """A whole study file."""

    misplaced = {
        key: f"it belongs under the heading [{heading}]. Move it there."
        for heading, keys in {
            "curve": ["beta", "formula", "eta", "gradient"],
            "criterion": ["vector", "matrix", "scale", "interval"],
            "constraints": list(ConstraintKeys.model_fields),
            "robust": ["scenarios", "probabilities", "ranges"],
        }.items()
        for key in keys
    } | {"study": "its keys stand at the top of the file. Remove this heading."}

    times: Times
    items: float
    tau: float
    rho: float
    easiness: PerTime | None = None
    retention: Numbers | None = None
    groups: ListOf[GroupKeys] | None = None
    curve: Open
    criterion: NameOrTable | None = None
    constraints: ConstraintKeys | None = None
    robust: RobustKeys | None = None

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
