"""A plan's tree. Every box is rebuilt from the root, so the bounds cover all plans by construction."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rpgcm_cvx.check.balls import unpacked
from rpgcm_cvx.check.boxes import Box, Lagrangian, corner_bound
from rpgcm_cvx.check.constraints import Plans, Range
from rpgcm_cvx.check.courses import SEPARATOR, CourseMajorant
from rpgcm_cvx.check.saturated import Saturated, SaturatedMajorant
from rpgcm_cvx.check.scenario import Table
from rpgcm_cvx.check.terms import Objective
from rpgcm_cvx.check.values import Values
from rpgcm_cvx.check.witness import Layout, Majorant
from rpgcm_cvx.spec.errors import ProofError

#: No search comes near these, and a file that did could exhaust the memory.
_MOST_RUNS, _DEEPEST = 1_000, 10_000
_STEPS_FOR_TIME = 20
#: Paths are dear, and are followed only where the plain bound is above the stated one by more than this.
_ROUND_OFF = 1e-11


def box_bounds(
    proof: Table, objective: Objective, layout: Layout, values: Values, plans: Plans
) -> dict[int, float]:
    """For each box that is a leaf or is narrowed, the bound on the plans that this sets aside."""
    scenarios, count = {entry.scenario for entry in objective.entries}, len(plans.ranges)
    effort, total = objective.entries[0].scenario.effort, len(proof["leaves"]) + len(proof["narrowings"])
    saturated = Saturated(objective) if proof.get("saturated") else None
    for_box = count * (_STEPS_FOR_TIME + 2 * len(plans.region.rows))
    for_search = 10 * plans.total.bit_length() * sum(len(scenario.groups) for scenario in scenarios)
    effort.foresee((total + len(proof["splits"])) * for_box)
    bounds: dict[int, float] = {}
    claims = [*(row[:2] for row in proof["leaves"]), *((row[0], row[2]) for row in proof["narrowings"])]
    stated = {number: float(bound) for number, bound in claims}
    for number, box, inner, packed in walk(proof, plans):
        effort.reach("the plan's boxes", len(bounds), total)
        times = [j for j, (_, first, last) in enumerate(box.ranges) if first <= last]
        effort.spend(for_box + 10 * len(box.runs) + for_search * min(len(times), 10 + len(times) // 4))
        if packed is None:
            bounds[number] = corner_bound(objective, values, plans, box)
            continue
        kind = CourseMajorant if SEPARATOR in packed else Majorant
        above = SaturatedMajorant(saturated, packed) if saturated else kind(objective, layout, packed, times)
        if len(above.multipliers) > len(plans.region.rows) + (plans.max_times < count) + len(box.runs):
            raise ProofError(f"The witness of box {number} does not fit the study.")
        lagrangian = Lagrangian(above, plans, box)
        bound = lagrangian.bound if inner is None else partial(lagrangian.bound_outside, inner)
        bounds[number] = bound()
        if bounds[number] > stated[number] + _ROUND_OFF and lagrangian.follow_paths(effort):
            bounds[number] = bound()
    return bounds


def walk(proof: Table, plans: Plans) -> Iterator[tuple[int, Box, Box | None, Any]]:
    """The number of each leaf or narrowing, its box, what is kept of that, and its witness."""
    rows = [(kind, row) for kind in ("splits", "narrowings", "leaves") for row in proof[kind]]
    waiting = {row[0]: (kind, row) for kind, row in rows}
    if len(waiting) < len(rows):
        raise ProofError("The proof deals with one box twice.")
    pending, count = [(0, Box(plans.ranges, {}))], len(plans.ranges)
    while pending:
        number, box = pending.pop()
        if number not in waiting:
            raise ProofError(f"The proof does not cover every plan: box {number} has no bound.")
        kind, row = waiting.pop(number)
        if kind == "splits":
            _, counted, start, stop, at, below, above = row
            if not 0 <= start < stop <= count or len(box.runs) >= _MOST_RUNS or len(pending) > _DEEPEST:
                raise ProofError(
                    f"Box {number} is cut outside the study, or more often than any search would."
                )
            pending += zip((below, above), box.split((counted == "visits", start, stop), at), strict=True)
        elif kind == "narrowings":
            _, child, _, packed, witness = row
            inner = box.within(_changes(number, packed, count))
            pending.append((child, inner))
            yield number, box, inner, witness
        else:
            yield number, box, None, row[2]
    if waiting:
        raise ProofError(f"Box {next(iter(waiting))} is no part of the proof's tree.")


def _changes(number: int, packed: str, count: int) -> dict[int, Range]:
    given = unpacked(packed, "i")
    if len(given) % 4 or not all(0 <= time < count for time in given[::4]):
        raise ProofError(f"Box {number} is narrowed outside the study.")
    return {given[k]: Range(bool(given[k + 1]), *given[k + 2 : k + 4]) for k in range(0, len(given), 4)}
