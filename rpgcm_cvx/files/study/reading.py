"""From the tables of a file to a study, a criterion and constraints."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from types import MappingProxyType
from typing import Any, NamedTuple

from rpgcm_cvx.files.study.criteria import read_criterion
from rpgcm_cvx.files.study.kinds import CURVES, PRIORS, read_kind
from rpgcm_cvx.files.study.sections import (
    ClusterKeys,
    ConstraintKeys,
    FloorKeys,
    GroupKeys,
    RobustKeys,
    ScenarioKeys,
    SpacedTimes,
    StudyKeys,
    VariationKeys,
)
from rpgcm_cvx.files.study.shape import inside, plain_word, validated
from rpgcm_cvx.model.groups import Group
from rpgcm_cvx.model.study import Study, groups_of, require_copies, require_size
from rpgcm_cvx.model.variation import Clusters, Variation
from rpgcm_cvx.objective.region import build_region
from rpgcm_cvx.problem.combinations import Floor, as_floors
from rpgcm_cvx.problem.constraints import Constraints, LinearConstraint
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.priors import Prior
from rpgcm_cvx.problem.ranges import Ranges
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.errors import InputError

ROBUST: dict[str, type[Bayesian | Maximin]] = {"bayesian": Bayesian, "maximin": Maximin}
# A study finds some faults of its curve only when it meets the times.
_IN_CURVE = {key: f"curve.{key}" for key in ("beta", "eta", "formula")}


class _Asked(NamedTuple):
    study: AnyStudy
    criterion: Criterion
    constraints: Constraints


class StudyFile(_Asked):
    """What a study file asks: the first three arguments of ``optimal_design`` and ``exact_design``."""

    #: The keys of ``[test]``, as keywords for ``sample_size``. They are not part of the tuple.
    test: Mapping[str, Any] = MappingProxyType({})


def from_tables(tables: dict[str, Any], *, saved: bool = False) -> StudyFile:
    """What the tables describe. Only a ``saved`` result lists scenarios beside their ranges."""
    keys = validated(StudyKeys, tables)
    base = _study(keys)
    with inside("robust", {"study": ""}):
        study = base if keys.robust is None else _robust(keys.robust, base, keys.covariates or {}, saved)
    criterion = read_criterion("D" if keys.criterion in (None, {}) else keys.criterion, study, "criterion")
    limit_keys = keys.constraints or ConstraintKeys()
    floors = _floors(limit_keys.efficiency or [], study)
    with inside("constraints", {"constraints": ""}):
        file = StudyFile(study, criterion, _constraints(limit_keys, floors, base))
    if keys.test is not None:
        file.test = keys.test.given()
    return file


def _study(keys: StudyKeys) -> Study:
    with inside("times", {"times": ""}):
        times = _spaced(keys.times) if isinstance(keys.times, SpacedTimes) else keys.times
    with inside("curve"):
        curve = read_kind(CURVES, keys.curve)
    entries = [GroupKeys()] if keys.groups is None and keys.covariates else keys.groups
    groups = None if entries is None else _groups(entries, keys.covariates or {})
    variation, clusters = _variation(keys.variation, None), _clusters(keys.clusters, None)
    with inside("", _IN_CURVE):
        return Study(
            curve,
            times=times,
            items=checks.whole("items", keys.items),
            tau=keys.tau,
            rho=keys.rho,
            easiness=1 if keys.easiness is None else keys.easiness,
            retention=keys.retention,
            groups=groups,
            variation=variation,
            clusters=clusters,
            words=None if keys.words is None else keys.words.given(),
        )


def _spaced(keys: SpacedTimes) -> list[float]:
    if (keys.count is None) == (keys.step is None):
        raise InputError("times", "give either a count or a step, as in { from = 0, to = 6, step = 0.5 }.")
    if keys.last <= keys.first:
        raise InputError("to", f"{keys.last:g} is not after {keys.first:g}. Give the last time.")
    # In fractions, so that three steps of 0.1 make 0.3.
    first, last = Fraction(repr(keys.first)), Fraction(repr(keys.last))
    if keys.step is None:
        steps = checks.whole("count", keys.count, least=2) - 1
    else:
        ratio = (last - first) / Fraction(repr(keys.step)) if keys.step > 0 else Fraction(0)
        steps = round(ratio)
        limits.require_within("step", steps + 1, limits.TIMES, "times")
        if steps == 0 or abs(ratio - steps) > 1e-9:
            problem = f"steps of {keys.step:g} do not lead from {keys.first:g} to {keys.last:g}"
            raise InputError("step", f"{problem}. Change the step or the last time, or give a count.")
    limits.require_within("count", steps + 1, limits.TIMES, "times")
    step = (last - first) / steps
    return [float(first + index * step) for index in range(steps + 1)]


def _groups(entries: list[GroupKeys], shared: Mapping[str, Any]) -> list[Group]:
    """Each group gets the ``shared`` covariates, unless it has values of its own for them."""
    limits.require_within("groups", len(entries), limits.GROUPS, "groups")
    groups = []
    for number, keys in enumerate(entries, 1):
        with inside(f"groups[{number}]"):
            given = keys.given()
            given["covariates"] = {**shared, **(keys.covariates or {})}
            groups.append(Group(**given))
    return groups


def _variation(keys: VariationKeys | list[Any] | None, base: Variation | None) -> Variation | None:
    if not isinstance(keys, VariationKeys):
        return None
    given: dict[str, Any] = {key: None if value == [] else value for key, value in keys.given().items()}
    with inside("variation"):
        return replace(base or Variation(), **given)


def _clusters(keys: ClusterKeys | list[Any] | None, base: Clusters | None) -> Clusters | None:
    if not isinstance(keys, ClusterKeys):
        return None
    with inside("clusters"):
        if base is not None:
            return replace(base, **keys.given())
        for key, meaning in {"size": "the persons in a cluster", "tau": "the variance of its factor"}.items():
            if key not in keys.given():
                raise InputError(key, f"it is missing. Add it: {meaning}.")
        return Clusters(**keys.given())


def _floors(entries: list[FloorKeys], study: AnyStudy) -> list[Floor]:
    limits.require_within("constraints.efficiency", len(entries), limits.AIMS, "criteria")
    floors: list[Floor] = []
    for number, keys in enumerate(entries, 1):
        path = f"constraints.efficiency[{number}]"
        criterion = read_criterion(keys.criterion, study, f"{path}.criterion")
        with inside(path, {"efficiency": ""}):
            floors += as_floors([(criterion, keys.at_least)])
    return floors


def _constraints(keys: ConstraintKeys, floors: list[Floor], study: Study) -> Constraints:
    linear = []
    for number, entry in enumerate(keys.linear or [], 1):
        with inside(f"linear[{number}]", {"linear": ""}):
            linear.append(
                LinearConstraint(entry.coefficients, entry.relation.strip(), entry.bound, entry.name)
            )
            checks.per_time("coefficients", linear[-1].coefficients, study.times)
    arguments: dict[str, Any] = keys.given() | {"linear": linear, "efficiency": floors}
    constraints = Constraints(**arguments)
    build_region(constraints, study.times, study.items)
    return constraints


def _robust(keys: RobustKeys, base: Study, shared: Mapping[str, Any], saved: bool) -> AnyStudy:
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
    studies = _scenarios(keys.scenarios, base, shared)
    study = Bayesian(studies, keys.probabilities) if made is Bayesian else Maximin(studies)
    if keys.ranges is not None:
        study._set(ranges=Ranges(base, priors, **settings))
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


def _scenarios(entries: list[Any], base: Study, shared: Mapping[str, Any]) -> list[Study]:
    if not entries:
        raise InputError("scenarios", "the list is empty. Give at least one, such as { rho = 0.7 }.")
    limits.require_within("scenarios", len(entries), limits.SCENARIOS, "scenarios")
    studies, groups, parameters = [], 1, 1
    for number, entry in enumerate(entries, 1):
        with inside(f"scenarios[{number}]"):
            changes = _changes(validated(ScenarioKeys, ScenarioKeys.nested(entry)), base, shared)
        # The solvers pad every scenario to the largest, so the size is known to be too large early.
        groups = max(groups, len(changes.get("groups", groups_of(base)) or ()))
        parameters = max(parameters, len(changes["curve"].beta))
        require_size(len(entries), groups, len(base.times), parameters)
        with inside(f"scenarios[{number}]", _IN_CURVE):
            studies.append(replace(base, **changes))
        require_copies(len(entries), studies[-1])
    return studies


def _changes(keys: ScenarioKeys, base: Study, shared: Mapping[str, Any]) -> dict[str, Any]:
    changes = keys.given()
    with inside("curve"):
        curve = base.curve if keys.curve is None else read_kind(CURVES, keys.curve)
    changes["curve"] = curve if keys.beta is None else curve.with_beta(changes.pop("beta"))
    # TOML has no null, so an empty list takes the study's dropout, groups, variation or clusters away.
    if keys.retention is not None:
        changes["retention"] = keys.retention or None
    if keys.groups is not None:
        changes["groups"] = _groups(keys.groups, shared) or None
    if keys.variation is not None:
        changes["variation"] = _variation(keys.variation, base.variation)
    if keys.clusters is not None:
        changes["clusters"] = _clusters(keys.clusters, base.clusters)
    return changes
