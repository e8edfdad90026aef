"""How far a study size can be trusted when the study's values are a pilot's estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.fitting.intervals import half_width, ratio_texts
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.pilot_record import PilotRecord, variances_of, with_variances
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

# An effect within this many standard errors of the pilot's is that estimate, perhaps rounded.
_SAME_EFFECT = 0.05
_SAME_VARIANCE = 1e-6
_RIVALS = {
    "own_slopes": "persons' own slopes in place of fading",
    "fading": "fading in place of persons' own slopes",
}


class PilotDoubt(NamedTuple):
    """What goes with a size that rests on a pilot."""

    #: The persons under ``"estimated"``, ``"assured"`` and perhaps ``"own_slopes"`` or ``"fading"``, the
    #: record's sets of variances. ``None`` where no number of persons is enough.
    persons: Mapping[str, int | None]
    assurance: float
    #: The 95 % interval of the contrast, on the log scale, if the assumed effect is the pilot's estimate.
    effect_interval: tuple[float, float] | None
    #: All that in words, a short paragraph each.
    sentences: tuple[str, ...]


def pilot_doubt(
    pilot: PilotRecord,
    study: AnyStudy,
    persons_for: Callable[[Study], int | None],
    gradient: ArrayLike,
    effect: ArrayLike,
    null: ArrayLike = 0,
) -> PilotDoubt:
    """The sizes at the pilot's estimates and at its upper limits, and the doubt of its effect.

    ``persons_for`` sizes a study with the user's plan and test. ``gradient`` has a row for each contrast,
    ``effect`` is their assumed values, and ``null`` the test's value or two margins. Of several scenarios,
    the central one is taken.
    """
    central = central_study(study)
    sets = {name: getattr(pilot, name) for name in ("estimated", "assured", *_RIVALS) if getattr(pilot, name)}
    persons = {name: _persons(central, variances, persons_for) for name, variances in sets.items()}
    own = variances_of(central.tau, central.rho, central.variation)
    used = next((name for name, variances in sets.items() if _same(own, variances)), None)
    sentences = [_of_the_variances(pilot, persons, used, alone=central is study)]
    sentences += [
        f"With {words}, which the pilot cannot tell apart, it needs {_count(persons[name])}."
        for name, words in _RIVALS.items()
        if name in persons
    ]
    rows, interval = np.atleast_2d(np.asarray(gradient, float)), None
    errors = _errors_if_estimated(pilot, central, rows)
    if errors is not None and len(rows) > 1:
        sentences.append(f"The assumed effects are the pilot's own estimates. {_ADVICE}")
    elif errors is not None:
        value, margin = float(np.ravel(effect)[0]), float(half_width(errors, pilot.degrees_of_freedom)[0])
        interval = (value - margin, value + margin)
        sentences.append(_of_the_effect(value, interval, np.ravel(null)))
    return PilotDoubt(persons, pilot.assurance, interval, tuple(sentences))


_ADVICE = "It is safer to size the study for the smallest effect that matters."


def _persons(
    study: Study, variances: Mapping[str, float], persons_for: Callable[[Study], int | None]
) -> int | None:
    try:
        return persons_for(with_variances(study, variances))
    except InputError:
        return None


def _same(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    return first.keys() == second.keys() and all(
        np.isclose(value, second[name], rtol=_SAME_VARIANCE, atol=0) for name, value in first.items()
    )


def _count(persons: int | None) -> str:
    return "more persons than can be counted" if persons is None else f"{persons:,} persons"


def _of_the_variances(
    pilot: PilotRecord, persons: Mapping[str, int | None], used: str | None, *, alone: bool
) -> str:
    subject = "the study" if alone else "the central scenario"
    text = (
        f"How counts vary was estimated from a pilot of {pilot.persons:,} persons. At those estimates "
        f"{subject} needs {_count(persons['estimated'])}"
    )
    if "assured" in persons:
        share = f"{100 * pilot.assurance:.4g} %"
        text += (
            f"; at {share} assurance, with the variances at their upper {share} limits, "
            f"{_count(persons['assured'])}"
        )
    if used == "assured":
        return f"{text}. The study has those upper limits."
    return f"{text}." if used else f"{text}. The study's own values differ from the pilot's."


def _errors_if_estimated(pilot: PilotRecord, study: Study, rows: Array) -> Array | None:
    """The pilot's standard errors of the contrasts, unless the user has set another effect since."""
    involved = [index for index in range(rows.shape[1]) if rows[:, index].any()]
    names = [study.curve.names[index] for index in involved]
    if not names or not set(names) <= set(pilot.parameters):
        return None
    places, rows = [pilot.parameters.index(name) for name in names], rows[:, involved]
    errors = np.sqrt(np.abs((rows @ pilot.covariance[np.ix_(places, places)] * rows).sum(1)))
    moved = rows @ (study.curve.beta[involved] - pilot.estimates[places])
    return errors if (np.abs(moved) <= _SAME_EFFECT * errors).all() else None


def _of_the_effect(value: float, interval: tuple[float, float], null: Array) -> str:
    low, high = interval
    with np.errstate(over="ignore"):
        ratio, least, most = ratio_texts(*np.exp([value, low, high]).tolist())
    text = (
        f"The assumed effect is the pilot's own estimate: {value:.3g} on the log scale, with the 95 % "
        f"interval {low:.3g} to {high:.3g} (as a rate ratio {ratio}, from {least} to {most})."
    )
    if ((low <= null) & (null <= high)).any():
        what = "no effect" if not null.any() else "the margin"
        text += f" That interval includes {what}, for which no study is large enough."
    return f"{text} {_ADVICE}"
