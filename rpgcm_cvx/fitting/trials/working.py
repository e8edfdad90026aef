"""Working covariances: what an analysis takes a person's visits to have, and how it estimates that.

Each has some *values*, with a column for each run. They start at what the study assumes, and are estimated
anew between the steps of the scoring.
"""

from abc import ABC, abstractmethod

import numpy as np

from rpgcm_cvx.fitting.dispersion import from_moment_sums, moment_sums
from rpgcm_cvx.fitting.equations import Whitened, take_out_effects, whiten
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.model.terms import Covariance
from rpgcm_cvx.model.variation import Clusters
from rpgcm_cvx.spec.checks import Array

# An estimated φ stays above this share of the study's, so that no count is taken to be exact.
_LEAST_PHI = 0.05
# A ridge of this size settles what the times cannot tell apart, which leaves the covariance as it is.
_RIDGE = 1e-9
# A correlation is kept this far from those at which the working matrix is singular.
_CLEARANCE = 1e-6


class Working(ABC):
    """A working covariance."""

    start: Array

    @abstractmethod
    def estimate(self, trials: Trials, mean: Array, values: Array, parameters: int) -> Array:
        """New values from the residuals around ``mean``, for which so many ``parameters`` were fitted."""

    @abstractmethod
    def whiten(self, trials: Trials, mean: Array, gradient: Array, values: Array) -> Whitened:
        """The rows of ``gradient`` at each visit, and the residuals."""


class Lasting(Working):
    """The paper's model, with the lasting and the passing variance estimated as ``fit`` does."""

    lasting, passing = 0, 1

    def __init__(self, covariance: Covariance) -> None:
        self.covariance, self.start = covariance, np.array([covariance.level, covariance.passing])

    def estimate(self, trials: Trials, mean: Array, values: Array, parameters: int) -> Array:
        sums = moment_sums(trials, trials.count, mean, *values)
        persons = trials.weight.sum(0)
        return np.array(
            from_moment_sums(sums, persons, np.rint(trials.sum(trials.sizes) - persons), parameters)
        )

    def whiten(self, trials: Trials, mean: Array, gradient: Array, values: Array) -> Whitened:
        columns = _columns(trials, mean, gradient, [np.sqrt(values[0])])
        return whiten(trials, columns, mean, self.covariance._replace(passing=values[1]), trials.time)


class AnyCovariance(Working):
    """Any covariance. The size of each term is estimated, and its shape, such as a half-life, is the study's.

    The values are φ, the passing, the fading and the lasting variance, and a multiple of each further term.
    The squared residuals of visits, and of changes between two, are linear in them. So they come from a
    regression of those squares, weighted by their inverse variance, in which none may be negative.
    """

    lasting, passing = 3, 1

    def __init__(self, covariance: Covariance, further: list[Array]) -> None:
        """``further`` has each further term's loadings, with a row for each effect."""
        self.covariance, self.further = covariance, further
        self.start = np.array(
            [covariance.phi, covariance.passing, covariance.fading, covariance.level, *[1] * len(further)]
        )
        times, clock = np.arange(len(covariance.times)), covariance.clock
        # All pairs of a few visits; in a long series the lags double, so that work stays near linear.
        steps = [step for step in range(1, len(times)) if step <= 4 or step.bit_count() == 1]
        self.early = np.concatenate([times[:0], *(times[:-step] for step in steps)])
        self.late = np.concatenate([times[:0], *(times[step:] for step in steps)])
        lags, none = clock[self.late] - clock[self.early], np.zeros(len(self.early))
        fades = covariance.half_life is not None
        #: What one unit of each value but φ adds to each square: first of the visits, then of the changes.
        self.adds = np.array(
            [
                np.append(np.ones(len(times)), none + 2),
                np.append(np.full(len(times), float(fades)), -2 * np.expm1(-lags)),
                np.append(np.ones(len(times)), none),
                *((np.hstack([z, z[:, self.late] - z[:, self.early]]) ** 2).sum(0) for z in further),
            ]
        )
        # A person's changes hold one piece of information less than there are visits.
        self.worth = np.append(np.ones(len(times)), none + (len(times) - 1) / max(len(none), 1))

    def estimate(self, trials: Trials, mean: Array, values: Array, parameters: int) -> Array:
        residual, noise = trials.count / mean - 1, 1 / mean
        squares = np.concatenate([residual, residual[self.late] - residual[self.early]]) ** 2
        noise = np.concatenate([noise, noise[self.late] + noise[self.early]])
        variances = values[0] * noise + (self.adds.T @ values[1:])[:, None]
        seen = np.concatenate([trials.seen, trials.seen[self.late] & trials.seen[self.early]])
        weight = seen * self.worth[:, None, None] / variances**2
        assumed, free = self.covariance.phi, self.covariance.phi != 1
        least_phi = _LEAST_PHI * assumed if free else assumed
        squares -= least_phi * noise
        by_noise = weight * noise * free
        normal = np.empty((trials.runs, len(values), len(values)))
        normal[:, 1:, 1:] = np.einsum("cr,ac,bc->rab", trials.sum(weight), self.adds, self.adds)
        normal[:, 0, 1:] = normal[:, 1:, 0] = (self.adds @ trials.sum(by_noise)).T
        # One imagined square speaks for the study's φ, and decides where the data cannot.
        normal[:, 0, 0] = trials.sum(by_noise * noise).sum(0) + 1 / assumed**2
        of_phi = trials.sum(by_noise * squares).sum(0) + (assumed - least_phi) / assumed**2
        found = _non_negative(normal, np.vstack([of_phi, self.adds @ trials.sum(weight * squares)]).T).T
        found[0] += least_phi
        return found

    def whiten(self, trials: Trials, mean: Array, gradient: Array, values: Array) -> Whitened:
        phi, passing, fading, lasting, *multiples = values
        loadings = [np.sqrt(lasting)]
        for rows, multiple in zip(self.further, multiples, strict=True):
            loadings.extend(rows[:, :, None, None] * np.sqrt(multiple))
        covariance = self.covariance._replace(
            phi=phi, passing=passing, fading=fading, loadings=tuple(loadings[1:])
        )
        return whiten(trials, _columns(trials, mean, gradient, loadings), mean, covariance, trials.time)


class Nested(Working):
    """Persons within clusters. The values are those of a person's ``own``, then the clusters' two variances.

    The persons are whitened first, and the clusters' effects then taken out as a person's are. Their
    variances take a step of Fisher scoring on the normal likelihood, and a person's own are what is left of
    the total.
    """

    def __init__(self, own: Lasting | AnyCovariance, clusters: Clusters) -> None:
        times = len(own.covariance.times)
        rho = clusters.rho if times > 1 else 1
        #: The lasting effect, and perhaps a passing one for each time.
        self.loadings = np.vstack([np.ones(times), np.eye(times)[: times if rho < 1 else 0]])
        self.kind = np.minimum(np.arange(len(self.loadings)), 1)
        self.own, self.start = own, np.append(own.start, [clusters.tau * rho, clusters.tau * (1 - rho)])

    def estimate(self, trials: Trials, mean: Array, values: Array, parameters: int) -> Array:
        effects = self.whiten(trials, mean, self.loadings[:, trials.time, None, None], values)
        information, kinds, clusters = effects.informations(), np.eye(2)[self.kind], trials.weight.sum(0)
        # The fitted level uses up one cluster.
        squares = trials.sum(effects.scores() ** 2) * clusters / np.maximum(clusters - 1, 1)
        score = (squares - trials.sum(np.einsum("aanr->anr", information))).T @ kinds
        normal = np.einsum("abr,ak,bl->rkl", trials.sum(information**2), kinds, kinds)
        shared = _non_negative(normal, score + np.einsum("rkl,lr->rk", normal, values[-2:])).T
        if trials.members is not None:
            # Means of several persons no longer show how those differ. So many would show it well.
            return np.vstack([values[:-2], shared])
        own = self.own.estimate(trials.persons, trials.apart(mean), values[:-2], parameters)
        own[self.own.lasting] -= shared[0]
        own[self.own.passing] -= shared[1] - np.minimum(own[self.own.lasting], 0)
        return np.vstack([np.maximum(own, 0), shared])

    def whiten(self, trials: Trials, mean: Array, gradient: Array, values: Array) -> Whitened:
        effects = len(self.loadings)
        columns = np.empty((effects + len(gradient), *mean.shape))
        columns[:effects] = self.loadings[:, trials.time, None, None] * np.sqrt(
            values[-2:][self.kind, None, None]
        )
        columns[effects:] = gradient
        each = self.own.whiten(trials.persons, trials.apart(mean), trials.apart(columns), values[:-2])
        rows = np.roll(np.concatenate([each.left, each.effects], 1), -effects, 0)
        if trials.members is not None:
            rows *= np.sqrt(trials.members).reshape(rows.shape[2:])
        return take_out_effects(trials, rows.reshape(len(rows), -1, *mean.shape[1:]), effects)


class Poisson(Working):
    """GEE's: Poisson variances, with one correlation between any two visits, or with none."""

    def __init__(self, *, exchangeable: bool) -> None:
        self.start, self.exchangeable = np.zeros(1), exchangeable

    def estimate(self, trials: Trials, mean: Array, values: Array, parameters: int) -> Array:
        """The moment estimator of Liang and Zeger (1986), from the Pearson residuals."""
        if not self.exchangeable:
            return values
        residual, sizes = (trials.count - mean) / np.sqrt(mean), trials.sizes
        squares = trials.sum(trials.total(residual**2))
        products = (trials.sum(trials.total(residual) ** 2) - squares) / 2
        scale = squares / np.maximum(trials.sum(sizes) - parameters, 1)
        pairs = np.maximum(trials.sum(sizes * (sizes - 1) / 2) - parameters, 1)
        least = -1 / np.maximum((sizes * (trials.weight > 0)).max(0) - 1, 1)
        correlation = products / pairs / np.maximum(scale, np.finfo(float).tiny)
        return np.clip(correlation, least + _CLEARANCE, 1 - _CLEARANCE)[None]

    def whiten(self, trials: Trials, mean: Array, gradient: Array, values: Array) -> Whitened:
        """The inverse root of such a matrix takes a share of their mean from a person's visits."""
        columns, correlation = _columns(trials, mean, gradient, []), values[0]
        columns *= np.sqrt(mean / (1 - correlation))
        if self.exchangeable:
            sizes = np.maximum(trials.sizes * (trials.weight > 0), 1)
            share = 1 - np.sqrt((1 - correlation) / (1 + (sizes - 1) * correlation))
            columns -= trials.spread(trials.total(columns) * share / sizes) * trials.seen
        return Whitened(trials, columns, np.zeros((len(columns), 0, *trials.weight.shape)))


def _columns(trials: Trials, mean: Array, gradient: Array, loadings: list[Array]) -> Array:
    """[F, z, Z]."""
    columns = np.empty((len(gradient) + 1 + len(loadings), *mean.shape))
    columns[: len(gradient)] = gradient
    for index, column in enumerate([(trials.count - mean) / mean, *loadings], len(gradient)):
        columns[index] = column
    return columns


def _non_negative(normal: Array, target: Array) -> Array:
    """Non-negative least squares from the normal equations of many runs, by block principal pivoting."""
    size = target.shape[1]
    lengths = np.sqrt(np.einsum("raa->ra", normal))
    lengths[~(lengths > 0)] = 1
    normal = normal / lengths[:, None] / lengths[..., None] + _RIDGE * np.eye(size)
    target = target / lengths
    found, free, runs = np.zeros(target.shape), np.ones(target.shape, bool), np.arange(len(target))
    for _ in range(2 * size):
        inner = np.where(free[:, None] & free[..., None], normal, np.eye(size))
        found[runs] = values = np.linalg.solve(inner, (target * free)[..., None])[..., 0]
        wrong = np.where(free, values < 0, np.einsum("rab,rb->ra", normal, values) < target)
        again = wrong.any(1)
        if not again.any():
            break
        runs, normal, target, free = runs[again], normal[again], target[again], (free ^ wrong)[again]
    return np.maximum(found, 0) / lengths
