"""The function that a design maximises: log φ, over one or many scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpgcm_cvx import checks
from rpgcm_cvx.checks import Array
from rpgcm_cvx.errors import IdentifiabilityError, InputError
from rpgcm_cvx.model.information import Model, padded_stack
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.model.study import Study, columns_of, groups_of, model_of, require_size
from rpgcm_cvx.objective.basis import Basis, whiten
from rpgcm_cvx.objective.estimability import (
    SINGULAR,
    inestimable_entries,
    lost_rows,
    observed_rows,
    spanning_rows,
    triangle_of,
)
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, scenarios_of

_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Objective:
    """A criterion on scenarios, in the whitened basis. A local design is the case of one scenario."""

    criterion: Criterion
    model: Model
    matrix: Array  #: L, scaled, (S, s, p)
    span: Array  #: rows that must be estimable for L to be; L itself may hide one among larger ones
    rank: Array  #: the rows of L that count, (S,)
    #: What scaling took out of log φ; for maximin, less the scenario's own optimum. (S,)
    offset: Array
    unused: Array  #: parameters that only fill up the arrays, (S, p)
    probabilities: Array | None  #: (S,), or None to take the worst scenario
    #: With more last visits than this, neighbours share one term of the curvature. The gradient stays exact.
    curvature_patterns: int = 64
    #: Lets a solver treat the objective as smooth, once it knows that the optimum is at no kink.
    ignore_kinks: bool = False

    @property
    def smooth(self) -> bool:
        """Whether the objective is differentiable wherever the information is regular."""
        one_value = self.probabilities is not None or self.rank.shape[-1] == 1
        return self.ignore_kinks or (self.criterion.smooth and one_value)

    @cached_property
    def is_determinant(self) -> bool:
        """Whether φ is det M to a power, so that no eigenvalues are needed."""
        return self.criterion.invariant and bool((self.rank == self.matrix.shape[-1]).all())

    @property
    def unknowns(self) -> Array:
        """How many independent combinations of the parameters each scenario asks for."""
        return np.minimum(self.span.any(-1).sum(-1), (~self.unused).sum(-1))

    def select(self, scenarios: Array) -> "Objective":
        """Scenarios as problems of their own: one for an index (1,), a batch for indices (N, 1)."""
        arrays = {
            name: getattr(self, name)[scenarios] for name in ("matrix", "span", "rank", "offset", "unused")
        }
        return replace(self, model=self.model.select(scenarios), probabilities=np.ones(1), **arrays)

    def among(self, members: Array) -> "Objective":
        """The objective for some members of a batch, which either share it or have one each."""
        return self if self.rank.ndim == 1 else self.select(members)

    def relative_to(self, log_optima: Array) -> "Objective":
        """The same with each scenario's log φ measured from its own optimum."""
        return replace(self, offset=self.offset - log_optima)

    def root(self, rows: Array, ridge: float = _RIDGE) -> Array:
        """Triangular R with RᵀR = M. The ridge lets a solver pass through singular designs."""
        count, size = rows.shape[-2:]
        stacked = np.zeros((*rows.shape[:-2], count + size, size))
        stacked[..., :count, :] = rows
        np.einsum("...ii->...i", stacked[..., count:, :])[...] = self.unused + ridge
        return triangle_of(stacked)

    def spectrum(self, weights: Array) -> tuple[Array, Array, Array]:
        """For each scenario: the criterion's roots, whether L is estimable, and whether M is singular."""
        root = self.root(Prediction(self.model, self.model.u(weights)).rows, ridge=1e-25)
        inverse = np.linalg.inv(root)
        singular = np.abs(inverse).max((-2, -1)) > 0.01 / SINGULAR
        product = self.matrix @ inverse
        estimable = np.ones(singular.shape, bool)
        if singular.any():
            _, values, directions = np.linalg.svd(root[singular])
            parts = np.broadcast_to(self.matrix, product.shape)[singular] @ directions.mT
            lost = (values < SINGULAR)[:, None, :]
            span = np.broadcast_to(self.span, (*singular.shape, *self.span.shape[-2:]))[singular]
            estimable[singular] = ~lost_rows(span, values, directions).any(-1)
            product[singular] = parts / np.where(lost, np.inf, values[:, None, :])
            singular[singular] = lost.any((1, 2))
        if self.is_determinant:
            return np.abs(inverse.diagonal(0, -2, -1)), estimable, singular
        product[~estimable] = np.eye(*product.shape[-2:])
        return np.linalg.svd(product, compute_uv=False), estimable, singular

    def by_scenario(self, weights: Array) -> Array:
        """log φ in each scenario, (S,); −inf where the design cannot estimate what is asked."""
        return self.from_spectrum(*self.spectrum(weights)[:2])

    def from_spectrum(self, roots: Array, estimable: Array) -> Array:
        """``by_scenario``, for a spectrum already at hand."""
        return np.where(estimable, self.criterion.log_phi(roots, self.rank) + self.offset, -np.inf)

    def combine(self, by_scenario: Array) -> Array:
        """The objective from its scenarios' values."""
        if self.probabilities is None:
            return by_scenario.min(-1)
        return np.where(self.probabilities > 0, by_scenario, 0) @ self.probabilities

    def __call__(self, weights: Array) -> Array:
        """The objective, on the scale of log efficiency."""
        return self.combine(self.by_scenario(weights))

    def value(self, log_phi: float) -> tuple[float, float]:
        """The value that users see, and the size of its derivative in the objective."""
        with np.errstate(over="ignore"):
            if self.probabilities is None:
                return float(np.exp(log_phi)), float(np.exp(log_phi))
            return self.criterion.value(log_phi, float(self.rank @ self.probabilities))


def build_objective(study: AnyStudy, criterion: Criterion) -> tuple[Objective, Basis]:
    """The objective of a study. Refuses one that cannot estimate what the criterion asks for."""
    studies = scenarios_of(study)
    parts = [model_of(each) for each in studies]
    groups, columns = max(len(groups_of(each)) for each in studies), max(map(columns_of, studies))
    require_size(len(parts), groups, len(study.times), columns)
    model = Model.stack(parts)
    matrix, span = _matrices(studies, criterion)
    basis = whiten(model)
    if basis.unused.any():
        _require_estimable(study, criterion, observed_rows(model), span)
    rank = matrix.any(-1).sum(-1)
    matrix, offset = _scaled(criterion, matrix, rank, basis)
    with np.errstate(all="ignore"):
        whole = span.any(-1).sum(-1) == (~basis.unused).sum(-1)
        span = matrix if criterion.invariant else basis.apply(span)
    # Where all parameters are asked for, the new basis itself is the sharpest test.
    span = np.concatenate([span, whole[:, None, None] * np.eye(span.shape[-1]) * ~basis.unused[:, None]], 1)
    if not (np.isfinite(offset).all() and np.abs(basis.model.gradient).max() < 1e140):
        raise InputError(
            "curve", "its means or gradients span too wide a range. Check beta and the unit of time."
        )
    probabilities = None if isinstance(study, Maximin) else np.ones(1)
    if isinstance(study, Bayesian):
        probabilities = study.probabilities / study.probabilities.sum()
    return Objective(criterion, basis.model, matrix, span, rank, offset, basis.unused, probabilities), basis


def inestimable_names(study: AnyStudy, used: Array | bool = True) -> tuple[str, ...]:
    """The parameters that items at the times ``used`` cannot estimate, in any scenario."""
    studies = scenarios_of(study)
    rows = observed_rows(Model.stack([model_of(each) for each in studies]), used)
    lost = inestimable_entries(rows, np.eye(rows.shape[-1]))
    names = (
        name
        for each, row in zip(studies, lost, strict=True)
        for name, bad in zip(each.curve.names, row, strict=False)
        if bad
    )
    return tuple(dict.fromkeys(names))


def _matrices(studies: tuple[Study, ...], criterion: Criterion) -> tuple[Array, Array]:
    """Each scenario's L, with no more rows than columns, and rows that span it."""
    matrices, spans = [], []
    for number, study in enumerate(studies, 1):
        try:
            matrix = criterion.matrix_for(study)
        except InputError as error:
            where = f"in scenario {number}, " if len(studies) > 1 else ""
            raise InputError(error.field, where + error.problem) from None
        matrices.append((triangle_of(matrix) if len(matrix) > matrix.shape[1] else matrix)[None])
        spans.append((matrix if criterion.invariant else spanning_rows(matrix))[None])
    return padded_stack(matrices), padded_stack(spans)


def _scaled(criterion: Criterion, matrix: Array, rank: Array, basis: Basis) -> tuple[Array, Array]:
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


def _require_estimable(study: AnyStudy, criterion: Criterion, rows: Array, matrix: Array) -> None:
    failing = np.flatnonzero(inestimable_entries(rows, matrix).any(-1))
    if not len(failing):
        return
    culprit = scenarios_of(study)[failing[0]]
    names = checks.listed(inestimable_names(culprit))
    subject = "the study" if isinstance(study, Study) else f"scenario {failing[0] + 1}"
    if not isinstance(study, Study):
        subject += f" (beta = {checks.shown(culprit.curve.beta.tolist())})"
    count, size = int(rows[failing[0]].any(-1).sum()), len(culprit.curve.beta)
    if count < size and count == rows.shape[1]:
        cause = (
            f"{len(culprit.times)} times are too few for {size} parameters. Add times or use a simpler curve"
        )
    elif culprit.retention is not None and not culprit.retention.all():
        gone = culprit.times[culprit.retention.argmin()]
        cause = f"nobody is left from time {gone:g} on, and earlier times do not suffice. Check retention"
    else:
        cause = (
            "at these times and values of beta, the means do not tell them apart or do not depend on them. "
            "Change beta, the times or the curve (large times are best counted from the first)"
        )
    asked = "" if criterion.field == "curve" else ", so what the criterion asks for is not estimable"
    raise IdentifiabilityError(criterion.field, f"{subject} cannot identify {names}{asked}: {cause}.")
