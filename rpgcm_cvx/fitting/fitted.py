"""The result of a fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting import next_study
from rpgcm_cvx.fitting.diagnostics import VisitMean
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.intervals import ratio_texts
from rpgcm_cvx.fitting.reading import Reading
from rpgcm_cvx.fitting.results import RateRatio, corrected_covariance, degrees_of_freedom, rate_ratios
from rpgcm_cvx.fitting.variances import Variances
from rpgcm_cvx.fitting.variation_notes import values_text
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.arms import WithEffects, effect_names, own_curve
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.curves import Curve
from rpgcm_cvx.model.follow_up import FollowUp
from rpgcm_cvx.model.study import Group, Study
from rpgcm_cvx.model.variation import Variation
from rpgcm_cvx.problem.pilot_record import USUAL_ASSURANCE, PilotRecord, checked_assurance, with_variances
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, central_study
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import stated
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

_LEAST_SHOWN_P = 0.001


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
    results
        The rate ratios of the arms and of the curve, each with its 95 % interval and p-value.
    tau_interval, rho_interval
        95 % intervals. ``None`` for a value that was given, or that the pilot cannot show.
    arms
        Their names, the reference first; empty without ``arm=``.
    periods
        Their edges, if the exposures are those of consecutive periods at risk.
    test
        For ``write_study``: the score test, of the second arm against the reference if there are arms.
    converged
        If false, the other numbers are only where the search stopped.
    means
        By time and covariates: ``time``, ``covariates``, ``persons``, the ``observed`` mean count per item,
        its ``se``, and the ``fitted`` mean. The covariate ``arm`` is an index of ``arms``.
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
    variation: Variation | None = None
    periods: Array | None = None
    _visits: Visits
    #: The one that the equations were solved with.
    _dispersion: Dispersion
    #: ``None`` if the fit did not converge.
    _variances: Variances | None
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

    @cached_property
    def corrected_covariance(self) -> Array:
        """The sandwich, corrected for few persons as by Mancl and DeRouen."""
        if not self.converged:
            return self.robust_covariance
        return corrected_covariance(self._visits, self.curve, self._dispersion, self.robust_covariance)

    @property
    def corrected_se(self) -> Array:
        """The sandwich standard errors, corrected for few persons."""
        return np.sqrt(np.abs(self.corrected_covariance.diagonal()))

    @cached_property
    def results(self) -> tuple[RateRatio, ...]:
        """The rate ratios; none if the fit did not converge."""
        return rate_ratios(self._visits, self.curve, self.corrected_covariance) if self.converged else ()

    @property
    def tau_interval(self) -> tuple[float, float] | None:
        """The 95 % interval of τ."""
        return self._variances.intervals[0] if self._variances else None

    @property
    def rho_interval(self) -> tuple[float, float] | None:
        """The 95 % interval of ρ."""
        return self._variances.intervals[1] if self._variances else None

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, the reference first."""
        return tuple(arm.name for arm in self.curve._source[0]) if isinstance(self.curve, WithEffects) else ()

    @property
    def test(self) -> dict[str, Any]:
        """The keys of ``[test]`` for a study from this fit."""
        if not self.arms:
            return {"analysis": "score"}
        if own_curve(self.curve).covariates:
            effect = effect_names(self.curve)[self.arms[1]]
            return {"contrast": next_study.as_word(effect), "analysis": "score"}
        return {"compare": [self.arms[1], self.arms[0]], "analysis": "score"}

    def study(
        self,
        *,
        times: ArrayLike | None = None,
        items: int | None = None,
        retention: ArrayLike | None = None,
        groups: Iterable[Group] | None = None,
        scenarios: int = 0,
        seed: int = 0,
        periods: ArrayLike | None = None,
        follow_up: FollowUp | None = None,
        assurance: float | None = None,
    ) -> Study | Bayesian:
        """The study to design next, with the estimates as its assumed values.

        After ``variation="auto"``, a study that reaches beyond the pilot's times gets the terms that
        extrapolate well, which may be others than the fit's. A warning says so.

        Parameters
        ----------
        times, items, groups
            As in ``Study``. By default the pilot's times, the items of a person who came to every visit,
            and the pilot's arms, or its combinations of covariates in their observed shares.
        periods
            As in ``Study``. By default the pilot's, unless times, items or retention are given.
        retention, follow_up
            As in ``Study``. By default nobody drops out, whatever happened in the pilot.
        assurance
            With 0.8, the variances of a change and of a level are at their upper 80 % limits.
        scenarios, seed
            With ``scenarios`` above 0, a ``Bayesian`` study over that many: the estimates, then refits to
            persons drawn from the pilot with replacement. They carry the uncertainty of τ, ρ and
            the variation too.

        Returns
        -------
        Study or Bayesian

        Raises
        ------
        InputError
            If the fit did not converge, or cannot say what such a study needs.

        Examples
        --------
        >>> import rpgcm_cvx as rp
        >>> truth = rp.Study(rp.Trend(4, 9), times=[0, 1, 2], items=6, tau=0.3, rho=0.8)
        >>> fit = rp.fit(rp.simulate(truth, [2, 2, 2], persons=60, seed=1), "trend")
        >>> fit.study(assurance=0.8).tau > fit.study().tau
        True
        """
        variances = self._converged()
        if periods is None and times is None and items is None and retention is None:
            periods = self.periods
        study = next_study.like_the_pilot(
            self._fitted,
            times=times,
            items=items,
            periods=periods,
            groups=groups,
            retention=retention,
            follow_up=follow_up,
        )
        if len(study.times) > 1 and not variances.knows_rho:
            problem = "one count a person shows nothing of how alike a person's counts are. Fit again with "
            raise InputError("rho", Message(problem, Setting("rho"), ", or keep to one time or period."))
        terms = variances.terms
        if next_study.is_beyond(study, self._fitted):
            terms = variances.terms_beyond_the_pilot
            next_study.warn_of_extrapolation(study, self._fitted, variances.advice_beyond_the_pilot)
        if study.periods is not None and self.periods is not None and follow_up is None:
            next_study.warn_of_lost_time(self._visits, self.periods)
        if assurance is not None:
            if scenarios:
                raise InputError("assurance", "scenarios carry the same uncertainty already. Keep one.")
            return with_variances(study, variances.assured(terms, checked_assurance(assurance)))
        study = with_variances(study, variances.estimated(terms))
        if scenarios == 0:
            return study
        return next_study.resampled(study, self._fitted, variances.given, terms, scenarios, seed)

    def record(self, study: AnyStudy, assurance: float = USUAL_ASSURANCE) -> PilotRecord:
        """How sure the pilot is of a study's values. With it, a size is also given at the upper limits.

        Parameters
        ----------
        study
            One that ``study`` gave, perhaps changed since.
        assurance
            The confidence of the variances' upper limits.

        Returns
        -------
        PilotRecord
            For ``write_study(..., pilot=)``.

        Raises
        ------
        InputError
            If the fit did not converge, or the assurance is not from 0.5 to 0.99.

        Examples
        --------
        >>> import rpgcm_cvx as rp
        >>> truth = rp.Study(rp.Trend(4, 9), times=[0, 1, 2], items=6, tau=0.3, rho=0.8)
        >>> fit = rp.fit(rp.simulate(truth, [2, 2, 2], persons=60, seed=1), "trend")
        >>> fit.record(fit.study()).persons
        60
        """
        variances, assurance = self._converged(), checked_assurance(assurance)
        own = next_study.at_estimates(central_study(study), self._fitted)
        beyond = next_study.is_beyond(own, self._fitted)
        terms = variances.terms_beyond_the_pilot if beyond else variances.terms
        derivative = next_study.derivative_of(own, self._fitted)
        covariance = derivative @ self.corrected_covariance @ derivative.T
        # Round-off can take a variance of 0 below it.
        np.fill_diagonal(covariance, np.abs(covariance.diagonal()))
        return PilotRecord(
            persons=self.persons,
            parameters=own.curve.names,
            estimates=own.curve.beta,
            covariance=covariance,
            degrees_of_freedom=degrees_of_freedom(self._visits, self.curve),
            estimated=variances.estimated(terms),
            assured=variances.assured(terms, assurance) if variances.has_limits else None,
            assurance=assurance,
            **variances.rivals(terms),
        )

    @property
    def _fitted(self) -> next_study.Fitted:
        return next_study.Fitted(self._visits, self.curve, self.periods)

    def _converged(self) -> Variances:
        if self._variances is None:
            raise InputError("fit", "it did not converge, so no study can rest on it. Fit another curve.")
        return self._variances

    def __repr__(self) -> str:
        return "\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())

    def _tables(self) -> list[Table]:
        """The parameters, and then the rate ratios. The remarks come last."""
        table = self._table()
        if not self.results:
            return [table]
        header, rows = ["", "rate ratio", "95 % interval", "p"], [*map(_row, self.results)]
        return [
            replace(table, remarks=()),
            Table("Results, by the corrected errors", header, rows, table.remarks),
        ]

    def _table(self) -> Table:
        columns = zip(self.curve.names, self.beta, self.se, self.robust_se, self.corrected_se, strict=True)
        rows = [[name, f"{beta:.6g}", *(f"{x:.4g}" for x in errors)] for name, beta, *errors in columns]
        used = f"{self.persons:,} persons and {self.rows:,} rows"
        title = f"Fit to {used}" if self.converged else f"NOT CONVERGED: where the fit to {used} stopped"
        header = ["parameter", "estimate", "model SE", "sandwich SE", "corrected SE"]
        remarks = [*self._values(), *self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return Table(title, header, rows, remarks)

    def _values(self) -> Iterator[str]:
        if isinstance(own := own_curve(self.curve), Counted):
            counts = ", ".join(f"{name} {value:.4g}" for name, value in stated(own).items())
            yield f"The curve{' of the reference' if self.arms else ''}: {counts}."
        if self._variances is None:
            yield f"tau {self.tau:.4g}, rho {self.rho:.4g}."
            return
        tau, rho = map(_origin, self._variances.given, self._variances.intervals)
        rho = (
            f"rho {self.rho:.4g} ({rho})" if self._variances.knows_rho else "one count a person shows no rho"
        )
        yield f"tau {self.tau:.4g} ({tau}), {rho}."
        if self.variation:
            yield f"Variation: {values_text(self.variation)}."


def _origin(given: float | None, interval: tuple[float, float] | None) -> str:
    if interval is not None:
        return f"95 % interval {interval[0]:.3g} to {interval[1]:.3g}"
    return "estimated" if given is None else "given"


def _row(result: RateRatio) -> list[str]:
    ratio, low, high = ratio_texts(result.ratio, *result.interval)
    p_value = f"< {_LEAST_SHOWN_P}" if result.p_value < _LEAST_SHOWN_P else f"{result.p_value:.2g}"
    return [result.name, ratio, f"{low} to {high}", p_value]
