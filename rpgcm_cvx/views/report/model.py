"""The model in sentences: the paper's, and each term of the variation and the clusters that a study adds."""

from collections.abc import Collection

from rpgcm_cvx.model.sentences import filled, level_name
from rpgcm_cvx.model.study import Study, groups_of, retention_of, staying_of
from rpgcm_cvx.model.terms import Noise, Term
from rpgcm_cvx.model.variation import TERMS, Clusters
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem.assumed import assumptions
from rpgcm_cvx.problem.scenarios import AnyStudy, scenarios_of
from rpgcm_cvx.problem.tables import all_declared
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.views.wording import mean_name


def meaning(name: str, words: Words, study: Study | None = None) -> str:
    """An assumed value's name with what it stands for. Counts and ratios need their ``study``."""
    if name == "the curve":
        if study is not None and study.periods is not None:
            return f"log rate per {words.period or 'unit of time'}, at a period's middle t"
        return f"log {mean_name(words)} at time t"
    own = assumptions(study).get(name) if study else None
    declared = own.declared if own else all_declared().get(name)
    if declared and declared.meaning:
        return f"{name}, {filled(declared.meaning, words)}"
    return {"easiness": f"easiness of the {words.plural}", "the groups": "groups"}.get(name, name)


def model_sentences(names: Collection[str], study: Study) -> list[str]:
    """What is assumed of the counts, in a study whose scenarios' assumed values have these ``names``."""
    added, words = {name for name in names if name.startswith(("variation.", "clusters."))}, study.words
    if study.periods is None:
        level, times = level_name(words), "times"
        given = f"given a person's {level} at a time, the counts of the {words.plural} are"
    else:
        level, times = "rate", "periods"
        given = "given a person's rate in a period, the counts in its parts are"
    if not added:
        correlated = f" and equally correlated between any two {times}" if len(study.times) > 1 else ""
        return [
            f"Counts follow the Rasch Poisson-Gamma counts model: {given} independent and Poisson.",
            f"A person's {level} is gamma distributed{correlated}.",
        ]
    variance = "of phi times their mean" if "variation.phi" in added else "equal to their mean"
    return [
        f"Counts follow an extension of the Rasch Poisson-Gamma counts model: {given} uncorrelated, with a "
        f"variance {variance}.",
        *(kind.__doc__.splitlines()[0] for kind in _terms_among(added) if kind is not Noise and kind.__doc__),
        "Only the counts' means and covariances enter the result.",
    ]


def dropout_sentence(study: AnyStudy) -> str:
    """How persons leave."""
    studies = scenarios_of(study)
    if not any(map(_loses_persons, studies)):
        return "Nobody drops out."
    whole = ""
    if any(each.clusters and not each.clusters.leave_singly for each in studies):
        whole = ", and a cluster is taken to leave whole, which is cautious"
    return f"Persons who leave do so at random and for good{whole}."


def _loses_persons(study: Study) -> bool:
    """Those whom the common end cuts short do not drop out."""
    return any(
        staying_of(study, x).hazard if study.follow_up else retention_of(study, x).min() < 1
        for x in groups_of(study)
    )


def _terms_among(names: Collection[str]) -> list[type[Term]]:
    """The terms whose first value is among the names."""
    terms: list[tuple[str, type[Term]]] = [*(("variation", kind) for kind in TERMS), ("clusters", Clusters)]
    return [kind for heading, kind in terms if f"{heading}.{next(iter(declarations(kind)))}" in names]
