"""What a study remembers of the pilot that its values were estimated from: the table ``[pilot]``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.model.terms import Fading, Noise, Slopes, Term
from rpgcm_cvx.model.variation import Variation
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

USUAL_ASSURANCE = 0.8
#: The terms that a fit can estimate, by the words that ask for them, and their values.
FITTED_TERMS: dict[str, type[Term]] = {"phi": Noise, "fading": Fading, "slope": Slopes}
FITTED = tuple(name for kind in FITTED_TERMS.values() for name in declarations(kind))
_VARIANCES = ("estimated", "assured", "own_slopes", "fading")


@dataclass(frozen=True, eq=False, kw_only=True)
class PilotRecord(Record):
    """How sure a pilot is of a study's values. ``Fit.record`` makes one, and a study file keeps it.

    Parameters
    ----------
    persons
        Those of the pilot.
    parameters, estimates, covariance
        The names of the curve's parameters, their estimates, and the covariance matrix of those.
    degrees_of_freedom
        For the t distribution of an interval.
    estimated
        How counts vary, as estimated: ``tau``, ``rho``, and any values of the variation, by name.
    assured, assurance
        The same with the variances of a change and of a level at their upper limits, and the confidence of
        those limits.
    own_slopes, fading
        The same under the other of these two terms, if the pilot cannot tell them apart.

    Raises
    ------
    InputError
        If a value is out of range, or the lengths do not agree.

    Examples
    --------
    >>> record = PilotRecord(
    ...     persons=40,
    ...     parameters=["level"],
    ...     estimates=[2.3],
    ...     covariance=[[0.01]],
    ...     degrees_of_freedom=39,
    ...     estimated={"tau": 0.3, "rho": 0.8},
    ...     assured={"tau": 0.36, "rho": 0.8, "phi": 1.15},
    ... )
    >>> record.assurance
    0.8
    """

    persons: int
    parameters: tuple[str, ...]
    estimates: Array
    covariance: Array
    degrees_of_freedom: int
    estimated: Mapping[str, float]
    assured: Mapping[str, float] | None = None
    assurance: float = USUAL_ASSURANCE
    own_slopes: Mapping[str, float] | None = None
    fading: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        names = tuple(self.parameters) if checks.is_list(self.parameters) else (None,)
        if not all(isinstance(name, str) for name in names):
            raise InputError("parameters", f"got {checks.shown(self.parameters)}. Give a list of names.")
        self._set(
            persons=checks.whole("persons", self.persons),
            parameters=names,
            estimates=checks.numbers("estimates", self.estimates),
            covariance=checks.numbers("covariance", self.covariance, ndim=2),
            degrees_of_freedom=checks.whole("degrees_of_freedom", self.degrees_of_freedom),
            assurance=checked_assurance(self.assurance),
        )
        for field, shape in (("estimates", (len(names),)), ("covariance", (len(names), len(names)))):
            if np.shape(getattr(self, field)) != shape:
                problem = f"it does not match the {len(names)} parameters"
                raise InputError(field, f"{problem}. Fit the pilot again, or delete this table.")
        if self.covariance.diagonal().min() < 0:
            raise InputError(
                "covariance", "a variance is negative. Fit the pilot again, or delete this table."
            )
        for field in _VARIANCES:
            if field == "estimated" or getattr(self, field) is not None:
                self._set(**{field: _checked_variances(field, getattr(self, field))})


def checked_assurance(assurance: object) -> float:
    """A share from a half to 0.99. Beyond that, a pilot's own persons cannot show the limit."""
    value = checks.number("assurance", assurance)
    if not 0.5 <= value <= 0.99:
        raise InputError("assurance", f"{value:g} is out of range. Give 0.5 to 0.99, such as 0.8 for 80 %.")
    return value


def variances_of(tau: float, rho: float, variation: Variation | None) -> dict[str, float]:
    """τ, ρ and those values of the variation that a fit can estimate and that are not at their defaults."""
    usual = Variation()
    values = {name: getattr(variation or usual, name) for name in FITTED}
    return {"tau": tau, "rho": rho} | {name: x for name, x in values.items() if x != getattr(usual, name)}


def with_variances(study: Study, variances: Mapping[str, float]) -> Study:
    """The study with these in place of its own. Terms that no fit estimates stay."""
    usual = Variation()
    values: dict[str, Any] = {name: variances.get(name, getattr(usual, name)) for name in FITTED}
    variation = replace(study.variation or usual, **values)
    return replace(
        study, tau=variances["tau"], rho=variances["rho"], variation=None if variation == usual else variation
    )


def _checked_variances(field: str, given: object) -> dict[str, float]:
    known = ("tau", "rho", *FITTED)
    if not isinstance(given, Mapping) or not {"tau", "rho"} <= set(given) <= set(known):
        remedy = f"Give tau and rho, and any of {checks.listed(FITTED)}, by name."
        raise InputError(field, f"got {checks.shown(given)}. {remedy}")
    try:
        rho = checks.number("rho", given["rho"], least=0, most=1)
        variation = Variation(**{name: given[name] for name in FITTED if name in given})
        checks.number("floor", variation.floor, least=0, most=rho)
        return variances_of(checks.number("tau", given["tau"], least=0), rho, variation)
    except InputError as error:
        raise InputError(f"{field}.{error.field}", error.problem) from None
