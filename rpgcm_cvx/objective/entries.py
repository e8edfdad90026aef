"""From a criterion of one family and a study's scenarios to an objective's entries."""

from functools import partial

import numpy as np

from rpgcm_cvx.model.information import padded_stack
from rpgcm_cvx.objective.basis import Basis
from rpgcm_cvx.objective.estimability import is_observed, spanning_rows, triangle_of
from rpgcm_cvx.objective.identifiability import require_estimable
from rpgcm_cvx.objective.mixed import as_efficiency
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.problem.families import Family
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, require_entries, scenarios_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: Squares of whitened gradients, and sums of them, must stay finite.
_LARGEST_GRADIENT = 1e140


def build_objective(study: AnyStudy, criterion: Family, basis: Basis) -> Objective:
    """The objective, before any scenario is measured against its own optimum.

    Refuses a study that cannot estimate what the criterion asks for.
    """
    scenario, matrix, asked = _matrices(study, criterion)
    if len(scenario) > len(basis.unused):
        basis = basis.select(scenario)
    if basis.unused.any():
        require_estimable(study, criterion, basis.usable, scenario, asked)
    rank = matrix.any(-1).sum(-1)
    matrix, offset = _scaled(criterion, matrix, rank, basis)
    with np.errstate(all="ignore"):
        whole = asked.any(-1).sum(-1) == (~basis.unused).sum(-1)
        span = matrix if criterion.invariant else basis.apply(asked)
    # Where all parameters are asked for, the new basis itself is the sharpest test.
    span = np.concatenate([span, whole[:, None, None] * np.eye(span.shape[-1]) * ~basis.unused[:, None]], 1)
    if not (np.isfinite(offset).all() and np.abs(basis.model.gradient).max() < _LARGEST_GRADIENT):
        raise InputError(
            "curve", "its means or gradients span too wide a range. Check beta and the unit of time."
        )
    terms = _terms(study, criterion, len(scenario))
    mean_rank = float(rank @ terms.weights / terms.weights.sum())
    return Objective(
        model=basis.model,
        families=(criterion,),
        family=np.zeros(len(scenario), int),
        scenario=scenario,
        matrix=matrix,
        span=span,
        asked=asked,
        original=basis.original * is_observed(basis.model, basis.usable)[..., None],
        rank=rank,
        offset=offset,
        unused=basis.unused,
        terms=terms,
        to_value=as_efficiency if isinstance(study, Maximin) else partial(criterion.value, rank=mean_rank),
    )


def _terms(study: AnyStudy, criterion: Family, entries: int) -> Terms:
    if not isinstance(study, Bayesian) or len(study.studies) == 1:
        return Terms.least(entries)
    if entries > len(study.studies):
        raise InputError(
            "criterion",
            f"{criterion.label} is the largest of several variances, and a Bayesian design would take a mean "
            "of those, which is not offered. Use maximin scenarios, or a criterion such as "
            + ("IMSE." if criterion.label == "G" else "A."),
        )
    return Terms.mean(study.probabilities / study.probabilities.sum())


def _matrices(study: AnyStudy, criterion: Family) -> tuple[Array, Array, Array]:
    """Each entry's scenario, its L with no more rows than columns, and rows that span it."""
    studies, matrices, spans = scenarios_of(study), [], []
    for number, each in enumerate(studies, 1):
        try:
            matrix = criterion.matrix_for(each)
        except InputError as error:
            where = f"in scenario {number}, " if len(studies) > 1 else ""
            raise InputError(error.field, where + error.problem) from None
        if criterion.by_row:
            matrices.append(matrix[:, None])
            spans.append(matrix[:, None])
            if number == 1:
                require_entries(study, len(matrix) * len(studies), criterion.label)
        else:
            matrices.append((triangle_of(matrix) if len(matrix) > matrix.shape[1] else matrix)[None])
            spans.append((matrix if criterion.invariant else spanning_rows(matrix))[None])
    scenario = np.arange(len(studies)).repeat([len(matrix) for matrix in matrices])
    return scenario, padded_stack(matrices), padded_stack(spans)


def _scaled(criterion: Family, matrix: Array, rank: Array, basis: Basis) -> tuple[Array, Array]:
    """L in the new basis and of unit size, and what that takes out of log φ."""
    size = matrix.shape[-1]
    with np.errstate(all="ignore"):
        if criterion.invariant and (rank == size).all():
            logs = sum(np.log(change.diagonal(0, 1, 2)).sum(-1) for change in basis.changes)
            return np.eye(size) + np.zeros_like(matrix), -2 * (logs + np.linalg.slogdet(matrix)[1]) / size
        matrix = basis.apply(matrix)
        if criterion.invariant:
            directions, triangle = np.linalg.qr(matrix.mT)
            used = np.arange(matrix.shape[1]) < rank[:, None]
            return directions.mT * used[..., None], criterion.log_phi(
                np.abs(triangle.diagonal(0, 1, 2)), rank
            )
        largest = np.abs(matrix).max((1, 2))
        return matrix / largest[:, None, None], -2 * np.log(largest)
