"""The phrases of declarations and the sentences of terms, filled in with values and a study's own words."""

from collections.abc import Mapping

from rpgcm_cvx.model.terms import Term
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.spec.declared import declarations


def filled(template: str, words: Words, **values: str) -> str:
    """A declaration's ``phrase`` or ``meaning``, or a term's ``sentence``.

    Besides the ``values``, its braces may hold ``unit``, ``in_unit``, ``period``, ``plural`` and ``level``.

    >>> filled("{value} {unit}", Words(time_unit="week"), value="6")
    '6 weeks'
    """
    own = {
        "unit": words.unit or "",
        "in_unit": f" ({words.unit})" if words.unit else "",
        "period": words.period or "unit of time",
        "plural": words.plural,
        "level": level_name(words),
    }
    return template.format_map(own | values).strip()


def level_name(words: Words) -> str:
    """What persons differ in. Seizures have a rate, and are no ability."""
    return "rate" if words.count else "ability"


def term_sentence(kind: type[Term], texts: Mapping[str, str], words: Words) -> str:
    """What a term assumes, from the ``texts`` of its values.

    >>> from rpgcm_cvx.model.terms import Fading
    >>> term_sentence(Fading, {"half_life": "6"}, Words(time_unit="weeks"))
    'The correlation faded with the lag from rho towards a floor of 0, with a half-life of 6 weeks.'
    """
    phrases = {
        key: filled(x.phrase, words, value=texts[key]) if key in texts else x.unset or x.default
        for key, x in declarations(kind).items()
    }
    further = [phrases[key] for key in phrases if key in texts and f"{{{key}}}" not in kind.sentence]
    return "; ".join([filled(kind.sentence, words, **phrases).removesuffix("."), *further]) + "."
