"""What a reader needs in order to repeat the design: assumptions, a methods paragraph and versions."""

import platform
from collections.abc import Iterable
from importlib.metadata import version

from rpgcm_cvx import __version__, checks
from rpgcm_cvx.display import Table
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.results import Design, Plan, coverage
from rpgcm_cvx.views.assumptions import (
    assumed_values,
    constraint_phrases,
    criterion_text,
    differences,
    value_text,
    values_text,
)
from rpgcm_cvx.views.findings import approximate_of, inestimable_sentence, proof_of
from rpgcm_cvx.views.wording import FEW_TIMES, counted, joined, time_labels, weight_text

_MOST_SCENARIOS = 30
_MEANINGS = {
    "the curve": "log mean ability at time t",
    "tau": "tau, the variance of a person's ability factor",
    "rho": "rho, its correlation between two times",
    "easiness": "easiness of the items",
    "the groups": "groups",
}
_MODEL = (
    "Counts follow the Rasch Poisson-Gamma counts model: given a person's ability at a time, the items' "
    "counts are independent and Poisson. Abilities are gamma distributed and equally correlated between "
    "any two times."
)


def assumption_table(result: Design | Plan) -> Table:
    """Everything that the result rests on."""
    study = result.study
    rows = [["times", _times(study)], ["items for each person", f"{study.items:,}"]]
    varying = _varying(study)
    for name, value in (assumed_values(central_study(study)) | varying).items():
        rows.append([_MEANINGS.get(name, name), varying.get(name) or value_text(value, 10)])
    rows.append(["criterion", criterion_text(result.criterion)])
    rows.append(["constraints", "; ".join(constraint_phrases(result.constraints)) or "none"])
    leaving = any(each.retention is not None for each in scenarios_of(study))
    dropout = "Persons who leave do so at random and for good." if leaving else "Nobody drops out."
    return Table("Assumptions", ["what", "assumed"], rows, [f"{_MODEL} {dropout}"])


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


def methods_paragraph(result: Design | Plan, comparison: Iterable[str]) -> str:
    """A paragraph to paste into a paper. ``comparison`` is what is said of an equal split."""
    study, varying = result.study, _varying(result.study)
    fixed = {name: x for name, x in assumed_values(central_study(study)).items() if name not in varying}
    curve, groups = fixed.pop("the curve", None), fixed.pop("the groups", None)
    retention = fixed.pop("share still present", None)
    sentences = [
        f"We allocated {counted(study.items, 'item')} per person to {counted(len(study.times), 'time')} "
        f"({_times(study)}) with rpgcm-cvx {__version__}, using the quasi-information of the Rasch "
        "Poisson-Gamma counts model (Parsamaram, Holling and Schwabe, arXiv:2405.18323).",
        curve and f"The log mean ability at time t was modelled as {curve}.",
        fixed and f"We assumed {values_text(fixed)}.",
        "Here tau is the variance of a person's ability factor and rho its correlation between times.",
        groups and f"The groups, which share one allocation, were {groups}.",
        retention
        and f"The shares of persons still present, leaving at random, were {value_text(retention)}.",
        f"Allocations were judged by the {criterion_text(result.criterion)}.",
        _robustness(study, varying),
        (limits := constraint_phrases(result.constraints)) and f"The constraints were: {'; '.join(limits)}.",
        _allocation(result),
        proof_of(result),
        *coverage(result),
        result.inestimable and inestimable_sentence(result),
        *comparison,
    ]
    return " ".join(sentence for sentence in sentences if sentence and isinstance(sentence, str))


def versions(result: Design | Plan) -> str:
    """The software that made the page. A conic solver is named only if it answered."""
    design = approximate_of(result)
    conic = design.certificate.dual_error is not None or design.solver != "newton"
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


def _varying(study: AnyStudy) -> dict[str, str]:
    """For each value that differs between scenarios, how it does."""
    if isinstance(study, Scenarios) and study.ranges is not None:
        factor = {"easiness": f", as a factor on {value_text(study.ranges.study.easiness)}"}
        return {name: f"{prior}{factor.get(name, '')}" for name, prior in study.ranges.priors.items()}
    found: dict[str, list[object]] = {}
    for values in differences(scenarios_of(study)):
        for name, value in values.items():
            found.setdefault(name, []).append(value)
    return {name: _span(values) for name, values in found.items()}


def _span(values: list[object]) -> str:
    numbers = [value for value in values if isinstance(value, float)]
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
    times = f"time{'s' * (len(used) > 1)} {joined([labels[index] for index in used])}"
    if isinstance(result, Plan):
        return f"The plan gives {joined([str(count) for count in result.items[used]])} items at {times}."
    return f"The design gives shares of {joined([weight_text(x) for x in result.weights[used]])} to {times}."
