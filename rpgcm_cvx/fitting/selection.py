"""Which terms of variation the data support.

The cells' deviance is no likelihood: a person's squares are correlated, and counts have long tails. So a
fall D in the deviance is scaled by how much the single persons' shares of it scatter, as in Rao and Scott's
correction. Let V be the variance of their sum, and K the fall if the better match were the truth. Then 4DK/V
is D itself for independent normal residuals, and about χ² whatever the distribution.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from rpgcm_cvx.fitting.matching import TERMS, Match, Matcher
from rpgcm_cvx.fitting.squares import Cells, Squares
from rpgcm_cvx.problem.pilot_record import FITTED_TERMS
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.errors import InputError

#: The evidence that one term needs to overturn the paper's model: under 10 % for all three together.
TO_OVERTURN = 5.0
_MORE_FOR_ALL_TERMS = 1.0
#: Once that is overturned, leaving a true term out does more harm than keeping a needless one: Akaike's rule.
TO_KEEP = 2.0
#: Two matches with less evidence between them than the 95 % point of χ² cannot be told apart.
TO_TELL_APART = 3.84
# Real pilots of hundreds of persons gave up to 17 for own slopes that then failed beyond their span.
_TO_EXTRAPOLATE_SLOPES = 20.0
# The longest lag must be this many times the shortest to show how the variance of a change grows.
_LEAST_LAG_RATIO = 1.2
_OTHER_NAMES = {
    **{name: word for word, kind in FITTED_TERMS.items() for name in declarations(kind)},
    **dict.fromkeys(["dispersion", "underdispersion", "overdispersion", "φ"], "phi"),
    **dict.fromkeys(["ar1", "ar(1)", "half-life", "correlation"], "fading"),
    "slopes": "slope",
}


def asked_terms(variation: object) -> tuple[str, ...] | None:
    """The terms that a user names, or ``None`` for "auto". Text may list several, with commas."""
    if variation is None:
        return ()
    words = variation.split(",") if isinstance(variation, str) else variation
    remedy = "Give 'auto', or a list from 'phi', 'fading' and 'slope'."
    names: list[Any] = list(words) if checks.is_list(words) and not hasattr(words, "keys") else [None]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            "variation", f"got {checks.shown(variation)}, but a fit estimates the values. {remedy}"
        )
    names = [name.strip().lower() for name in names]
    if names == ["auto"]:
        return None
    for name in names:
        if name not in TERMS:
            hint = f"Write {_OTHER_NAMES[name]!r} for it." if name in _OTHER_NAMES else remedy
            raise InputError("variation", f"{checks.shown(name)} is no term of variation. {hint}")
    return tuple(term for term in TERMS if term in names)


def possible_terms(cells: Cells) -> tuple[str, ...]:
    """Fading and slopes show only in changes over different lags."""
    lags = cells.lags
    return TERMS if len(lags) and lags.max() > _LEAST_LAG_RATIO * lags.min() else ("phi",)


def evidence(squares: Squares, worse: Match, better: Match) -> float:
    """For ``better`` against ``worse``, on the scale of χ²."""
    fall = worse.deviance - better.deviance
    if fall <= 0:
        return 0.0
    expected = np.sqrt(worse.variances * better.variances)
    leverage = 1 / worse.variances - 1 / better.variances
    residuals = squares.single.weight * (squares.single.observed - expected[squares.cell])
    shares = squares.by_person(residuals * leverage[squares.cell])
    ratios = better.variances / worse.variances
    distance = squares.cells.weight @ (ratios - 1 - np.log(ratios))
    return float(4 * fall * distance / (shares @ shares + np.finfo(float).eps * fall))


def supported_terms(
    squares: Squares, matcher: Matcher, to_overturn: float = TO_OVERTURN, *, overturned: bool = False
) -> tuple[str, ...]:
    """None unless the paper's model is overturned. Then all, less those that are needless, one by one.

    Terms can hide each other, as a φ below 1 lowers the variance of a change that slopes raise. So they are
    also tried all together. ``overturned`` says that another test has settled that already.
    """

    def support(terms: Collection[str], others: Collection[str]) -> float:
        return evidence(squares, matcher.best(others), matcher.best({*others, *terms}))

    chosen = list(possible_terms(squares.cells))
    overturned = overturned or any(support([term], ()) >= to_overturn for term in chosen)
    if not overturned and support(chosen, ()) < to_overturn + _MORE_FOR_ALL_TERMS:
        return ()
    while len(chosen) > 1:
        least, term = min((support([term], set(chosen) - {term}), term) for term in chosen)
        if least >= TO_KEEP:
            break
        chosen.remove(term)
    return tuple(chosen)


def terms_beyond_the_pilot(squares: Squares, matcher: Matcher, terms: tuple[str, ...]) -> tuple[str, ...]:
    """Those for times that the pilot did not reach, in place of the ``terms`` that its data support.

    On real counts φ and fading predict longer lags best, even where the pilot is too small to prove them, and
    even where own slopes fit it better. Slopes stay only on overwhelming evidence.
    """
    usual = ("phi", "fading")
    if possible_terms(squares.cells) != TERMS:
        return terms
    if "slope" not in terms:
        return usual if matcher.best(usual).dispersion.fading else terms
    for_slopes = evidence(squares, matcher.best(usual), matcher.best(terms))
    return terms if for_slopes >= _TO_EXTRAPOLATE_SLOPES else usual


def swapped(terms: Collection[str]) -> tuple[str, ...]:
    """The terms with fading in place of own slopes, or own slopes in place of fading."""
    others = {{"fading": "slope", "slope": "fading"}.get(term, term) for term in terms}
    return tuple(term for term in TERMS if term in others)
