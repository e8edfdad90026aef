"""DCP expressions for your own cvxpy problems, in your own variable of weights.

Each is scaled inside, so solvers cope with any unit of time and any size of mean. None of them says that
the weights sum to one: add that yourself. ``docs/cvxpy.md`` has worked examples.
"""

import lazy_loader as _lazy_loader

# Lazily, so that ``size`` can say that a problem is too large without the wait for cvxpy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
