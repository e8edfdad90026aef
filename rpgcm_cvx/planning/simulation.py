"""Counts drawn from the model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.matching import Matcher
from rpgcm_cvx.fitting.scoring import Estimate, estimate, usable
from rpgcm_cvx.fitting.terms import residual_squares, terms_of, with_terms
from rpgcm_cvx.fitting.visits import Visits
from rpgcm_cvx.model.study import Study, groups_of, retention_of
from rpgcm_cvx.model.variation import covariance_of
from rpgcm_cvx.objective.estimability import inestimable_entries
from rpgcm_cvx.objective.sampling import largest_remainders
from rpgcm_cvx.planning.counts import sampler_for
from rpgcm_cvx.planning.effect import AnyPlan, as_items
from rpgcm_cvx.planning.factors import root_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("person", "time", "items", "count", "easiness")


def simulate(study: Study, items: AnyPlan, *, persons: int, seed: int) -> "pd.DataFrame":
    """Data from the model, a row for each visit: ``person``, ``time``, ``items`` and their summed ``count``.

    The counts have the study's means and covariance, with its variation and clusters. Times without items
    have no rows, nor have visits after a person drops out. Groups add the column ``group`` and one for each
    covariate, and get their shares of the persons as nearly as whole numbers allow. Clusters add the column
    ``cluster``, and ``persons`` must fill them. An easiness other than 1 adds the column ``easiness``.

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
    for name in study.curve.covariates:
        if name in _COLUMNS or (name == "cluster" and study.clusters):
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
    if study.clusters:
        columns["cluster"] = present[visits.person] // study.clusters.size + 1
    return pd.DataFrame(columns | {name: values[visits.point] for name, values in visits.covariates.items()})


def as_persons(study: Study, persons: int) -> int:
    """The number of persons to simulate, checked."""
    persons = checks.whole("persons", persons)
    limits.require_within(
        "persons", persons * len(study.times), limits.SIMULATED_VISITS, "visits (persons × times)"
    )
    size = cluster_size(study)
    if persons % size:
        fewer = persons - persons % size
        options = f"{fewer:,} or {fewer + size:,}" if fewer else f"{size:,}"
        raise InputError("persons", f"{persons:,} do not fill whole clusters of {size:,}. Give {options}.")
    return persons


def cluster_size(study: Study) -> int:
    """The persons who are recruited, and who leave, together."""
    return study.clusters.size if study.clusters else 1


def draw(
    study: Study, items: Array, persons: int, rng: np.random.Generator, by_group: ArrayLike | None = None
) -> tuple[Visits, Array]:
    """One study's visits, with a point for each group and time, and the persons who came at all.

    ``by_group`` gives each group's persons, in whole clusters, in place of its share.
    """
    groups, times, size = groups_of(study), len(study.times), cluster_size(study)
    if by_group is None:
        shares, units = np.array([each.share for each in groups]), persons // size
        by_group = size * largest_remainders(units * shares / shares.sum(), units)
    group = np.arange(len(groups)).repeat(np.asarray(by_group, int))
    counts = sampler_for(study, items).counts(group, rng)
    retention = np.array([retention_of(study, each) for each in groups])
    seen = (rng.random((len(group) // size, 1)).repeat(size, 0) < retention[group]) & (items > 0)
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
            name: np.concatenate([np.broadcast_to(each.covariates[name], times) for each in groups])
            for name in study.curve.covariates
        },
    )
    return visits, present


def simulated_fit(
    study: Study,
    items: Array,
    persons: int,
    rng: np.random.Generator,
    contrasts: Array,
    by_group: ArrayLike | None = None,
) -> Estimate | None:
    """The fit to one drawn study, or ``None`` if it cannot estimate the rows of ``contrasts``.

    The scoring starts at the true β. τ, ρ and the terms of variation that the study has are estimated, and
    a user's matrix is taken as known. Clusters are fitted by their totals, so the sandwich is by cluster.
    """
    visits, size = draw(study, items, persons, rng, by_group)[0], cluster_size(study)
    if not visits.count.any():
        return None
    visits = _cluster_totals(visits, size) if size > 1 else visits
    eta, gradient = visits.curve_at_points(study.curve)
    seen = visits.by_point(visits.items) > 0
    if not usable(eta, gradient) or inestimable_entries(gradient[seen], contrasts).any():
        return None
    found = estimate(visits, study.curve, None, None)
    terms, own = terms_of(study), covariance_of(study).own
    if found.converged and (terms or own is not None):
        known = None if own is None else np.tile(root_of(own / size), (len(groups_of(study)), 1))
        squares = residual_squares(visits, found, np.exp(visits.curve_at_points(found.curve)[0]), known)
        found = with_terms(visits, found, Matcher(squares.cells), terms, known)
    return found if found.converged else None


def _cluster_totals(visits: Visits, size: int) -> Visits:
    """Each cluster as one person. Its members share their means and visits, so nothing is lost for β."""
    totals = visits.of_persons(np.arange(0, len(visits.sizes), size))
    number = np.arange(len(visits.count)) - visits.starts[visits.person]
    counts = np.bincount(totals.starts[visits.person // size] + number, visits.count)
    return replace(totals, count=counts, items=size * totals.items, exposure=size * totals.exposure)
