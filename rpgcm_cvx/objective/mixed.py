"""Entries of different families, behind the methods of one."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpgcm_cvx.problem.families import Expansion, Family
from rpgcm_cvx.spec.checks import Array


class Mixed(Family):
    """``families`` has one for each entry. The entries lie on the last axis but one of ``roots``."""

    def __init__(self, families: Sequence[Family]) -> None:
        self._members: dict[type, tuple[Family, list[int]]] = {}
        for entry, family in enumerate(families):
            self._members.setdefault(type(family), (family, []))[1].append(entry)

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return all(family.smooth for family, _ in self._members.values())

    def _each(self, roots: Array) -> Iterator[tuple[Family, list[int], Array]]:
        return ((family, entries, roots[..., entries, :]) for family, entries in self._members.values())

    def log_phi(self, roots: Array, rank: Array) -> Array:
        result = np.empty(roots.shape[:-1])
        for family, entries, own in self._each(roots):
            result[..., entries] = family.log_phi(own, rank[entries])
        return result

    def log_polar(self, roots: Array, rank: Array) -> Array:
        result = np.empty(roots.shape[:-1])
        for family, entries, own in self._each(roots):
            result[..., entries] = family.log_polar(own, rank[entries])
        return result

    def expand(self, roots: Array, rank: Array, smoothing: Array | float) -> Expansion:
        parts = [
            (entries, family.expand(own, rank[entries], smoothing))
            for family, entries, own in self._each(roots)
        ]
        shape, size, rows = roots.shape[:-1], roots.shape[-1], max(x.diagonal.shape[-2] for _, x in parts)
        joined = Expansion(*(np.zeros((*shape, *rest)) for rest in [(), (size,), (size, size), (rows, size)]))
        for entries, part in parts:
            joined.log_phi[..., entries], joined.shares[..., entries, :] = part.log_phi, part.shares
            joined.pairs[..., entries, :, :] = part.pairs
            joined.diagonal[..., entries, : part.diagonal.shape[-2], :] = part.diagonal
        return joined

    def value(self, log_phi: float, rank: float) -> tuple[float, float]:
        """Criteria of different families can be compared only as efficiencies."""
        return as_efficiency(log_phi)

    def has_kink(self, roots: Array) -> bool:
        return any(family.has_kink(own) for family, _, own in self._each(roots))


def as_efficiency(log_efficiency: float) -> tuple[float, float]:
    """The efficiency, and its derivative in its logarithm."""
    efficiency = float(np.exp(log_efficiency))
    return efficiency, efficiency
