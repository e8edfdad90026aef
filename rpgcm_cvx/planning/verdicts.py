"""A study's named analysis, applied to any number of trials.

The robust score test (Rotnitzky and Jewell 1990; Boos 1992) fits β and the variation with the contrasts held
at their null. With B = Σ DᵀV⁻¹D there, each person has the score u = CB⁻¹DᵀV⁻¹(y − m), and z = Σu / √Σu².
The other analyses fit freely, and divide the estimate by its standard error.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.fitting.fitting import first_estimate
from rpgcm_cvx.fitting.matching import Matcher
from rpgcm_cvx.fitting.scoring import estimate, usable
from rpgcm_cvx.fitting.terms import residual_squares, terms_of, with_terms
from rpgcm_cvx.fitting.trials.permutation import permuted_tails
from rpgcm_cvx.fitting.trials.regression import LogMeans
from rpgcm_cvx.fitting.trials.solving import Scoring
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.fitting.trials.working import AnyCovariance, Lasting, Nested, Poisson, Working
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.planning.analyses import permutes, tail_of
from rpgcm_cvx.planning.drawing import cluster_size
from rpgcm_cvx.planning.factors import root_of
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError


class Care(NamedTuple):
    """How exact a verdict is to be."""

    tolerance: float  #: how far a step may still go, in standard errors
    updates: int  #: of the working covariance. Any near values serve, and they may hop across a boundary.
    deals_in_tail: int  #: so many permutations lie in a tail, on average


#: For one trial's numbers; for a simulation that agrees with ``fit`` in every verdict; and for any other.
EXACT, CLOSE, ROUGH = Care(1e-7, 25, 250), Care(1e-5, 25, 50), Care(3e-3, 2, 50)
_MOST_DEALS = 20_000
# With fewer deals in a tail, the normal distribution is the better guide.
_LEAST_IN_TAIL = 10
# A mean that runs off to zero takes steps of about 1 in its log for ever.
_RUNS_OFF = 1e-3
# By the time the scoring ends, it is below this.
_VANISHED = 1e-8


class Estimates(NamedTuple):
    """Of the free fit, with a row for each run."""

    beta: Array
    contrasts: Array  #: all but those that the others imply
    covariance: Array  #: of those, by the model
    sandwich: Array
    found: Array  #: whether the contrasts have a finite estimate


class Analyst:
    """The test of a study on trials that have visits at the times ``used``.

    Clusters that are ``even`` are taken by their totals, which lose nothing for β. Others, and all under GEE,
    are taken person by person.
    """

    def __init__(self, study: Study, test: WaldTest, used: Array, care: Care, *, even: bool) -> None:
        self.study, self.test, self.used, self.care = study, test, used, care
        self.is_gee = test.analysis.startswith("gee")
        self.takes_totals = study.clusters is None or (even and not self.is_gee)
        rows = test.independent
        self.regression = LogMeans(study, used, test.at(study)[1][rows], [test.named[x] for x in rows])
        #: A row for each null that is tested; equivalence has two.
        self.nulls = test.null[:, None] if test.alternative == "equivalence" else test.null[None, rows]

    @cached_property
    def working(self) -> Working:
        """The working covariance. That of a cluster's totals is that of its persons' mean."""
        study = self.study
        if self.is_gee:
            return Poisson(exchangeable=self.test.analysis == "gee-exchangeable")
        whole = covariance_of(study, clusters=self.takes_totals).at(self.used)
        size = cluster_size(study) if self.takes_totals else 1
        further = [loading[None] / size**0.5 for loading in whole.loadings]
        if whole.own is not None:
            further.append(root_of(whole.own / size).T)
        mean = whole._replace(
            passing=whole.passing / size, level=whole.level / size, fading=whole.fading / size
        )
        own = AnyCovariance(mean, further) if further or whole.phi != 1 or whole.half_life else Lasting(mean)
        return own if study.clusters is None or self.takes_totals else Nested(own, study.clusters)

    def rejects(self, trials: Trials) -> Array:
        """Whether each run's p-value is at most alpha. A fit that fails rejects nothing."""
        found = None if self.test.analysis == "score" else self.estimates(trials)
        return self.p_values([self.tails(trials, null, found) for null in self.nulls]) <= self.test.alpha

    def tails(self, trials: Trials, null: Array, found: Estimates | None) -> Array:
        """``score_tails`` for any analysis. All but the score test need the estimates."""
        if self.test.analysis == "score":
            return self.score_tails(trials, null)
        assert found is not None
        return self.wald_tails(found, null, sandwich=self.is_gee)

    def scoring(self, trials: Trials, beta: Array, held: Array | None = None) -> Scoring:
        """For steps from near ``beta``."""
        seen = self._by_point(trials, trials.exposure).sum(-1) > 0
        return Scoring(
            self.regression,
            self.working,
            self.regression.basis(beta, seen, held),
            self.care.tolerance,
            self.care.updates,
        )

    def estimates(self, trials: Trials, *, search: bool = False) -> Estimates:
        """The free fit from the assumed β. ``search`` finds a start in the data of the first run instead."""
        start = self._start(trials) if search else self.regression.beta
        as_a_pilot = self.test.analysis == "wald" and self.takes_totals and self.care != ROUGH
        if as_a_pilot and isinstance(self.working, AnyCovariance):
            return self._as_a_pilot(trials, range(trials.runs), start)
        fit = self.scoring(trials, start).solve(trials.condensed(), start)
        steady = self._steady(fit.pull)
        found = Estimates(
            fit.beta, fit.contrasts, fit.covariance, fit.sandwich, fit.converged & steady.all(1)
        )
        doubtful = np.flatnonzero(~fit.converged | (fit.drift > _RUNS_OFF))
        if as_a_pilot and len(doubtful):
            for mine, again in zip(found, self._as_a_pilot(trials, doubtful, start), strict=True):
                mine[doubtful] = again
        return found

    def wald_tails(self, found: Estimates, null: Array, *, sandwich: bool) -> Array:
        """``score_tails`` for the estimate over its standard error."""
        covariance = found.sandwich if sandwich else found.covariance
        return np.where(found.found[:, None], _tails(found.contrasts - null, covariance), np.nan)

    def heading(self, trials: Trials) -> Array:
        """For each contrast of one trial that runs off: its step, as a log mean moves by 1. Otherwise 0."""
        fit = self.scoring(trials, self.regression.beta).solve(trials, self.regression.beta)
        means = trials.means(self.regression.curve(fit.beta)[0])
        if not (means[trials.seen] < _VANISHED).any():
            return np.zeros(fit.pull.shape[1])
        return np.where(self._steady(fit.pull)[0], 0, np.nan_to_num(fit.pull[0] / fit.drift[0]))

    def _steady(self, pull: Array) -> Array:
        return np.abs(pull) <= _RUNS_OFF * self.regression.scales

    def score_tails(self, trials: Trials, null: Array, start: Array | None = None) -> Array:
        """The p-values against ``null`` from below and from above: (runs, 2). NaN where the fit fails.

        For a joint test both are half its p-value.
        """
        regression, condensed = self.regression, trials.condensed()
        lost = regression.lost_at(null)
        start = regression.beta if start is None or lost.any() else start
        scoring = self.scoring(condensed, start, lost)
        fit = scoring.solve(condensed, start, null)
        failed = np.flatnonzero(~fit.converged)
        if len(failed) and (lost == regression.linear).any() and regression.can_hold(~regression.linear):
            # Near a null at which a bend means nothing, its parameters can have no solution.
            straight = self.scoring(condensed, start, ~regression.linear)
            fit.take(failed, straight.solve(condensed.of_runs(failed), start, null))
        tails = _tails(fit.pull, fit.sandwich)
        if deals := self.deals(trials):
            with np.errstate(all="ignore"):
                z = np.nan_to_num(fit.pull[:, 0] / np.sqrt(fit.sandwich[:, 0, 0]))
                tails = permuted_tails(scoring, trials, fit, z, deals)
        if (silent := self.rests_on_zeros(trials)).any():
            # Counts that are all zero have no scatter, as if their rate were known. The model knows better.
            both = _tails(fit.pull, fit.sandwich), _tails(fit.pull, fit.covariance)
            tails[silent] = np.where((two_sided(both[0]) > two_sided(both[1]))[:, None], *both)[silent]
        if not fit.converged.all():
            # Far from the data, the misfit swamps the variances. Poisson's own equations are convex.
            plain = scoring._replace(working=Poisson(exchangeable=False))
            again = plain.solve(condensed.of_runs(~fit.converged), start, null)
            tails[~fit.converged] = np.where(
                again.converged[:, None], _tails(again.pull, again.sandwich), np.nan
            )
        return tails

    def rests_on_zeros(self, trials: Trials) -> Array:
        """The runs whose contrasts need a group and a time at which every count is zero."""
        counted = self._by_point(trials, trials.count) > 0
        doubtful = (counted != (self._by_point(trials, trials.exposure) > 0)).any((0, 1))
        if doubtful.any():
            patterns, which = np.unique(
                counted[..., doubtful].reshape(-1, doubtful.sum()).T, axis=0, return_inverse=True
            )
            doubtful[doubtful] = self.regression.needs_more_than(patterns)[which.ravel()]
        return doubtful

    def _by_point(self, trials: Trials, values: Array) -> Array:
        """Sums with the axes time, group and run."""
        by_group = np.eye(len(groups_of(self.study)))[trials.group].T @ values
        return by_group.reshape(len(self.used), -1, *by_group.shape[1:]).sum(1)

    def deals(self, trials: Trials) -> int:
        """The permutations by which the score is judged, or 0 for the normal distribution."""
        persons = np.bincount(trials.group, minlength=len(groups_of(self.study))) * cluster_size(self.study)
        tail = tail_of(self.test)
        if _MOST_DEALS * tail < _LEAST_IN_TAIL or not permutes(self.study, self.test, persons):
            return 0
        return min(round(self.care.deals_in_tail / tail), _MOST_DEALS) - 1

    def all_contrasts(self, betas: Array) -> Array:
        """The test's contrasts at each β, with those that the others imply."""
        values = betas @ self.test.matrix.T
        values[:, self.test.independent] = self.regression.contrasts(betas)[0]
        return values

    def p_values(self, tails: list[Array]) -> Array:
        """Of the test, from the tails at each of its ``nulls``."""
        alternative = self.test.alternative
        if alternative == "two-sided":
            return two_sided(tails[0])
        if alternative == "equivalence":
            return np.maximum(tails[0][:, 1], tails[1][:, 0])
        return tails[0][:, int(alternative == "greater")]

    def _start(self, trials: Trials) -> Array:
        """The assumed β, unless the curve bends and a pilot's search finds another."""
        if self.regression.linear.all():
            return self.regression.beta
        try:
            found = first_estimate(
                as_visits(self.study, trials.persons, self.used), self.study.curve, None, 0.5
            )
        except InputError:
            return self.regression.beta
        return found.curve.beta if found.converged else self.regression.beta

    def _as_a_pilot(self, trials: Trials, runs: Array | range, start: Array) -> Estimates:
        """Run by run, as ``fit`` does: with more care, and with a half-life and a pivot estimated too."""
        beta, found = np.tile(start, (len(runs), 1)), np.zeros(len(runs), bool)
        covariances = np.tile(np.eye(len(start)), (2, len(runs), 1, 1))
        curve, terms = self.study.curve.with_beta(start), terms_of(self.study)
        for index, run in enumerate(runs):
            visits = as_visits(self.study, trials, self.used, run)
            eta, gradient = visits.curve_at_points(curve)
            seen = visits.by_point(visits.items) > 0
            if not visits.count.any() or not usable(eta, gradient):
                continue
            if inestimable_entries(gradient[seen], self.regression.matrix).any():
                continue
            fit = estimate(visits, curve, None, None)
            if fit.converged and (terms or self._known is not None):
                rates = np.exp(visits.curve_at_points(fit.curve)[0])
                squares = residual_squares(visits, fit, rates, self._known)
                fit = with_terms(visits, fit, Matcher(squares.cells), terms, self._known)
            if fit.converged:
                beta[index], found[index] = fit.curve.beta, True
                covariances[:, index] = fit.covariance, fit.robust_covariance
        contrasts, matrix = self.regression.contrasts(beta)
        model, sandwich = matrix @ covariances @ matrix.mT
        return Estimates(beta, contrasts, model, sandwich, found)

    @cached_property
    def _known(self) -> Array | None:
        """The loadings of the terms that ``fit`` cannot estimate, which are taken as the study has them."""
        study = self.study
        if study.variation is None:
            return None
        rest = covariance_of(replace(study, variation=replace(study.variation, slope_sd=0)), clusters=False)
        columns = [*rest.loadings, *(() if rest.own is None else root_of(rest.own).T)]
        if not columns:
            return None
        return np.tile(np.transpose(columns) / cluster_size(study) ** 0.5, (len(groups_of(study)), 1))


def as_visits(study: Study, trials: Trials, used: Array, run: int = 0) -> Visits:
    """One trial as a pilot's fit takes it, with a point for each group and time."""
    seen, groups = trials.seen[..., run].T, groups_of(study)
    person, row = np.nonzero(seen)
    exposure = trials.exposure[row, person, run]
    return Visits(
        sizes=seen.sum(1)[seen.any(1)],
        point=trials.group[person] * len(study.times) + used[trials.time[row]],
        count=trials.count[row, person, run],
        items=exposure,
        exposure=exposure,
        times=np.tile(study.times, len(groups)),
        covariates={
            name: np.concatenate([np.broadcast_to(x.covariates[name], len(study.times)) for x in groups])
            for name in study.curve.covariates
        },
    )


def two_sided(tails: Array) -> Array:
    """The p-values from the smaller tail."""
    return np.minimum(2 * tails.min(1), 1)


def _tails(gaps: Array, covariance: Array) -> Array:
    from scipy.special import chdtrc, ndtr

    with np.errstate(all="ignore"):
        errors = np.sqrt(np.einsum("rkk->rk", covariance))
        z = np.nan_to_num(gaps / errors)
        if gaps.shape[1] == 1:
            return ndtr(np.hstack([z, -z]))
        correlation = np.nan_to_num(covariance / errors[:, None] / errors[..., None], posinf=0, neginf=0)
        square = np.einsum("rk,rkl,rl->r", z, np.linalg.pinv(correlation, 1e-14, hermitian=True), z)
    return np.tile(chdtrc(gaps.shape[1], square)[:, None] / 2, 2)
