"""Groups of persons, such as a trial's arms, and how many of them stay."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.declared import declarations, declare
from rpgcm_cvx.spec.errors import InputError

#: A retention that was computed may rise by this much through round-off.
_ROUND_OFF = 1e-12
#: Room for a ratio given as the numbers of persons.
LARGEST_RATIO = 1e9


def declared_dropout(label: str, **details: Any) -> Any:
    """The declaration of a share who leave: a study's, a group's or an arm's."""
    return declare(
        label,
        "The share who leave, at a steady rate: 0.2 for 20 %.",
        least=0,
        most=1,
        below_most=True,
        meaning="the share who leave",
        example=0.15,
        assumed=True,
        **details,
    )


@dataclass(frozen=True, eq=False)
class Group(Record):
    """A share of the persons, such as a treatment arm, with its values of the formula's covariates.

    Parameters
    ----------
    share
        The groups' shares sum to one, or are a ratio such as 2 and 1. Leave all out for equal groups.
    covariates
        By name: one number, or one for each time, as in a cross-over.
    name
        For text and plots.
    retention
        The share of this group still present at each time, in place of the study's.
    dropout
        The share of this group who leave, in place of that of the study's ``follow_up``.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> Group(0.5, {"treated": [0, 1, 1]}, "active").covariates
    {'treated': array([0., 1., 1.])}
    """

    #: In a ``Study`` this is a number from 0 to 1; until then it may be ``None`` or part of a ratio.
    share: float = None  # type: ignore[assignment]
    covariates: Mapping[str, float | Array] = field(default_factory=dict)
    name: str | None = None
    retention: Array | None = None
    dropout: float | None = declared_dropout("Dropout in this group", default=None, unset="the study's")

    def __post_init__(self) -> None:
        given = dict(self.covariates) if hasattr(self.covariates, "keys") else self.covariates
        if not isinstance(given, dict) or not all(isinstance(key, str) for key in given):
            raise InputError("covariates", f"got {checks.shown(self.covariates)}. Give numbers by name.")
        if not isinstance(self.name, str | None):
            raise InputError("name", f"got {checks.shown(self.name)}. Give the group's name as text.")
        if self.share is not None:
            self._set(share=checks.number("share", self.share, least=0, most=LARGEST_RATIO))
        self._set(
            covariates={key: checks.number_or_numbers(f"covariates.{key}", x) for key, x in given.items()},
        )
        if self.retention is not None:
            self._set(retention=checks.labelled_numbers("retention", self.retention))
        self._set(dropout=declarations(Group)["dropout"].checked("dropout", self.dropout))


def checked_retention(field: str, retention: ArrayLike, times: Array) -> Array:
    """Shares that start above zero and never rise."""
    values = checks.per_time(field, checks.labelled_numbers(field, retention), times)
    if values.min() < 0 or values.max() > 1:
        outside = values[(values < 0) | (values > 1)][0]
        raise InputError(field, f"{outside:g} is outside [0, 1]. Give shares, such as 0.8 for 80 %.")
    rises = np.flatnonzero(values[1:] > values[:-1] + _ROUND_OFF)
    if len(rises):
        before, after = values[rises[0] : rises[0] + 2]
        raise InputError(
            field,
            f"it rises from {before:g} to {after:g}, but persons who leave do not return. "
            "Give shares that stay level or fall.",
        )
    if values[0] == 0:
        raise InputError(field, "nobody is present at any time. Start above 0, usually at 1.")
    return checks.numbers(field, np.minimum.accumulate(values))


def checked_groups(groups: Iterable[Group], curve: Curve, times: Array) -> tuple[Group, ...]:
    """Groups that fit the curve and the times, with shares that sum to one."""
    given = tuple(groups) if isinstance(groups, Iterable) else ()
    if not given or not all(isinstance(group, Group) for group in given):
        raise InputError("groups", f"got {checks.shown(groups)}. Give a list of Group(share, covariates).")
    limits.require_within("groups", len(given), limits.GROUPS, "groups")
    return tuple(_fitted(group, number, curve, times) for number, group in enumerate(_with_shares(given), 1))


def _fitted(group: Group, number: int, curve: Curve, times: Array) -> Group:
    for name in curve.covariates:
        if name not in group.covariates:
            raise InputError(
                "groups",
                f"group {number} lacks the covariate {checks.shown(name)}, which the formula uses. "
                "Add it to that group's covariates, or to beta if it is a parameter.",
            )
    by_time = {
        name: checks.per_time(f"groups[{number}].covariates.{name}", values, times)
        for name, values in group.covariates.items()
        if isinstance(values, np.ndarray)
    }
    if by_time:
        group = replace(group, covariates={**group.covariates, **by_time})
    if group.retention is None:
        return group
    return replace(group, retention=checked_retention(f"groups[{number}].retention", group.retention, times))


def _with_shares(groups: tuple[Group, ...]) -> tuple[Group, ...]:
    shares = [group.share for group in groups]
    if all(share is None for share in shares):
        shares = [1.0] * len(groups)
    elif None in shares:
        raise InputError("groups.share", "only some groups have one. Give each a share, or none if equal.")
    # With a share below one, a wrong sum is more likely a slip than a ratio.
    if min(shares) < 1:
        checks.summing_to_one("groups.share", shares)
        return groups
    return tuple(replace(group, share=x / sum(shares)) for group, x in zip(groups, shares, strict=True))
