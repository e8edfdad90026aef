"""Checking the formula's power by simulating and refitting."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.planning.allocation import allocation_of, with_shares
from rpgcm_cvx.planning.contrasts import AnyContrast
from rpgcm_cvx.planning.effect import AnyPlan, as_items, effect_of
from rpgcm_cvx.planning.simulation import as_persons, simulated_fit
from rpgcm_cvx.planning.wald import wald_test
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, repr=False, kw_only=True)
class SimulatedPower(Displayed):
    """What happened in simulated studies, each fitted with its variances estimated.

    Attributes
    ----------
    power, monte_carlo_error
        The share of all runs that found the effect with the model's standard error, and the standard error
        of that share.
    formula
        The power from the information.
    coverage
        The share of the fitted runs whose two-sided 1 − alpha interval, or ellipsoid, held the true effect.
    robust_power, robust_coverage
        The same two shares with the sandwich standard error.
    spread, standard_error
        The root mean square error of the estimates, and what the information predicts; for a joint test,
        over all its contrasts.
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
            remarks.append(f"Fits that did not converge count as not finding the effect: {self.failed:,}.")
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
    alternative: str = "two-sided",
    null: ArrayLike = 0,
) -> SimulatedPower:
    """The power found by simulating the study ``runs`` times and fitting each, beside the formula's.

    Arguments are as for ``power``. A ``Bayesian`` draws a scenario for each run, and a ``Maximin`` takes the
    one of least power. ``progress`` is called with the number of runs done. Where the assumed effect lies on
    the null or a margin, the power is the test's true level.
    """
    test, counts = (
        wald_test(study, contrast, alternative=alternative, null=null, alpha=alpha),
        as_items(study, items),
    )
    persons = as_persons(scenarios_of(study)[0], checks.whole("persons", persons, least=2))
    runs, rng = checks.whole("runs", runs), np.random.default_rng(checks.whole("seed", seed, least=0))
    limits.require_within("runs", runs, limits.SIMULATION_RUNS, "runs")
    allocation = allocation_of(study)
    if allocation and allocation.unit > 1 and (by_group := allocation.split(persons)):
        # Whole clusters can be far from the shares, and the formula is to be for the study that is drawn.
        study = with_shares(study, np.array(by_group, float))
    studies, effect = scenarios_of(study), effect_of(study, counts, test)
    if effect.probabilities is None:
        chosen = np.full(runs, effect.weakest(persons))
    else:
        chosen = rng.choice(len(studies), runs, p=effect.probabilities)
    fitted, squared_errors = 0, 0.0
    # Each is counted with the model's covariance and with the sandwich.
    rejected, covered = np.zeros(2), np.zeros(2)
    for run, scenario in enumerate(chosen, 1):
        found = simulated_fit(studies[scenario], counts, persons, rng, test.matrix)
        if found is not None:
            estimates = test.matrix @ found.curve.beta
            errors = estimates - effect.sizes[scenario]
            roots = test.matrix @ _roots(np.stack([found.covariance, found.robust_covariance]))
            rejected += test.rejects(estimates, roots)
            covered += test.length(errors, roots) <= test.radius
            fitted, squared_errors = fitted + 1, squared_errors + np.mean(errors**2)
        if progress:
            progress(run)
    if not fitted:
        raise InputError("persons", f"no simulated study of {persons:,} persons could be fitted. Use more.")
    power, robust_power = (rejected / runs).tolist()
    coverage, robust_coverage = (covered / fitted).tolist()
    # Half a run each way keeps the error above zero when every run agrees.
    share = (power * runs + 0.5) / (runs + 1)
    return SimulatedPower(
        power=power,
        monte_carlo_error=math.sqrt(share * (1 - share) / runs),
        formula=effect.power(persons),
        coverage=coverage,
        robust_power=robust_power,
        robust_coverage=robust_coverage,
        spread=math.sqrt(squared_errors / fitted),
        standard_error=math.sqrt(effect.variances[chosen].mean() / persons),
        persons=persons,
        runs=runs,
        failed=runs - fitted,
    )


def _roots(covariances: Array) -> Array:
    """R with RRᵀ = each matrix. They are scaled first, since the parameters' units may differ greatly."""
    scales = np.sqrt(np.abs(np.einsum("cii->ci", covariances)))[..., None]
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(covariances / scales / scales.mT)
    return scales * vectors * np.sqrt(np.abs(values))[:, None]
