"""Checking the formula's power by simulating and refitting."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.display import Displayed, Table
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.fitting.scoring import estimate, usable
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.planning.effect import (
    AnyContrast,
    AnyPlan,
    as_alpha,
    as_contrast,
    as_items,
    critical_value,
    effect_of,
)
from rpgcm_cvx.planning.simulation import as_persons, draw
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of


@dataclass(frozen=True, repr=False, kw_only=True)
class SimulatedPower(Displayed):
    """What happened in simulated studies, each fitted with τ and ρ estimated.

    Attributes
    ----------
    power, monte_carlo_error
        The share of all runs that found the effect with the model's standard error, and the standard error
        of that share.
    formula
        The power from the information.
    coverage
        The share of the fitted runs whose 1 − alpha interval held the true effect.
    robust_power, robust_coverage
        The same two shares with the sandwich standard error.
    spread, standard_error
        The root mean square error of the estimates, and what the information predicts.
    persons, runs, failed
        A run fails if its fit does not converge. It then counts as not finding the effect.
    """

    power: float
    monte_carlo_error: float
    formula: float
    coverage: float
    robust_power: float
    robust_coverage: float
    spread: float
    standard_error: float
    persons: int
    runs: int
    failed: int

    def _table(self) -> Table:
        rows = [
            ["formula", f"{self.formula:.3f}", f"{self.standard_error:.4g}", ""],
            ["simulated", f"{self.power:.3f}", f"{self.spread:.4g}", f"{self.coverage:.3f}"],
            ["with sandwich SE", f"{self.robust_power:.3f}", "", f"{self.robust_coverage:.3f}"],
        ]
        remarks = [f"Monte Carlo error of the simulated power: {self.monte_carlo_error:.3f}."]
        if self.failed:
            remarks.append(f"{self.failed:,} fits did not converge, and count as not finding the effect.")
        if abs(self.power - self.formula) > max(0.03, 3 * self.monte_carlo_error):
            remarks.append("The formula does not hold for this study. Go by the simulation.")
        title = f"Check by {self.runs:,} simulated studies of {self.persons:,} persons"
        return Table(title, ["", "power", "standard error", "coverage"], rows, remarks)


def simulated_power(
    study: AnyStudy,
    items: AnyPlan,
    contrast: AnyContrast,
    *,
    persons: int,
    alpha: float = 0.05,
    runs: int = 1000,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
) -> SimulatedPower:
    """The power found by simulating the study ``runs`` times and fitting each, beside the formula's.

    Arguments are as for ``power``. A ``Bayesian`` draws a scenario for each run, and a ``Maximin`` takes the
    one of least power. ``progress`` is called with the number of runs done.
    """
    studies, alpha = scenarios_of(study), as_alpha(alpha)
    counts, vector = as_items(study, items), as_contrast(study, contrast).vector
    persons = as_persons(studies[0], checks.whole("persons", persons, least=2))
    runs, rng = checks.whole("runs", runs), np.random.default_rng(checks.whole("seed", seed, least=0))
    limits.require_within("runs", runs, limits.SIMULATION_RUNS, "runs")
    effect = effect_of(study, counts, vector)
    if effect.probabilities is None:
        chosen = np.full(runs, effect.powers(persons, alpha).argmin())
    else:
        chosen = rng.choice(len(studies), runs, p=effect.probabilities)
    results = np.empty((runs, 3))
    for run, scenario in enumerate(chosen):
        results[run] = _one_run(studies[scenario], counts, vector, persons, rng)
        if progress:
            progress(run + 1)
    fitted = ~np.isnan(results[:, 0])
    if not fitted.any():
        raise InputError("persons", f"no simulated study of {persons:,} persons could be fitted. Use more.")
    estimates, margins = results[fitted, :1], critical_value(alpha) * results[fitted, 1:]
    errors = estimates - effect.sizes[chosen[fitted], None]
    power, robust_power = ((np.abs(estimates) > margins).sum(0) / runs).tolist()
    coverage, robust_coverage = (np.abs(errors) <= margins).mean(0).tolist()
    # Half a run each way keeps the error above zero when every run agrees.
    share = (power * runs + 0.5) / (runs + 1)
    return SimulatedPower(
        power=power,
        monte_carlo_error=math.sqrt(share * (1 - share) / runs),
        formula=effect.power(persons, alpha),
        coverage=coverage,
        robust_power=robust_power,
        robust_coverage=robust_coverage,
        spread=math.sqrt(np.mean(errors**2)),
        standard_error=math.sqrt(effect.variances[chosen].mean() / persons),
        persons=persons,
        runs=runs,
        failed=int(runs - fitted.sum()),
    )


def _one_run(study: Study, items: Array, vector: Array, persons: int, rng: np.random.Generator) -> Array:
    """The estimate and its two standard errors, or NaN. The scoring starts at the true values."""
    visits = draw(study, items, persons, rng)[0]
    eta, gradient = visits.curve_at_points(study.curve)
    seen = visits.by_point(visits.items) > 0
    if (
        visits.count.any()
        and usable(eta, gradient)
        and not inestimable_entries(gradient[seen], vector[None])[0]
    ):
        found = estimate(visits, study.curve, None, None)
        if found.converged:
            variances = [vector @ matrix @ vector for matrix in (found.covariance, found.robust_covariance)]
            return np.array([vector @ found.curve.beta, *np.sqrt(np.abs(variances))])
    return np.full(3, np.nan)
