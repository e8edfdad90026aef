"""The model in sentences: the paper's, and each term of the variation and the clusters that a study adds."""

from collections.abc import Collection, Mapping
from typing import Any

from rpgcm_cvx.model.sentences import filled, term_sentence
from rpgcm_cvx.model.sentences import level_name as level_name
from rpgcm_cvx.model.study import Study, groups_of, retention_of
from rpgcm_cvx.model.terms import Noise, Term
from rpgcm_cvx.model.variation import TERMS, Clusters
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem.assumed import assumptions
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.problem.tables import all_declared
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.views.assumptions import value_text
from rpgcm_cvx.views.wording import mean_name


def meaning(name: str, words: Words, study: Study | None = None) -> str:
    """An assumed value's name with what it stands for. Counts and ratios need their ``study``."""
    if name == "the curve":
        return f"log {mean_name(words)} at time t"
    own = assumptions(study).get(name) if study else None
    declared = own.declared if own else all_declared().get(name)
    if declared and declared.meaning:
        return f"{name}, {filled(declared.meaning, words)}"
    return {"easiness": f"easiness of the {words.plural}", "the groups": "groups"}.get(name, name)


def model_sentences(names: Collection[str], words: Words) -> list[str]:
    """What is assumed of the counts, in a study whose assumed values have these ``names``."""
    level, added = level_name(words), {name for name in names if name.startswith(("variation.", "clusters."))}
    given = f"given a person's {level} at a time, the counts of the {words.plural} are"
    if not added:
        return [
            f"Counts follow the Rasch Poisson-Gamma counts model: {given} independent and Poisson.",
            f"A person's {level} is gamma distributed and equally correlated between any two times.",
        ]
    variance = "of phi times their mean" if "variation.phi" in added else "equal to their mean"
    return [
        f"Counts follow an extension of the Rasch Poisson-Gamma counts model: {given} uncorrelated, with a "
        f"variance {variance}.",
        *(
            kind.__doc__.splitlines()[0]
            for _, kind in _terms_among(added)
            if kind is not Noise and kind.__doc__
        ),
        "Only the counts' means and covariances enter the result.",
    ]


def dropout_sentence(study: AnyStudy) -> str:
    """How persons leave."""
    studies = scenarios_of(study)
    if all(retention_of(each, group).min() == 1 for each in studies for group in groups_of(each)):
        return "Nobody drops out."
    whole = ", and a cluster is taken to leave whole, which is cautious"
    whole *= any(each.clusters and not each.clusters.leave_singly for each in studies)
    return f"Persons who leave do so at random and for good{whole}."


def term_sentences(fixed: Mapping[str, Any], varying: Collection[str], words: Words) -> list[str]:
    """For a methods paragraph, each added term with its values. Those that vary go by their names."""
    sentences = []
    for heading, kind in _terms_among({*fixed, *varying}):
        names = {key: f"{heading}.{key}" for key in declarations(kind)}
        texts = {key: value_text(fixed[name]) for key, name in names.items() if name in fixed}
        named = {key: name for key, name in names.items() if name in varying}
        sentences.append(term_sentence(kind, texts, words, named))
    return sentences


def _terms_among(names: Collection[str]) -> list[tuple[str, type[Term]]]:
    """The terms whose first value is among the names, each with its heading."""
    terms: list[tuple[str, type[Term]]] = [*(("variation", kind) for kind in TERMS), ("clusters", Clusters)]
    return [
        (heading, kind) for heading, kind in terms if f"{heading}.{next(iter(declarations(kind)))}" in names
    ]
