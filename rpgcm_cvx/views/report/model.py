"""The model in sentences: the paper's, and each term of the variation and the clusters that a study adds."""

from collections.abc import Collection, Mapping
from typing import Any

from rpgcm_cvx.model.study import groups_of, retention_of
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.views.assumptions import value_text
from rpgcm_cvx.views.wording import mean_name, with_unit


def level_name(words: Words) -> str:
    """What persons differ in. Seizures have a rate, and are no ability."""
    return "rate" if words.count else "ability"


def meaning(name: str, words: Words) -> str:
    """An assumed value's name with what it stands for."""
    if name == "the curve":
        return f"log {mean_name(words)} at time t"
    explained = {
        "tau": f"the variance of a person's {level_name(words)} factor",
        "rho": "its correlation between two times",
        "variation.phi": "a count's variance over its mean, for one person and time",
        "variation.half_life": with_unit("of the fading correlation", words),
        "variation.floor": "the correlation of times far apart",
        "variation.slope_sd": "the SD of persons' own slopes",
        "variation.pivot": "the time from which their lines fan out",
        "variation.covariance": "added to the factors' covariance",
        "clusters.size": "the persons in a cluster",
        "clusters.tau": "the variance of a cluster's factor",
        "clusters.rho": "its correlation between two times",
    }
    if name in explained:
        return f"{name}, {explained[name]}"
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
    terms = {
        "variation.half_life": "The correlation between two times fades from rho towards the floor, and gets "
        "halfway there in each half-life.",
        "variation.slope_sd": "Persons have slopes of their own, as a share of the mean per unit of time.",
        "clusters.tau": "The persons of a cluster share a factor and a group.",
    }
    return [
        f"Counts follow an extension of the Rasch Poisson-Gamma counts model: {given} uncorrelated, with a "
        f"variance {variance}.",
        *(sentence for name, sentence in terms.items() if name in added),
        "Only the counts' means and covariances enter the result.",
    ]


def dropout_sentence(study: AnyStudy) -> str:
    """How persons leave."""
    studies = scenarios_of(study)
    if all(retention_of(each, group).min() == 1 for each in studies for group in groups_of(each)):
        return "Nobody drops out."
    whole = ", and a cluster is taken to leave whole, which is cautious" * any(x.clusters for x in studies)
    return f"Persons who leave do so at random and for good{whole}."


def term_sentences(fixed: Mapping[str, Any], varying: Collection[str], words: Words) -> list[str]:
    """For a methods paragraph, each added term with its values. Those that vary go by their names."""

    def value(name: str, unit: str | None = None) -> str:
        return f"{value_text(fixed[name])} {unit or ''}".rstrip() if name in fixed else name

    def uses(name: str) -> bool:
        return name in fixed or name in varying

    sentences = []
    if uses("variation.phi"):
        phi = f"phi = {value('variation.phi')}" if "variation.phi" in fixed else "variation.phi"
        sentences.append(f"For a given person and time, a count's variance was {phi} times its mean.")
    if uses("variation.half_life"):
        floor = value("variation.floor") if uses("variation.floor") else "0"
        sentences.append(
            f"The correlation faded with the lag from rho towards a floor of {floor}, with a half-life of "
            f"{value('variation.half_life', words.unit)}."
        )
    if uses("variation.slope_sd"):
        pivot = f"time {value('variation.pivot')}" if uses("variation.pivot") else "the first time"
        sentences.append(
            f"Persons had slopes of their own, fanning out from {pivot}, with a standard deviation of "
            f"{value('variation.slope_sd')} times the mean per {words.period or 'unit of time'}."
        )
    if uses("variation.covariance"):
        sentences.append(f"We added {value('variation.covariance')} to the factors' covariance matrix.")
    if uses("clusters.tau"):
        sentences.append(
            f"Persons came in clusters of {value('clusters.size')}, which shared a factor with variance "
            f"{value('clusters.tau')} and correlation {value('clusters.rho')} between times."
        )
    return sentences
