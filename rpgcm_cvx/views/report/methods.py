"""What a reader needs in order to repeat the design: assumptions, a methods paragraph and versions."""

import platform
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from rpgcm_cvx import __version__
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan, coverage
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.aims import aims_sentences
from rpgcm_cvx.views.assumptions import (
    assumed_values,
    constraint_phrases,
    criterion_text,
    differences,
    value_text,
    values_text,
)
from rpgcm_cvx.views.bank import asked_study, choice_sentence, names_text
from rpgcm_cvx.views.findings import approximate_of, inestimable_sentence, is_given, noun, proof_of
from rpgcm_cvx.views.report.model import (
    dropout_sentence,
    level_name,
    meaning,
    model_sentences,
    term_sentences,
)
from rpgcm_cvx.views.wording import (
    FEW_TIMES,
    at_times,
    counted,
    items_text,
    joined,
    mean_name,
    time_labels,
    weight_text,
    with_unit,
    words_of,
)

_MOST_SCENARIOS = 30
#: A methods paragraph names up to this many items.
_MOST_NAMES = 30


def assumption_table(result: Design | Plan) -> Table:
    """Everything that the result rests on."""
    study, words, varying = asked_study(result), words_of(result.study), _varying(result)
    rows = [
        [with_unit("times", words), _times(study)],
        [f"{words.plural} for each person", f"{study.items:,}"],
    ]
    values = assumed_values(central_study(study)) | varying
    if isinstance(result, Assignment):
        values["easiness"] = varying["easiness"] = "; ".join(
            filter(None, ["as in the bank", varying.get("easiness")])
        )
    for name, value in values.items():
        rows.append([meaning(name, words), varying.get(name) or value_text(value, 10)])
    rows.append(["criterion", criterion_text(result.criterion)])
    rows.append(["constraints", "; ".join(constraint_phrases(result.constraints, study)) or "none"])
    remarks = [*model_sentences(values, words), dropout_sentence(study)]
    return Table("Assumptions", ["what", "assumed"], rows, remarks)


def scenario_table(study: AnyStudy) -> Table | None:
    """The scenarios that the proof covers."""
    if not isinstance(study, Scenarios):
        return None
    listed = enumerate(differences(study.studies)[:_MOST_SCENARIOS], 1)
    rows = [[str(number), values_text(values) or "as above"] for number, values in listed]
    header = ["scenario", "values"]
    if isinstance(study, Bayesian):
        header.append("probability")
        rows = [[*row, weight_text(share)] for row, share in zip(rows, study.probabilities, strict=False)]
    rest = len(study.studies) - len(rows)
    return Table("Scenarios", header, rows, [f"Not shown: {rest:,} more."] * bool(rest))


def methods_paragraph(result: Design | Plan, comparison: Iterable[str], size: Iterable[str] = ()) -> str:
    """A paragraph to paste into a paper, with sentences on an equal split and on the study's ``size``."""
    study, words, varying = asked_study(result), words_of(result.study), _varying(result)
    fixed = {name: x for name, x in assumed_values(central_study(study)).items() if name not in varying}
    if isinstance(result, Assignment):
        fixed.pop("easiness", None)
    terms = term_sentences(fixed, varying, words)
    times = f"{_times(study)}; in {words.unit}" if words.unit else _times(study)
    opening = (
        f"We {'judged a given allocation of' if is_given(result) else 'allocated'} "
        f"{items_text(study.items, words)} per person to {counted(len(study.times), 'time')} ({times}) with "
        f"rpgcm-cvx {__version__}, using the quasi-information of the Rasch Poisson-Gamma counts model "
        f"(Parsamaram, Holling and Schwabe, arXiv:2405.18323){', extended as described below' * bool(terms)}."
    )
    sentences = [opening, *_assumptions(study, fixed, varying, terms)]
    if isinstance(result, Assignment):
        sentences.append(choice_sentence(result))
    # With one time there is no allocation to choose, to prove or to compare.
    if len(study.times) > 1:
        sentences += [*_choice(result, varying), *comparison]
    elif isinstance(study, Scenarios):
        sentences.append(_robustness(study, varying))
    return " ".join([*sentences, *size])


def _assumptions(
    study: AnyStudy, fixed: dict[str, Any], varying: dict[str, str], terms: list[str]
) -> list[str]:
    words = words_of(study)
    told_apart = {"the curve", "the groups", "share still present"}
    if words.count and fixed.get("easiness") == 1:
        # Outside tests of ability, an easiness that nobody set would only puzzle the reader.
        told_apart.add("easiness")
    factor = f"Here tau is the variance of a person's {level_name(words)} factor"
    if not terms:
        factor += " (the negative binomial dispersion of a visit's total)"
    if len(study.times) == 1:
        told_apart.add("rho")
    else:
        near = " close together" * ("variation.half_life" in fixed | varying)
        factor += f" and rho its correlation between times{near}"
    values = {
        name: x
        for name, x in fixed.items()
        if name not in told_apart and not name.startswith(("variation.", "clusters."))
    }
    curve, groups, retention = map(fixed.get, ("the curve", "the groups", "share still present"))
    sentences = [
        curve and f"The log {mean_name(words)} at time t was modelled as {curve}.",
        values and f"We assumed {values_text(values)}.",
        f"{factor}.",
        *terms,
        groups and f"The groups, which share one allocation, were {groups}.",
        retention
        and f"The shares of persons still present, leaving at random, were {value_text(retention)}.",
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def _choice(result: Design | Plan, varying: dict[str, str]) -> list[str]:
    """How the allocation was chosen, what it is, and what is proven of it."""
    limits = constraint_phrases(result.constraints, result.study)
    return [
        f"Allocations were judged by the {criterion_text(result.criterion)}.",
        _robustness(result.study, varying),
        *[f"The constraints were: {'; '.join(limits)}."] * bool(limits),
        _allocation(result),
        proof_of(result),
        *aims_sentences(result),
        *coverage(result),
        *([inestimable_sentence(result)] if result.inestimable else []),
    ]


def versions(result: Design | Plan) -> str:
    """The software that made the page. A conic solver is named only if it answered."""
    design = approximate_of(result)
    conic = design.certificate.dual_error is not None or design.solver in ("clarabel", "scs")
    packages = [
        "numpy",
        "scipy",
        *["cvxpy", "scs" if design.solver == "scs" else "clarabel"] * conic,
        "matplotlib",
    ]
    others = (f"{name} {version(name)}" for name in packages)
    return joined([f"rpgcm-cvx {__version__}", f"Python {platform.python_version()}", *others])


def _times(study: AnyStudy) -> str:
    labels = time_labels(study.times)
    if len(labels) <= FEW_TIMES:
        return ", ".join(labels)
    return f"{', '.join(labels[:3])}, …, {labels[-1]}; {len(labels):,} in all"


def _varying(result: Design | Plan) -> dict[str, str]:
    """For each value that differs between scenarios, how it does."""
    study = asked_study(result)
    if isinstance(study, Scenarios) and study.ranges is not None:
        own = "the bank's" if isinstance(result, Assignment) else value_text(study.ranges.study.easiness)
        factor = {"easiness": f", as a factor on {own}"}
        return {name: f"{prior}{factor.get(name, '')}" for name, prior in study.ranges.priors.items()}
    found: dict[str, list[object]] = {}
    for values in differences(scenarios_of(study)):
        for name, value in values.items():
            found.setdefault(name, []).append(value)
    return {name: _span(values) for name, values in found.items()}


def _span(values: list[object]) -> str:
    numbers = [value for value in values if isinstance(value, float | int)]
    if len(numbers) == len(values) and min(numbers) < max(numbers):
        return f"from {min(numbers):.6g} to {max(numbers):.6g}, by scenario"
    return "differing by scenario"


def _robustness(study: AnyStudy, varying: dict[str, str]) -> str:
    if not isinstance(study, Scenarios):
        return "The allocation is local: it rests on these values."
    aim = "mean log efficiency (Bayesian)" if isinstance(study, Bayesian) else "worst efficiency (maximin)"
    spans = checks.listed(
        (f"{name} {how.removesuffix(', by scenario')}" for name, how in varying.items()), 12
    )
    count = counted(len(study.studies), "scenario")
    return f"The aim was to maximise the {aim} over {count}{spans and ', with '}{spans}."


def _allocation(result: Design | Plan) -> str:
    used = result.weights.nonzero()[0]
    if len(used) > FEW_TIMES:
        return f"The result uses {len(used):,} of the times."
    labels = time_labels(result.study.times)
    words = words_of(result.study)
    times = at_times([labels[index] for index in used], words)
    if isinstance(result, Plan):
        *first, last = result.items[used].tolist()
        counts = (
            f"{joined([*map(str, first), str(last)])} {words.plural}" if first else items_text(last, words)
        )
        if isinstance(result, Assignment) and result.study.items <= _MOST_NAMES:
            by_time = result.by_time
            each = "; ".join(f"{names_text(by_time[x])} at {at_times([labels[x]], words)}" for x in used)
            return f"The assignment gives {each}."
        return f"The {noun(result)} gives {counts} at {times}."
    return f"The design gives shares of {joined([weight_text(x) for x in result.weights[used]])} to {times}."
