"""A witness that states the course a of the fading part, at unit variance, and the effects γ of Z.

Persons who come at some times add to g at most

    ‖γ‖² + ‖a_first‖² + Σ ‖a_k − κa_j‖² / (1 − κ²) + Σ u_k ‖y_k − z_k γ − √fading · a_k‖²,

for any a and γ, where j and k are consecutive visits with the correlation κ. Each *band* of persons has its
own a and γ, and each summand counts for those of the band who are still there at k. The first three parts
are the *energy*. That of all times is the plane's constant: no single step has more than the steps between
its ends, nor more persons. What a path does not need of it is lost, as in ``check.paths``.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from flint import arb, arb_mat

from rpgcm_cvx.check.balls import ONE, ZERO, Vector, dot, unpacked
from rpgcm_cvx.check.information import Plane
from rpgcm_cvx.check.paths import Losses, spend_on_pairs
from rpgcm_cvx.check.scenario import Group, Scenario
from rpgcm_cvx.check.terms import Objective
from rpgcm_cvx.check.witness import Layout, Majorant
from rpgcm_cvx.spec.errors import ProofError

#: Parts the witness's times, its bands, its number of effects, and its other numbers.
SEPARATOR = "."
_STEPS_FOR_VALUE = 20


class _Band(NamedTuple):
    """By time."""

    weights: dict[int, arb]  #: the share of those who are present, times the entry's
    course: dict[int, Vector]
    alone: dict[int, arb]  #: the weighted energy of a first visit
    paid: dict[int, arb]  #: that of all the box's times until then


class CourseMajorant(Majorant):
    """Serves the boxes as a tangent plane does."""

    def __init__(self, objective: Objective, layout: Layout, packed: str, times: Sequence[int]) -> None:
        *header, numbers = packed.split(SEPARATOR)
        known, bands, effects = (unpacked(x, "i") for x in header) if len(header) == 3 else ((), (), ())
        count = len(objective.entries[0].scenario.times)
        if not (
            _rises([-1, *known, count])
            and bands[:1] == (0,)
            and _rises([*bands, len(known)])
            and len(effects) == 1
            and effects[0] >= 0
            and set(times) <= set(known)
            and not any(entry.scenario.dense for entry in objective.entries)
        ):
            raise ProofError("A witness's course does not fit this problem.")
        self._known, self._rows = known, len(known) + effects[0]
        self._starts = [*(known[band] for band in bands), count]
        self._bands: dict[float | None, list[_Band]] = defaultdict(list)
        self._scenarios: dict[float | None, Scenario] = {}
        super().__init__(objective, layout, numbers, times)

    def _numbers_for_group(self, layout: Layout, count: int) -> int:
        return (len(self._starts) - 1) * self._rows * layout.columns

    def _plane(
        self,
        share: arb,
        scenario: Scenario,
        group: Group,
        factor: arb_mat,
        contact: Vector,
        times: Sequence[int],
    ) -> Plane:
        scenario.effort.spend(_STEPS_FOR_VALUE * len(contact))
        constant, slopes, width = ZERO, dict.fromkeys(times, ZERO), factor.ncols()
        if not times:
            return constant, slopes
        rows = [contact[start : start + width] for start in range(0, len(contact), width)]
        points = (arb_mat([group.gradient[j] for j in times]) * factor).tolist()
        presence, root = [*group.presence, ZERO], scenario.fading.sqrt()
        fading = [ZERO, *map(scenario.correlation, times, times[1:])]
        self._scenarios[scenario.half_life] = scenario
        for number, (start, stop) in enumerate(pairwise(self._starts)):
            own = rows[number * self._rows : (number + 1) * self._rows]
            course, effects = dict(zip(self._known, own, strict=False)), own[len(self._known) :]
            columns = [[row[c] for row in effects] for c in range(width)]
            of_effects = sum((dot(row, row) for row in effects), ZERO)
            present = {j: presence[max(j, start)] - presence[stop] if j < stop else ZERO for j in times}
            energies, before = [], course[times[0]]
            for j, point, kept in zip(times, points, fading, strict=True):
                triples = zip(point, columns, course[j], strict=True)
                residual = [y - dot(scenario.loadings[j], effect) - root * a for y, effect, a in triples]
                slopes[j] += present[j] * dot(residual, residual)
                step, before = [a - kept * b for a, b in zip(course[j], before, strict=True)], course[j]
                energy = dot(step, step) / (1 - kept * kept) + (of_effects if j == times[0] else ZERO)
                energies.append(present[j] * energy)
            constant += sum(energies, ZERO)
            weights = {j: share * x for j, x in present.items()}
            alone = {j: weights[j] * (of_effects + dot(course[j], course[j])) for j in times}
            paid = {j: share * x for j, x in zip(times, accumulate(energies), strict=True)}
            self._bands[scenario.half_life].append(_Band(weights, course, alone, paid))
        return constant, {j: x.upper() for j, x in slopes.items()}

    def losses(self, times: Sequence[int]) -> Iterator[Losses]:
        """Those of the bands with each half-life, at some of the box's times."""
        for half_life, bands in self._bands.items():
            scenario = self._scenarios[half_life]
            spend_on_pairs(scenario.effort, len(times), len(bands) * self._layout.columns)
            paid = [sum((band.paid[j] for band in bands), ZERO) for j in times]
            alone = [sum((band.alone[j] for band in bands), ZERO) for j in times]
            total = sum((band.paid[max(band.paid)] for band in bands), ZERO)
            steps = _steps(bands, times, [scenario.correlation(j, k) for j, k in pairwise(times)])
            yield Losses(
                [x - y for x, y in zip(paid, alone, strict=True)],
                [[paid[k] - paid[i] - x for k, x in enumerate(row, i + 1)] for i, row in enumerate(steps)],
                [total - x for x in paid],
            )


def _steps(bands: Sequence[_Band], times: Sequence[int], fading: Vector) -> Iterator[Vector]:
    """From each time j to each later one k: Σ weight_k · ‖a_k − κa_j‖² / (1 − κ²)."""
    own = arb_mat([[dot(x.course[j], x.course[j]) for x in bands] for j in times])
    squares = (own * arb_mat([[x.weights[k] for k in times] for x in bands])).tolist()
    left = arb_mat([[a for x in bands for a in x.course[j]] for j in times])
    right = arb_mat([[2 * x.weights[k] * a for x in bands for a in x.course[k]] for k in times])
    for i, cross in enumerate((left * right.transpose()).tolist()):
        kept, row = ONE, []
        for k in range(i + 1, len(times)):
            kept *= fading[k - 1]
            row.append((squares[k][k] + kept * (kept * squares[i][k] - cross[k])) / (1 - kept * kept))
        yield row


def _rises(numbers: Sequence[int]) -> bool:
    return all(x < y for x, y in pairwise(numbers))
