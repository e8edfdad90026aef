"""What a reader needs in order to repeat the design: assumptions, a methods paragraph and versions."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version

import numpy as np

from rpgcm_cvx import __version__
from rpgcm_cvx.planning.protocol import assumption_sentences
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Scenarios, central_study, scenarios_of
from rpgcm_cvx.proof.assignment import Assignment
from rpgcm_cvx.proof.results import Design, Plan, coverage
from rpgcm_cvx.spec.display import Table, proven_within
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
from rpgcm_cvx.views.findings import approximate_of, inestimable_sentence, is_given, noun, proof_of, within
from rpgcm_cvx.views.report.model import (
    dropout_sentence,
    meaning,
    model_sentences,
)
from rpgcm_cvx.views.wording import (
    FEW_TIMES,
    at_times,
    counted,
    items_text,
    joined,
    time_labels,
    weight_text,
    with_unit,
    words_of,
)

_MOST_SCENARIOS = 30
#: A methods paragraph names up to this many items.
_MOST_NAMES = 30


def assumption_table(result: Design | Plan | AnyStudy) -> Table:
    """Everything that a result, or a study with periods, rests on."""
    study = asked_study(result) if isinstance(result, Design | Plan) else result
    centre, words, varying = (
        central_study(study),
        words_of(study),
        _varying(study, isinstance(result, Assignment)),
    )
    rows = []
    if centre.periods is None:
        rows += [
            [with_unit("times", words), _times(study)],
            [f"{words.plural} for each person", f"{study.items:,}"],
        ]
    values = assumed_values(centre) | varying
    if isinstance(result, Assignment):
        values["easiness"] = varying["easiness"] = "; ".join(
            filter(None, ["as in the bank", varying.get("easiness")])
        )
    unused = {"rho"} if len(study.times) == 1 else set()
    if values["easiness"] == 1 and (words.count or centre.periods is not None):
        # Outside tests of ability, an easiness that nobody set would only puzzle the reader.
        unused.add("easiness")
    for name, value in values.items():
        if name not in unused:
            rows.append([meaning(name, words, centre), varying.get(name) or value_text(value, 10)])
    if isinstance(result, Design | Plan):
        rows.append(["criterion", criterion_text(result.criterion)])
        rows.append(["constraints", "; ".join(constraint_phrases(result.constraints, study)) or "none"])
    remarks = [*model_sentences(values, centre), dropout_sentence(study)]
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


def methods_paragraph(
    result: Design | Plan | AnyStudy, comparison: Iterable[str] = (), protocol: Sequence[str] = ()
) -> str:
    """A paragraph to paste into a paper: the ``protocol`` text of the size, and how the plan was chosen."""
    study = asked_study(result) if isinstance(result, Design | Plan) else result
    weights = result.weights if isinstance(result, Design | Plan) else np.ones(len(study.times))
    extended = (
        ", extended as described" if any(x.variation or x.clusters for x in scenarios_of(study)) else ""
    )
    sentences = [
        f"We planned the study with rpgcm-cvx {__version__}, using the quasi-information of the Rasch "
        f"Poisson-Gamma counts model (Parsamaram, Holling and Schwabe, arXiv:2405.18323){extended}.",
        *(protocol or assumption_sentences(study, weights)),
    ]
    if isinstance(result, Assignment):
        sentences.append(choice_sentence(result))
    # With one time there is no allocation to choose, to prove or to compare.
    if isinstance(result, Design | Plan) and len(study.times) > 1:
        sentences += [*_choice(result, is_stated=bool(protocol)), *comparison]
    elif isinstance(result, Plan) and not protocol:
        sentences.append(_allocation(result))
    return " ".join(sentences)


def _choice(result: Design | Plan, is_stated: bool) -> list[str]:
    """How the allocation was chosen, what it is unless that ``is_stated``, and what is proven of it."""
    study, words = result.study, words_of(result.study)
    times = f"{_times(study)}; in {words.unit}" if words.unit else _times(study)
    sentences = [
        f"We {'judged a given allocation of' if is_given(result) else 'allocated'} "
        f"{items_text(study.items, words)} per person to {counted(len(study.times), 'time')} ({times}), by "
        f"the {criterion_text(result.criterion)}.",
        _robustness(study),
    ]
    if limits := constraint_phrases(result.constraints, study):
        sentences.append(f"The constraints were: {'; '.join(limits)}.")
    if isinstance(result, Assignment) or not is_stated:
        sentences.append(_allocation(result))
    # A tolerance that only allows for round-off is left to the appendix.
    if result.certificate.optimal and not proven_within(result.certificate.tolerance):
        sentences.append(f"The {noun(result)} is proven optimal{within(result.constraints)}.")
    else:
        sentences.append(proof_of(result))
    sentences += [*aims_sentences(result), *coverage(result)]
    return [*sentences, inestimable_sentence(result)] if result.inestimable else sentences


def versions(result: Design | Plan | AnyStudy) -> str:
    """The software that made the page. A conic solver is named only if it answered."""
    packages = ["numpy", "scipy", "matplotlib"]
    if isinstance(result, Design | Plan):
        design = approximate_of(result)
        if design.certificate.dual_error is not None or design.solver in ("clarabel", "scs"):
            packages[2:2] = ["cvxpy", "scs" if design.solver == "scs" else "clarabel"]
    others = (f"{name} {version(name)}" for name in packages)
    return joined([f"rpgcm-cvx {__version__}", f"Python {platform.python_version()}", *others])


def _times(study: AnyStudy) -> str:
    labels = time_labels(study.times)
    if len(labels) <= FEW_TIMES:
        return ", ".join(labels)
    return f"{', '.join(labels[:3])}, …, {labels[-1]}; {len(labels):,} in all"


def _varying(study: AnyStudy, from_a_bank: bool) -> dict[str, str]:
    """For each value that differs between scenarios, how it does."""
    if isinstance(study, Scenarios) and study.ranges is not None:
        own = "the bank's" if from_a_bank else value_text(study.ranges.study.easiness)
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


def _robustness(study: AnyStudy) -> str:
    if not isinstance(study, Scenarios):
        return "The allocation is local: it rests on the assumed values."
    aim = "mean log efficiency (Bayesian)" if isinstance(study, Bayesian) else "worst efficiency (maximin)"
    return f"The aim was to maximise the {aim} over {counted(len(study.studies), 'scenario')}."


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
