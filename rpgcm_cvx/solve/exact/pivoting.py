"""Small quadratic programs, a batch at a time, by parametric principal pivoting (Cottle, 1972).

The optimality conditions are a linear complementarity problem. With variables and multipliers together in
z, between ``lower`` and ``upper``, each force F_i of F = Mz + q must be zero, or push z_i against its limit.
M is positive definite, though not symmetric, so there is one solution.

An index is *basic* if its force is held at zero and its z is computed; otherwise its z is held at a limit
and its force is computed. The method shifts q until the first guess of the basis is right, and then takes
the shift back. Whenever a computed value reaches the end of its range, that index changes sides, which is
one pivot. A good guess needs few, and so does a further constraint on a solved problem.
"""

from dataclasses import dataclass, fields

import numpy as np

from rpgcm_cvx.spec.checks import Array

#: A value this far outside its range is inside but for round-off. The problems are scaled to unit size.
_ROUND_OFF = 1e-12
#: The shift leaves a wrong guess this far inside its range, times a factor that parts any ties.
_INSIDE = 1e-4
#: Problems that are solved are dropped from the arrays once they make up this share.
_IDLE_SHARE = 0.3
_SPARE_PIVOTS = 6


@dataclass
class PivotState:
    """Which indices are basic, and the values that follow. Each array is (N, n)."""

    basic: Array
    held: Array  #: z where it is not basic, and zero where it is
    computed: Array  #: z where it is basic, and the force where it is not
    lower: Array
    upper: Array
    sign: Array  #: +1 for a variable and −1 for a multiplier; sign · M is symmetric

    def among(self, members: Array) -> "PivotState":
        """Some of the problems, as copies."""
        return PivotState(*(getattr(self, field.name)[members] for field in fields(self)))

    @property
    def z(self) -> Array:
        """The variables and multipliers."""
        return np.where(self.basic, np.minimum(np.maximum(self.computed, self.lower), self.upper), self.held)

    @property
    def force(self) -> Array:
        """Mz + q."""
        return np.where(self.basic, 0, self.computed)

    def ranges(self) -> tuple[Array, Array]:
        """The least and the most that each computed value may be."""
        return (
            np.where(self.basic, self.lower, np.where(self.held == self.upper, -np.inf, 0)),
            np.where(self.basic, self.upper, np.where(self.held == self.lower, np.inf, 0)),
        )


def solve(matrix: Array, start: PivotState, forces: Array) -> tuple[PivotState, Array]:
    """The solution for M (N, n, n) and q (N, n), and its table, from a guess in which all held are zero.

    The *table's* row k says how all computed values change with the held value k.
    """
    unit, basic = np.eye(matrix.shape[-1]), start.basic[:, None, :]
    table = np.linalg.solve(np.where(basic, matrix, -unit), np.where(basic, unit, -matrix))
    # Pivots take a row from its column, so the round-off in a nearly singular basis must be symmetric too.
    symmetry = np.where(start.basic, -start.sign, start.sign)
    table = 0.5 * (table.mT + table * symmetry[:, None] * symmetry[..., None])
    target = forces * ~start.basic - ((forces * start.basic)[:, None] @ table)[:, 0]
    least, most = start.ranges()
    apart = 1.1 + 0.1 * np.sin(np.arange(len(unit)))
    inside = np.minimum(_INSIDE * apart, (most - least) / 2)
    # All forces are shifted alike, so that the strongest acts first and most of the others never do.
    outwards = np.where(start.basic, 0, 1.0 * (least == 0) - (most == 0))
    shifted = target + outwards * apart * np.maximum(-outwards * target, 0).max(-1, keepdims=True)
    start.computed = np.minimum(np.maximum(shifted, least + inside), most - inside)
    end, columns, rows = follow(table, np.arange(len(table)), start, target - start.computed, 5 * len(unit))
    return end, table - rows.mT @ columns


def follow(
    table: Array, owner: Array, basis: PivotState, shift: Array, most: int
) -> tuple[PivotState, Array, Array]:
    """Move the computed values by ``shift``, with up to ``most`` pivots on the tables ``table[owner]``.

    The tables stay as they are, so that many problems can share one. A pivot takes one outer product from a
    table, and the factors of those are returned too, (N, pivots, n) each.
    """
    count, size = shift.shape
    end, members = basis.among(np.arange(count)), np.arange(count)
    least, highest = basis.ranges()
    now, basic, held = basis.computed, basis.basic, basis.held
    symmetry = np.where(basic, -basis.sign, basis.sign)
    columns = rows = np.zeros((count, 0, size))
    parts = []
    for done in range(most + 1):
        target, each = now + shift, np.arange(len(members))
        inside = np.minimum(np.maximum(target, least), highest)
        excess = target - inside
        # The share of the shift that is left when each value reaches the end of its range.
        left = np.where(np.abs(excess) > _ROUND_OFF, excess / shift, 0)
        index = left.argmax(-1)
        share = np.minimum(left[each, index], 1) * (done < most)
        going = share > 0
        shift = shift * share[:, None]
        now = target - shift
        running = np.count_nonzero(going)
        if running <= (1 - _IDLE_SHARE) * len(members):
            end.basic[members], end.held[members], end.computed[members] = basic, held, now
            parts.append((members[~going], columns[~going, :done], rows[~going, :done]))
            if not running:
                break
            state = (members, now, shift, basic, held, least, highest, symmetry, columns, rows, inside, index)
            members, now, shift, basic, held, least, highest, symmetry, columns, rows, inside, index = (
                part[going] for part in state
            )
            each, going = each[:running], going[going]
        if done == columns.shape[1]:
            spare = np.zeros((len(members), max(done, _SPARE_PIVOTS), size))
            columns, rows = np.concatenate([columns, spare], 1), np.concatenate([rows, spare], 1)
        column = table[owner[members], index] - (rows[each, None, :done, index] @ columns[:, :done])[:, 0]
        pivot = np.where(going, column[each, index], np.inf)
        row = column * symmetry * (symmetry[each, index] / pivot)[:, None]
        column[each, index] += 1
        row[each, index] -= 1 / pivot
        columns[:, done], rows[:, done] = column, row
        shift -= column * (shift[each, index] / pivot)[:, None]

        at, whole = (each[going], index[going]), (members[going], index[going])
        lower, upper, leaves, reached = end.lower[whole], end.upper[whole], basic[at], inside[at]
        now[at], held[at], basic[at], symmetry[at] = held[at], reached, ~leaves, -symmetry[at]
        least[at] = np.where(leaves, np.where(reached == upper, -np.inf, 0), lower)
        highest[at] = np.where(leaves, np.where(reached == lower, np.inf, 0), upper)
    factors = np.zeros((2, count, done, size))
    for members, columns, rows in parts:
        factors[:, members, : rows.shape[1]] = columns, rows
    return end, factors[0], factors[1]
