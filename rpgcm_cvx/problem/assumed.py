"""A study at other assumed values, which are given by name."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.model.study import Study

_STUDY_VALUES = ("tau", "rho", "easiness")


def combinations(axes: Sequence[Array]) -> Array:
    """Every choice of one value from each axis, a row each, the last axis changing fastest."""
    return np.array(list(itertools.product(*axes)))


def require_assumed_values(field: str, study: Study, given: object) -> None:
    """Refuse anything but a mapping from names of the study's assumed values."""
    known = assumed_names(study)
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
    changes: dict[str, Any] = {name: x for name, x in values.items() if name in _STUDY_VALUES}
    beta = {name.removeprefix("beta."): x for name, x in values.items() if name not in _STUDY_VALUES}
    if "easiness" in changes:
        changes["easiness"] = changes["easiness"] * study.easiness
    try:
        return replace(study, curve=study.curve.with_beta(beta) if beta else study.curve, **changes)
    except InputError as error:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        raise InputError(
            field, f"they reach {where}, which is no valid study. Narrow them. ({error})"
        ) from None


def assumed_names(study: Study) -> list[str]:
    """A formula's parameter that shares a name with a value of the study is called ``beta.name``."""
    return [
        *(f"beta.{name}" if name in _STUDY_VALUES else name for name in study.curve.names),
        *_STUDY_VALUES,
    ]
