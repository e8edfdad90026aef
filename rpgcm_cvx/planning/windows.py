"""What a plan loses when persons come early or late.

Each visit of each person falls evenly within ± d of its planned time. One that would fall outside the study's
first or last time is held at that time. Visits keep their order, items, treatment and dropout, and the
analysis uses their true times. So the information is the mean over those times, which is taken at a fixed
Latin hypercube of them.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import Study, groups_of, model_of, require_visits
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.objective.variances import model_roots
from rpgcm_cvx.planning.effect import effect_at
from rpgcm_cvx.planning.phrases import counted, length_text, power_text
from rpgcm_cvx.planning.sample_size import SampleSize, sized_for
from rpgcm_cvx.problem.combinations import Combination, Compound
from rpgcm_cvx.problem.families import Criterion, Family
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, central_study, scenarios_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError

#: Schedules that stand for all. Scenarios share them out, but each gets the fewest at least.
_SCHEDULES, _FEWEST = 512, 16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Windows(Displayed):
    """A plan under visit windows."""

    window: float
    #: Against the same visits on time, for the criterion.
    efficiency: float
    #: Those of the test, or None without one: the persons recruited, their power, and the persons needed.
    persons: int | None = None
    power: float | None = None
    needed: int | None = None
    _study: AnyStudy
    _size: SampleSize | None = None

    def data(self) -> dict[str, float | None]:
        """For JSON."""
        return {key: getattr(self, key) for key in ("window", "efficiency", "persons", "power", "needed")}

    def _table(self) -> Table:
        length = length_text(central_study(self._study), self.window)
        header, rows = (
            ["visits", "mean efficiency"],
            [["on time", "100.0 %"], [f"within ± {self.window:.6g}"]],
        )
        rows[1].append(f"{100 * self.efficiency:.1f} %")
        remarks = [
            f"Each visit falls evenly within {length} of its time.",
            "None lies outside the study's first and last time, and the analysis uses the true times.",
        ]
        if self._size is not None and self.power is not None:
            header.append(f"power with {self._size.persons:,}")
            rows[0].append(power_text(self._size.power))
            rows[1].append(power_text(self.power))
            if self.needed is not None:
                target = 100 * self._size._effect.test.power
                remarks.append(f"A power of {target:g} % then takes {counted(self.needed, 'person')}.")
        return Table("If persons come early or late", header, rows, remarks)


def visit_windows(
    study: AnyStudy, weights: Array, criterion: Criterion, window: float, size: SampleSize | None = None
) -> Windows:
    """The mean efficiency of these shares of the items, and the power of a ``size`` that follows them."""
    centre, window = central_study(study), checks.number("window", window, least=0)
    require_visits(centre, "window")
    used, studies = np.flatnonzero(weights), scenarios_of(study)
    schedules = _schedules(centre.times, used, window, max(_SCHEDULES // len(studies), _FEWEST))
    pairs = [_Timings(each, weights, schedules) for each in studies]
    found = Windows(window=window, efficiency=_efficiency(study, pairs, criterion), _study=study)
    if size is None:
        return found
    test = size._effect.test
    on_time, spread = np.array([each.roots(test.at(each.study)[1]) for each in pairs]).swapaxes(0, 1)
    basis = sized_for(test.power, size)
    needed = basis._needed_with(
        study, effect_at(study, size._items, basis._effect.test).changed(on_time, spread)
    )
    power = size._effect.changed(on_time, spread).power(size.persons)
    return replace(found, persons=size.persons, power=power, needed=needed, _size=size)


def _schedules(times: Array, used: Array, window: float, count: int) -> Array:
    """The true times of the visits in use, a row for each schedule."""
    rng = np.random.default_rng(0)
    places = rng.permuted(np.tile((np.arange(count)[:, None] + 0.5) / count, len(used)), axis=0)
    return np.sort(times[used] + window * (2 * places - 1), axis=1).clip(times[0], times[-1])


class _Timings:
    """One scenario, with its visits on time and at the ``schedules``."""

    def __init__(self, study: Study, weights: Array, schedules: Array) -> None:
        used = np.flatnonzero(weights)
        self.study, self.weights, self.on_time = study, weights[used], model_of(study).at(used)
        models = Model.stack([_model_at(study, used, times) for times in schedules])
        rows = Prediction(models, models.u(self.weights)).rows
        self.rows = rows.reshape(1, -1, rows.shape[-1]) / len(schedules) ** 0.5

    def roots(self, matrix: Array) -> list[Array]:
        """Of the covariance of ``matrix`` · β, on time and not."""
        found = [model_roots(self.on_time, self.weights, matrix, rows) for rows in (None, self.rows)]
        if found[0][1].any():
            raise InputError("window", "the plan cannot estimate what is asked. Give items at more times.")
        return [roots[0] for roots, _ in found]

    def efficiency(self, criterion: Family) -> float:
        on_time, spread = (_log_phi(criterion, x) for x in self.roots(criterion.matrix_for(self.study)))
        return float(np.exp(spread - on_time))


def _model_at(study: Study, used: Array, times: Array) -> Model:
    shifted, moved = study.times.copy(), copy.copy(study)
    shifted[used] = times
    moved._set(times=shifted)
    # Own slopes fan out from the planned first time.
    if study.variation is not None and study.variation.pivot is None and study.variation.slope_sd:
        moved._set(variation=replace(study.variation, pivot=study.times[0]))
    at = shifted if study.curve.continuous else study.times
    with np.errstate(all="ignore"):
        eta, gradient = map(
            np.array, zip(*(study.curve.evaluate(at, x.covariates) for x in groups_of(study)), strict=True)
        )
        mean = (study.easiness * np.exp(eta))[:, used]
    if not np.isfinite(mean).all() or not np.isfinite(gradient[:, used]).all():
        raise InputError("window", "the curve has no value at some times within it. Give a smaller one.")
    presence = model_of(study).presence[0][:, used]
    return Model.of(gradient[:, used], mean, presence, covariance_of(moved).at(used), study.items)


def _efficiency(study: AnyStudy, timings: list[_Timings], criterion: Criterion) -> float:
    """Means are geometric. Where the worst part or scenario counts, it is the one that loses most."""
    if isinstance(criterion, Combination):
        each = np.array([_efficiency(study, timings, part) for part in criterion.criteria])
        shares = criterion.weights if isinstance(criterion, Compound) else None
    else:
        assert isinstance(criterion, Family)
        each = np.array([scenario.efficiency(criterion) for scenario in timings])
        shares = study.probabilities if isinstance(study, Bayesian) else None
    return float(each.min() if shares is None else np.exp(np.average(np.log(each), weights=shares)))


def _log_phi(criterion: Family, roots: Array) -> float:
    if criterion.by_row:
        return float(-np.log((roots**2).sum(1).max()))
    values = np.linalg.svd(roots, compute_uv=False)
    return float(criterion.log_phi(values, np.array((values > 0).sum())))
