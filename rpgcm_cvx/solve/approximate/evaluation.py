"""Moved to ``solve.judging``."""

from rpgcm_cvx.solve.judging.evaluation import Evaluation, evaluate, standard_errors

__all__ = ["Evaluation", "evaluate", "standard_errors"]
