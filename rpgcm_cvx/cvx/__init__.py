"""DCP building blocks for your own cvxpy problems, in your own variable of weights.

Each block is scaled inside, so solvers cope with any unit of time and any size of mean. None of them
says that the weights sum to one: add that yourself. ``docs/cvxpy.md`` has worked examples.
"""

from rpgcm_cvx.cvx.expressions import information, log_efficiency, u

__all__ = ["information", "log_efficiency", "u"]
