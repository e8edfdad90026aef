"""What there is to say about a result. The terminal and the report both show these tables."""

import math
from collections.abc import Mapping
from functools import singledispatch
from typing import NamedTuple

from numpy.typing import ArrayLike

from rpgcm_cvx.model.arms import effect_names, own_curve, step_name
from rpgcm_cvx.model.counted import Counted
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.objective.plans import limits_whole_numbers
from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.scenarios import AnyStudy, Maximin, Scenarios, central_study
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.certificate import GIVEN, problem_of
from rpgcm_cvx.proof.results import Certificate, Design, Plan, yardstick_sentences
from rpgcm_cvx.solve.approximate.judge import relative_efficiency
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Table, percent_at_least, proven_within
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting
from rpgcm_cvx.views.aims import aims_table
from rpgcm_cvx.views.assumptions import (
    criterion_text,
    curve_text,
    whole_number_phrases,
)
from rpgcm_cvx.views.bank import bank_table, names_by_time
from rpgcm_cvx.views.robust import robustness_table, scenario_table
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
from rpgcm_cvx.views.yardstick import comparison, yardstick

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
    robustness: Table | None
    notes: Table | None
    #: The sentences of ``lead`` that compare with another plan.
    comparison: list[str]


def approximate_of(result: Design | Plan) -> Design:
    """The approximate design behind the argument of a public function, which is checked here."""
    if not isinstance(result, Design | Plan):
        raise InputError(
            "result", f"got a {type(result).__name__}. Give what exact_design or optimal_design returns."
        )
    return result._design


def findings(
    result: Design | Plan, persons: int = 100, for_test: str | None = None, against: ArrayLike | None = None
) -> Findings:
    """The account of a result. Its ``yardstick`` is measured against this many ``persons``, or by a test."""
    design = approximate_of(result)
    problem = problem_of(result)
    compared = comparison(result, problem, yardstick(result, against), persons, for_test)
    return Findings(
        *_opening(result, problem, compared),
        aims_table(result),
        None if result is design else _weights(design, [_beside_weights(result, problem)]),
        _sentences("Certificate", _certificate(result)),
        _sentences_if_any("Parameters that cannot be estimated", _inestimable(result)),
        _binding(design),
        scenario_table(result, problem),
        robustness_table(result, problem),
        _sentences_if_any("Notes", _notes(result)),
        compared,
    )


@singledispatch
def _opening(result: Design | Plan, problem: Problem, compared: list[str]) -> tuple[Table, Table | None]:
    """The result itself, and what there is to say about a bank."""
    return _weights(result._design, compared), None


@_opening.register
def _(result: Plan, problem: Problem, compared: list[str]) -> tuple[Table, Table | None]:
    items = words_of(result.study).plural
    return by_time(headline(result), result.study, result.items, items, "{:,}".format, compared), None


@_opening.register
def _(result: Assignment, problem: Problem, compared: list[str]) -> tuple[Table, Table | None]:
    return names_by_time(headline(result), result, compared), bank_table(result, problem)


def _beside_weights(result: Design | Plan, problem: Problem) -> str:
    items, has_bank = words_of(result.study).plural, isinstance(result, Assignment)
    allow = f"These shares allow fractions of {items}{', all of the mean easiness' if has_bank else ''}"
    if limits_whole_numbers(result.constraints):
        return f"{allow}, and ignore the limits on whole numbers, so they are no fair yardstick."
    ratio = relative_efficiency(problem, result._shares, result._design.weights)
    remark = f"{allow}. Against them the {result._noun} is {efficiency_text(ratio)} efficient."
    if has_bank and round(ratio, 4) > 1:
        remark += f" It beats them because the constraints count {items}, however easy those are."
    return remark


def headline(result: Design | Plan) -> str:
    """What the result is, and whether it is proven."""
    items = items_text(result.study.items, words_of(result.study))
    what = {
        "design": "Given design" if is_given(result) else "Approximate design",
        "plan": f"Plan for {items}",
        "assignment": f"Assignment of {items}",
    }[result._noun]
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
    return result._noun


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
    bound = percent_at_least(result.certificate.efficiency_bound)
    if not result.certificate.optimal:
        return (
            f"A better {result._rival} may exist. This one is proven at least {bound} as efficient as the "
            f"best{among}."
        )
    if chosen := proven_within(result.certificate.tolerance):
        return (
            f"The {result._noun} is proven within {chosen} of the best {result._rival}{among}, the tolerance "
            f"asked for: it is at least {bound} as efficient."
        )
    margin = _tolerance(result.certificate)
    return f"It is proven that no {result._rival}{among} is better by more than {margin}."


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
    remarks += _meanings(central_study(study))
    return Table(f"Standard errors with {counted(persons, 'person')}", ["parameter", *columns], rows, remarks)


def _meanings(study: Study) -> list[str]:
    """What the parameters are, for a study that was stated by counts and ratios."""
    own, step = own_curve(study.curve), step_name(study.curve)
    sentences = (
        [f"Here {curve_text(own)} is the log of the mean count at time t."]
        if isinstance(own, Counted)
        else []
    )
    ratios = [f"{name} is that of {arm}" for arm, name in effect_names(study.curve).items()]
    ratios += [f"{step} is that of the change that all arms share"] if step else []
    if ratios:
        sentences.append(f"Rate ratios are on the log scale: {joined(ratios)}.")
    return sentences


def _sentences(title: str, sentences: list[str]) -> Table:
    return Table(title, (), (), sentences)


def _sentences_if_any(title: str, sentences: list[str]) -> Table | None:
    return _sentences(title, sentences) if sentences else None


def _tolerance(certificate: Certificate) -> str:
    return f"1 part in {1 / certificate.tolerance:,.0f}"


def _weights(design: Design, remarks: list[str]) -> Table:
    return by_time(headline(design), design.study, design.weights, "weight", weight_text, remarks)


def _certificate(result: Design | Plan) -> list[str]:
    value = f"Judged by the {criterion_text(result.criterion)}; the value is {result.value:.10g}."
    return [value, proof_of(result), *yardstick_sentences(result), *_origin(result), _NO_TEST]


@singledispatch
def _origin(result: Design | Plan) -> list[str]:
    """Where the proof comes from."""
    design, sentences = result._design, []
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
    return sentences


@_origin.register
def _(result: Plan) -> list[str]:
    return [proof_of(result.approximate), *_origin(result.approximate)]


@_origin.register
def _(result: Assignment) -> list[str]:
    blends = "That bound also covers blends of assignments, so even the best may fall short."
    return [] if result.certificate.optimal else [blends]


def _inestimable(result: Design | Plan) -> list[str]:
    if not result.inestimable:
        return []
    return [
        inestimable_sentence(result),
        Message(
            "It serves only what the criterion asks for. To fit the whole curve, set ",
            Setting("constraints.min_items"),
            " or add ",
            Setting("times"),
            ".",
        ),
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


def _notes(result: Design | Plan) -> list[str]:
    notes = list(result.notes) if isinstance(result, Plan) else []
    if phrases := whole_number_phrases(result.constraints, words_of(result.study)):
        notes.append(f"The approximate weights ignore the limits on whole numbers: {joined(phrases)}.")
    return notes
