"""Replaced by ``yardstick``."""

import numpy as np

from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.views.yardstick import EQUAL, yardstick


def equal_weights(times: Array) -> Array:
    """The same share for every time."""
    return np.full(len(times), 1 / len(times))


def broken_by_equal_split(result: Design | Plan) -> bool:
    """Whether an equal split cannot be run."""
    other = yardstick(result)
    return other is None or other.name != EQUAL
