"""Which class declares the keys of each table of a study file."""

from dataclasses import dataclass, field
from typing import Any

from rpgcm_cvx.model.study import PARTS, Study
from rpgcm_cvx.model.words import Words
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.costs import BUDGET, Choices, Costs
from rpgcm_cvx.problem.planned_test import PlannedTest
from rpgcm_cvx.spec.declared import Declared, declarations


@dataclass(frozen=True, eq=False, repr=False)
class Spending(Costs):
    """``[costs]``, which holds the budget too."""

    budget: float | None = field(default=None, metadata={"declared": BUDGET})


#: By their headings. Curves and arms declare their keys too, but a file has several kinds or several of them.
TABLES: dict[str, Any] = {
    "": Study,
    **PARTS,
    "words": Words,
    "constraints": Constraints,
    "test": PlannedTest,
    "costs": Spending,
    "choose": Choices,
}


def keys_of(kind: Any) -> dict[str, Declared]:
    """A class's declarations, by their keys in a file."""
    return {declared.key or name: declared for name, declared in declarations(kind).items()}


def all_declared() -> dict[str, Declared]:
    """Those of all the tables, by paths such as ``variation.phi``."""
    return {
        f"{heading}.{key}".lstrip("."): declared
        for heading, kind in TABLES.items()
        for key, declared in keys_of(kind).items()
    }
