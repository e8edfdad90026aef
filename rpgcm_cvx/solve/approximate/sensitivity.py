"""Moved to ``solve.judging``."""

from rpgcm_cvx.solve.approximate.worst_case import worst_case
from rpgcm_cvx.solve.judging.sensitivity import Sensitivity, sensitivity

__all__ = ["Sensitivity", "sensitivity", "worst_case"]
