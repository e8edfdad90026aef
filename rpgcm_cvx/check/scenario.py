"""One study in balls: each group's means, gradients and presence, and nΣ = bI + K."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.arms import Effects, presence
from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, largest, per_time, pivots
from rpgcm_cvx.check.curves import Ball, Curve
from rpgcm_cvx.check.effort import Effort
from rpgcm_cvx.check.loadings import loadings_of
from rpgcm_cvx.spec.errors import ProofError

Table = Mapping[str, Any]
#: A user's matrix may be indefinite by round-off. The first of these shares of Σ's largest entry that
#: makes K provably definite is added to Σ's diagonal.
_SHIFTS = (2.0**-100, 2.0**-52, 2.0**-48, 2.0**-44, 2.0**-40)


class Group(NamedTuple):
    """Each list has an entry for each time."""

    share: arb
    covariates: list[dict[str, arb]]
    eta: Vector
    gradient: list[Vector]
    mean: Vector  #: μ/φ
    presence: Vector  #: the share of all persons who are in this group and still there
    #: The times after which the presence falls, in double precision. They order a witness's centres.
    last_visits: list[int]


class Scenario:
    """K = ZZᵀ + fading · 2^(−lag / half_life), or else ``matrix`` if the user has one."""

    def __init__(self, study: Table, changes: Table, b: float | None, effort: Effort) -> None:
        table = {**study, **changes}
        for key in ("variation", "clusters", "treatment", "follow_up"):
            if changes.get(key):
                table[key] = {
                    name: x for name, x in {**study.get(key, {}), **changes[key]}.items() if x != []
                }
        self.effort, self.times = effort, [arb(time) for time in table["times"]]
        if table.get("periods"):
            raise ProofError("A study with periods has no plan to prove.")
        self.curve, variation = (
            Curve(table["curve"], table["times"], changes.get("beta")),
            table.get("variation") or {},
        )
        groups = table.get("arms") or table.get("groups") or [{"share": 1}]
        effort.spend(len(groups) * len(self.times) * self.curve.cost)
        self.effects = self._effects(table) if table.get("arms") else None
        self.names = [*self.curve.names, *(self.effects.names if self.effects else ())]
        self.size = len(self.names)
        # Arms have parts of a ratio.
        whole = sum((arb(arm.get("share", 1)) for arm in groups), ZERO) if self.effects else ONE
        self.groups = [self._group(index, group, table, whole) for index, group in enumerate(groups)]
        self.continuous = (
            self.curve.continuous
            and (self.effects is None or self.effects.steady)
            and not any(
                isinstance(value, list) and ("name", name) in self.curve.steps
                for group in groups
                for name, value in group.get("covariates", {}).items()
            )
        )
        self._set_covariance(table, variation)
        self.matrix: list[Vector] | None = None
        if self.dense:
            self.matrix = self._with_matrix(variation["covariance"], table["items"], b)
        #: Roughly the steps for one information matrix or one witness.
        self.cost = len(groups) * len(self.times) * (30 + 100 * (not self.level_only) + self.size**2)
        if self.dense:
            self.cost += sum(len(group.last_visits) for group in self.groups) * len(self.times) ** 3 // 4

    def _covariates(self, group: Table) -> list[dict[str, arb]]:
        by_name = {name: per_time(x, len(self.times)) for name, x in group.get("covariates", {}).items()}
        return [{name: x[j] for name, x in by_name.items()} for j in range(len(self.times))]

    def _effects(self, table: Table) -> Effects:
        covariates = self._covariates(table["arms"][0])
        first, *rows = (self.curve.at(time, covariates[j], j)[1] for j, time in enumerate(self.times))
        constant = all(x.overlaps(y) for row in rows for x, y in zip(row, first, strict=True))
        taken = [*self.curve.names, *(name for arm in table["arms"] for name in arm.get("covariates", {}))]
        return Effects(table, taken, constant)

    def at(
        self, group: int, covariates: Mapping[str, arb], time: Ball, index: int = 0
    ) -> tuple[Ball, Vector]:
        """η and its gradient in a group, with the arms' effects at the time that has this ``index``."""
        eta, gradient = self.curve.at(time, covariates, index)
        if self.effects is None:
            return eta, gradient
        added = self.effects.gradient(group, index)
        return eta + dot(added, self.effects.beta), [*gradient, *added]

    def _group(self, index: int, group: Table, table: Table, whole: arb) -> Group:
        covariates, share = self._covariates(group), group.get("share", 1)
        at = Curve(group["curve"], table["times"]).at if "curve" in group else None
        values = [
            at(time, covariates[j], j) if at else self.at(index, covariates[j], time, j)
            for j, time in enumerate(self.times)
        ]
        eta, easiness = [value for value, _ in values], per_time(table.get("easiness", 1), len(self.times))
        phi = (table.get("variation") or {}).get("phi", 1)
        if not (share >= 0 and phi > 0 and all(x > 0 for x in easiness)):
            raise ProofError("A share, an easiness or phi is negative.")
        retention, last_visits = _retention(group, table)
        return Group(
            share / whole,
            covariates,
            eta,
            [gradient for _, gradient in values],
            [factor * value.exp() / phi for factor, value in zip(easiness, eta, strict=True)],
            [share / whole * present for present in retention],
            last_visits if share else [],
        )

    def _set_covariance(self, table: Table, variation: Table) -> None:
        items, rho, self.half_life = table["items"], arb(table["rho"]), variation.get("half_life")
        total, lasting = (
            items * arb(table["tau"]),
            rho if self.half_life is None else variation.get("floor", 0),
        )
        self.b, self.level, self.fading = total * (1 - rho), total * lasting, total * (rho - lasting)
        if clusters := table.get("clusters"):
            total, rho = items * clusters["size"] * arb(clusters["tau"]), arb(clusters.get("rho", 1))
            self.b, self.level = self.b + total * (1 - rho), self.level + total * rho
        if not (self.b >= 0 and self.level >= 0 and self.fading >= 0 and variation.get("half_life", 1) > 0):
            raise ProofError("A variance or the half-life is negative.")
        columns = loadings_of(variation, self.times)
        level, root = self.level.sqrt(), arb(items).sqrt()
        #: The rows of Z.
        self.loadings = [[level, *(root * column[j] for column in columns)] for j in range(len(self.times))]
        self.dense = "covariance" in variation
        self.level_only = self.half_life is None and not columns and not self.dense

    def _with_matrix(self, own: Sequence[Sequence[float]], items: int, b: float | None) -> list[Vector]:
        """K, for the file's own choice of b. Every bound needs K to be positive semidefinite."""
        rows = self.covariance(range(len(self.times)))
        for j, row in enumerate(rows):
            row[:] = [x + (arb(own[j][k]) + own[k][j]) * items / 2 for k, x in enumerate(row)]
            row[j] += self.b
        scale = largest(row[j] for j, row in enumerate(rows)).mid()
        self.b = self.b if b is None else arb(b)
        for shift in _SHIFTS if self.b >= 0 else ():
            self.effort.spend(len(rows) ** 3 // 3)
            change = shift * scale - self.b
            shifted = [[*row[:j], row[j] + change, *row[j + 1 :]] for j, row in enumerate(rows)]
            if all(pivot is not None for pivot in pivots(shifted)) or (scale.is_zero() and self.b.is_zero()):
                return shifted
        raise ProofError("The covariance matrix, less the part b, is not positive semidefinite.")

    def correlation(self, j: int, k: int) -> arb:
        """That of the fading part at two times."""
        if self.half_life is None:
            return ZERO
        return (-abs(self.times[j] - self.times[k]) * arb.const_log2() / self.half_life).exp()

    def covariance(self, times: Sequence[int]) -> list[Vector]:
        """K at some of the times."""
        if self.matrix:
            return [[self.matrix[j][k] for k in times] for j in times]
        loadings = arb_mat([self.loadings[j] for j in times])
        rows = (loadings * loadings.transpose()).tolist()
        if self.half_life is None:
            return list(rows)
        return [
            [x + self.fading * self.correlation(j, k) for k, x in zip(times, row, strict=True)]
            for j, row in zip(times, rows, strict=True)
        ]

    def u(self, weights: Sequence[arb]) -> list[Vector]:
        """u_j = μ_j w_j / (φ + bμ_j w_j), a list for each group."""
        return [
            [mean * w / (1 + self.b * mean * w) for mean, w in zip(group.mean, weights, strict=True)]
            for group in self.groups
        ]


def _retention(group: Table, table: Table) -> tuple[Sequence[Any], list[int]]:
    """The share of a group that is present at each time, and the times after which it falls."""
    follow_up = table.get("follow_up") or {}
    if follow_up or "dropout" in group:
        return presence(follow_up, group.get("dropout", follow_up.get("dropout", 0)), table["times"])
    retention = group.get("retention") or table.get("retention") or [1] * len(table["times"])
    if not all(x >= y for x, y in pairwise([*retention, 0])):
        raise ProofError("A retention rises.")
    rounded = [*(group.get("share", 1) * share for share in retention), 0]
    return retention, [j for j in range(len(retention)) if rounded[j] != rounded[j + 1]]
