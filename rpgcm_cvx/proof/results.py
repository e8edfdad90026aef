"""The results that users hold: a certificate, an approximate design and a whole-number plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, cast

from rpgcm_cvx.objective.basis import Basis
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study
from rpgcm_cvx.proof.records import Evidence
from rpgcm_cvx.proof.reference_plans import ReferencePlan
from rpgcm_cvx.proof.tree_records import Proof
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Displayed, Table, percent_at_least, proven_within

_MOST_LISTED = 20


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Displayed):
    """What has been proven about a design.

    Attributes
    ----------
    optimal
        Whether ``efficiency_bound`` is at least 1 − ``tolerance``.
    efficiency_bound
        A proven lower bound on the efficiency; for a plan, against the best whole-number plan.
    tolerance
        1e-9, or 1e-6 where the design is singular or the criterion has a kink; or the one that you gave.
    sensitivity
        For each time, how fast the value improves with that time's weight.
    threshold
        For each time, what the sensitivity must not exceed at an approximate optimum, unless
        ``max_items`` binds there. Without linear constraints it is the same for all times.
    dual_error
        The largest difference between a conic solver's duals and the theorem's, on the scale of log
        efficiency. ``None`` if no conic solver answered.
    """

    optimal: bool
    efficiency_bound: float
    tolerance: float
    sensitivity: Array
    threshold: Array
    dual_error: float | None = None

    def _table(self) -> Table:
        pairs = enumerate(zip(self.sensitivity, self.threshold, strict=True), 1)
        rows = [[str(number), f"{left:.6g}", f"{right:.6g}"] for number, (left, right) in pairs]
        return Table(_verdict(self), ["visit", "sensitivity", "threshold"], rows)


class Binding(NamedTuple):
    """A constraint that the design meets with equality."""

    name: str  #: such as "max_items at time 0", or a linear constraint's name
    gain: float  #: log efficiency gained per unit that the limit is eased, to first order; 0.01 is about 1 %
    direction: int  #: +1 if raising the limit eases it, −1 if lowering does


class Part(NamedTuple):
    """One of several aims: a part of a ``Compound`` or ``Worst``, or a criterion beside or with a floor."""

    criterion: Criterion
    efficiency: float  #: against the best for that criterion under the constraints but floors
    weight: float | None = None  #: in a ``Compound``
    at_least: float | None = None  #: if it is a floor


class WorstCase(NamedTuple):
    """The lowest efficiency found within a robust study's ranges. It is a search, not a proof."""

    efficiency: float  #: against the best for those values: weights, or under limits on whole numbers a plan
    values: Mapping[str, float]  #: where it was found
    scenarios: int  #: how many were tried


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Result(Displayed):
    study: AnyStudy
    criterion: Criterion
    constraints: Constraints
    value: float
    certificate: Certificate
    inestimable: tuple[str, ...]
    notes: tuple[str, ...]
    worst_case: WorstCase | None = None
    parts: tuple[Part, ...] = ()
    #: The plans that efficiencies are measured against. If there are none, the best weights serve.
    _reference_plans: tuple[ReferencePlan, ...] = ()
    #: What sentences call it, and what its certificate compares it with.
    _noun: ClassVar[str]
    _rival: ClassVar[str]

    @property
    def _stages(self) -> dict[str, Design | Plan]:
        """The results that it rests on, and last itself, by their keys in a result file."""
        raise NotImplementedError

    def _revised(self, changes: Revision) -> Self:
        """A copy in which each stage has new values of some fields."""
        raise NotImplementedError

    @property
    def _design(self) -> Design:
        """The approximate design behind it."""
        return cast(Design, self._stages["approximate"])

    def _standings(self) -> list[str]:
        """What is proven of each stage, in the words of ``verify``."""
        return [f"The approximate design {standing(self._design.certificate)}."]

    @property
    def _shares(self) -> Array:
        """The result as weights of the approximate design's study."""
        return self.weights  # type: ignore[attr-defined]

    def _headings(self) -> tuple[str, str]:
        """What the study calls its times and its items."""
        words = central_study(self.study).words
        return f"time ({words.unit})" if words.unit else "time", words.plural

    def _remarks(self) -> list[str]:
        lost = [f"Not estimable: {checks.listed(self.inestimable)}."] if self.inestimable else []
        parts = [
            f"{part.criterion.label}-efficiency {100 * part.efficiency:.2f} %"
            + ("" if part.at_least is None else f" (floor {100 * part.at_least:.6g} %)")
            for part in self.parts
        ]
        verdict = f"Value {self.value:.10g}. {_verdict(self.certificate)}"
        return [
            verdict,
            *([", ".join(parts) + "."] if parts else []),
            *yardstick_sentences(self),
            *lost,
            *coverage(self),
            *self.notes,
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(_Result):
    """An approximate design: the share of the items for each time.

    Attributes
    ----------
    study, criterion, constraints
        What was asked.
    weights
        The share of the items at each time.
    value
        Per item: log det M_Q for D, −log det(L M_Q⁻ Lᵀ) for Ds, tr(L M_Q⁻ Lᵀ) for linear criteria and
        λ_min for E. For ``Bayesian``, that value at the mean of log φ. For ``Maximin``, the worst efficiency.
        For G and MV the largest variance, and for ``Compound`` and ``Worst`` the combined efficiency.
    certificate
        What is proven.
    inestimable
        The parameters that a singular design cannot estimate.
    binding
        The constraints met with equality, and what easing each would gain.
    least_favourable
        For ``Maximin``, the weights on the scenarios under which this design is the Bayesian one.
    solver
        The solver whose answer this is.
    notes
        What else happened, such as a hand-over to another solver.
    worst_case
        If the scenarios stand for ranges, the lowest efficiency found on a finer set.
    parts
        With several aims, each one's ``criterion``, ``efficiency``, and ``weight`` or floor ``at_least``.
    floor_cost
        With floors, the share of the efficiency that is lost beside the best design without them.
    """

    weights: Array
    binding: tuple[Binding, ...]
    least_favourable: Array | None
    solver: str
    floor_cost: float | None = None
    #: The witness of this design, the optima that its efficiencies are measured against, and their basis.
    _evidence: Evidence
    _references: tuple[Evidence, ...]
    _basis: Basis
    _noun = _rival = "design"

    @property
    def _stages(self) -> dict[str, Design | Plan]:
        return {"approximate": self}

    def _revised(self, changes: Revision) -> Self:
        return replace(self, **changes("approximate", self))

    def _remarks(self) -> list[str]:
        cost = [] if self.floor_cost is None else [f"Keeping the floors costs {100 * self.floor_cost:.2f} %."]
        return [*super()._remarks(), *cost]

    def _table(self) -> Table:
        rows = [
            [f"{time:.10g}", f"{weight:.4f}", f"{weight * self.study.items:.1f}"]
            for time, weight in zip(self.study.times, self.weights, strict=True)
            if weight or len(self.weights) <= _MOST_LISTED
        ]
        title = f"Approximate design, {self.criterion.label}-criterion"
        time, items = self._headings()
        return Table(title, [time, "weight", items], rows, self._remarks())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(_Result):
    """An exact design: a whole number of items for each time.

    Attributes
    ----------
    study, criterion, constraints, value, certificate, inestimable, worst_case, parts
        As in ``Design``. The certificate compares with the best whole-number plan. Under ``max_times``,
        ``min_gap``, ``min_items_if_used`` or ``block_size``, efficiencies are against the best plans too.
    items
        The number of items at each time.
    approximate
        The approximate design of the same problem.
    notes
        What else happened, such as a search that stopped early.
    """

    items: Array
    approximate: Design
    _proof: Proof
    _noun, _rival = "plan", "whole-number plan"

    @property
    def _stages(self) -> dict[str, Design | Plan]:
        return {"approximate": self.approximate, "exact": self}

    def _revised(self, changes: Revision) -> Self:
        return replace(self, approximate=self.approximate._revised(changes), **changes("exact", self))

    def _standings(self) -> list[str]:
        return [f"The plan ({self._listed()}) {standing(self.certificate)}.", *super()._standings()]

    def _listed(self) -> str:
        if len(self.items) <= _MOST_LISTED:
            return ", ".join(map(str, self.items))
        pairs = zip(self.items, self.study.times, strict=True)
        return checks.listed((f"{count} at time {time:g}" for count, time in pairs if count), _MOST_LISTED)

    @property
    def weights(self) -> Array:
        """The share of the items at each time."""
        return self.items / self.study.items

    def _table(self) -> Table:
        rows = [
            [f"{time:.10g}", str(count)]
            for time, count in zip(self.study.times, self.items, strict=True)
            if count or len(self.items) <= _MOST_LISTED
        ]
        time, items = self._headings()
        title = f"Plan for {self.study.items} {items}, {self.criterion.label}-criterion"
        return Table(title, [time, items], rows, self._remarks())


#: From the key of a stage and that stage to the fields that change.
Revision = Callable[[str, Design | Plan], dict[str, Any]]


def standing(certificate: Certificate) -> str:
    """What is proven, as the end of a sentence."""
    if certificate.optimal and (margin := proven_within(certificate.tolerance)):
        return f"is proven within {margin} of the best"
    if certificate.optimal:
        return f"is proven optimal, to a relative {certificate.tolerance:g}"
    return f"is not proven optimal; it is at least {percent_at_least(certificate.efficiency_bound)} efficient"


def coverage(result: _Result) -> list[str]:
    """For a robust result, sentences on what the proof covers."""
    if not isinstance(result.study, Scenarios):
        return []
    total = len(result.study.studies)
    scenarios = "the one scenario" if total == 1 else f"the {total:,} scenarios"
    sentences = [f"The proof covers {scenarios}, and no other values."]
    if result.worst_case is not None:
        efficiency, values, count = result.worst_case
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        sentences.append(
            f"On a finer set of {count:,}, the worst efficiency is {100 * efficiency:.2f} %, at {where}."
        )
    return sentences


def yardstick_sentences(result: _Result) -> list[str]:
    """For a result whose efficiencies are against plans, what is proven of them."""
    if not result._reference_plans:
        return []
    certificate = result.certificate
    several = result.constraints.efficiency or isinstance(result.criterion, Combination)
    if certificate.optimal:
        proven = f"to {proven_within(certificate.tolerance) or f'a relative {certificate.tolerance:g}'}"
    elif several:
        proven = f"only to be at least {percent_at_least(certificate.efficiency_bound)} of what is stated"
    else:
        least = percent_at_least(result.value * certificate.efficiency_bound)
        proven = f"only to lie between {least} and the stated {100 * result.value:.2f} %"
    stated = "Each aim's efficiency" if several else "The worst efficiency"
    return [f"{stated} is against the best plans within the same limits, and is proven {proven}."]


def _verdict(certificate: Certificate) -> str:
    if certificate.optimal and (within := proven_within(certificate.tolerance)):
        return f"Proven within {within} of the best."
    if certificate.optimal:
        return f"Proven optimal, to a relative {certificate.tolerance:g}."
    return f"Not proven optimal; proven at least {percent_at_least(certificate.efficiency_bound)} efficient."
