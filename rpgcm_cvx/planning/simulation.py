"""Counts drawn from the model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rpgcm_cvx import checks, limits
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import InputError
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.study import Study, groups_of, model_of
from rpgcm_cvx.planning.effect import AnyPlan, as_items

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("person", "time", "items", "count", "easiness", "group")
# Below this, τ changes no count, and its reciprocal may overflow.
_SMALLEST_TAU = 1e-30
_LARGEST_MEAN = 1e15


def simulate(study: Study, items: AnyPlan, *, persons: int, seed: int) -> "pd.DataFrame":
    """Data from the model, a row for each visit: ``person``, ``time``, ``items`` and their summed ``count``.

    A person's ability factor at a visit is the sum of a lasting Gamma(ρ/τ, τ) and a passing
    Gamma((1 − ρ)/τ, τ), and the count is Poisson given that factor. Times without items have no rows, nor
    have visits after a person drops out. Groups add the column ``group`` and one for each covariate, and
    get their shares of the persons as nearly as whole numbers allow. An easiness other than 1 adds the
    column ``easiness``.

    Examples
    --------
    >>> from rpgcm_cvx import Polynomial, Study
    >>> study = Study(Polynomial([1, 0.1]), times=[0, 1], items=10, tau=0.2, rho=0.8)
    >>> simulate(study, [4, 6], persons=30, seed=1).shape
    (60, 4)
    """
    import pandas as pd

    if not isinstance(study, Study):
        raise InputError("study", f"got {checks.shown(study)}. Give one Study, such as one of the scenarios.")
    for name in set(study.curve.covariates) & set(_COLUMNS):
        if name != "group":
            raise InputError("covariates", f"{name!r} is the name of another column. Rename the covariate.")
    counts, persons = as_items(study, items), as_persons(study, persons)
    rng = np.random.default_rng(checks.whole("seed", seed, least=0))
    visits, present = draw(study, counts, persons, rng)
    group, time = np.divmod(visits.point, len(study.times))
    whole_times = (study.times == study.times.round()).all() and np.abs(study.times).max() < 2**53
    columns: dict[str, Any] = {
        "person": present[visits.person] + 1,
        "time": study.times[time].astype(int if whole_times else float),
        "items": visits.items,
        "count": visits.count.astype(int),
    }
    if np.any(study.easiness != 1):
        columns["easiness"] = checks.per_time("easiness", study.easiness, len(study.times))[time]
    if study.groups:
        labels = [each.name or number for number, each in enumerate(study.groups, 1)]
        columns["group"] = np.array(labels)[group]
    return pd.DataFrame(columns | {name: values[visits.point] for name, values in visits.covariates.items()})


def as_persons(study: Study, persons: int) -> int:
    """The number of persons to simulate, checked."""
    persons = checks.whole("persons", persons)
    limits.require_within(
        "persons", persons * len(study.times), limits.SIMULATED_VISITS, "visits (persons × times)"
    )
    return persons


def draw(study: Study, items: Array, persons: int, rng: np.random.Generator) -> tuple[Visits, Array]:
    """One study's visits, with a point for each group and time, and the persons who came at all."""
    groups, times = groups_of(study), len(study.times)
    group = np.arange(len(groups)).repeat(_apportioned(np.array([each.share for each in groups]), persons))
    mean = items * model_of(study).mean[0][group]
    if study.tau > _SMALLEST_TAU:
        lasting = rng.gamma(study.rho / study.tau, study.tau, (persons, 1))
        mean *= lasting + rng.gamma((1 - study.rho) / study.tau, study.tau, mean.shape)
    if mean.max() > _LARGEST_MEAN:
        raise InputError(
            "curve",
            f"a mean count of {mean.max():.3g} is too large to draw. Check that beta is on the log scale.",
        )
    counts = rng.poisson(mean)
    retention = np.ones(times) if study.retention is None else study.retention
    seen = (rng.random((persons, 1)) < retention) & (items > 0)
    person, time = np.nonzero(seen)
    present = np.flatnonzero(seen.any(1))
    visits = Visits(
        sizes=seen.sum(1)[present],
        point=group[person] * times + time,
        count=counts[seen].astype(float),
        items=items[time],
        exposure=(items * np.asarray(study.easiness, float))[time],
        times=np.tile(study.times, len(groups)),
        covariates={
            name: np.repeat([each.covariates[name] for each in groups], times)
            for name in study.curve.covariates
        },
    )
    return visits, present


def _apportioned(shares: Array, persons: int) -> Array:
    """Whole numbers by the largest remainders."""
    exact = persons * shares / shares.sum()
    sizes = exact.astype(int)
    sizes[np.argsort(sizes - exact, kind="stable")[: persons - sizes.sum()]] += 1
    return sizes
