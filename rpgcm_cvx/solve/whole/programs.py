"""How many persons should follow each of some listed plans.

In a *mixture* each plan has its own persons, and the information is linear in them. A box's *relaxation*
blends its plans into one for each kind of person, by mixing their u, which is concave and gives more.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.prediction import Prediction
from rpgcm_cvx.objective.cohorts import Whole, rows_for
from rpgcm_cvx.proof.study_records import Prices
from rpgcm_cvx.solve.whole.interior import FINEST, LinearPart, Local, Recruitment, maximise
from rpgcm_cvx.spec.checks import Array

#: Added to the root of the information, so that a program can pass through singular studies.
_RIDGE = 3e-8
_STEPS_FOR_MIXTURE = 60


class Tangent:
    """The criterion near the information of ``rows`` and the earlier persons.

    In ``basis`` that information is the identity, and the criterion is diagonal.
    """

    def __init__(self, whole: Whole, rows: Array) -> None:
        self._objective = objective = whole.objective
        self.basis = np.linalg.inv(whole.root(rows, _RIDGE))
        if objective.is_determinant:
            roots = np.abs(self.basis.diagonal(0, -2, -1))
        else:
            _, values, directions = np.linalg.svd(objective.matrix @ self.basis)
            self.basis, roots = self.basis @ directions.mT, np.zeros(self.basis.shape[:-1])
            roots[..., : values.shape[-1]] = values
        self._expansion = objective.criterion.expand(roots, objective.rank, 0.0)

    @property
    def factor(self) -> Array:
        """X, with tr(XᵀIX) = 1."""
        scaled = self.basis * np.sqrt(self._expansion.shares)[..., None, :]
        return scaled[..., : self._objective.matrix.shape[-2]]

    def local(self, changes: Array, inner: Callable[[Array], Array] | None = None) -> Local:
        """For variables that change the information by ``changes`` (N, S, n, ``entries``), in this basis.

        ``inner`` adds their own curvature, given the entries' probabilities.
        """
        terms, (log_phi, shares, pairs, diagonal) = self._objective.terms, self._expansion
        size = shares.shape[-1]
        first, second = (index[size:] for index in entries(size))
        slopes = (changes[..., :size] @ shares[..., None])[..., 0]

        def curvature(weights: Array) -> Array:
            probabilities = terms.spread(weights)
            across = changes[..., size:] * np.sqrt(2 * pairs[..., first, second])[..., None, :]
            columns = np.concatenate([across, changes[..., :size] @ diagonal.mT], -1)
            outer = (probabilities[..., None, None] * (columns @ columns.mT)).sum(1)
            return outer if inner is None else outer + inner(probabilities)

        return Local(terms.means(log_phi + self._objective.offset), terms.means(slopes.mT).mT, curvature)


@cache
def entries(size: int) -> tuple[Array, Array]:
    """The rows and columns of a symmetric matrix's entries, with the diagonal first."""
    first, second = np.triu_indices(size, 1)
    return np.append(np.arange(size), first), np.append(np.arange(size), second)


class Priced(NamedTuple):
    """A batch of solved programs."""

    persons: Array
    prices: Prices
    rate: Array  #: what a unit of money yields
    multipliers: Array  #: of the plans' own rows, for one person
    error: Array


def _program(whole: Whole, kinds: Array, cost: Array, money: Array) -> tuple[LinearPart, Array]:
    """The budget or the needed precision, and the limits on persons; and what each limit was divided by."""
    limits, share = whole.limits, cost / money[:, None]
    scales = np.where(limits.bounds == 0, 1 / share.mean(1, keepdims=True), np.abs(limits.bounds))
    rows, bounds = (whole.kinds @ limits.rows.T)[kinds].mT / scales[..., None], limits.bounds / scales
    if whole.budget is None:
        return LinearPart(-share, rows, bounds, np.zeros(len(limits.rows), bool), share, whole.needed), scales
    rows, bounds = np.concatenate([share[:, None], rows], 1), np.column_stack([np.ones(len(cost)), bounds])
    return LinearPart(0 * share, rows, bounds, np.zeros(rows.shape[1], bool), share, None), scales


def _priced(whole: Whole, found: Recruitment, factor: Array, money: Array, scales: Array) -> Priced:
    total = found.weights.sum(1, keepdims=True)
    weights, multipliers = whole.objective.terms.spread(found.weights / total), found.multipliers / total
    rate, multipliers = (
        (1 / total[:, 0], multipliers) if whole.budget is None else (multipliers[:, 0], multipliers[:, 1:])
    )
    count = scales.shape[1]
    prices = Prices(factor, weights, multipliers[:, :count] / scales)
    return Priced(found.persons, prices, rate / money, multipliers[:, count:], found.error)


def column_roots(whole: Whole, kinds: Array, plans: Array) -> Array:
    """Roots of the information of one person of each kind with each plan, (C, S, p, p)."""
    return whole.root_alone(whole.blend_rows(whole.kinds[kinds], plans))


def best_mixtures(
    whole: Whole, kinds: Array, roots: Array, cost: Array, money: float, accuracy: float = FINEST
) -> Priced:
    """For a batch of lists of columns: ``kinds`` and ``cost`` (N, C), and ``roots`` (N, C, S, p, p)."""
    count, (first, second), spent = len(cost), entries(roots.shape[-1]), np.full(len(cost), money)
    program, scales = _program(whole, kinds, cost, spent)

    def terms(persons: Array) -> Local:
        here = Tangent(whole, rows_for(roots, persons))
        turned = roots.swapaxes(1, 2) @ here.basis[:, :, None]
        return here.local((turned.mT @ turned)[..., first, second])

    start, ones = 0.9 / (program.money * cost.shape[1]), np.ones(count)
    found = maximise(terms, program, start, ones, accuracy * ones, _STEPS_FOR_MIXTURE)
    return _priced(whole, found, Tangent(whole, rows_for(roots, found.persons)).factor, spent, scales)


class Relaxation:
    """For a batch of boxes, with ``plans`` (N, T, m, J) for each kind. Under ``prices``, X is fixed."""

    def __init__(self, whole: Whole, plans: Array, money: float, prices: Prices | None) -> None:
        self._whole, self._plans, self._prices, self._money = whole, plans, prices, np.full(len(plans), money)
        self._model, self.times = whole.at_visits(np.asarray(plans.any((1, 2))))
        weights = np.take_along_axis(plans, self.times[:, None, None], -1)[:, None] * whole.per_block
        mean, saturation = self._model.mean[..., None, :], self._model.saturation[..., None, :]
        self._u = mean * weights / (1 + saturation * weights)
        self._shares = whole.kinds.sum(0)[:, None]
        self.cost = whole.cost(np.arange(plans.shape[1])[:, None], plans)

    def contact(self, persons: Array) -> Array:
        """The blended u, (N, S, G, times), for ``persons`` (N, T, m)."""
        return ((persons / persons.sum(-1, keepdims=True))[:, None, :, None] @ self._u)[..., 0, :]

    def solve(self, spent: Array, gap: Array, accuracy: Array, steps: int) -> Priced:
        """From the shares of the money that are ``spent`` on each plan."""
        whole, plans, money = self._whole, self._whole.plans, self._money
        count, kinds, size = self.cost.shape
        cost, own = self.cost.reshape(count, -1), np.repeat(np.eye(kinds), size, 1)
        program, scales = _program(whole, own.argmax(0)[None], cost, money)
        if self._prices is not None:
            # Each kind spends alike, so that each finds its own best plan.
            charges = whole.kinds @ whole.limits.rows.T @ self._prices.limits
            rows, even = program.money[:, None] * own, np.full((count, kinds), 1 / kinds)
            program = LinearPart(
                -charges @ own + 0 * cost, rows, even, np.ones(kinds, bool), program.money, None
            )
        start = spent.reshape(count, -1) / program.money
        persons = start.sum(1)[:, None, None]
        misses = (self._plans @ plans.rows.T - plans.bounds).reshape(count, kinds * size, -1).mT
        rows = (own[:, None] * misses[:, None]).reshape(count, -1, kinds * size) / persons
        program = program._replace(
            rows=np.concatenate([program.rows, rows], 1),
            bounds=np.concatenate([program.bounds, np.zeros(rows.shape[:2])], 1),
            equal=np.concatenate([program.equal, np.tile(plans.equal, kinds)]),
        )
        found = maximise(self._terms, program, start, gap, accuracy, steps)
        if self._prices is None:
            priced = _priced(whole, found, self._tangent.factor, money, scales)
        else:
            prices = Prices._make(np.broadcast_to(part, (count, *part.shape)) for part in self._prices)
            rate = np.maximum(found.multipliers[:, :kinds].max(1), 0) / money
            priced = Priced(found.persons, prices, rate, found.multipliers[:, kinds:], found.error)
        multipliers = priced.multipliers.reshape(count, kinds, len(plans.rows)) / persons
        return priced._replace(persons=priced.persons.reshape(self.cost.shape), multipliers=multipliers)

    def _terms(self, flat: Array) -> Local:
        persons: Array = flat.reshape(self.cost.shape)
        (count, kinds, _), totals = persons.shape, persons.sum(-1)
        contact = self.contact(persons)
        here, steps = Prediction(self._model, contact), self._u - contact[..., None, :]
        rows = here.rows.reshape(*contact.shape, -1)
        if self._prices is None:
            everyone = rows * np.sqrt(totals[:, None, :, None] * self._shares)[..., None]
            self._tangent = Tangent(self._whole, everyone.reshape(here.rows.shape))
            basis, factor = self._tangent.basis, self._tangent.factor
            first, second = entries(basis.shape[-1])
        else:
            basis = factor = self._prices.factor
            first = second = np.arange(basis.shape[-1])
        turned = rows @ basis[..., None, :, :]
        changes = (turned.mT @ turned)[..., None, first, second] + steps @ here.products(basis, first, second)
        changes = self._by_kind(changes).reshape(*changes.shape[:2], flat.shape[1], -1)

        def inner(probabilities: Array) -> Array:
            columns, chains = here.curvature(factor)
            along = steps @ columns
            bends = along @ along.mT
            if chains is not None:
                bends += steps @ np.moveaxis(chains.times(np.moveaxis(steps, -2, 0)), 0, -1)
            blocks = (2 * probabilities[..., None, None, None] * self._by_kind(bends)).sum(1)
            blocks /= totals[..., None, None]
            return (blocks[:, :, :, None] * np.eye(kinds)[:, None, :, None]).reshape(
                count, *2 * flat.shape[1:]
            )

        if self._prices is None:
            return self._tangent.local(changes, inner)
        probabilities = self._prices.probabilities
        slopes = (probabilities @ changes.sum(-1))[:, None]
        return Local((slopes @ flat[..., None])[..., 0], slopes, lambda _: inner(probabilities))

    def _by_kind(self, by_group: Array) -> Array:
        """From (N, S, G, any, any) to (N, S, T, any, any)."""
        weighted = by_group * self._shares[..., None]
        return weighted if len(self._whole.kinds) > 1 else weighted.sum(2, keepdims=True)
