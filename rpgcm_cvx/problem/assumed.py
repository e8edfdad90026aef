"""A study at other assumed values, which are given by name."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.variation import AS_IN_THE_PAPER
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

_STUDY_VALUES = ("tau", "rho", "easiness")
_VARIATION_VALUES = ("phi", "half_life", "floor", "slope_sd", "pivot")
_CLUSTER_VALUES = ("tau", "rho")
#: Stands for "just above zero" where a prior's tail must be cut off there.
_BARELY = 1e-3


def combinations(axes: Sequence[Array]) -> Array:
    """Every choice of one value from each axis, a row each, the last axis changing fastest."""
    return np.array(list(itertools.product(*axes)))


def require_assumed_values(field: str, study: Study, given: object) -> None:
    """Refuse anything but a mapping from names of the study's assumed values."""
    known = possible_names(study)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            field, f"got {checks.shown(given)}. Give them by name, for any of {checks.listed(known)}."
        )
    for name in given:
        if name not in known:
            raise InputError(
                field, f"the study assumes no {checks.shown(name)}. {checks.suggestion(name, known)}"
            )


def varied(field: str, study: Study, values: Mapping[str, float]) -> Study:
    """The study at other assumed values. The ``easiness`` is a factor on the study's own."""
    parts: dict[str, dict[str, Any]] = {"": {}, "beta": {}, "variation": {}, "clusters": {}}
    for name, value in values.items():
        part, _, key = name.rpartition(".")
        parts[part or ("" if key in _STUDY_VALUES else "beta")][key] = value
    changes = parts[""]
    if "easiness" in changes:
        changes["easiness"] = changes["easiness"] * study.easiness
    try:
        if parts["beta"]:
            changes["curve"] = study.curve.with_beta(parts["beta"])
        if parts["variation"]:
            changes["variation"] = replace(study.variation or AS_IN_THE_PAPER, **parts["variation"])
        if parts["clusters"] and study.clusters is not None:
            changes["clusters"] = replace(study.clusters, **parts["clusters"])
        return replace(study, **changes)
    except InputError as error:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        raise InputError(
            field, f"they reach {where}, which is no valid study. Narrow them. ({error})"
        ) from None


def assumed_values(study: Study) -> dict[str, float]:
    """The values that a study assumes, by name. Terms of the variation that it does not use are left out.

    A formula's parameter that shares a name with a value of the study is called ``beta.name``.
    """
    names = (f"beta.{name}" if name in _STUDY_VALUES else name for name in study.curve.names)
    values = dict(zip(names, study.curve.beta.tolist(), strict=True))
    values |= {"tau": study.tau, "rho": study.rho, "easiness": 1.0}
    for name in ("phi", "half_life", "floor", "slope_sd") if study.variation else ():
        if getattr(study.variation, name) != getattr(AS_IN_THE_PAPER, name):
            values[f"variation.{name}"] = getattr(study.variation, name)
    for name in _CLUSTER_VALUES if study.clusters else ():
        values[f"clusters.{name}"] = getattr(study.clusters, name)
    return values


def assumed_names(study: Study) -> list[str]:
    """The names of ``assumed_values``."""
    return list(assumed_values(study))


def possible_names(study: Study) -> list[str]:
    """What may be varied. Any study may try a term of the variation."""
    return list(dict.fromkeys([*assumed_values(study), *(f"variation.{name}" for name in _VARIATION_VALUES)]))


def valid_range(study: Study, name: str) -> tuple[float, float] | None:
    """Where a value must lie, if there is a limit to it."""
    variation = study.variation or AS_IN_THE_PAPER
    return {
        "tau": (0, np.inf),
        "rho": (variation.floor, 1),
        "easiness": (_BARELY, np.inf),
        "variation.phi": (_BARELY, np.inf),
        "variation.half_life": (_BARELY * (variation.half_life or np.ptp(study.times) or 1), np.inf),
        "variation.floor": (0, study.rho),
        "variation.slope_sd": (0, np.inf),
        "clusters.tau": (0, np.inf),
        "clusters.rho": (0, 1),
    }.get(name)
