"""Whether the variances hang on one count or a few persons, and whether one φ serves all visits.

Counts have long tails even under the model, more so with a large τ or few persons. So a share of the squares
that looks large is held against pilots that are drawn from the fit, and only then called a fault.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.fitting.contradiction import by_lag
from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.matching import variances_under
from rpgcm_cvx.fitting.scoring import Estimate
from rpgcm_cvx.fitting.squares import sample_of, squares_of
from rpgcm_cvx.fitting.terms import Given, refitted
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.messages import Message, Setting
from rpgcm_cvx.spec.quoting import shown

#: For a visit's index: its place in the table, and its person's label if the table has one.
Source = Callable[[int], tuple[str, str | None]]

# A count with less of all the squares than this is not worth a second fit.
_NOTABLE_SHARE = 0.1
# Nor is a smaller factor in a variance worth a word.
_NOTABLE_FACTOR = 1.15
# Below this one the count gets a note and no warning: the model's own skewed factors can do as much.
_ALARMING_FACTOR = 1.4
# "Few persons hold most": a tenth of them hold more than this. With normal residuals it is 0.2 to 0.45.
_FEW, _MOST = 0.1, 0.55
# With fewer persons each has a large share, and another warning says that all is rough.
_FEWEST_PERSONS = 10
# Of this many drawn pilots, so many may be as extreme: false warnings in about 0.5 % and 2 % of pilots.
_DRAWS, _ALLOWED_FOR_A_COUNT, _ALLOWED_FOR_TAILS = 199, 0, 3
# Enough to show what matters here, and few enough to cost a large fit little.
_MOST_VISITS = 3_000
# φ is said to change if parts of the span differ by this factor, and by this many standard errors.
_UNEVEN, _CLEARLY = 2.0, 3.3


class Influence(NamedTuple):
    """What to tell the user."""

    notes: list[str]
    warnings: list[str]


class _Fitted(NamedTuple):
    """Visits with the points' mean rates, and the dispersion around those."""

    visits: Visits
    rates: Array
    dispersion: Dispersion

    def sample(self) -> "_Fitted":
        return self._replace(visits=sample_of(self.visits, _MOST_VISITS))

    @property
    def means(self) -> Array:
        return self.visits.exposure * self.rates[self.visits.point]


def influence_on(
    visits: Visits,
    found: Estimate,
    rates: Array,
    given: Given,
    asked: tuple[str, ...] | None,
    source: Source,
    *,
    contradicted: bool,
) -> Influence:
    """``asked`` are the user's terms, ``None`` for "auto". A ``contradicted`` covariance misleads about φ."""
    said = Influence([], [])
    if len(visits.sizes) < _FEWEST_PERSONS:
        return said
    fitted = _Fitted(visits, rates, found.dispersion.given(*given))
    # A given τ or ρ that is too small must not pass for long tails.
    own = fitted._replace(dispersion=found.dispersion)
    parts = _deviations(own, visits.count)
    share, visit = _largest(parts), int(np.argmax(parts.alone))
    if share > _NOTABLE_SHARE and visits.count.sum() > visits.count[visit]:
        others = _without(visits, visit)
        refit = refitted(others, found.curve, given, asked)[0]
        what, factor = _dependence(fitted, refit.dispersion.given(*given))
        if refit.converged and factor >= _NOTABLE_FACTOR:
            rest = _Fitted(others, np.exp(others.curve_at_points(refit.curve)[0]), refit.dispersion)
            text = f"{_named(visits, visit, source)} makes the variance of {what} {factor:.3g} times as large"
            if factor >= _ALARMING_FACTOR and _is_rare(
                rest._replace(visits=visits), _largest, share, _ALLOWED_FOR_A_COUNT
            ):
                remedy = "Check it for a typing error. If it is right, the counts have long tails."
                said.warnings.append(f"The variances hang on one count: {text}. {remedy}")
                return said
            said.notes.append(f"The count that matters most: {text}.")
    said.warnings.extend(_long_tails(own))
    if not contradicted and not said.warnings:
        said.warnings.extend(_changing_phi(own.sample(), len(found.curve.beta)))
    return said


class _Deviations(NamedTuple):
    """Weighted squares of the visits' residuals around their persons' own levels."""

    by_person: Array  #: of the persons who count
    alone: Array  #: for each visit, by how much their sum falls without it


def _deviations(fitted: _Fitted, counts: Array) -> _Deviations:
    """Where nobody came twice, the squares are around the mean of all."""
    visits, means, dispersion = fitted.visits, fitted.means, fitted.dispersion
    residual = counts / means - 1
    weight = 1 / (dispersion.phi / means + _within(fitted))
    if visits.sizes.max() == 1:
        squares = residual**2 / (1 / weight + dispersion.lasting)
        return _Deviations(squares, squares)
    share = weight / np.add.reduceat(weight, visits.starts)[visits.person]
    squares = weight * (residual - np.add.reduceat(share * residual, visits.starts)[visits.person]) ** 2
    # Either of two visits takes all of their change away. The one further from the curve is the suspect.
    alone = squares / np.maximum(1 - share, 1e-9) * (1 + 1e-6 * np.tanh(np.abs(residual)))
    return _Deviations(np.add.reduceat(squares, visits.starts)[visits.sizes > 1], alone)


def _within(fitted: _Fitted) -> float:
    """The variance of the ability from one visit to another that is a third of the span away."""
    times = fitted.visits.times.min() + np.array([0, np.ptp(fitted.visits.times) / 3])
    (first, shared), (_, second) = fitted.dispersion.covariance(times).matrix()
    return max(float((first + second) / 2 - shared), 0.0)


def _largest(parts: _Deviations) -> float:
    """The share of all squares that one visit has."""
    return float(parts.alone.max() / (parts.by_person.sum() or 1))


def _held_by_few(parts: _Deviations) -> float:
    ordered = np.sort(parts.by_person)
    return float(ordered[-max(round(_FEW * len(ordered)), 1) :].sum() / (ordered.sum() or 1))


def _is_rare(fitted: _Fitted, measure: Callable[[_Deviations], float], found: float, allowed: int) -> bool:
    """Whether pilots that are drawn from the fit hardly ever reach ``found``."""
    sample, rng = fitted.sample(), np.random.default_rng(0)
    for _ in range(_DRAWS):
        allowed -= measure(_deviations(sample, _drawn_counts(sample, rng))) >= found
        if allowed < 0:
            return False
    return True


def _drawn_counts(fitted: _Fitted, rng: np.random.Generator) -> Array:
    """The paper's sum of two gammas, with what fades or drifts shared out between them."""
    visits, dispersion, means = fitted.visits, fitted.dispersion, fitted.means
    passing, phi = _within(fitted), dispersion.phi
    tau = max(sum(dispersion.parts), passing)
    if tau > 0:
        lasting = rng.gamma((1 - passing / tau) / tau, tau, len(visits.sizes))[visits.person]
        means = means * (lasting + rng.gamma(passing / tau / tau, tau, len(means)))
    if phi > 1:
        return _poisson(rng, rng.gamma(means / (phi - 1), phi - 1))
    return phi * _poisson(rng, means / phi)


def _poisson(rng: np.random.Generator, means: Array) -> Array:
    """NumPy refuses huge means, whose noise is normal."""
    largest = 1e12
    noise = rng.poisson(np.minimum(means, largest)) - np.minimum(means, largest)
    return means + noise * np.sqrt(np.maximum(means / largest, 1))


def _without(visits: Visits, visit: int) -> Visits:
    sizes = visits.sizes - (np.arange(len(visits.sizes)) == visits.person[visit])
    kept: dict[str, Any] = {
        name: np.delete(getattr(visits, name), visit) for name in ("point", "count", "items", "exposure")
    }
    return replace(visits, sizes=sizes[sizes > 0], **kept)


def _dependence(fitted: _Fitted, without: Dispersion) -> tuple[str, float]:
    """The variance that a count raises most, and the factor."""
    sample = fitted.sample()
    cells = squares_of(sample.visits, sample.rates, 1).cells
    ratios = variances_under(cells, fitted.dispersion) / variances_under(cells, without)
    if changes := by_lag(cells, ratios):
        return "a change", max(changes)
    return "a count", float(np.average(ratios, weights=cells.weight))


def _named(visits: Visits, visit: int, source: Source) -> str:
    place, person = source(visit)
    whose = "" if person is None else f"person {shown(person)}, "
    return f"the {visits.count[visit]:.0f} in {place} ({whose}time {visits.times[visits.point[visit]]:g})"


def _long_tails(fitted: _Fitted) -> Iterator[str]:
    sample = fitted.sample()
    parts = _deviations(sample, sample.visits.count)
    held = _held_by_few(parts)
    if (
        len(parts.by_person) >= _FEWEST_PERSONS
        and held > _MOST
        and _is_rare(sample, _held_by_few, held, _ALLOWED_FOR_TAILS)
    ):
        what = "a change" if sample.visits.sizes.max() > 1 else "a count"
        yield Message(
            f"The counts have long tails: a few persons hold most of the variance of {what}, a tenth of them "
            f"{100 * held:.0f} %. A pilot usually has too few such persons, so the size may be too small. "
            "Plan with ",
            Setting("assurance", 0.8),
            " or more, and analyse with the score test.",
        )


def _changing_phi(fitted: _Fitted, parameters: int) -> Iterator[str]:
    """Changes between neighbouring visits are compared over three parts of the span."""
    visits = fitted.visits
    squares = squares_of(visits, fitted.rates, parameters)
    neighbours = np.flatnonzero(squares.late == squares.early + 1)
    if not len(neighbours):
        return
    chosen = len(visits.count) + neighbours
    ratios = (squares.single.observed / variances_under(squares.single, fitted.dispersion))[chosen]
    starts, ends = (visits.times[visits.point[each[neighbours]]] for each in (squares.early, squares.late))
    middles = (starts + ends) / 2
    third = np.searchsorted(np.quantile(middles, [1 / 3, 2 / 3], method="lower"), middles)
    parts = [third == each for each in np.unique(third) if np.count_nonzero(third == each) >= _FEWEST_PERSONS]
    parts.sort(key=lambda part: ratios[part].mean())
    if len(parts) < 2 or ratios[parts[-1]].mean() <= _UNEVEN * ratios[parts[0]].mean():
        return
    low, high = parts[0], parts[-1]
    contrast = (high / high.sum() - low / low.sum()) * (ratios - ratios[low | high].mean())
    shares = np.bincount(squares.person[chosen], contrast)
    if shares.sum() > _CLEARLY * np.linalg.norm(shares):
        first, second = (
            f"{ratios[part].mean():.2g} times the fit's "
            f"from time {starts[part].min():g} to {ends[part].max():g}"
            for part in sorted((low, high), key=lambda part: middles[part].min())
        )
        yield (
            f"One phi does not describe all visits: the variance of a change is {first}, and {second}. A "
            "ceiling on the count does that. A size will be off by as much, so fit only the visits that are "
            "like those of the new study."
        )
