"""Proven optimal designs for repeated count tests under the Rasch Poisson-Gamma counts model.

The names in ``__init__.pyi`` are the public interface. Each is imported on first use, so that the
command line starts quickly and only those who need cvxpy wait for it.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "cvx"]
