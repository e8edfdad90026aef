"""A bank of items that differ in easiness, each of which a person can be given once."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.scenarios import AnyStudy, Bayesian, Maximin, central_study, scenarios_of
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

#: No easiness is further from 1 than this factor, so that sums and ratios keep their digits.
EXTREME_EASINESS = 1e15


@dataclass(frozen=True, eq=False)
class Bank:
    """Items in the user's order."""

    names: tuple[str, ...]
    easiness: Array

    @classmethod
    def of(cls, items: Iterable[tuple[object, object]]) -> "Bank":
        """From pairs of a name and an easiness, which are checked."""
        pairs = [(_checked_name(name), easiness) for name, easiness in items]
        for name, count in Counter(name.strip() for name, _ in pairs).most_common(1):
            if count > 1:
                raise InputError(
                    "bank", f"the name {checks.shown(name)} is repeated. Give each item a name of its own."
                )
        easiness = np.array([_checked_easiness(*pair) for pair in pairs], float)
        return cls(tuple(name for name, _ in pairs), easiness)

    @cached_property
    def ranking(self) -> Array:
        """The items from the easiest to the hardest; of equals, the earlier first."""
        return np.argsort(-self.easiness, kind="stable")

    def easiest(self, count: int) -> Array:
        """The largest values of easiness, falling. An easier item never hurts, so these are the best."""
        return self.easiness[self.ranking[:count]]

    def mean_of_easiest(self, count: int) -> float:
        """Their mean; for equal items, exactly their easiness."""
        values = self.easiest(count)
        return float(values[0]) if values[0] == values[-1] else math.fsum(values) / count


def require_fit(study: AnyStudy, bank: Bank) -> None:
    """Refuse a bank that is too small for the study, and a study that has an easiness of its own."""
    # A range of the easiness is a factor on the study's own, and so serves as one on the bank's.
    has_ranges = not isinstance(study, Study) and getattr(study, "ranges", None) is not None
    if any(np.any(x.easiness != 1) for x in ([central_study(study)] if has_ranges else scenarios_of(study))):
        raise InputError(
            "easiness",
            "the study has an easiness of its own, and the bank gives each item another. Leave it out of the "
            "study and its scenarios. A range of the easiness may stay, as a factor on all items.",
        )
    if len(bank.names) < study.items:
        raise InputError(
            "bank",
            f"it has {len(bank.names):,} item{'s' * (len(bank.names) != 1)}, but the study gives each person "
            f"{study.items:,}, and none can be used twice. Add items, or lower the study's items.",
        )
    limits.require_within("bank", study.items * len(study.times), limits.PROBLEM_SIZE, "items × times")


def with_easiness(study: AnyStudy, easiness: float | Array) -> AnyStudy:
    """The study at another easiness. The scenarios keep the factors by which they differ from it."""
    if isinstance(study, Study):
        return replace(study, easiness=easiness)
    former = central_study(study).easiness
    studies = [replace(x, easiness=float(np.max(x.easiness / former)) * easiness) for x in study.studies]
    changed = Bayesian(studies, study.probabilities) if isinstance(study, Bayesian) else Maximin(studies)
    if study.ranges is not None:
        changed._set(ranges=replace(study.ranges, study=replace(study.ranges.study, easiness=easiness)))
    return changed


def _checked_name(name: object) -> str:
    if isinstance(name, bool) or not isinstance(name, str | int | np.integer) or not str(name).strip():
        raise InputError("bank", f"an item is called {checks.shown(name)}. Give each a name, as text.")
    return str(name)


def _checked_easiness(name: str, given: object) -> float:
    item = f"the easiness of {checks.shown(name)}"
    if given is None or (isinstance(given, float) and math.isnan(given)):
        raise InputError("bank", f"{item} is missing. Fill it in, or leave the item out.")
    try:
        value = checks.number("bank", given)
    except InputError as error:
        raise InputError("bank", f"for {item}, {error.problem}") from None
    if value <= 0:
        raise InputError(
            "bank",
            f"{item} is {value:g}, which is not positive. Give numbers above 0. If these are logarithms, "
            "say so with scale='log-easiness'.",
        )
    if not 1 / EXTREME_EASINESS <= value <= EXTREME_EASINESS:
        raise InputError("bank", f"{item} is {value:g}, which no item has. A usual item has about 1.")
    return value
