"""Upper bounds on the objective from a witness. ``docs/contributing/mathematics.md`` derives them.

For any witness and any design v,

    objective(v) ≤ power · log((constant + Σ coefficients · u(v)) / power) + level,

if v keeps the floors. The power is one plus the floors' multipliers.

The right side is a sum over times, so its maximum over the feasible designs needs no solver.
"""

from typing import NamedTuple

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.model.prediction import Prediction, residual_products
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.objective.region import Region
from rpgcm_cvx.proof.records import Witness
from rpgcm_cvx.spec.checks import Array

#: Added for each unit of size in a sum, so that cancellation cannot make a bound too low.
ROUNDING = 8 * float(np.finfo(float).eps)


class Majorant(NamedTuple):
    """The separable function that a witness puts above the objective."""

    coefficients: Array  #: (S, G, J), not negative
    constant: Array
    level: Array
    power: Array | float = 1.0

    def bound(self, largest_sum: Array) -> Array:
        """The bound on the objective, given the largest Σ coefficients · u. Anything undefined gives +inf."""
        with np.errstate(all="ignore"):
            bound = self.power * np.log(np.maximum(self.constant + largest_sum, 0) / self.power) + self.level
        return np.where(np.isnan(bound), np.inf, bound)

    def sum_for(self, bound: float) -> Array:
        """The inverse of ``bound``."""
        with np.errstate(all="ignore"):
            return self.power * np.exp((bound - self.level) / self.power) - self.constant


def majorant(objective: Objective, witness: Witness, plane: tuple[Array, Array] | None = None) -> Majorant:
    """The majorant of a witness, or of a batch of them. One that is no tangent brings its own ``plane``."""
    factor = witness.factor
    with np.errstate(all="ignore"):
        shares = objective.terms.usable_shares(witness.probabilities)
        power = shares.sum(-1) if objective.terms.floors else 1.0
        slopes, constants = plane or _plane(objective.model, factor, witness.contact)
        coefficients, constant = slopes * shares[..., None, None], (constants * shares).sum(-1)
        roots = np.linalg.svd(np.nan_to_num(objective.matrix @ factor, posinf=0, neginf=0), compute_uv=False)
        roots = np.maximum(roots - ROUNDING * np.abs(factor).max((-2, -1))[..., None], 0)
        levels = objective.offset - objective.criterion.log_polar(roots, objective.rank)
        return Majorant(coefficients, constant, (np.where(shares == 0, 0, levels) * shares).sum(-1), power)


def slopes_at(objective: Objective, witness: Witness, weights: Array) -> Array:
    """The derivatives of the majorant's sum in the weights."""
    model = objective.model
    with np.errstate(all="ignore"):
        shares = objective.terms.usable_shares(witness.probabilities)
        return shares @ (_plane(model, witness.factor, witness.contact)[0] * model.u_slope(weights)).sum(-2)


def _plane(model: Model, factor: Array, contact: Array) -> tuple[Array, Array]:
    """Slopes (S, G, J) and a constant (S,) with tr(XᵀMX) ≤ constant + Σ slopes · u for every u."""
    every = slice(None)
    if model.level_only:
        points, level = model.gradient @ factor[..., None, :, :], np.ones_like(model.loadings)
        squares = residual_products(model, points, level, contact[..., None, :], None, every, every)
        # Where r = 0, only a centre of zero gives a finite bound.
        lengths = model.pattern_shares * (contact * contact).sum(-1)
        return np.maximum(squares.sum(-1), 0), np.where(lengths == 0, 0, lengths / model.r).sum((-2, -1))
    there = Prediction(model, np.maximum(contact, 0))
    slopes = np.maximum(there.products(factor, every, every).sum(-1), 0)
    height = ((there.rows @ factor) ** 2).sum((-2, -1))
    return slopes, np.maximum(height - (slopes * there.u).sum((-2, -1)), 0) + ROUNDING * height


def usable_multipliers(multipliers: Array, equal: Array) -> Array:
    """An inequality's multiplier gives a valid bound only if it is not negative."""
    return np.where(equal, multipliers, np.maximum(multipliers, 0))


def weights_bound(objective: Objective, region: Region, witness: Witness, anchor: Array) -> Array:
    """A bound over all feasible weights. Each u_j is concave, so it lies below its tangent at ``anchor``.

    With the witness of the anchor itself, this is the equivalence theorem.
    """
    above = majorant(objective, witness)
    anchor = np.clip(anchor, 0, 1)
    multipliers = usable_multipliers(witness.multipliers, region.equal)[..., 1:]
    with np.errstate(all="ignore"):
        height = (above.coefficients * objective.model.u(anchor)).sum((-3, -2, -1))
        slopes = (above.coefficients * objective.model.u_slope(anchor)).sum((-3, -2))
        # The weights sum to one, so each row may be measured from its bound, and no large sums cancel.
        excess = region.rows[1:] - region.bounds[1:, None]
        errors = ROUNDING * (slopes + np.abs(multipliers) @ np.abs(excess))
        rise = region.largest(slopes - multipliers @ excess + errors) - (slopes * anchor).sum(-1)
        return above.bound(height + rise + ROUNDING * height)
