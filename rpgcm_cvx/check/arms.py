"""Arms and follow-up, as the groups, the added parameters and the presence that they stand for."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import arb

from rpgcm_cvx.check.balls import ONE, ZERO, Vector
from rpgcm_cvx.spec.errors import ProofError

Table = Mapping[str, Any]
#: Two dates that differ by this share of the end are the same.
_SAME_DATE = 1e-12


class Effects:
    """η gains log(ratio) · dose in each treated arm, and perhaps log(step) · dose in all arms."""

    def __init__(self, table: Table, taken: Sequence[str], constant: bool) -> None:
        arms, treatment, times = table["arms"], table.get("treatment") or {}, table["times"]
        start, last = treatment.get("from", times[0]), times[-1]
        if treatment.get("grows"):
            self.dose = [
                (arb(time) - start) / (arb(last) - start) if time > start else ZERO for time in times
            ]
            self.dose[-1] = ONE
        else:
            self.dose = [ONE if time >= start else ZERO for time in times]
        #: Whether the dose is the same at all times, and so between them too.
        self.steady = start < times[0] and len(times) == 1 if treatment.get("grows") else start <= times[0]
        self.has_step = not self.steady and (constant or "step" in treatment)
        ratios = [treatment.get("step", 1)] * self.has_step + [arm.get("ratio", 1) for arm in arms[1:]]
        if min(ratios) <= 0:
            raise ProofError("A rate ratio is not positive.")
        self.beta = [arb(ratio).log() for ratio in ratios]
        self.arms = [arm["name"] for arm in arms]
        self.names = ["step"] * self.has_step
        self.names += [f"effect_{name}" for name in self.arms[1:]] if arms[2:] else ["effect"]
        for index in range(len(self.names)):
            while self.names[index] in taken:
                self.names[index] += "_"

    def gradient(self, arm: int, time: int) -> Vector:
        """In the added parameters, for an arm and a time by their indices."""
        applies = [True] * self.has_step + [other == arm for other in range(1, len(self.arms))]
        return [self.dose[time] if on else ZERO for on in applies]

    def contrast(self, arm: str, other: str) -> list[int]:
        """The log ratio of two arms, in the added parameters."""
        return [0] * self.has_step + [(name == arm) - (name == other) for name in self.arms[1:]]


def presence(follow_up: Table, dropout: float, times: Sequence[float]) -> tuple[Vector, list[int]]:
    """exp(−hazard · t) times the share who entered in time, and the times after which that falls."""
    accrual, end = follow_up.get("accrual", 0), follow_up.get("end")
    if not (0 <= dropout < 1 and accrual >= 0 and follow_up.get("per", 1) > 0):
        raise ProofError("A dropout, its time or the accrual is out of range.")
    per = follow_up.get("per") or arb(times[-1]) - times[0]
    hazard = -arb(-dropout).log1p() / per if dropout else ZERO
    in_time = [_in_time(time, times[0], accrual, end) for time in times]
    shares = [
        (hazard * (arb(times[0]) - time)).exp() * arb(x.numerator) / arb(x.denominator)
        for time, x in zip(times, in_time, strict=True)
    ]
    later = [*in_time[1:], 0]
    return shares, [j for j, x in enumerate(in_time) if x and (dropout or later[j] != x)]


def _in_time(time: float, first: float, accrual: float, end: float | None) -> Fraction:
    if end is None or end - (time - first) >= accrual - _SAME_DATE * end:
        return Fraction(1)
    if end - (time - first) <= _SAME_DATE * end:
        return Fraction(0)
    return min(
        max((Fraction(end) - Fraction(time) + Fraction(first)) / Fraction(accrual), Fraction(0)), Fraction(1)
    )
