"""The checker's twins of the terms that add an effect which a person keeps."""

from collections.abc import Mapping
from typing import Any

from rpgcm_cvx.check.balls import Vector
from rpgcm_cvx.spec.errors import ProofError

#: The keys of the variation that the scenario reads itself.
_READ_ELSEWHERE = {"phi", "half_life", "floor", "covariance"}


def _slopes(times: Vector, slope_sd: float = 0, pivot: Any = None) -> list[Vector]:
    return [[slope_sd * (time - (times[0] if pivot is None else pivot)) for time in times]]


#: Each term's keys, of which the first says whether it is in use, and its effects' loadings at each time.
_TERMS = {("slope_sd", "pivot"): _slopes}


def loadings_of(variation: Mapping[str, Any], times: Vector) -> list[Vector]:
    """A column for each such effect, in the order of the terms."""
    if unknown := variation.keys() - _READ_ELSEWHERE - {key for keys in _TERMS for key in keys}:
        raise ProofError(f"The checker does not know the variation's {', '.join(sorted(unknown))}.")
    return [
        loading
        for keys, loadings in _TERMS.items()
        if variation.get(keys[0])
        for loading in loadings(times, **{key: variation[key] for key in keys if key in variation})
    ]
