"""The function that a design maximises: log φ, over one or many entries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rpgcm_cvx.model.information import Model, padded_stack
from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.estimability import SINGULAR, beyond_visits, lost_rows, triangle_of
from rpgcm_cvx.objective.mixed import Mixed
from rpgcm_cvx.objective.terms import Terms
from rpgcm_cvx.problem.families import Family
from rpgcm_cvx.spec.checks import Array

#: Added to the diagonal of √M, so that a solver can pass through singular designs.
_RIDGE = 1e-10
#: For the true value, a ridge far below what counts as singular only keeps the inverse finite.
_FAINT_RIDGE = 1e-25
#: The arrays with a row for each entry. The first three differ in shape between criteria.
_MATRICES, _ALIKE = ("matrix", "span", "asked"), ("rank", "original", "offset", "unused", "scenario")
_BY_ENTRY = (*_MATRICES, *_ALIKE, "family")
_ONE_ENTRY = Terms.mean(np.ones(1))


@dataclass(frozen=True, eq=False)
class Objective:
    """Entries in the whitened basis, and the terms that they form. A local design has one entry.

    Each entry has its own copy of its scenario, so the model's axis S runs over the entries.
    """

    model: Model
    families: tuple[Family, ...]
    family: Array  #: each entry's place in ``families``, (S,)
    scenario: Array  #: each entry's place among the study's scenarios, (S,)
    matrix: Array  #: L, scaled, (S, s, p)
    span: Array  #: rows that must be estimable for L to be; L itself may hide one among larger ones
    asked: Array  #: those rows in the study's own parameters
    original: Array  #: F in those, with zeros where no design counts anything, (S, G, J, p)
    rank: Array  #: the rows of L that count, (S,)
    offset: Array  #: what scaling took out of log φ, less what the entry is measured against, (S,)
    unused: Array  #: parameters that only fill up the arrays, (S, p)
    terms: Terms
    #: From the objective to the value that users see, and the size of its derivative.
    to_value: Callable[[float], tuple[float, float]]

    @classmethod
    def joined(
        cls, parts: Sequence["Objective"], terms: Terms, to_value: Callable[[float], tuple[float, float]]
    ) -> "Objective":
        """The entries of all parts in turn. Shorter matrices are filled up with rows of zeros."""
        arrays: dict[str, Any] = {name: np.concatenate([getattr(x, name) for x in parts]) for name in _ALIKE}
        arrays |= {name: padded_stack([getattr(x, name) for x in parts]) for name in _MATRICES}
        firsts = np.cumsum([0, *(len(part.families) for part in parts)])
        arrays["family"] = np.concatenate([x.family + first for x, first in zip(parts, firsts, strict=False)])
        model = Model.stack([part.model for part in parts]).keeping(parts[0].model.last_visits)
        families = tuple(family for part in parts for family in part.families)
        return cls(model=model, families=families, terms=terms, to_value=to_value, **arrays)

    @cached_property
    def criterion(self) -> Family:
        """The entries' families, as one."""
        if len({type(family) for family in self.families}) == 1:
            return self.families[0]
        own = [self.families[index] for index in self.family.flat]
        return own[0] if len(set(map(type, own))) == 1 else Mixed(own)

    @property
    def probabilities(self) -> Array | None:
        """The entries' weights if the objective is simply their mean, or else ``None``."""
        return self.terms.weights if self.terms.count == 1 else None

    @cached_property
    def smooth(self) -> bool:
        """Whether the objective is differentiable wherever the information is regular."""
        return self.terms.count == 1 and self.criterion.smooth

    @cached_property
    def is_determinant(self) -> bool:
        """Whether φ is det M to a power, so that no eigenvalues are needed."""
        return self.criterion.invariant and bool((self.rank == self.matrix.shape[-1]).all())

    @property
    def unknowns(self) -> Array:
        """How many independent combinations of the parameters each entry asks for."""
        return np.minimum(self.span.any(-1).sum(-1), (~self.unused).sum(-1))

    def select(self, entries: Array, terms: Terms = _ONE_ENTRY) -> "Objective":
        """Some entries with these terms. Indices (N, 1) give a batch of problems of one entry each."""
        arrays = {name: getattr(self, name)[entries] for name in _BY_ENTRY}
        return replace(self, model=self.model.select(entries), terms=terms, **arrays)

    def only(self, kept: Array) -> tuple[Array, "Objective"]:
        """The entries of the terms where ``kept`` is true, and the objective of those terms alone."""
        entries, terms = self.terms.only(kept)
        return entries, self.select(entries, terms)

    def at(self, times: Array) -> "Objective":
        """The same for designs that use only these times."""
        return replace(self, model=self.model.at(times), original=self.original[..., times, :])

    def among(self, members: Array) -> "Objective":
        """The objective for some members of a batch, which either share it or have one each."""
        return self if self.rank.ndim == 1 else self.select(members)

    def relative_to(self, log_optima: Array | float) -> "Objective":
        """The same with each entry's log φ measured from another level."""
        return replace(self, offset=self.offset - log_optima)

    def root(self, rows: Array, faint: bool = False) -> Array:
        """Triangular R with RᵀR = M, but for the ridge."""
        stacked = np.empty((*rows.shape[:-2], rows.shape[-2] + rows.shape[-1], rows.shape[-1]))
        stacked[..., : rows.shape[-2], :] = rows
        stacked[..., rows.shape[-2] :, :] = self._ridges[faint]
        return triangle_of(stacked)

    @cached_property
    def _ridges(self) -> list[Array]:
        return [
            (self.unused + ridge)[..., None] * np.eye(self.unused.shape[-1])
            for ridge in (_RIDGE, _FAINT_RIDGE)
        ]

    def spectrum(self, weights: Array) -> tuple[Array, Array, Array]:
        """For each entry: the criterion's roots, whether L is estimable, and whether M is singular."""
        root = self.root(Prediction(self.model, self.model.u(weights)).rows, faint=True)
        inverse = np.linalg.inv(root)
        # The largest entry is within a factor of p ≤ 100 of the norm, so this misses no singular design.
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
            if (doubted := singular & estimable).any():
                estimable[doubted] = self._within_visits(weights, doubted)
        if self.is_determinant:
            return np.abs(inverse.diagonal(0, -2, -1)), estimable, singular
        product[~estimable] = np.eye(*product.shape[-2:])
        return np.linalg.svd(product, compute_uv=False), estimable, singular

    def _within_visits(self, weights: Array, chosen: Array) -> Array:
        """The basis can hide what a singular design lacks, so the study's own parameters are asked too."""
        rows, asked = (
            np.broadcast_to(array, (*chosen.shape, *array.shape[-axes:]))[chosen]
            for array, axes in ((self.original, 3), (self.asked, 2))
        )
        used = np.broadcast_to(weights[..., None, None, :] > 0, (*chosen.shape, *rows.shape[1:3]))[chosen]
        flat = (len(rows), -1)
        lost = beyond_visits(rows.reshape(*flat, rows.shape[-1]), used.reshape(flat), asked)
        return np.count_nonzero(lost, -1) == 0

    def by_entry(self, weights: Array) -> Array:
        """log φ + offset of each entry, (S,); −inf where the design cannot estimate what is asked."""
        return self.from_spectrum(*self.spectrum(weights)[:2])

    def from_spectrum(self, roots: Array, estimable: Array) -> Array:
        """``by_entry``, for a spectrum already at hand."""
        return np.where(estimable, self.criterion.log_phi(roots, self.rank) + self.offset, -np.inf)

    def __call__(self, weights: Array) -> Array:
        """The objective, on the scale of log efficiency; −inf where a floor is missed."""
        return self.terms.combine(self.by_entry(weights))

    def goal(self, weights: Array) -> Array:
        """The objective, whatever the floors."""
        return self.terms.least_goal(self.by_entry(weights))

    def value(self, log_phi: float) -> tuple[float, float]:
        """The value that users see, and the size of its derivative in the objective."""
        with np.errstate(over="ignore"):
            return self.to_value(log_phi)
