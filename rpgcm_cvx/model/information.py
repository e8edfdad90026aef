"""The information of one or many studies, as a weighted list of blocks.

A block is one group of persons with one last visit. Its weight is the group's share times the share
that leaves after that visit. Model of a group are nested, so running sums over the times serve them
all and every operation is linear in the number of times.

Axes are named S (scenarios), G (groups), B (last visits), J (times) and p (parameters). Arguments may
carry further axes in front, for many designs at once. See ``docs/mathematics.md``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpgcm_cvx.checks import Array


@dataclass(frozen=True)
class Model:
    """Everything that M_Q depends on, besides the weights."""

    gradient: Array  #: F, (S, G, J, p)
    mean: Array  #: μ, (S, G, J)
    presence: Array  #: the share of all persons who are in the group and still there, (S, G, J)
    b: Array  #: (1 − ρ)nτ, (S, 1, 1)
    r: Array  #: ρnτ, (S, 1, 1)

    @classmethod
    def stack(cls, parts: Sequence["Model"]) -> "Model":
        """One array of scenarios. Missing groups and parameters are filled with zeros."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(padded_stack([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def select(self, scenarios: Array | slice) -> "Model":
        """Some of the scenarios."""
        chosen = Model(*(getattr(self, name)[scenarios] for name in Model.__annotations__))
        # They keep all last visits, so that a witness has the same shape for any choice of scenarios.
        chosen.__dict__["last_visits"] = self.last_visits
        return chosen

    def at(self, times: Array) -> "Model":
        """The same studies with only some of the times."""
        return Model(
            self.gradient[..., times, :], self.mean[..., times], self.presence[..., times], self.b, self.r
        )

    @cached_property
    def _leaving(self) -> Array:
        leaving = self.presence.copy()
        leaving[..., :-1] -= self.presence[..., 1:]
        return leaving

    @cached_property
    def last_visits(self) -> Array:
        """The times after which someone is seen no more, (B,)."""
        return np.flatnonzero(self._leaving.any(axis=tuple(range(self._leaving.ndim - 1))))

    @cached_property
    def pattern_shares(self) -> Array:
        """The share of all persons in each block, (S, G, B)."""
        return self._leaving[..., self.last_visits]

    @cached_property
    def saturation(self) -> Array:
        """bμ, which says how soon further items at one time stop paying, (S, G, J)."""
        return self.b * self.mean

    def u(self, weights: Array) -> Array:
        """u_j(w_j) = μw / (1 + bμw), (S, G, J)."""
        weights = weights[..., None, None, :]
        return self.mean * weights / (1 + self.saturation * weights)

    def u_slope(self, weights: Array) -> Array:
        """The derivative of ``u``, (S, G, J)."""
        damping = 1 + self.saturation * weights[..., None, None, :]
        return self.mean / damping / damping

    def rows(self, u: Array) -> tuple[Array, Array, Array]:
        """Rows whose squares sum to M_Q (S, G·J, p), with each block's √r·γ (S, G, B, p) and 1 + r·Σu.

        Each visit adds what the earlier ones could not predict of it. That is a sum of squares, so
        nothing cancels however large r is, and dropout only scales each row.
        """
        scaled = self.r * u
        after = 1 + scaled.cumsum(-1)
        centres = (scaled[..., None] * self.gradient).cumsum(-2) / after[..., None]
        rows = self.gradient + np.zeros_like(centres)
        rows[..., 1:, :] -= centres[..., :-1, :]
        share = self.presence * u / after
        share[..., 1:] *= after[..., :-1]
        rows *= np.sqrt(share)[..., None]
        flat = rows.reshape(*rows.shape[:-3], -1, rows.shape[-1])
        return flat, centres.take(self.last_visits, -2), after.take(self.last_visits, -1)

    def information(self, u: Array) -> Array:
        """M_Q, (S, p, p)."""
        rows = self.rows(u)[0]
        return rows.mT @ rows

    def products(self, points: Array, centres: Array, first: Array | slice, second: Array | slice) -> Array:
        """Entries (first, second) of Σ weight · (point − centre)(point − centre)ᵀ, (S, G, J, entries).

        The sum runs over the blocks that reach each time. With the rows of F as points and √r·γ as
        centres, it is the derivative of M_Q in u_j.
        """
        gaps = points - centres[..., -1:, :]
        left, right = gaps[..., first], gaps[..., second]
        result = self.presence[..., None] * left * right
        if len(self.last_visits) > 1:
            shifts = centres - centres[..., -1:, :]
            weighted = self.pattern_shares[..., None] * shifts
            drift = self._over_later_patterns(weighted)
            result += self._over_later_patterns(weighted[..., first] * shifts[..., second])
            result -= left * drift[..., second] + right * drift[..., first]
        return result

    def _over_later_patterns(self, terms: Array) -> Array:
        by_time = np.zeros((*terms.shape[:-2], self.mean.shape[-1], terms.shape[-1]))
        by_time[..., self.last_visits, :] = terms
        return by_time[..., ::-1, :].cumsum(-2)[..., ::-1, :]


def padded_stack(arrays: Sequence[Array]) -> Array:
    """Join arrays along their first axis, filling the other axes with zeros where they differ."""
    shapes = {array.shape[1:] for array in arrays}
    if len(shapes) == 1:
        return np.concatenate(arrays)
    joined = np.zeros((sum(map(len, arrays)), *map(max, *shapes)))
    start = 0
    for array in arrays:
        joined[(slice(start, start + len(array)), *map(slice, array.shape[1:]))] = array
        start += len(array)
    return joined
