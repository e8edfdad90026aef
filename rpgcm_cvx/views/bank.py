"""What there is to say about an assignment from a bank: the items by name, and what choosing them gains."""

from collections.abc import Iterable, Sequence

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.bank import with_easiness
from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.proof.assignment import EASIEST_FIRST, UNUSED, Assignment, masses_of
from rpgcm_cvx.proof.results import Design, Plan
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.wording import items_text, percent, time_labels, with_unit, words_of

#: The heading of a table's last column if that lists names, which are never cut short.
NAMES = "names"
_MOST_EMPTY_ROWS = 6
_MOST_UNUSED = 30
#: Random assignments are averaged until they have taken so many numbers, within these limits.
_NUMBERS_FOR_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 2_000_000, 20, 1_000
#: Items whose easiness differs by less than this share are called equally easy.
_ALIKE = 1e-9


def asked_study(result: Design | Plan) -> AnyStudy:
    """The study as the user gave it. With a bank, a scenario's easiness is then a factor on all items."""
    return with_easiness(result.approximate.study, 1) if isinstance(result, Assignment) else result.study


def names_text(names: Iterable[str]) -> str:
    """Names in a row.

    >>> names_text(["fox", "cat, dog"])
    'fox, "cat, dog"'
    """
    return ", ".join(f'"{name}"' if "," in name else name for name in names)


def names_by_time(title: str, result: Assignment, remarks: Sequence[str]) -> Table:
    """Each time's items."""
    words, labels, bank = words_of(result.study), time_labels(result.study.times), result.bank
    empty = int(np.count_nonzero(result.items == 0))
    rows = [
        [
            label,
            f"{len(names):,}",
            f"{np.mean([bank[x] for x in names]):#.3g}" if names else "",
            names_text(names),
        ]
        for label, names in zip(labels, result.by_time, strict=True)
        if names or empty <= _MOST_EMPTY_ROWS
    ]
    others = [f"No {words.plural} at the other {empty:,} times."] * (empty > _MOST_EMPTY_ROWS)
    return Table(
        title, [with_unit("time", words), words.plural, "mean easiness", NAMES], rows, [*others, *remarks]
    )


def bank_table(result: Assignment, problem: Problem) -> Table:
    """Which items are used, and what it would cost to give them out at random."""
    unused, words = result.unused, words_of(result.study)
    sentences = [choice_sentence(result)]
    if unused:
        sentences.append(f"Not used: {checks.listed([names_text([x]) for x in unused], _MOST_UNUSED)}.")
    if (ratio := _against_chance(result, problem)) is not None:
        sentences.append(
            f"With the same numbers of {words.plural} but their times drawn at random, the study would need "
            f"about {percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'} persons."
        )
    return Table("The bank", (), (), [*sentences, EASIEST_FIRST])


def choice_sentence(result: Assignment) -> str:
    """How many items are chosen from how many, and how easy they are."""
    count, used = result.study.items, result._bank.easiness[result._places != UNUSED]
    bank = f"a bank of {items_text(len(result.bank), words_of(result.study))}"
    chosen = f"The {count:,} easiest of {bank} are" if result.unused else f"All of {bank} is"
    if count == 1 and result.unused:
        chosen = f"The easiest of {bank} is"
    if np.ptp(used) <= _ALIKE * used.max():
        return f"{chosen} used, with an easiness of {used[0]:.4g}."
    span = f"from {used.min():.4g} to {used.max():.4g}"
    return f"{chosen} used, with an easiness {span} and a mean of {used.mean():.4g}."


def item_rows(result: Assignment) -> list[tuple[int, str, float]]:
    """The number of its time, the name and the easiness of each item that is used, in order of time."""
    bank = result.bank
    return [(time, name, bank[name]) for time, names in enumerate(result.by_time) for name in names]


def whole_bank(result: Assignment) -> Table:
    """Every item in the bank's order, for a record of what was chosen from."""
    labels, words = [*time_labels(result.study.times), "not used"], words_of(result.study)
    rows = [
        [name, f"{easiness:.6g}", labels[place]]
        for (name, easiness), place in zip(result.bank.items(), result._places.tolist(), strict=True)
    ]
    return Table("The bank in full", ["name", "easiness", with_unit("time", words)], rows)


def _against_chance(result: Assignment, problem: Problem) -> float | None:
    """The result's precision over the geometric mean of seeded random assignments with its numbers."""
    masses, objective = masses_of(result._bank, result.study.items), problem.objective
    if np.ptp(masses) <= _ALIKE * masses[0] or np.count_nonzero(result.items) == 1:
        return None
    places, random = np.repeat(np.arange(len(result.items)), result.items), np.random.default_rng(0)
    draws = np.clip(
        _NUMBERS_FOR_DRAWS // (objective.model.columns.size + len(masses)), _LEAST_DRAWS, _MOST_DRAWS
    )
    shares = [np.bincount(places, random.permutation(masses), len(result.items)) for _ in range(draws)]
    values = np.concatenate([objective.goal(part) for part in np.array_split(np.array(shares), _LEAST_DRAWS)])
    return float(np.exp(objective.goal(result._shares) - values.mean()))
