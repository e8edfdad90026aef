"""The Wald tests that protocols use: when each rejects, and how often it does so in large samples.

With θ = c · β, its standard error s and a normal critical value z:

- two-sided rejects if |θ − null| > z·s, "greater" if θ − null > z·s, and "less" if null − θ > z·s;
- equivalence rejects if both one-sided tests do, one at each margin (Schuirmann's two one-sided tests);
- the joint test of several contrasts, with covariance V, compares (θ − null)ᵀV⁻¹(θ − null) with χ².
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpgcm_cvx.model.study import Study
from rpgcm_cvx.planning.contrasts import AnyContrast, comparisons_in, contrast_matrix, parameter_names
from rpgcm_cvx.problem.comparisons import Change, Comparison
from rpgcm_cvx.problem.families import Criterion
from rpgcm_cvx.problem.planned_test import ALTERNATIVES, PlannedTest
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array, Record
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.labels import labels_of
from rpgcm_cvx.spec.messages import Message, Setting

USUAL_POWER = 0.8
# A contrast that is this close to a combination of the others, for its length, adds nothing to them.
_DEPENDENT = 1e-10
# This many standard errors past the critical value, the power is 1 to the last digit.
_CERTAIN = 40
_LARGEST_NULL = 1e100
# The sandwich of very few simulated persons can be zero, and is divided by.
_LEAST_ERROR = 1e-150


@dataclass(frozen=True, eq=False)
class WaldTest(Record):
    """A checked test, as ``wald_test`` makes it.

    Its methods take the estimates' covariance as ``roots`` R, with RRᵀ = V: that keeps twice the digits where
    contrasts are highly correlated, as the powers of a time are. Arguments may have further axes in front.
    """

    names: tuple[str, ...]  #: of the parameters
    matrix: Array  #: a row for each contrast, at the central study's β
    alternative: str
    null: Array  #: one for each contrast; for equivalence, the two margins
    alpha: float
    power: float  #: the target
    #: For each contrast, the arms or the times that it compares, if it does.
    named: tuple[Comparison | None, ...]
    analysis: str = "wald"
    #: The factor on the information that is needed, as a design with interim looks asks.
    inflation: float = 1.0
    #: The persons by which the formula overstates this analysis, where a simulation has shown it.
    shortfall: float = 0.0
    #: Whether it was picked among several comparisons, since the user named none.
    unnamed: bool = False

    @property
    def joint(self) -> bool:
        """Whether several contrasts are tested together."""
        return len(self.matrix) > 1

    @cached_property
    def independent(self) -> list[int]:
        """The rows that the earlier ones do not imply. Their number is the degrees of freedom."""
        return _independent_rows(self.matrix)

    def at(self, study: Study) -> tuple[Array, Array]:
        """The contrasts at a study's own β, and their gradient."""
        values, matrix = self.matrix @ study.curve.beta, self.matrix.copy()
        for row, named in enumerate(self.named):
            if isinstance(named, Change):
                values[row], matrix[row] = named.at(study, study.curve)
        return values, matrix

    @property
    def linear(self) -> bool:
        """Whether ``matrix`` holds for every β."""
        return not any(isinstance(named, Change) for named in self.named)

    def counted(self, persons: float) -> float:
        """The persons of a Wald test without interim looks that has the same power."""
        return max(persons / self.inflation - self.shortfall, 0)

    def arguments(self) -> dict[str, Any]:
        """The keywords that give this test again, as plain values."""
        weights = [
            {name: weight for name, weight in zip(self.names, row, strict=True) if weight}
            for row in self.matrix.tolist()
        ]
        plain = [next(iter(row)) if list(row.values()) == [1] else row for row in weights]
        rows = [named or row for named, row in zip(self.named, plain, strict=True)]
        further = {"analysis": (self.analysis, "wald"), "inflation": (self.inflation, 1)}
        return {
            "contrast": rows if self.joint else rows[0],
            "alternative": self.alternative,
            "null": self.null.tolist() if len(self.null) > 1 else self.null.item(),
            "alpha": self.alpha,
            "power": self.power,
        } | {name: value for name, (value, usual) in further.items() if value != usual}

    def distances(self, effects: Array, roots: Array) -> Array:
        """How many standard errors the effects lie inside the alternative; for equivalence, from each side.

        The result has a last axis, of length two for equivalence and otherwise one.
        """
        gaps = effects - self.null
        if self.alternative == "two-sided":
            return self.length(gaps, roots)[..., None]
        signs = {"greater": [1], "less": [-1], "equivalence": [1, -1]}[self.alternative]
        return gaps * signs / _standard_errors(roots)

    def length(self, gaps: Array, roots: Array) -> Array:
        """The Mahalanobis length of differences in the contrasts."""
        roots = roots[..., self.independent, :]
        errors = _standard_errors(roots)
        scaled = gaps[..., self.independent] / errors
        if len(self.independent) == 1:
            return np.abs(scaled[..., 0])
        return np.linalg.norm(np.linalg.pinv(roots / errors[..., None]) @ scaled[..., None], axis=(-2, -1))

    @cached_property
    def radius(self) -> float:
        """That of the 1 − alpha confidence interval or ellipsoid, in standard errors."""
        from scipy.special import chdtri

        degrees = len(self.independent)
        return critical_value(self.alpha) if degrees == 1 else float(np.sqrt(chdtri(degrees, self.alpha)))

    @cached_property
    def critical(self) -> float:
        """What each of the ``distances`` must exceed."""
        return self.radius if self.alternative == "two-sided" else -NormalDist().inv_cdf(self.alpha)

    def chance(self, distances: Array) -> Array:
        """The power, where the true effects lie at these ``distances``."""
        from scipy.special import chndtr, ndtr

        first, critical = distances[..., 0], self.critical
        if len(self.independent) > 1:
            noncentrality = np.minimum(first, critical + _CERTAIN) ** 2
            return 1 - chndtr(critical**2, len(self.independent), noncentrality)
        if self.alternative == "two-sided":
            return ndtr(first - critical) + ndtr(-first - critical)
        if self.alternative == "equivalence":
            return np.maximum(ndtr(first - critical) - ndtr(critical - distances[..., 1]), 0)
        return ndtr(first - critical)


def wald_test(
    study: AnyStudy,
    contrast: AnyContrast,
    *,
    alternative: str = "two-sided",
    null: ArrayLike = 0,
    alpha: float = 0.05,
    power: float | None = None,
    margin: ArrayLike | None = None,
    analysis: str = "wald",
    inflation: float = 1,
) -> WaldTest:
    """The arguments of a public function, checked against the study's parameters and each other."""
    matrix, kind = contrast_matrix(study, contrast), _as_alternative(alternative)
    if len(matrix) > 1 and kind != "two-sided":
        raise InputError(
            "alternative",
            f"{len(matrix)} contrasts make a joint test, which has no direction and no margin. "
            "Leave the alternative out, or test one contrast at a time.",
        )
    level = checks.number("alpha", alpha)
    if not 1e-300 < level < 1:
        raise InputError("alpha", f"{level:g} is not between 0 and 1. Give a share, such as 0.05 for 5 %.")
    if kind != "two-sided" and level >= 0.5:
        raise InputError("alpha", f"{level:g} is too large for one side. Give less than 0.5, such as 0.025.")
    target = USUAL_POWER if power is None else as_power(power, level)
    planned = PlannedTest(margin=margin, analysis=analysis, inflation=inflation)
    if margin is not None:
        null = _as_null(planned.margin, null, kind, len(matrix))
    nulls = _margins(null) if kind == "equivalence" else _nulls(null, matrix, contrast)
    return WaldTest(
        names=parameter_names(study),
        matrix=matrix,
        alternative=kind,
        null=nulls,
        alpha=level,
        power=target,
        named=comparisons_in(study, contrast, matrix),
        analysis=planned.analysis or "wald",
        inflation=planned.inflation or 1.0,
    )


def implied_test(study: AnyStudy, criterion: Criterion) -> WaldTest | None:
    """The usual test of the criterion's contrast, if it has just one."""
    try:
        matrix = criterion.matrix_for(central_study(study))
        contrast = criterion if isinstance(criterion, Comparison) else matrix
        return wald_test(study, contrast) if len(matrix) == 1 else None
    except InputError:
        return None


def as_power(power: float, alpha: float) -> float:
    """The target power, checked."""
    value = checks.number("power", power)
    if not alpha < value < 1:
        raise InputError(
            "power", f"{value:g} is not between alpha ({alpha:g}) and 1. Give a share, such as 0.8 for 80 %."
        )
    return value


def critical_value(alpha: float) -> float:
    """What |estimate / standard error| must exceed."""
    return -NormalDist().inv_cdf(alpha / 2)


def _standard_errors(roots: Array) -> Array:
    return np.maximum(np.linalg.norm(roots, axis=-1), _LEAST_ERROR)


def _as_alternative(given: object) -> str:
    word = "-".join(str(given).lower().replace("_", " ").replace(".", " ").split())
    if word in ALTERNATIVES:
        return word
    if word.replace("-", "") in ("onesided", "noninferiority", "superiority"):
        remedy: str = Message(
            "Say which side the study is to show: 'less' if the contrast is below the null, as when fewer "
            "events are better, or 'greater'. For non-inferiority add a rate ratio such as ",
            Setting("test.margin", 1.15),
            ".",
        )
    else:
        remedy = f"Choose from {checks.listed(list(ALTERNATIVES))}."
    raise InputError("alternative", f"got {checks.shown(given)}. " + remedy)


def _as_null(margin: float | Array, null: ArrayLike, alternative: str, contrasts: int) -> Array:
    """The log of a margin that is a rate ratio."""
    if np.any(_null_values(null)):
        raise InputError("margin", Message("there is ", Setting("test.null"), " too, its log. Keep one."))
    ratios = np.array(margin, ndmin=1)
    if alternative == "equivalence" and (len(ratios) != 2 or ratios[0] >= ratios[1]):
        problem = "equivalence needs two rate ratios, the lower first, such as 0.8 and 1.25"
        raise InputError("margin", f"got {checks.shown(ratios.tolist())}, but {problem}.")
    if alternative != "equivalence" and len(ratios) not in (1, contrasts):
        remedy = Message("Give one, or for two ", Setting("test.alternative", "equivalence"), ".")
        raise InputError("margin", f"there are {len(ratios)} of them. " + remedy)
    return np.array([math.log(ratio) for ratio in ratios])


def _null_values(null: ArrayLike) -> Array:
    values = np.array(checks.number_or_numbers("null", null), ndmin=1)
    if np.abs(values).max() > _LARGEST_NULL:
        raise InputError("null", "it is out of range. Give a value on the scale of the contrast.")
    return values


def _margins(null: ArrayLike) -> Array:
    values = _null_values(null)
    if len(values) != 2 or values[0] >= values[1]:
        raise InputError(
            "null",
            f"got {checks.shown(null)}, but equivalence needs two margins, the lower first. "
            "For rate ratios from 0.8 to 1.25, give log(0.8) and log(1.25).",
        )
    return values


def _nulls(null: Any, matrix: Array, contrast: Any) -> Array:
    if labels_of(null):
        null = _by_row_labels(null, contrast)
    values = _null_values(null)
    if len(values) not in (1, len(matrix)):
        remedy = "Give one, or one for each." if len(matrix) > 1 else "Two margins need 'equivalence'."
        wanted = f"{len(matrix)} contrasts" if len(matrix) > 1 else "one contrast"
        raise InputError("null", f"there are {len(values)} values for {wanted}. {remedy}")
    values = np.broadcast_to(values, len(matrix))
    if _independent_rows(np.column_stack([matrix, values])) != _independent_rows(matrix):
        raise InputError(
            "null",
            "some contrasts follow from the others, and their null values do not. Leave those contrasts out.",
        )
    return values


def _by_row_labels(null: Any, contrast: Any) -> list[Any]:
    """Labelled null values, in the order of the contrasts' names or of a table's index."""
    if hasattr(contrast, "columns"):
        labels = contrast.index.tolist()
    else:
        labels = list(contrast) if isinstance(contrast, list | tuple) else [contrast]
    if sorted(map(repr, labels)) != sorted(map(repr, labels_of(null)[0] or ())):
        raise InputError("null", "its labels are not those of the contrasts. Give a list, in their order.")
    return [null[label] for label in labels]


def _independent_rows(matrix: Array) -> list[int]:
    columns = np.abs(matrix).max(0)
    rest = matrix / np.where(columns > 0, columns, 1)
    rest /= np.abs(rest).max(1, keepdims=True)
    kept = []
    for index in range(len(rest)):
        row = rest[index]
        if np.abs(row).max() > _DEPENDENT:
            kept.append(index)
            rest = rest - np.outer(rest @ row / (row @ row), row)
    return kept
