"""In words: which terms of variation a fit has, and what its data cannot tell apart."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from rpgcm_cvx.fitting.dispersion import Dispersion
from rpgcm_cvx.fitting.matching import TERMS, Match, Matcher
from rpgcm_cvx.fitting.selection import TO_TELL_APART, evidence, possible_terms, swapped
from rpgcm_cvx.fitting.squares import Squares
from rpgcm_cvx.model.terms import Noise
from rpgcm_cvx.model.variation import Variation, is_used
from rpgcm_cvx.problem.pilot_record import FITTED_TERMS
from rpgcm_cvx.spec.declared import declarations
from rpgcm_cvx.spec.messages import Message, Setting

#: The remedy where the paper's model does not describe the data.
AUTO = Message(Setting("variation", "auto"))
_NAMES = {"phi": "a phi other than 1", "fading": "fading", "slope": "persons' own slopes"}
# φ is called undetermined if the data allow it to be this many times smaller or larger.
_PHI_DOUBT = 1.5


def values_text(variation: Variation) -> str:
    """The values under their names in a study."""
    kinds = [kind for kind in FITTED_TERMS.values() if kind is Noise or is_used(kind, variation)]
    return ", ".join(
        f"{name} {getattr(variation, name):.4g}" for kind in kinds for name in declarations(kind)
    )


def beyond_the_pilot(variances: Mapping[str, float], *, changed: bool, shows_lags: bool, asked: bool) -> str:
    """What to know of a study with these values that reaches beyond its pilot.

    They were ``changed`` from the fit's, or else the user ``asked`` for terms of variation or did not.
    """
    if not shows_lags:
        return " The pilot cannot show that changes vary more over longer lags, so the size may be too small."
    if changed:
        values = ", ".join(f"{name} {value:.3g}" for name, value in variances.items())
        return f" The study has the terms that extrapolate best on real counts, not the fit's: {values}."
    return "" if asked else " Real counts are extrapolated better after a fit with " + AUTO + "."


def findings(dispersion: Dispersion, terms: tuple[str, ...]) -> str:
    """What the terms mean, as the clauses of a sentence."""
    more = "less" if dispersion.phi < 1 else "more"
    clauses = {
        "phi": f"at a given ability, counts vary {more} than Poisson counts (phi {dispersion.phi:.2g})",
        "fading": f"visits grow less alike with the lag (half-life {dispersion.half_life or 0:.3g})"
        if dispersion.fading
        else "no fading shows",
        "slope": f"persons have slopes of their own (SD {dispersion.slope_sd:.2g})"
        if dispersion.slope_sd
        else "no differences in slope show",
    }
    return "; ".join(clauses[term] for term in terms)


def variation_notes(
    squares: Squares, matcher: Matcher, terms: tuple[str, ...], *, chosen: bool
) -> Iterator[str]:
    """Notes on a fit with ``terms``, which were ``chosen`` from the data or else asked for."""
    best, possible = matcher.best(terms), possible_terms(squares.cells)
    if not terms:
        yield "Variation: the paper's model was kept, as the data do not contradict it."
    else:
        yield f"{'Chosen from the data' if chosen else 'As asked'}: {findings(best.dispersion, terms)}."
    if chosen and terms and (unneeded := [_NAMES[term] for term in possible if term not in terms]):
        yield f"The data do not call for {' or '.join(unneeded)}."
    if possible != TERMS:
        yield "Without both short and long lags between visits, the data cannot show fading or own slopes."
    yield from _doubt_of_phi(squares, matcher, terms, best)
    if best.dispersion.fading:
        yield from _doubt_of_half_life(squares, matcher, terms, best)
    for term, other in (("fading", "slope"), ("slope", "fading")):
        if term in terms and other not in terms:
            rival = matcher.best(swapped(terms))
            if evidence(squares, rival, best) < TO_TELL_APART:
                yield (
                    f"The data cannot tell {_NAMES[term]} from {_NAMES[other]}. The two differ most over "
                    "longer spans than the pilot's. A study file from this fit gives the size under each."
                )
    if terms and matcher.tau is None and matcher.rho is None and not best.dispersion.passing:
        yield (
            "No part of the ability passes with a visit, which is the optimistic case for more items at a "
            "visit. Check the plan at a lower rho too."
        )


def _doubt_of_phi(squares: Squares, matcher: Matcher, terms: tuple[str, ...], best: Match) -> Iterator[str]:
    phi, half_life = best.dispersion.phi, best.dispersion.half_life
    for other in (phi / _PHI_DOUBT, phi * _PHI_DOUBT):
        rival = replace(matcher, phi=other).at(terms, half_life and half_life / squares.cells.span, best)
        if evidence(squares, rival, best) < TO_TELL_APART:
            yield (
                "The data cannot tell phi from the part of the ability that passes with a visit: "
                f"phi {other:.2g} with another rho fits about as well. That matters if a plan changes the "
                "items at a visit. A pilot whose visits differ in their items would settle it."
            )
            return


def _doubt_of_half_life(
    squares: Squares, matcher: Matcher, terms: tuple[str, ...], best: Match
) -> Iterator[str]:
    grid, span = matcher.half_lives, squares.cells.span
    fitting = [
        each for each in grid if evidence(squares, matcher.at(terms, each, best), best) < TO_TELL_APART
    ]
    if len(fitting) > 1:
        found = best.dispersion.half_life or 0
        low, high = min(fitting[0] * span, found), max(fitting[-1] * span, found)
        shorter, longer = " or less" * bool(fitting[0] == grid[0]), " or more" * bool(fitting[-1] == grid[-1])
        yield (
            f"The data cannot tell half-lives from about {low:.3g}{shorter} to {high:.3g}{longer} apart, "
            "each with its own rho and floor. Scenarios from the fit carry that doubt into a plan."
        )
