"""How persons vary beyond the paper's model: the terms that a study may add, and its clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rpgcm_cvx.model.other_names import pointing_out_other_names
from rpgcm_cvx.model.terms import LARGEST_VARIANCE as LARGEST_VARIANCE
from rpgcm_cvx.model.terms import AllTerms, Covariance, Term
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations, declare

if TYPE_CHECKING:
    from rpgcm_cvx.model.study import Study

#: Sizes that vary more than this are no longer well described by their mean and this one number.
_LARGEST_SIZE_CV = 2


@pointing_out_other_names()
@dataclass(frozen=True, eq=False, repr=False)
class Variation(AllTerms):
    """Ways in which real counts depart from the paper's model. They can be combined.

    Parameters
    ----------
    phi
        A count's variance over its mean, for a given person and time. Poisson counts have 1.
    half_life, floor
        The correlation of a person's factors fades from the study's ``rho`` towards ``floor``, and halves
        the distance in each ``half_life``.
    slope_sd, pivot
        Persons have slopes of their own, with this standard deviation for each unit of time, as a share
        of the mean. Their lines fan out from the time ``pivot``, by default the first.
    covariance
        A matrix with a row and a column for each time, which is added to the factors' covariance.

    Raises
    ------
    InputError
        If a value is out of range, or the matrix is no covariance.

    Examples
    --------
    >>> Variation(phi=0.4, half_life=6, floor=0.5)
    Variation(phi=0.4, half_life=6.0, floor=0.5)
    """

    @cached_property
    def _used(self) -> tuple[type[Term], ...]:
        return tuple(kind for kind in TERMS if is_used(kind, self))

    def add_to(self, covariance: Covariance) -> Covariance:
        for kind in self._used:
            covariance = kind.add_to(self, covariance)
        return covariance

    def fit_to(self, times: Array, rho: float) -> dict[str, object]:
        return {name: x for kind in self._used for name, x in kind.fit_to(self, times, rho).items()}


#: The terms of a ``Variation``, in the order of its arguments.
TERMS: tuple[type[Term], ...] = AllTerms.__bases__[::-1]
#: Those who give one of these to another class are told where it belongs.
BELONGING_HERE = {
    name: f"Give the study variation=Variation({name}=...)." for name in declarations(Variation)
}


@pointing_out_other_names(BELONGING_HERE)
@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Term):
    """Persons come in classes or sites, which share a factor of their own and lie in one group.

    Parameters
    ----------
    size
        The persons in a cluster; their mean if sizes vary.
    tau, rho
        The variance of the shared factor, and its correlation between two times.
    size_cv
        The sizes' standard deviation over their mean.
    leave_singly
        Whether those who drop out do so one by one. By default a cluster leaves whole, which is cautious.

    Raises
    ------
    InputError
        If a value is out of range.

    Notes
    -----
    The last two count for standard errors, power and size. Plans are chosen as if they were not given.

    Examples
    --------
    >>> Clusters(20, tau=0.02, size_cv=0.4)
    Clusters(size=20, tau=0.02, size_cv=0.4)
    """

    size: int = declare(
        "Persons in a cluster",
        "Such as a class or a site.",
        holds="whole",
        least=1,
        meaning="the persons in a cluster",
        example=20,
        assumed=True,
    )
    tau: float = declare(
        "How much clusters differ",
        "As τ, for the factor that a cluster shares.",
        least=0,
        most=LARGEST_VARIANCE,
        meaning="the variance of a cluster's factor",
        example=0.02,
        assumed=True,
    )
    rho: float = declare(
        "How stable a cluster is",
        "As ρ, for that factor.",
        default=1,
        least=0,
        most=1,
        meaning="its correlation between two times",
        example=0.8,
        assumed=True,
    )
    size_cv: float = declare(
        "How much their sizes vary",
        "The SD of the sizes over their mean.",
        default=0,
        least=0,
        most=_LARGEST_SIZE_CV,
        phrase="their sizes varied with a coefficient of variation of {value}",
        meaning="the SD of the clusters' sizes over their mean",
        example=0.4,
        assumed=True,
    )
    leave_singly: bool = declare(
        "Persons leave one by one",
        "Otherwise a cluster that drops out does so whole, which is cautious.",
        default=False,
        holds="flag",
        phrase="their persons left one by one",
        meaning="whether persons leave a cluster one by one",
        example=True,
    )
    sentence = (
        "Persons came in clusters of {size}, which shared a factor with variance {tau} and correlation {rho} "
        "between times."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        limits.require_within("size", self.size, limits.CLUSTER_SIZE, "persons in a cluster")

    def add_to(self, covariance: Covariance) -> Covariance:
        """A cluster's factor counts once for each of the persons who share it."""
        return covariance._replace(
            passing=covariance.passing + self.size * self.tau * (1 - self.rho),
            level=covariance.level + self.size * self.tau * self.rho,
        )


def is_used(kind: type[Term], values: Any) -> bool:
    """Whether a ``Variation`` has this term."""
    name, declared = next(iter(declarations(kind).items()))
    return not declared.is_default(getattr(values, name))


def covariance_of(study: Study, *, clusters: bool = True) -> Covariance:
    """The sum of a study's terms; without its ``clusters``, that of a person's own factor."""
    covariance = Covariance.of_the_paper(study.times, study.tau, study.rho)
    for term in (study.variation, study.clusters if clusters else None):
        if term is not None:
            covariance = term.add_to(covariance)
    return covariance


def fitted_to(variation: Variation, times: Array, rho: float) -> Variation:
    """The variation with its values in the order of the times. Refuses one that does not fit the study."""
    changes: dict[str, Any] = variation.fit_to(times, rho)
    return replace(variation, **changes) if changes else variation
