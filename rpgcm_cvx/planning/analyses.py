"""What is known of each analysis without data: GEE's variance, and what the score test needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.scoring import orthonormal_change
from rpgcm_cvx.model.recruited import cluster_sizes as cluster_sizes
from rpgcm_cvx.model.study import Study, groups_of, patterns_of, retention_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.planning.factors import root_of
from rpgcm_cvx.planning.wald import WaldTest
from rpgcm_cvx.problem.costs import Cohort
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.checks import Array

#: From this many persons or clusters on, the score test has nearly the power of the Wald formula.
LARGE = 200
# Not so, by 2 points or more, with a rate ratio below 0.66 in equal groups, or below 0.74 at 2:1.
_WIDE_GAP = 0.42
# Beyond so many persons or clusters, simulation takes too long.
_MOST_SIMULATED = 1_000
# Permutations take memory for each person or cluster, times the groups but one.
_MOST_PERMUTED = 3_000
# The skewness of two arms' labels at 5:4. Up to there the normal's tails serve.
_LEAST_SKEWNESS = 0.2237
# Permuting shows the score's distribution if this share of its variance lies between the groups.
_BETWEEN_GROUPS = 0.5
# The shape of the contrast is judged at so many times.
_MOST_TIMES = 100


def is_simulated(study: AnyStudy, test: WaldTest, persons: float) -> bool:
    """Whether the power for so many persons comes from simulation, since no formula is good enough."""
    if test.analysis != "score":
        return False
    centre = central_study(study)
    units = persons / (centre.clusters.size if centre.clusters else 1)
    if not LARGE <= units < _MOST_SIMULATED:
        return units < LARGE
    shares = [group.share for group in groups_of(centre) if group.share]
    return _gap(centre, test) * math.sqrt(max(shares) / min(shares)) > _WIDE_GAP


def _gap(study: Study, test: WaldTest) -> float:
    """How much the log means must move against each other to reach the null, or the nearer margin."""
    values, matrix = test.at(study)
    gaps = [np.abs(values - test.null).min()] if test.alternative == "equivalence" else values - test.null
    return float(np.ptp(_curve(study)[1] @ np.linalg.pinv(matrix) @ gaps))


def fewest_units(test: WaldTest, shares: ArrayLike) -> int:
    """The fewest persons, or clusters, with which the test can reject at all.

    The score's square is below their number. Among permutations, the observed one must be rare enough.
    """
    shares = np.array([share for share in np.ravel(shares) if share], float)
    fewest = len(shares) + (test.analysis != "wald")
    if test.analysis != "score":
        return fewest
    fewest = max(fewest, math.floor(test.critical**2) + 1)
    if len(shares) == 2 and not test.joint and _skewness(np.eye(2)[0], shares) > _LEAST_SKEWNESS:
        share = shares.min() / shares.sum()
        while math.comb(fewest, max(round(share * fewest), 1)) * tail_of(test) < 1:
            fewest += 1
    return fewest


def tail_of(test: WaldTest) -> float:
    """The share of true nulls that one contrast's test may reject on one side."""
    return test.alpha / 2 if test.alternative == "two-sided" else test.alpha


def permutes(study: AnyStudy, test: WaldTest, by_group: ArrayLike) -> bool:
    """Whether the score is judged by permutations: for one contrast between groups of unequal size."""
    centre, persons = central_study(study), np.asarray(by_group, float)
    units = persons.sum() / (centre.clusters.size if centre.clusters else 1)
    if (
        test.analysis != "score"
        or test.joint
        or not 0 < units * (np.count_nonzero(persons) - 1) <= _MOST_PERMUTED
    ):
        return False
    shares = persons / persons.sum()
    times = np.arange(0, len(centre.times), len(centre.times) // _MOST_TIMES + 1)
    rates, gradient = _curve(centre)
    # One covariance for all groups, as under a null of no effect, with the items spread evenly.
    covariance, mean = covariance_of(centre).at(times), shares @ rates[:, times] * centre.items / len(times)
    mean = mean * (1 if centre.periods is None else np.diff(centre.periods)[times])
    root = np.linalg.cholesky(np.diag(covariance.phi / mean + 1e-9) + covariance.matrix())
    rows = np.linalg.solve(root, gradient[:, times])
    basis = orthonormal_change(np.concatenate(rows), shares.repeat(len(times)))
    along = rows @ basis @ basis.T @ test.matrix[0]
    between = along - shares @ along
    if shares @ (between**2).sum(1) <= _BETWEEN_GROUPS * shares @ (along**2).sum(1):
        return False
    main = np.linalg.svd(between * np.sqrt(shares)[:, None], full_matrices=False)[2][0]
    return _skewness(between @ main, shares) > _LEAST_SKEWNESS


def _skewness(values: Array, shares: Array) -> float:
    apart = values - np.average(values, weights=shares)
    return float(abs(np.average(apart**3, weights=shares)) / np.average(apart**2, weights=shares) ** 1.5)


#: A group's index, a share of all persons, and their items.
_Plan = tuple[int, float, Array]


class _Attendance(NamedTuple):
    """The persons of one group and plan, by what they attend. Arrays have a row for each pattern."""

    share: float  #: of all persons
    chances: Array  #: of each pattern within it
    roots: Array  #: of the mean counts, and 0 where a visit is missed
    gradient: Array


def gee_roots(study: Study, items: Array, matrix: Array, analysis: str) -> Array:
    """R, with RRᵀ the covariance of the contrasts ``matrix`` · β̂ from one person, under a Poisson GEE.

    The persons follow the plan ``items``, in the groups' shares.
    """
    plans = [(index, group.share, items) for index, group in enumerate(groups_of(study)) if group.share]
    return _gee_roots(study, plans, matrix, analysis)


def cohorts_gee_roots(study: Study, cohorts: Sequence[Cohort], matrix: Array, analysis: str) -> Array:
    """The same for one person of a mixture of cohorts, whose groups are indices."""
    total = sum(cohort.persons for cohort in cohorts)
    return _gee_roots(study, [(int(x.group), x.persons / total, x.items) for x in cohorts], matrix, analysis)


def _gee_roots(study: Study, plans: list[_Plan], matrix: Array, analysis: str) -> Array:
    """The sandwich in large samples.

    With the working covariance W it is A⁻¹(Σ DᵀW⁻¹VW⁻¹D)A⁻¹, where A = Σ DᵀW⁻¹D. In Pearson residuals, an
    exchangeable W⁻¹ takes α/(1 − α + nα) of the sum of a person's, or a cluster's, n rows from each. Where
    persons leave singly, a cluster's sum is taken at its mean.
    """
    used = np.flatnonzero(np.any([items for *_, items in plans], 0))
    groups = _attendance(study, plans, used)
    own = covariance_of(study, clusters=False).at(used)
    personal, clusters = own.matrix(), study.clusters
    shared = (
        clusters.tau * (clusters.rho + (1 - clusters.rho) * np.eye(len(used))) if clusters else 0 * personal
    )
    sizes, size_shares = cluster_sizes(clusters) if clusters else (np.ones(1), np.ones(1))
    singly = bool(clusters and clusters.leave_singly)

    def fellows(group: _Attendance, values: Array) -> Array:
        """What another person of the cluster has of these values, for each pattern."""
        return np.tensordot(group.chances, values, 1)[None] if singly else values

    correlation, others = 0.0, size_shares @ sizes - 1
    if analysis == "gee-exchangeable":
        squares = visits = products = pairs = 0.0
        for group in groups:
            roots, seen, weight = group.roots, (group.roots > 0).sum(1), group.share * group.chances
            variances = roots**2 @ (personal + shared).diagonal()
            within = ((roots @ (personal + shared)) * roots).sum(1) - variances
            squares, visits = squares + weight @ (own.phi * seen + variances), visits + weight @ seen
            products += weight @ (within + others * ((roots @ shared) * fellows(group, roots)).sum(1))
            pairs += weight @ (seen * (seen - 1 + others * fellows(group, seen)))
        correlation = products / pairs / (squares / visits) if pairs else 0.0

    weights = np.concatenate([group.share * group.chances @ group.roots**2 for group in groups])
    basis = orthonormal_change(np.concatenate([group.gradient for group in groups]), weights)
    bread, meat = np.zeros((2, basis.shape[1], basis.shape[1]))
    for group in groups:
        seen, rows = group.roots > 0, group.roots[..., None] * (group.gradient @ basis)
        for size, size_share in zip(sizes, size_shares, strict=True):
            count, total = (size * fellows(group, each.sum(1)) for each in (seen, rows))
            taken = correlation / (1 - correlation + correlation * count)[:, None] * total
            solved = (rows - taken[:, None]) * seen[..., None]
            loads = group.roots[..., None] * solved
            varied = (personal + shared) @ loads + (size - 1) * shared @ fellows(group, loads)
            weight = size_share * group.share * group.chances[:, None, None]
            bread += (weight * rows.mT @ solved).sum(0)
            meat += (weight * (own.phi * solved.mT @ solved + loads.mT @ varied)).sum(0)
    scaled = np.linalg.solve(bread, np.linalg.solve(bread, meat).T)
    roots = matrix @ basis @ root_of((scaled + scaled.T) / 2, round_off=0)
    return np.pad(roots, ((0, 0), (0, matrix.shape[1] - roots.shape[1])))


def _attendance(study: Study, plans: list[_Plan], used: Array) -> list[_Attendance]:
    (rates, gradient), patterns, found = _curve(study), patterns_of(study), []
    for index, share, items in plans:
        group = groups_of(study)[index]
        if patterns is None:
            chances = -np.diff(retention_of(study, group)[used], append=0)
            exposure = np.tri(len(used))[chances > 0] * items[used]
            chances = chances[chances > 0]
        else:
            own = patterns.group == index
            chances, exposure = patterns.share[own] / group.share, patterns.exposure[own][:, used]
        roots = np.sqrt(exposure * rates[index, used])
        found.append(_Attendance(share, chances, roots, gradient[index, used]))
    return found


def _curve(study: Study) -> tuple[Array, Array]:
    """The mean count of one item, or of a unit of time, and the gradient of its log, for each group."""
    each = [study.curve.evaluate(study.times, group.covariates) for group in groups_of(study)]
    eta, gradient = map(np.array, zip(*each, strict=True))
    return study.easiness * np.exp(eta), gradient
