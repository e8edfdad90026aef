"""The result of a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.diagnostics import VisitMean
from rpgcm_cvx.fitting.next_study import next_study, resampled
from rpgcm_cvx.fitting.reading import Reading
from rpgcm_cvx.fitting.variation_notes import values_text
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.study import Group, Study
from rpgcm_cvx.model.variation import Variation
from rpgcm_cvx.problem.scenarios import Bayesian
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Displayed):
    """The maximum quasi-likelihood fit of a curve to pilot data.

    Attributes
    ----------
    curve
        The curve at the estimates. ``curve.names`` are the parameters' names.
    covariance, robust_covariance
        Of the estimates: from the model, and by the sandwich formula, which holds even if τ or ρ is wrong.
    tau, rho
        As given, or else estimated by moments.
    converged
        If false, the other numbers are only where the search stopped.
    means
        By time and covariates: ``time``, ``covariates``, ``persons``, the ``observed`` mean count per item,
        its ``se``, and the ``fitted`` mean.
    misfit_p
        The p-value of a test of the curve against those means. ``None`` if the curve can meet them all.
    persons, rows
        How many persons, and how many rows of the table, were used.
    left_out
        For each reason, the rows not used: a file's row numbers, or a DataFrame's index labels.
    notes
        How the table was read, which terms of variation were taken, and what the data cannot tell apart.
    warnings
        What deserves a look. Each was also issued as an ``RpgcmWarning``.
    variation
        The terms that ``fit(..., variation=)`` estimated. ``None`` is the paper's model.
    """

    curve: Curve
    covariance: Array
    robust_covariance: Array
    tau: float
    rho: float
    converged: bool
    means: tuple[VisitMean, ...]
    misfit_p: float | None
    persons: int
    rows: int
    left_out: Mapping[str, tuple[object, ...]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _visits: Visits
    #: τ and ρ where the user gave them.
    _given: tuple[float | None, float | None]
    variation: Variation | None = None
    #: The terms that were estimated, even those that came out as nothing.
    _terms: tuple[str, ...] = ()
    _reading: Reading | None = None

    @property
    def beta(self) -> Array:
        """The estimates."""
        return self.curve.beta

    @property
    def se(self) -> Array:
        """The standard errors under the model."""
        return np.sqrt(np.abs(self.covariance.diagonal()))

    @property
    def robust_se(self) -> Array:
        """The sandwich standard errors."""
        return np.sqrt(np.abs(self.robust_covariance.diagonal()))

    def study(
        self,
        *,
        times: ArrayLike | None = None,
        items: int | None = None,
        retention: ArrayLike | None = None,
        groups: Iterable[Group] | None = None,
        scenarios: int = 0,
        seed: int = 0,
    ) -> Study | Bayesian:
        """The study to design next, with the estimates as its assumed values.

        Parameters
        ----------
        times, items, groups
            As in ``Study``. By default the pilot's times, the items of a person who came to every visit,
            and the pilot's combinations of covariates in their observed shares.
        retention
            As in ``Study``. By default nobody drops out, whatever happened in the pilot.
        scenarios, seed
            With ``scenarios`` above 0, a ``Bayesian`` study over that many: the estimates, then refits to
            persons drawn from the pilot with replacement. They carry the uncertainty of τ, ρ and
            the variation too.
        """
        if not self.converged:
            raise InputError("fit", "it did not converge, so no study can rest on it. Fit another curve.")
        values = (self.tau, self.rho, self.variation)
        study = next_study(self._visits, self.curve, values, times, items, retention, groups)
        if scenarios == 0:
            return study
        return resampled(study, self._visits, self._given, self._terms, scenarios, seed)

    def _table(self) -> Table:
        columns = zip(self.curve.names, self.beta, self.se, self.robust_se, strict=True)
        rows = [[name, f"{beta:.6g}", f"{se:.4g}", f"{robust:.4g}"] for name, beta, se, robust in columns]
        tau, rho = ("estimated" if given is None else "given" for given in self._given)
        used = f"{self.persons:,} persons and {self.rows:,} rows"
        return Table(
            f"Fit to {used}" if self.converged else f"NOT CONVERGED: where the fit to {used} stopped",
            ["parameter", "estimate", "model SE", "sandwich SE"],
            rows,
            [
                f"tau {self.tau:.4g} ({tau}), rho {self.rho:.4g} ({rho}).",
                *([f"Variation: {values_text(self.variation)}."] if self.variation else []),
                *self.notes,
                *(f"Warning: {warning}" for warning in self.warnings),
            ],
        )
