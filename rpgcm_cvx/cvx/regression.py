"""One scenario's information as that of a weighted regression with nuisance parameters.

The persons' own effects are the nuisance. There is a row for each visit, and a row for each effect that
holds its prior. With the design matrix [A, Bᵀ], each row's weight v (affine in u) and its spread d,

    xᵀM_Q x = min over s of  Σ v_i (A_i x − (Bᵀs)_i)² / d_i²

and by duality, M_Q⁻¹ is the least variance of an unbiased linear estimator: for any L,

    L M_Q⁻ Lᵀ = min over H of  Hᵀ diag(d²/v) H,   where AᵀH = Lᵀ and BH = 0.

Every conic form rests on one of the two. Rows are scaled so that v = 1 at the equal split. A cohort with
the share a has a·M_Q(w/a): all is homogeneous in w and the priors' weight, so that weight is a in place of 1.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rpgcm_cvx.cvx.cones import ConstraintList, Share, relative_u
from rpgcm_cvx.model.information import Model
from rpgcm_cvx.spec.checks import Array

#: Keeps the normal equations of the sweep regular. Any sweep leaves the information as it is.
_LEAST_SPREAD = 1e-5


class Regression(NamedTuple):
    """N rows, in a basis in which the equal split has unit information."""

    design: Array  #: A, (N, p)
    nuisance: sparse.csr_array  #: B, with a row for each nuisance parameter
    spread: Array  #: d, at most one, (N,)
    weights: cp.Expression  #: v, (N,)
    change: Array  #: F times this is in the new basis, (p, p)


class _Rows(NamedTuple):
    """Rows that share no nuisance parameter with any others."""

    design: Array
    nuisance: sparse.coo_array
    spread: Array
    #: Each row's place among the weights. Place −1 holds that of the priors.
    source: Array


def regression_of(
    model: Model,
    used: Array,
    x: cp.Expression,
    constraints: ConstraintList,
    share: Share = 1,
    ridge: float = 0,
) -> Regression:
    """The regression of a model with one scenario, for its ``used`` parameters and x = Jw.

    A ``ridge`` keeps the change of basis regular where the model cannot estimate all of them.
    """
    times = x.size
    groups = np.flatnonzero(model.presence[0].any(-1))
    each_group = x if len(groups) == 1 else x[np.tile(np.arange(times), len(groups))]
    y = relative_u(model.saturation[0, groups].ravel() / times, each_group, constraints, share)
    even = model.u(np.full(times, 1 / times))[0]
    weights, parts = [y], []
    for number, group in enumerate(groups.tolist()):
        visits = _Visits(model, group, even[group], used, number * times)
        if visits.loadings.shape[1] == 0 and not visits.fading:
            parts.append(visits.independent())
        elif visits.level_only and len(visits.stops) > 1:
            parts.append(visits.all_patterns(sum(part.size for part in weights)))
            weights.append(visits.accumulated(y, share, constraints))
        else:
            parts.extend(map(visits.pattern, visits.stops, visits.shares))
    designs, nuisances, spreads, sources = zip(*parts, strict=True)
    nuisance = sparse.csr_array(nuisances[0] if len(parts) == 1 else sparse.block_diag(nuisances))
    spread = np.concatenate(spreads)
    design, change = _whitened(np.concatenate(designs), nuisance, spread, ridge)
    return Regression(design, nuisance, spread, cp.hstack([*weights, share])[np.concatenate(sources)], change)


def regression_on(design: Array, weights: cp.Expression, ridge: float) -> Regression:
    """Rows that have no nuisance: the information is Σ weight · rowᵀrow."""
    nuisance, spread = sparse.csr_array((0, len(design))), np.ones(len(design))
    design, change = _whitened(design, nuisance, spread, ridge)
    return Regression(design, nuisance, spread, weights, change)


class _Visits:
    """One group's visits at the equal split. Its relative u starts at the place ``first``."""

    def __init__(self, model: Model, group: int, u: Array, used: Array, first: int) -> None:
        self.u, self.presence = u, model.presence[0, group]
        self.source = first + np.arange(len(u))
        self.design = np.sqrt(u)[:, None] * model.gradient[0, group][:, used]
        loadings = model.loadings[0, 0]
        self.loadings = loadings[:, loadings.any(0)]
        self.fading, self.clock, self.r = model.fading.item(), model.clock[0, 0], model.r.item()
        self.level_only = not self.fading and not loadings[:, 1:].any()
        shares = model.pattern_shares[0, group]
        self.stops, self.shares = model.last_visits[shares > 0] + 1, shares[shares > 0]

    def independent(self) -> _Rows:
        """Without a lasting effect there is no nuisance, and dropout only scales the rows."""
        stop = self.stops[-1]
        design = (np.sqrt(self.presence)[:, None] * self.design)[:stop]
        return _Rows(design, sparse.coo_array((0, stop)), np.ones(stop), self.source[:stop])

    def pattern(self, stop: int, share: float) -> _Rows:
        """The persons who are seen at the first ``stop`` times."""
        root_u, effects = np.sqrt(self.u[:stop]), self.loadings.shape[1]
        lasting = np.concatenate([root_u[:, None] * self.loadings[:stop], -np.eye(effects)])
        nuisance, spread = sparse.coo_array(np.linalg.qr(lasting)[0].T), np.ones(stop + effects)
        if self.fading:
            # The fading part is a Markov chain: each time has a parameter, and a prior given the one before.
            lags = np.diff(self.clock[:stop])
            seen, kept = np.sqrt(self.fading) * root_u, np.append(np.exp(-lags), 0)
            diagonals = np.array([seen, -np.ones(stop), kept]) / np.sqrt(seen**2 + 1 + kept**2)
            chain = sparse.diags_array(
                [diagonals[0], diagonals[1], diagonals[2, :-1]],
                offsets=[0, len(spread), len(spread) + 1],
                shape=(stop, len(spread) + stop),
            )
            nuisance.resize(effects, chain.shape[1])
            nuisance = sparse.vstack([chain, nuisance], format="coo")
            spread = np.concatenate([spread, [1], np.sqrt(-np.expm1(-2 * lags))])
        return self._with_priors(share**0.5 * self.design[:stop], nuisance, spread)

    def all_patterns(self, first_prior: int) -> _Rows:
        """All patterns together, with one row for each time and each pattern, where only the level lasts.

        Let pattern k have the level γ_k and the share s_k, let R_k = Σ s_l over l ≥ k, and let m_k be the
        mean level of those persons. A visit's Σ s_l (a − γ_l)² is R_k (a − m_k)² plus the spread of the γ_l,
        and that is Σ (R_l R_{l+1} / s_l)(m_l − m_{l+1})² over l ≥ k. So the m_k are a random walk, whose
        step k has the weight 1 + r Σu over pattern k's visits. Those weights start at ``first_prior``.
        """
        stop, count = self.stops[-1], len(self.stops)
        times, walk = np.arange(stop), np.arange(count)
        present, totals = self.presence[self.stops - 1], self._totals()
        prior = np.sqrt(present * np.append(1, totals))
        level = np.concatenate([np.searchsorted(self.stops, times, "right"), walk, walk[:-1]])
        row = np.concatenate([times, stop + walk, stop + walk[1:]])
        values = np.concatenate([np.sqrt(self.r * self.presence * self.u)[:stop], -prior, prior[1:]])
        values /= np.sqrt(np.bincount(level, values**2))[level]
        spread = np.concatenate([np.ones(stop + 1), np.sqrt(self.shares / present)[:-1]])
        rows = self._with_priors(self.independent().design, sparse.coo_array((values, (level, row))), spread)
        rows.source[stop + 1 :] = first_prior + walk[:-1]
        return rows

    def accumulated(self, y: cp.Expression, share: Share, constraints: ConstraintList) -> cp.Expression:
        """The weights of the steps in ``all_patterns``. Each adds to the one before, which keeps B sparse."""
        totals, times = self._totals(), np.arange(self.stops[-2])
        pattern = np.searchsorted(self.stops, times, "right")
        added = sparse.csr_array(
            (self.r * self.u[times] / totals[pattern], (pattern, self.source[times])), (len(totals), y.size)
        )
        weights = cp.Variable(len(totals))
        before = cp.multiply(np.append(1, totals[:-1]) / totals, cp.hstack([share, weights])[:-1])
        constraints.append(weights == before + added @ y)
        return weights

    def _totals(self) -> Array:
        """1 + r Σu for each pattern but the last."""
        return 1 + self.r * self.u.cumsum()[self.stops[:-1] - 1]

    def _with_priors(self, design: Array, nuisance: sparse.coo_array, spread: Array) -> _Rows:
        priors = len(spread) - len(design)
        source = np.append(self.source[: len(design)], np.full(priors, -1))
        return _Rows(np.concatenate([design, np.zeros((priors, design.shape[1]))]), nuisance, spread, source)


def _whitened(design: Array, nuisance: sparse.csr_array, spread: Array, ridge: float) -> tuple[Array, Array]:
    """A with the nuisance swept out and with unit information at the equal split, and the change of basis.

    Adding rows of B to the columns of A changes nothing, but without it AᵀH would cancel where r is large.
    """
    precision = np.maximum(spread, _LEAST_SPREAD) ** -2
    if nuisance.shape[0]:
        weighted = nuisance * precision
        # In their own order the equations are banded, with the dense ones last, so nothing fills in.
        normal = splu(sparse.csc_array(weighted @ nuisance.T), permc_spec="NATURAL", diag_pivot_thresh=0)
        design = design - nuisance.T @ normal.solve(weighted @ design)
    root = np.sqrt(precision)[:, None] * design
    if ridge:
        root = np.vstack([root, ridge * np.eye(design.shape[1])])
    change = np.linalg.inv(np.linalg.qr(root, mode="r"))
    return design @ change, change
