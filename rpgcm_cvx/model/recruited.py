"""The information of a study as it is really recruited: at a date, and in clusters that are not all alike."""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.follow_up import FollowUp
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import Study, elapsed_of, groups_of, model_of, model_under, patterns_of
from rpgcm_cvx.model.variation import Clusters, covariance_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: Cluster sizes that stand for their distribution.
_SIZES = 12


def last_date(study: Study) -> float:
    """When the study ends, counted from the first entry."""
    follow_up = study.follow_up or FollowUp()
    return min(follow_up.end or np.inf, follow_up.accrual + max(float(elapsed_of(study)[-1]), 0))


def at_date(study: Study, date: float) -> tuple[Study, float]:
    """The study of those who have entered by a date above 0, cut off there; and their share of all."""
    if study.retention is not None or any(group.retention is not None for group in groups_of(study)):
        raise InputError("retention", "it says nothing of dates. Give follow_up in its place.")
    follow_up = study.follow_up or FollowUp()
    entered = min(date / follow_up.accrual, 1) if follow_up.accrual else 1.0
    so_far = replace(follow_up, accrual=min(follow_up.accrual, date), end=min(follow_up.end or date, date))
    return replace(study, follow_up=so_far), entered


def has_uneven_clusters(study: Study) -> bool:
    """Whether ``information_rows`` differs from the model by which plans are chosen."""
    return study.clusters is not None and bool(study.clusters.size_cv or study.clusters.leave_singly)


def information_rows(study: Study, weights: Array) -> Array:
    """Rows whose squares sum to the information per item, with the clusters' sizes and leaving as stated.

    Sizes have a gamma distribution. Where persons leave one by one, each cluster is taken to hold the
    expected share of each pattern. If one of its persons has the precision W on the log means, a cluster
    of m then has Fᵀ(W⁻¹ + mΣ_c)⁻¹F for each person.
    """
    clusters = study.clusters
    if clusters is None or not has_uneven_clusters(study):
        return Prediction(model_of(study), model_of(study).u(weights)).rows[0]
    own, rows = covariance_of(study, clusters=False), []
    singly = _person_roots(study, weights) if clusters.leave_singly else []
    for size, share in zip(*cluster_sizes(clusters), strict=True):
        # Only size · tau enters, and a size must be whole.
        scaled = Clusters(1, size * clusters.tau, clusters.rho)
        if not clusters.leave_singly:
            model = model_under(study, scaled.add_to(own))
            rows.append(share**0.5 * Prediction(model, model.u(weights)).rows[0])
        for group_share, root, gradient in singly:
            lasting = root.sum(1, keepdims=True)
            shared = scaled.tau * ((1 - scaled.rho) * root @ root.T + scaled.rho * lasting @ lasting.T)
            factor = np.linalg.cholesky(np.eye(len(root)) + study.items * shared)
            rows.append((share * group_share) ** 0.5 * np.linalg.solve(factor, root @ gradient))
    return np.concatenate(rows)


def cluster_sizes(clusters: Clusters) -> tuple[Array, Array]:
    """Sizes, and the share of the persons who are in a cluster of each."""
    if not clusters.size_cv:
        return np.array([clusters.size]), np.ones(1)
    # Counted by persons, a gamma's shape is larger by one. Golub and Welsch's rule for it cannot overflow.
    variance, steps = clusters.size_cv**2, np.arange(_SIZES)
    beside = np.sqrt(steps[1:] * variance * (steps[1:] * variance + 1))
    nodes, vectors = np.linalg.eigh(np.diag(1 + (2 * steps + 1) * variance) + np.diag(beside, -1))
    return clusters.size * nodes, vectors[0] ** 2


def _person_roots(study: Study, weights: Array) -> list[tuple[float, Array, Array]]:
    """For each group: its share, R with RᵀR = W at the times in use, and F there."""
    used, patterns = np.flatnonzero(weights), patterns_of(study)
    model = model_under(study, covariance_of(study, clusters=False)).at(used)
    identity = np.broadcast_to(np.eye(len(used)), (*model.mean.shape, len(used)))
    rows = Prediction(replace(model, gradient=identity), model.u(weights[used])).rows.reshape(
        identity.shape[1:]
    )
    found = []
    for index, group in enumerate(groups_of(study)):
        own = rows[index] if patterns is None else rows[patterns.group == index].reshape(-1, len(used))
        if group.share:
            found.append((group.share, np.linalg.qr(own, "r") / group.share**0.5, model.gradient[0, index]))
    return found
