"""The test that a study is for, as a study file states it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.comparisons import Change, Compare, Comparison
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.declared import Declaring, declare, stated
from rpgcm_cvx.spec.errors import InputError

ALTERNATIVES = {
    "two-sided": "A difference, either way",
    "greater": "That it is above a value",
    "less": "That it is below a value",
    "equivalence": "That it lies between two values",
}
ANALYSES = {
    "score": "The robust score test",
    "wald": "The Wald test, with the model's standard errors",
    "gee-exchangeable": "Poisson GEE, exchangeable, with sandwich errors",
    "gee-independence": "Poisson GEE, independent, with sandwich errors",
}
#: The keys that say what is tested.
_SUBJECTS = ("contrast", "compare", "change")
_SHARE: dict[str, Any] = {"default": None, "least": 0, "above_least": True, "most": 1, "below_most": True}


@dataclass(frozen=True, eq=False, repr=False)
class PlannedTest(Declaring):
    """``[test]``. What is left out stays ``None``, so that an option or a function's default can fill it."""

    compare: tuple[str, str] | None = declare(
        "Arms to compare",
        "The rate ratio of the first over the second.",
        default=None,
        holds="other",
        unset="with two arms, those",
        example=["active", "placebo"],
    )
    change: tuple[float, float] | None = declare(
        "Times to compare",
        "The ratio of the mean at the later time to that at the earlier.",
        default=None,
        holds="other",
        example=[0, 6],
    )
    contrast: Any = declare(
        "Contrast",
        "A parameter's name, weights such as { top = 1, gain = -1 }, or a list of those for a joint test.",
        default=None,
        holds="other",
        example="gain",
    )
    # Its many spellings are sorted out with the test's other arguments.
    alternative: str | None = declare(
        "What is to be shown",
        "Non-inferiority is one-sided, against a margin.",
        default=None,
        holds="other",
        choices=ALTERNATIVES,
        unset="two-sided",
        example="greater",
    )
    margin: Any = declare(
        "Margin",
        "The rate ratio to test against; for equivalence two, as in [0.8, 1.25].",
        default=None,
        holds="one or many",
        least=0,
        above_least=True,
        unset="1",
        example=1.15,
    )
    null: Any = declare(
        "Null value",
        "The margin on the scale of the contrast, which for a rate ratio is its log.",
        default=None,
        holds="one or many",
        unset="0",
        example=0.14,
    )
    alpha: float | None = declare(
        "Level of the test (α)", "The chance of a false finding.", unset="0.05", example=0.025, **_SHARE
    )
    power: float | None = declare(
        "Power wanted", "The chance to find the effect.", unset="0.8", example=0.9, **_SHARE
    )
    analysis: str | None = declare(
        "The analysis",
        "The size holds for this one. The score test keeps its level best on real counts.",
        default=None,
        holds="text",
        choices=ANALYSES,
        unset="wald",
        example="score",
    )
    # Pocock's bounds with twenty looks and stops for futility stay below 3. More is likely a percentage.
    inflation: float | None = declare(
        "Inflation for interim looks",
        "The design's largest information over that of a trial without looks, as rpact or gsDesign give it: "
        "1.012 for 1.2 % more.",
        default=None,
        least=1,
        most=3,
        unset="1",
        example=1.012,
    )
    fractions: Any = declare(
        "Interim looks",
        "The fractions of the information at which they are taken, to find their dates: 0.5 for half.",
        default=None,
        holds="one or many",
        least=0,
        above_least=True,
        most=1,
        unset="none",
        example=[0.5],
    )
    persons: int | None = declare(
        "Persons you can recruit",
        "To see their power.",
        default=None,
        holds="whole",
        least=1,
        unset="as needed",
        example=200,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = stated(self)
        for rivals in (_SUBJECTS, ("null", "margin")):
            first, *others = [name for name in rivals if name in given] or [""]
            if others:
                raise InputError(others[0], f"there is {first} too, which says the same. Keep one.")
        for name, example in {"compare": "['active', 'placebo']", "change": "[0, 12]"}.items():
            if name in given:
                if not checks.is_list(given[name]) or len(given[name]) != 2:
                    raise InputError(name, f"got {checks.shown(given[name])}. Give two, as in {example}.")
                self._set(**{name: tuple(given[name])})

    @classmethod
    def of(cls, keywords: Any) -> "PlannedTest":
        """From the keywords of ``sample_size`` or the keys of a file."""
        if isinstance(keywords, cls | None):
            return keywords or cls()
        given = {name: value for name, value in keywords.items() if value is not None}
        if isinstance(contrast := given.get("contrast"), Comparison):
            given[contrast.field] = tuple(vars(given.pop("contrast")).values())
            if np.any(given.get("null", 0)) and "margin" not in given:
                null = checks.number_or_numbers("null", given["null"])
                ratios = [float(f"{math.exp(min(x, 700)):.12g}") for x in np.ravel(null)]
                if all(ratios) and [math.log(x) for x in ratios] == np.ravel(null).tolist():
                    given |= {"null": None, "margin": ratios if np.ndim(null) else ratios[0]}
        return cls(**given)

    def subject(self, study: Study) -> Any:
        """What is tested, as a ``contrast``. Two arms are compared unasked; otherwise it may be ``None``."""
        if self.compare is not None:
            return Compare(*self.compare)
        if self.change is not None:
            return Change(*self.change)
        if self.contrast is None and study.arms is not None and len(study.arms) == 2:
            return Compare(study.arms[1].name, study.arms[0].name)
        return self.contrast

    def keywords(self, study: Study) -> dict[str, Any]:
        """Those of ``sample_size`` that were stated. A margin becomes the ``null``."""
        given = {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in stated(self).items()}
        keywords = {"contrast": self.subject(study)}
        keywords |= {
            name: x for name, x in given.items() if name not in (*_SUBJECTS, "margin", "fractions", "persons")
        }
        if (margin := given.get("margin")) is not None:
            keywords["null"] = [math.log(x) for x in margin] if isinstance(margin, list) else math.log(margin)
        return {name: value for name, value in keywords.items() if value is not None}
