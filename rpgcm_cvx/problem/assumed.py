"""A study's assumed values by name, and the study at other values. Ranges and ``--vary`` go through here."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.arms import Treatment, effect_names, own_curve, step_name
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.follow_up import FollowUp
from rpgcm_cvx.model.study import PARTS, Study, elapsed_of, groups_of, require_copies, retention_of
from rpgcm_cvx.model.variation import TERMS, is_used
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import Declared, declarations
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: The share that each group has lost by the last visit, however the study states its dropout.
DROPOUT = "dropout"
#: The end of the last period.
LENGTH = "follow_up.length"
#: Stands for "just inside" where a prior's tail must be cut off at an open end of a range.
_BARELY = 1e-3
_DROPOUT = declarations(FollowUp)["dropout"]
_LENGTH = Declared(
    "Length of follow-up",
    "The end of the last period.",
    None,
    above_least=True,
    meaning="the length of follow-up",
)


class Assumed(NamedTuple):
    """One value that can be varied."""

    #: "beta", "curve", "arms", "groups", one of a study's ``PARTS``, or "" for the study itself.
    part: str
    key: str
    #: What the study assumes, or None if it does without this value.
    value: float | None
    #: None for a parameter of the curve.
    declared: Declared | None = None
    #: The place of the arm or the group.
    member: int = 0
    #: The places in β of the parameters that move with it.
    parameters: tuple[int, ...] = ()


def assumptions(study: Study) -> dict[str, Assumed]:
    """All that can be varied, by name. A curve's own parameter wins over a name in the user's terms."""
    if "_assumptions" not in study.__dict__:
        of_study = {"tau": study.tau, "rho": study.rho, "easiness": 1.0}
        found = _in_plain_terms(study) | _parameters(study, of_study)
        found |= {name: Assumed("", name, x, declarations(Study)[name]) for name, x in of_study.items()}
        found |= {
            name: each for name, each in (_of_parts(study) | _of_leaving(study)).items() if name not in found
        }
        study._set(_assumptions=found)
    return study.__dict__["_assumptions"]


def assumed_values(study: Study) -> dict[str, float]:
    """The values that a study assumes, by name and in the terms in which it states them. The curve's lead."""
    used = {name: each for name, each in assumptions(study).items() if each.value is not None}
    order = sorted(used, key=lambda name: min(used[name].parameters, default=math.inf))
    return {name: value for name in order if (value := used[name].value) is not None}


def possible_names(study: Study) -> list[str]:
    """What may be varied. Any study may try a term of the variation, or some dropout."""
    return list(dict.fromkeys([*assumed_values(study), *assumptions(study)]))


def valid_range(study: Study, name: str) -> tuple[float, float] | None:
    """Where a value must lie, if there is a limit to it."""
    _, key, value, declared, *_ = assumptions(study)[name]
    if declared is None:
        return None
    follow_up, floor = study.follow_up or FollowUp(), study.variation.floor if study.variation else 0
    low, high = {
        "rho": (floor, 1),
        "variation.floor": (0, study.rho),
        "follow_up.accrual": (0, follow_up.end or math.inf),
        "follow_up.end": (follow_up.accrual, math.inf),
        LENGTH: (-math.inf if study.periods is None else max(study.periods[-2], 0), math.inf),
    }.get(name, (declared.least, declared.most if declared.most <= 2 else math.inf))
    if declared.above_least:
        size = 1 if key in ("easiness", "phi") else value or np.ptp(study.times) or 1
        low += _BARELY * size
    return None if low == -math.inf else (low, high - _BARELY * declared.below_most)


def require_assumed_values(field: str, study: Study, given: object) -> None:
    """Refuse anything but a mapping from names of assumed values, of which no two say the same."""
    known = assumptions(study)
    if not isinstance(given, Mapping) or not given:
        names = checks.listed(possible_names(study))
        raise InputError(field, f"got {checks.shown(given)}. Give them by name, for any of {names}.")
    for name in given:
        if name not in known:
            remedy = checks.suggestion(DROPOUT if name == "retention" else name, possible_names(study))
            raise InputError(field, f"the study assumes no {checks.shown(name)}. {remedy}")
    for one, other in itertools.permutations(given, 2):
        first, second = known[one], known[other]
        same_curve = first.part == "beta" != second.part and set(first.parameters) & set(second.parameters)
        if same_curve or (first[:2] == ("", DROPOUT) and second.key in (DROPOUT, "per")):
            raise InputError(field, f"{one} and {other} change the same thing in two ways. Keep one.")


def varied(field: str, study: Study, values: Mapping[str, float], last: int = -1) -> Study:
    """The study at other assumed values, with all that it states besides left alone.

    The ``easiness`` is a factor on the study's own, and ``dropout`` counts up to the visit ``last``.
    """
    known = assumptions(study)
    by_part: dict[tuple[str, int], dict[str, Any]] = {}
    for name, value in values.items():
        by_part.setdefault((known[name].part, known[name].member), {})[known[name].key] = value
    changes = by_part.pop(("", 0), {})
    dropout = changes.pop(DROPOUT, None)
    try:
        if "easiness" in changes:
            changes["easiness"] = changes["easiness"] * study.easiness
        for (part, member), keys in sorted(by_part.items(), key=lambda entry: entry[0][0] != "beta"):
            changes |= _changed(study, changes, part, member, keys)
        changed = replace(study, **changes) if changes else study
        return changed if dropout is None else _with_dropout(changed, dropout, last)
    except InputError as error:
        problem = Message("they reach ")
        for number, (name, value) in enumerate(values.items()):
            problem += ", " if number else ""
            problem += Setting(f"robust.ranges.{name}", said=name) if field == "ranges" else name
            problem += f" = {value:.4g}"
        problem += f", which is no valid study. Narrow them. ({error.field}: "
        raise InputError(field, problem + error.problem + ")") from None


def over_values(
    field: str, study: Study, vary: Mapping[str, ArrayLike], last: int = -1
) -> tuple[dict[str, Array], list[Study]]:
    """The values to try, checked, and the study at each combination, the last name changing fastest."""
    require_assumed_values(field, study, vary)
    values = {name: np.atleast_1d(checks.number_or_numbers(f"{field}.{name}", x)) for name, x in vary.items()}
    count = math.prod(map(len, values.values()))
    limits.require_within(field, count, limits.SCENARIOS, "combinations")
    require_copies(count, study)
    rows = combinations(list(values.values())).tolist()
    return values, [varied(field, study, dict(zip(values, row, strict=True)), last) for row in rows]


def combinations(axes: Sequence[Array]) -> Array:
    """Every choice of one value from each axis, a row each, the last axis changing fastest."""
    return np.array(list(itertools.product(*axes)))


def _in_plain_terms(study: Study) -> dict[str, Assumed]:
    """The counts and the ratios that the parameters follow from."""
    own, names, found = own_curve(study.curve), study.curve.names, {}
    for key, declared in declarations(type(own)).items() if isinstance(own, Counted) else ():
        found[key] = Assumed("curve", key, getattr(own, key), declared, 0, tuple(range(len(own.beta))))
    if step := step_name(study.curve):
        ratio, declared = study.treatment and study.treatment.step, declarations(Treatment)["step"]
        found["treatment.step"] = Assumed(
            "treatment", "step", ratio or 1.0, declared, 0, (names.index(step),)
        )
    for member, arm in enumerate((study.arms or ())[1:], 1):
        place, declared = names.index(effect_names(study.curve)[arm.name]), declarations(type(arm))["ratio"]
        found[f"{arm.name}.ratio"] = Assumed("arms", "ratio", arm.ratio, declared, member, (place,))
    return found


def _parameters(study: Study, reserved: Mapping[str, float]) -> dict[str, Assumed]:
    """One that shares its name with a value of the study is called ``beta.name``."""
    own = own_curve(study.curve)
    stated = 0 if isinstance(own, Counted) else len(own.beta if study.arms else study.curve.beta)
    found = {}
    for place, (name, value) in enumerate(zip(study.curve.names, study.curve.beta.tolist(), strict=True)):
        parameter = Assumed("beta", name, value if place < stated else None, None, 0, (place,))
        found[f"beta.{name}" if name in reserved else name] = parameter
    return found


def _of_parts(study: Study) -> dict[str, Assumed]:
    found = {}
    for part, kind in PARTS.items():
        given = getattr(study, part)
        if {"treatment": not study.arms, "clusters": given is None, "follow_up": _lists(study)}.get(part):
            continue
        for key, declared in declarations(kind).items():
            if declared.assumed:
                value = None if given is None else getattr(given, key)
                is_guess = (part, key) == ("clusters", "rho") or not declared.is_default(value)
                if part == "variation" and is_guess:
                    is_guess = any(key in declarations(term) and is_used(term, given) for term in TERMS)
                found[f"{part}.{key}"] = Assumed(part, key, value if is_guess else None, declared)
    return found


def _of_leaving(study: Study) -> dict[str, Assumed]:
    found = {DROPOUT: Assumed("", DROPOUT, None, _DROPOUT)}
    if study.periods is not None:
        found[LENGTH] = Assumed("periods", "length", None, _LENGTH)
    for member, group in enumerate(() if _lists(study) else study.groups or ()):
        if group.name:
            part = "arms" if study.arms else "groups"
            found[f"{group.name}.{DROPOUT}"] = Assumed(part, DROPOUT, group.dropout, _DROPOUT, member)
    return found


def _lists(study: Study) -> bool:
    """Whether dropout is given as shares still present."""
    return study.retention is not None or any(group.retention is not None for group in groups_of(study))


def _changed(study: Study, so_far: dict[str, Any], part: str, member: int, keys: Any) -> dict[str, Any]:
    """The arguments of the study that change with these ``keys`` of one of its parts."""

    def current(name: str) -> Any:
        return so_far.get(name, getattr(study, name))

    if part == "beta":
        return {"curve": study.curve.with_beta(keys)}
    if part == "curve":
        curve, own = current("curve"), replace(own_curve(study.curve), **keys)._placed(study.times)
        if study.arms is None or "curve" not in so_far:
            return {"curve": own}
        return {"curve": curve.with_beta([*own.beta, *curve.beta[len(own.beta) :]])}
    if part in ("arms", "groups"):
        members = list(current(part))
        members[member] = replace(members[member], **keys)
        return {part: tuple(members)}
    if part == "periods":
        # The dropout's hazard stays, though by default its time is the whole follow-up.
        follow_up = current("follow_up") or FollowUp()
        return {
            "periods": [*current("periods")[:-1], keys["length"]],
            "follow_up": replace(follow_up, per=follow_up.per or max(elapsed_of(study)[-1], 0) or None),
        }
    return {part: replace(current(part) or PARTS[part](), **keys)}


def _with_dropout(study: Study, share: float, last: int) -> Study:
    """Each group loses ``share`` by the visit ``last``: when it does now, or else evenly over time."""
    share, groups = _DROPOUT.checked(DROPOUT, share), groups_of(study)
    if study.periods is not None or study.follow_up or any(x.dropout is not None for x in groups):
        per = float(elapsed_of(study)[last] or elapsed_of(study)[-1])
        follow_up = replace(study.follow_up or FollowUp(), dropout=share, per=per)
        alike = study.groups and tuple(replace(x, dropout=None) for x in groups)
        return replace(study, follow_up=follow_up, groups=alike)
    evenly = elapsed_of(study) if elapsed_of(study)[last] else np.ones(len(study.times))
    retentions = []
    for group in groups:
        lost = 1 - retention_of(study, group)
        timing = lost if lost[last] else evenly
        retentions.append(1 - share * np.minimum(timing / timing[last], 1))
    if all(group.retention is None for group in groups):
        return replace(study, retention=retentions[0])
    return replace(
        study, groups=tuple(replace(x, retention=own) for x, own in zip(groups, retentions, strict=True))
    )
