"""A study whose recruitment goes otherwise than planned: other dropout, or clusters of another size."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.study import Study, groups_of, retention_of
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

DROPOUT, CLUSTER_SIZE = "dropout", "clusters.size"


def recruitment_names(study: Study) -> list[str]:
    """What may vary besides the assumed values. A curve's own parameter keeps its name."""
    return [DROPOUT] * (DROPOUT not in study.curve.names) + [CLUSTER_SIZE] * (study.clusters is not None)


def recruited(study: Study, items: Array, values: Mapping[str, float]) -> Study:
    """The study at these ``values`` of its ``recruitment_names``, for a plan of ``items``."""
    if CLUSTER_SIZE in values and study.clusters is not None:
        size = checks.whole(f"vary.{CLUSTER_SIZE}", values[CLUSTER_SIZE])
        study = replace(study, clusters=replace(study.clusters, size=size))
    if DROPOUT in values:
        study = _with_dropout(study, values[DROPOUT], np.flatnonzero(items)[-1])
    return study


def _with_dropout(study: Study, share: float, last: int) -> Study:
    """Each group loses ``share`` by the visit ``last``: when it does now, or else evenly over time."""
    if not 0 <= share < 1:
        raise InputError(
            f"vary.{DROPOUT}", f"{share:g} is not a share from 0 to below 1. For 20 %, give 0.2."
        )
    evenly = study.times - study.times[0] if last else np.ones(len(study.times))
    retentions = []
    for group in groups_of(study):
        lost = 1 - retention_of(study, group)
        timing = lost if lost[last] else evenly
        retentions.append(1 - share * np.minimum(timing / timing[last], 1))
    if not study.groups:
        return replace(study, retention=retentions[0])
    groups = (replace(group, retention=own) for group, own in zip(study.groups, retentions, strict=True))
    return replace(study, groups=tuple(groups))
