"""What there is to say about a result. The terminal and the report both show these tables."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, Scenarios
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.certificate import GIVEN, problem_of
from rpgcm_cvx.proof.results import Certificate, Design, Plan, coverage
from rpgcm_cvx.solve.approximate.judge import relative_efficiency
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table, percent_at_least, proven_within
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.aims import aims_table
from rpgcm_cvx.views.assumptions import (
    criterion_text,
    differences,
    values_text,
    whole_number_phrases,
)
from rpgcm_cvx.views.bank import asked_study, bank_table, names_by_time
from rpgcm_cvx.views.equal_split import against_equal_split
from rpgcm_cvx.views.schedule import by_time
from rpgcm_cvx.views.wording import (
    counted,
    efficiency_text,
    items_text,
    joined,
    percent,
    weight_text,
    words_of,
)

_MOST_ROWS = 10
_NO_TEST = "The proof holds if the model and the assumed values are right. It does not test them."
_SOLVERS = {"clarabel": "Clarabel through cvxpy", "scs": "SCS through cvxpy", "newton": "Newton's method"}


class Findings(NamedTuple):
    """The parts of an account of a result, in reading order. Those with nothing to say are None."""

    lead: Table
    bank: Table | None
    aims: Table | None
    weights: Table | None
    certificate: Table
    inestimable: Table | None
    binding: Table | None
    scenarios: Table | None
    notes: Table | None
    #: The sentences of ``lead`` that compare with an equal split.
    comparison: list[str]


def approximate_of(result: Design | Plan) -> Design:
    """The approximate design behind the argument of a public function, which is checked here."""
    if not isinstance(result, Design | Plan):
        raise InputError(
            "result", f"got a {type(result).__name__}. Give what exact_design or optimal_design returns."
        )
    return result.approximate if isinstance(result, Plan) else result


def findings(result: Design | Plan, persons: int = 100, for_test: str | None = None) -> Findings:
    """The account of a result. An equal split is measured against this many ``persons``, or by a test."""
    design = approximate_of(result)
    problem = problem_of(design)
    comparison = against_equal_split(result, problem, persons, for_test)
    if isinstance(result, Assignment):
        lead, items = names_by_time(headline(result), result, comparison), words_of(result.study).plural
        ratio = relative_efficiency(problem, result._shares, design.weights)
        remark = (
            f"These shares allow fractions of {items}, all of the mean easiness. Against them the assignment "
            f"is {efficiency_text(ratio)} efficient."
        )
        if round(ratio, 4) > 1:
            remark += f" It beats them because the constraints count {items}, however easy those are."
        weights = _weights(design, [remark])
    elif isinstance(result, Plan):
        items = words_of(result.study).plural
        lead = by_time(headline(result), result.study, result.items, items, "{:,}".format, comparison)
        kept = efficiency_text(relative_efficiency(problem, result.weights, design.weights))
        remark = f"These shares allow fractions of {items}. Against them the plan is {kept} efficient."
        weights = _weights(design, [remark])
    else:
        lead, weights = _weights(design, comparison), None
    return Findings(
        lead,
        bank_table(result, problem) if isinstance(result, Assignment) else None,
        aims_table(result),
        weights,
        _sentences("Certificate", _certificate(result, design)),
        _sentences_if_any("Parameters that cannot be estimated", _inestimable(result)),
        _binding(design),
        _scenarios(result, design, problem),
        _sentences_if_any("Notes", _notes(result)),
        comparison,
    )


def headline(result: Design | Plan) -> str:
    """What the result is, and whether it is proven."""
    if isinstance(result, Plan):
        what = "Assignment of" if isinstance(result, Assignment) else "Plan for"
        what += f" {items_text(result.study.items, words_of(result.study))}"
    else:
        what = "Given design" if is_given(result) else "Approximate design"
    if result.certificate.optimal:
        margin = proven_within(result.certificate.tolerance)
        return f"{what}: proven within {margin} of the best" if margin else f"{what}: proven optimal"
    bound = percent_at_least(result.certificate.efficiency_bound)
    return f"{what}: not proven optimal, at least {bound} efficient"


def is_given(result: Design | Plan) -> bool:
    """Whether the weights are the user's own, from ``as_design``."""
    return approximate_of(result).solver == GIVEN


def noun(result: Design | Plan) -> str:
    """What the result is called."""
    if isinstance(result, Assignment):
        return "assignment"
    return "plan" if isinstance(result, Plan) else "design"


def inestimable_sentence(result: Design | Plan) -> str:
    """What a singular result gives up."""
    where = " in at least one scenario" if isinstance(result.study, Scenarios) else ""
    return f"This {noun(result)} is singular: it cannot estimate {checks.listed(result.inestimable)}{where}."


def within(constraints: Constraints) -> str:
    """Words that limit a claim to the designs allowed, if not all are."""
    return " within the constraints" if constraints != Constraints() else ""


def proof_of_weights(certificate: Certificate, among: str) -> str:
    """What a certificate proves about weights. ``among`` limits the designs compared."""
    if certificate.optimal:
        return (
            f"The weights are certified by the equivalence theorem: no others{among} are better by more "
            f"than {_tolerance(certificate)}."
        )
    bound = percent_at_least(certificate.efficiency_bound)
    return f"The weights are not certified optimal, only at least {bound} as efficient as the best{among}."


def proof_of(result: Design | Plan) -> str:
    """What the result's own certificate proves."""
    among = within(result.constraints)
    if isinstance(result, Design):
        return proof_of_weights(result.certificate, among)
    rival = "assignment from the bank" if isinstance(result, Assignment) else "whole-number plan"
    if result.certificate.optimal and (chosen := proven_within(result.certificate.tolerance)):
        return (
            f"The {noun(result)} is proven within {chosen} of the best {rival}{among}, the tolerance asked "
            f"for: it is at least {percent_at_least(result.certificate.efficiency_bound)} as efficient."
        )
    if result.certificate.optimal:
        margin = _tolerance(result.certificate)
        return f"It is proven that no {rival}{among} is better by more than {margin}."
    if isinstance(result, Assignment):
        return (
            f"The assignment is proven at least {percent_at_least(result.certificate.efficiency_bound)} as "
            f"efficient as the best from the bank{among}."
        )
    return (
        f"A better whole-number plan may exist. This one is proven at least "
        f"{percent_at_least(result.certificate.efficiency_bound)} as efficient as the best{among}."
    )


def standard_error_table(study: AnyStudy, columns: Mapping[str, Mapping[str, float]], persons: int) -> Table:
    """The parameters' standard errors under one or more designs, by the heading of their column."""
    rows = [
        [
            name,
            *(
                f"{each[name]:.4g}" if math.isfinite(each[name]) else "not estimable"
                for each in columns.values()
            ),
        ]
        for name in next(iter(columns.values()))
    ]
    summary = "largest" if isinstance(study, Maximin) else "geometric mean"
    remarks = [f"Each is the {summary} over the scenarios."] if isinstance(study, Scenarios) else []
    return Table(f"Standard errors with {counted(persons, 'person')}", ["parameter", *columns], rows, remarks)


def _sentences(title: str, sentences: list[str]) -> Table:
    return Table(title, (), (), sentences)


def _sentences_if_any(title: str, sentences: list[str]) -> Table | None:
    return _sentences(title, sentences) if sentences else None


def _tolerance(certificate: Certificate) -> str:
    return f"1 part in {1 / certificate.tolerance:,.0f}"


def _weights(design: Design, remarks: list[str]) -> Table:
    return by_time(headline(design), design.study, design.weights, "weight", weight_text, remarks)


def _certificate(result: Design | Plan, design: Design) -> list[str]:
    sentences = [f"Judged by the {criterion_text(result.criterion)}; the value is {result.value:.10g}."]
    sentences.append(proof_of(result))
    if isinstance(result, Assignment):
        if not result.certificate.optimal:
            sentences.append("That bound also covers blends of assignments, so even the best may fall short.")
        return [*sentences, _NO_TEST]
    sentences += [] if result is design else [proof_of(design)]
    if is_given(design):
        sentences.append(
            "The weights were given. They are judged for this criterion and these constraints alone, and "
            "nothing is proven about the problem that they came from."
        )
    else:
        solver = _SOLVERS.get(design.solver, design.solver)
        sentences.append(f"The weights were found by {solver}; the proof does not rely on the solver.")
    sentences += design.notes
    if design.certificate.dual_error is not None:
        error = design.certificate.dual_error
        sentences.append(f"The conic solver's own duals differ from the theorem's by up to {error:.1g}.")
    return [*sentences, _NO_TEST]


def _inestimable(result: Design | Plan) -> list[str]:
    if not result.inestimable:
        return []
    return [
        inestimable_sentence(result),
        "It serves only what the criterion asks for. To fit the whole curve, set min_items or add times.",
    ]


def _binding(design: Design) -> Table | None:
    if not design.binding:
        return None
    floors = [
        x for x in design.binding if design.constraints.efficiency and x.name.startswith("efficiency floor")
    ]
    by_point = [
        limit._replace(gain=limit.gain / 100) if limit in floors else limit for limit in design.binding
    ]
    ranked = sorted(by_point, key=lambda limit: -limit.gain)
    rows = [
        [limit.name, "raising it" if limit.direction > 0 else "lowering it", percent(limit.gain)]
        for limit in ranked[:_MOST_ROWS]
    ]
    remarks = ["The gain is in the approximate design's efficiency, and holds for small changes of a limit."]
    if floors:
        remarks.append("The unit of a floor is one percentage point.")
    if len(ranked) > _MOST_ROWS:
        remarks.insert(0, f"Not shown: {len(ranked) - _MOST_ROWS:,} more, none with a larger gain.")
    return Table("Binding constraints", ["constraint", "eased by", "gain per unit"], rows, remarks)


def _scenarios(result: Design | Plan, design: Design, problem: Problem) -> Table | None:
    study = asked_study(result)
    if not isinstance(study, Scenarios):
        return None
    count = counted(len(study.studies), "scenario")
    sentences = [] if study.ranges is None else [f"The scenarios stand for {study.ranges}."]
    sentences += coverage(result)
    if not isinstance(study, Maximin) or design.least_favourable is None:
        aim = "The aim is the best mean log efficiency, weighted by the scenarios' probabilities."
        return _sentences(f"Bayesian over {count}", [aim, *sentences])
    efficiencies = _by_scenario(problem, result._shares, len(study.studies))
    against = "each against its own best approximate design"
    if isinstance(result.criterion, Combination):
        against = "for the worst of the parts, and relative to what that part's own maximin design keeps"
    shares, values = design.least_favourable, differences(study.studies)
    hardest = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= 0.0005)]
    rows = [
        [str(i + 1), values_text(values[i]), weight_text(shares[i]), efficiency_text(efficiencies[i])]
        for i in np.sort(hardest[:_MOST_ROWS])
    ]
    listing = f"the {_MOST_ROWS} weightiest of the {len(hardest):,}" if len(hardest) > _MOST_ROWS else "the"
    return Table(
        f"Maximin over {count}",
        ["scenario", "values", "weight", "efficiency"],
        rows,
        [
            f"These are {listing} least favourable scenarios; a weight says how much one shapes the design.",
            f"The worst efficiency over all scenarios is {efficiency_text(efficiencies.min())}, {against}.",
            *sentences,
        ],
    )


def _by_scenario(problem: Problem, weights: Array, count: int) -> Array:
    """In each scenario, the least efficiency among the entries that are maximised, and not floors."""
    objective, least = problem.objective, np.full(count, np.inf)
    aimed = objective.terms.of_entry < objective.terms.goals
    np.minimum.at(least, objective.scenario[aimed], objective.by_entry(weights)[aimed])
    return np.exp(least)


def _notes(result: Design | Plan) -> list[str]:
    notes = list(result.notes) if isinstance(result, Plan) else []
    if phrases := whole_number_phrases(result.constraints, words_of(result.study)):
        notes.append(f"The approximate weights ignore the limits on whole numbers: {joined(phrases)}.")
    return notes
