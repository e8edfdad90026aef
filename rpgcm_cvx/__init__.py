"""Proven optimal designs for repeated count tests under the Rasch Poisson-Gamma counts model.

The names in ``__all__`` and the module ``rpgcm_cvx.cvx`` are the public interface. Each is imported
on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": [
        "IdentifiabilityError",
        "InfeasibleError",
        "InputError",
        "ProofError",
        "RpgcmError",
        "RpgcmWarning",
    ],
    "model.curves": ["Polynomial", "Saturation", "Tabulated", "Unstructured"],
    "model.formula": ["Formula"],
    "model.study": ["Group", "Study"],
    "problem.constraints": ["Constraints", "LinearConstraint"],
    "problem.criteria": ["Contrast", "Ds", "IMSE", "Linear"],
    "problem.ranges": ["Between", "LogNormal", "Normal"],
    "problem.scenarios": ["Bayesian", "Maximin"],
    "proof.results": ["Certificate", "Design", "Plan"],
    "approximate.solve": ["optimal_design"],
    "approximate.judge": ["certify", "efficiency"],
    "approximate.evaluation": ["evaluate"],
    "approximate.sensitivity": ["sensitivity"],
    "exact.design": ["exact_design", "round_design"],
    "planning.simulation": ["simulate"],
    "planning.power": ["persons_for_standard_error", "persons_needed", "power"],
    "planning.power_check": ["simulated_power"],
    "planning.cost": ["cheapest_study"],
    "files.pilot": ["fit"],
    "files.study_file": ["read_study", "write_study"],
    "files.result_file": ["load", "save", "verify"],
    "views.plots.plan": ["plot_plan"],
    "views.plots.equivalence": ["plot_equivalence"],
    "views.plots.efficiency": ["plot_efficiency"],
    "views.plots.power": ["plot_power"],
    "views.plots.fit": ["plot_fit"],
    "views.report.page": ["write_report"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "cvx":
        return import_module(f"{__name__}.cvx")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "cvx"]
