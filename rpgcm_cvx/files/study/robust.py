"""From ``[robust]`` to the scenarios of a study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rpgcm_cvx.files.study.kinds import CURVES, PRIORS, read_kind
from rpgcm_cvx.files.study.parts import IN_CURVE, read_members, read_part
from rpgcm_cvx.files.study.sections import RobustKeys, ScenarioKeys
from rpgcm_cvx.files.study.shape import inside, plain_word, validated
from rpgcm_cvx.files.study.values import computed, is_arithmetic
from rpgcm_cvx.model.arms import own_curve
from rpgcm_cvx.model.study import PARTS, Study, groups_of, require_copies, require_size
from rpgcm_cvx.problem.assumed import assumptions, require_assumed_values, varied
from rpgcm_cvx.problem.priors import Prior
from rpgcm_cvx.problem.ranges import Ranges
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError

ROBUST: dict[str, type[Bayesian | Maximin]] = {"bayesian": Bayesian, "maximin": Maximin}


def read_robust(keys: RobustKeys, base: Study, shared: Mapping[str, Any], saved: bool) -> AnyStudy:
    """Only a ``saved`` result lists scenarios beside their ranges."""
    if keys.kind not in ROBUST:
        raise InputError("kind", f"got {checks.shown(keys.kind)}. {checks.suggestion(keys.kind, ROBUST)}")
    made = ROBUST[keys.kind]
    settings = {key: value for key, value in keys.given().items() if key in ("method", "points", "seed")}
    if keys.probabilities is not None and (made is Maximin or keys.scenarios is None):
        raise InputError("probabilities", "they go with kind = 'bayesian' and scenarios only. Remove them.")
    if keys.ranges is None and settings:
        raise InputError(next(iter(settings)), "it goes with ranges only. Add [robust.ranges], or remove it.")
    priors = {name: _prior(name, given) for name, given in (keys.ranges or {}).items()}
    if keys.scenarios is None:
        if keys.ranges is None or saved:
            raise InputError("scenarios", "they are missing. List them, or give [robust.ranges].")
        return made.over(base, priors, **settings)
    if keys.ranges is not None and not saved:
        raise InputError("ranges", "there are scenarios too. Give either scenarios or ranges.")
    studies = _scenarios(keys.scenarios, base, shared, saved)
    study = Bayesian(studies, keys.probabilities) if made is Bayesian else Maximin(studies)
    if keys.ranges is not None:
        study._set(ranges=Ranges(base, priors, **settings))
    if not saved:
        study._set(_best_guess=base)
    return study


def _prior(name: str, given: list[float] | dict[str, Any]) -> Prior:
    with inside(f"ranges.{name}", {"between": ""}):
        if isinstance(given, list):
            given = dict(zip(("low", "high"), given, strict=True)) if len(given) == 2 else {}
        for kind in PRIORS.values():
            if plain_word(next(iter(given), "")) in kind.required:
                return kind.read(given)
        forms = ", ".join(f"{{ {', '.join(kind.required)} }}" for kind in PRIORS.values())
        raise InputError("", f"this is no range. Give [low, high], or a table with one of {forms}.")


def _scenarios(entries: list[Any], base: Study, shared: Mapping[str, Any], saved: bool) -> list[Study]:
    if not entries:
        raise InputError("scenarios", "the list is empty. Give at least one, such as { rho = 0.7 }.")
    limits.require_within("scenarios", len(entries), limits.SCENARIOS, "scenarios")
    studies, groups, parameters = [], 1, 1
    for number, entry in enumerate(entries, 1):
        with inside(f"scenarios[{number}]"):
            # The checker reads only the study's own keys, so a result may hold no others.
            table, by_name = (entry, {}) if saved else _plain_terms_apart(entry, base)
            changes = _changes(validated(ScenarioKeys, ScenarioKeys.nested(table)), base, shared, saved)
        # The solvers pad every scenario to the largest, so the size is known to be too large early.
        groups = max(groups, len(changes.get("arms") or changes.get("groups", groups_of(base)) or ()))
        parameters = max(parameters, len(changes["curve"].beta))
        require_size(len(entries), groups, len(base.times), parameters)
        with inside(f"scenarios[{number}]", IN_CURVE):
            study = replace(base, **changes)
            if by_name:
                require_assumed_values("", study, by_name)
            studies.append(varied("", study, by_name))
        require_copies(len(entries), studies[-1])
    return studies


def _plain_terms_apart(entry: Any, base: Study) -> tuple[Any, dict[str, float]]:
    """The keys of a scenario, and apart from them values such as ``halfway`` and ``low.ratio``."""
    if not isinstance(entry, dict):
        return entry, {}
    known = assumptions(base)
    plain = {name for name, each in known.items() if each.part in ("curve", "arms", "groups", "periods")}
    table: dict[str, Any] = {}
    by_name: dict[str, Any] = {}
    for key, value in entry.items():
        is_table = isinstance(value, dict) and value and key not in ScenarioKeys.model_fields
        named = {f"{key}.{inner}": x for inner, x in value.items()} if is_table else {key: value}
        if named.keys() <= plain:
            by_name |= {name: computed(name, x) if is_arithmetic(x) else x for name, x in named.items()}
        else:
            table[key] = value
    return table, {name: checks.number(name, value) for name, value in by_name.items()}


def _changes(keys: Any, base: Study, shared: Mapping[str, Any], saved: bool) -> dict[str, Any]:
    changes = keys.given()
    with inside("curve", {"curve": ""}):
        curve = base.curve if keys.curve is None else read_kind(CURVES, keys.curve)._placed(base.times)
    beta = changes.pop("beta", None)
    if saved or keys.arms == [] or (isinstance(beta, list) and len(beta) == len(own_curve(curve).beta)):
        curve = own_curve(curve)
    changes["curve"] = curve if beta is None else curve.with_beta(beta)
    # TOML has no null, so an empty list takes one of the study's lists or tables away.
    if keys.retention is not None:
        changes["retention"] = keys.retention or None
    if keys.arms is not None and (keys.arms or base.arms):
        changes["groups"] = None
    for heading in ("groups", "arms"):
        if getattr(keys, heading) is not None:
            changes[heading] = read_members(heading, getattr(keys, heading), shared) or None
    for heading in PARTS.keys() & changes.keys():
        changes[heading] = read_part(heading, changes[heading], getattr(base, heading))
    return changes
