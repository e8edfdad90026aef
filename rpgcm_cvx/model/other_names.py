"""What other software calls the ways in which counts vary, and which of our keys is meant."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from rpgcm_cvx.spec.errors import InputError

T = TypeVar("T", bound=type)

_FADING = (
    "Correlation that fades with the lag is the variation's half_life; AR(1) is that with rho = 1. "
    "One correlation for all lags is the study's rho, and any other pattern the variation's covariance."
)
_DISPERSION = (
    "The dispersion of the negative binomial is the study's tau (1/size). "
    "A variance in proportion to the mean, as in quasi-Poisson, is the variation's phi."
)
OTHER_NAMES = {
    **dict.fromkeys(["correlation", "corstr", "ar1", "autocorrelation"], _FADING),
    **dict.fromkeys(["dispersion", "overdispersion"], _DISPERSION),
    "icc": "Give the variance of the clusters' own factor as their tau.",
}
IN_FOLLOW_UP = {name: f"Give the study follow_up=FollowUp({name}=...)." for name in ("dropout", "accrual")}


def pointing_out_other_names(misplaced: Mapping[str, str] = {}) -> Callable[[T], T]:
    """Make a class answer such a name as an argument with the right one, and not a bare ``TypeError``."""
    hints = {**OTHER_NAMES, **misplaced}

    def decorate(cls: T) -> T:
        initialise = cls.__dict__["__init__"]

        @functools.wraps(initialise)
        def checked(self: Any, *arguments: Any, **named: Any) -> None:
            for name in named.keys() & hints.keys():
                raise InputError(name, f"there is no such argument. {hints[name]}")
            initialise(self, *arguments, **named)

        cls.__init__ = checked  # type: ignore[misc]
        return cls

    return decorate
