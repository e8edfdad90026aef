"""What other software calls the ways in which counts vary, and which of our keys is meant."""

import functools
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
_OF_THE_VARIATION = {"phi", "half_life", "floor", "slope_sd", "pivot", "covariance"}


def pointing_out_other_names(cls: T) -> T:
    """Make a class answer such a name as an argument with the right one, and not a bare ``TypeError``."""
    initialise = cls.__dict__["__init__"]
    misplaced = _OF_THE_VARIATION - cls.__annotations__.keys()
    hints = OTHER_NAMES | {name: f"Give the study variation=Variation({name}=...)." for name in misplaced}

    @functools.wraps(initialise)
    def checked(self: Any, *arguments: Any, **named: Any) -> None:
        for name in named.keys() & hints.keys():
            raise InputError(name, f"there is no such argument. {hints[name]}")
        initialise(self, *arguments, **named)

    cls.__init__ = checked  # type: ignore[misc]
    return cls
