"""What a protocol must state beside the size, so that a reader could compute it again.

The terminal, the page and the report all show this text. It leaves out every value that the size does not
depend on, such as the correlation of a study with one visit.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from rpgcm_cvx.model.arms import own_curve, step_name
from rpgcm_cvx.model.counted import Level, Plateau, Trend
from rpgcm_cvx.model.curves import Unstructured
from rpgcm_cvx.model.follow_up import FollowUp
from rpgcm_cvx.model.sentences import term_sentence
from rpgcm_cvx.model.study import Study, elapsed_of, groups_of, retention_of
from rpgcm_cvx.model.terms import Covariance, Fading, Term
from rpgcm_cvx.model.variation import TERMS, is_used
from rpgcm_cvx.planning.phrases import counted, group_names, joined, length_text, time_text
from rpgcm_cvx.problem.assumed import assumed_values, assumptions
from rpgcm_cvx.problem.scenarios import AnyStudy, Scenarios, central_study
from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.declared import declarations

_MOST_TIMES, _MOST_ROWS = 24, 6
#: Shares are shown as a ratio of whole numbers if none of those is larger.
_LARGEST_RATIO = 20
_SAME_SHARE = 1e-9
_QUASI = "quasi-likelihood, with this covariance and its variances estimated from the data"
_SANDWICH = "a Wald test with sandwich standard errors, by {unit}"
#: Each analysis's estimator and test.
_ANALYSES = {
    "wald": (_QUASI, "a Wald test with the model's standard errors"),
    "score": (_QUASI, "the robust score test, with the variance of the {unit}s' own scores"),
    "gee-exchangeable": ("Poisson GEE, with an exchangeable working correlation", _SANDWICH),
    "gee-independence": ("Poisson GEE, with an independent working correlation", _SANDWICH),
}


def design_sentences(study: AnyStudy, items: Array) -> list[str]:
    """The allocation, the plan or the follow-up, the assumed rates, the variation and the dropout."""
    design = _Design(study, items, sized=True)
    return [*design.allocation(), *design.plan(), *design.assumptions()]


def assumption_sentences(study: AnyStudy, weights: Array) -> list[str]:
    """The same without a size, and without the plan, of which only the times in use count."""
    design = _Design(study, weights, sized=False)
    return [
        *design.allocation(),
        *(design.plan() if design.study.periods is not None else ()),
        *design.assumptions(),
    ]


def analysis_sentence(study: Study, analysis: str, permuted: bool) -> str:
    """The estimator, the covariance and the test."""
    estimator, test = _ANALYSES[analysis]
    test = test.format(unit="cluster" if study.clusters else "person")
    referred = f", referred to permutations of the {'arms' if study.arms else 'groups'}" if permuted else ""
    offset = ", offset by the time at risk," if study.periods is not None else ""
    return f"The analysis fits this log mean{offset} by {estimator}. It uses {test}{referred}."


@dataclass(frozen=True, eq=False)
class _Design:
    whole: AnyStudy
    items: Array
    sized: bool
    #: The names of the values that have been stated.
    said: set[str] = field(default_factory=set)

    @cached_property
    def study(self) -> Study:
        return central_study(self.whole)

    @cached_property
    def used(self) -> Array:
        return np.flatnonzero(self.items)

    @cached_property
    def ranged(self) -> dict[str, str]:
        """The values that ranges replace, with those ranges."""
        ranges = self.whole.ranges if isinstance(self.whole, Scenarios) else None
        return {name: str(prior) for name, prior in ranges.priors.items()} if ranges else {}

    def value(self, name: str, stated: float) -> str:
        self.said.add(name)
        return f"[{self.ranged[name]}]" if name in self.ranged else _number(stated)

    def assumptions(self) -> list[str]:
        return [*self.rates(), *self.variation(), *self.dropout(), *self.scenarios()]

    def allocation(self) -> list[str]:
        study, shares = self.study, [group.share for group in groups_of(self.study)]
        if len(shares) < 2:
            return []
        who, names = "Clusters" if study.clusters else "Persons", group_names(study)
        to = joined(names) if len(names) <= _MOST_TIMES else f"{len(names):,} groups"
        if len(set(shares)) == 1:
            return [f"{who} are allocated equally to {to}."]
        return [f"{who} are allocated to {to} in the ratio {_ratio(shares)}."]

    def plan(self) -> list[str]:
        if self.study.periods is not None:
            return self._periods(self.study.periods)
        study, words, counts = self.study, self.study.words, self.items[self.used].astype(int).tolist()
        times = study.times[self.used]
        if len(counts) == 1:
            visits = f", at {time_text(study, times[0])}"
        elif len(counts) > 2 and len(set(counts)) == 1:
            visits = f": {counts[0]:,} at each of {self._times(times)}"
        else:
            each = (
                f"{count:,} at {time_text(study, time)}" for count, time in zip(counts, times, strict=True)
            )
            visits = f": {checks.listed(each, _MOST_TIMES)}"
        if words.unit and not words.period:
            visits += f" (times in {words.unit})"
        given = counted(sum(counts), words.singular, words.plural)
        if words.count:
            return [f"Each person's {words.count} are counted in {given}{visits}."]
        return [f"Each person gets {given}{visits}."]

    def _periods(self, edges: Array) -> list[str]:
        study, what = self.study, self.study.words.count or "events"
        if len(edges) == 2 and edges[0] == 0:
            limit = "up to " if self._ends_early else ""
            return [f"Each person's {what} are counted over {limit}{length_text(study, edges[1])}."]
        spans = (f"{start:.10g} to {end:.10g}" for start, end in pairwise(edges))
        unit = f" (in {study.words.unit} from entry)" if study.words.unit else " (entry is at 0)"
        periods = f"{counted(len(edges) - 1, 'period')}: {checks.listed(spans, _MOST_TIMES)}{unit}"
        return [f"Each person's {what} are counted in {periods}."]

    def rates(self) -> list[str]:
        own, sentences = own_curve(self.study.curve), []
        if isinstance(own, Level | Trend | Plateau):
            where = f" in {self.study.arms[0].name}" if self.study.arms else ""
            sentences.append(f"We assumed {self._counted_curve(own, where)}.")
        else:
            sentences += self._formula()
        if self.study.arms:
            sentences += self._treatment()
        easiness = np.broadcast_to(self.study.easiness, len(self.items))[self.used]
        if (easiness != 1).any() or "easiness" in self.ranged:
            factor = f" and by {self.value('easiness', 1)}" if "easiness" in self.ranged else ""
            sentences.append(
                f"The curve's means are multiplied by an easiness of {self._by_time(easiness)}{factor}."
            )
        return sentences

    @property
    def _per(self) -> str:
        words = self.study.words
        return f"per {words.singular if self.study.periods is None else words.period or 'unit of time'}"

    def _mean(self, count: str) -> str:
        name = self.study.words.count
        return f"a mean of {count} {name} {self._per}" if name else f"a mean count of {count} {self._per}"

    def _counted_curve(self, curve: Level | Trend | Plateau, where: str) -> str:
        study = self.study
        said = {name: self.value(name, getattr(curve, name)) for name in declarations(type(curve))}
        if isinstance(curve, Level):
            return self._mean(said["count"]) + where
        start = f"{self._mean(said['start'])} at {time_text(study, study.times[0])}"
        if isinstance(curve, Trend):
            end = f"{said['end']} at {time_text(study, study.times[-1])}"
            return f"a log-linear trend{where}, which is estimated, from {start} to {end}"
        halfway = said["halfway"] if "halfway" in self.ranged else length_text(study, curve.halfway)
        return (
            f"a curve{where}, which is estimated, from {start} towards a plateau of {said['plateau']}; "
            f"on the log scale its distance from there is halved after every {halfway}"
        )

    def _formula(self) -> list[str]:
        study, own = self.study, own_curve(self.study.curve)
        where = f" in {group_names(study)[0]}" if len(groups_of(study)) > 1 else ""
        rates = np.exp(study.curve.evaluate(study.times, groups_of(study)[0].covariates)[0])[self.used]
        known = assumptions(study)
        is_ranged = any(known[name].parameters for name in self.ranged)
        if (formula := own._formula()) is None and not is_ranged:
            curve = (
                "A free level is estimated at each time"
                if isinstance(own, Unstructured)
                else "The curve is tabulated"
            )
            return [f"{curve}. We assumed means {self._per} of {self._by_time(rates)}{where}."]
        pairs = zip(own.names, own.beta.tolist(), strict=True)
        values = [f"{name} = {self.value(name, value + 0.0)}" for name, value in pairs]
        at = f" {self._at(study.times[self.used[:1]])}" if len(self.used) > 1 else ""
        gives = "" if is_ranged else f", which gives {self._mean(f'{rates[0]:.4g}')}{where}{at}"
        reference = where if study.arms else ""
        time = ""
        if formula is None or re.search(r"\bt\b", formula):
            time = " at time t" if study.periods is None else " in the period whose middle is at t"
        return [
            f"The log mean {self._per}{time} is {formula or 'tabulated'}{reference}.",
            *self._covariates(own.covariates),
            f"We assumed {checks.listed(values, _MOST_TIMES)}{gives}.",
        ]

    def _covariates(self, names: Iterable[str]) -> list[str]:
        parts, groups = [], groups_of(self.study)
        for name in names:
            values = [np.broadcast_to(x.covariates[name], len(self.items))[self.used] for x in groups]
            parts.append(f"{name} is {self._by_group([self._course(each) for each in values])}")
        return [f"Here {'; '.join(parts)}."] if parts else []

    def _course(self, values: Array) -> str:
        """A covariate over the times in use. A switch is told by when it is on."""
        times, on = self.study.times[self.used], values == 1
        if set(values.tolist()) != {0, 1}:
            return self._by_time(values)
        if on.sum() > 1 and on[on.argmax() :].all():
            return f"1 only from {self._times(times[on][:1])} on"
        return f"1 only {self._at(times[on])}"

    def _treatment(self) -> list[str]:
        study, arms = self.study, self.study.arms or ()
        course, effect = study.treatment, list(study.curve.covariates)[-1]
        dose = np.broadcast_to(groups_of(study)[-1].covariates[effect], len(self.items))
        ratios = joined(f"{self.value(f'{arm.name}.ratio', arm.ratio)} in {arm.name}" for arm in arms[1:])
        when = "throughout"
        if (dose < 1).any():
            first = study.times[0] if study.periods is None else max(study.periods[0], 0)
            start = time_text(study, first if course is None or course.start is None else course.start)
            when = f"from {start} on, after an untreated baseline"
            if course is not None and course.grows:
                when = (
                    f"at {time_text(study, study.times[-1])}, and its log grows steadily from zero at {start}"
                )
        sentences = [f"The rate ratio against {arms[0].name} is {ratios} {when}."]
        if step_name(study.curve) and np.ptp(dose[self.used]):
            step = self.value("treatment.step", course.step if course and course.step else 1)
            size = "none was assumed" if step == "1" else f"a rate ratio of {step} was assumed"
            sentences.append(
                f"A change with the treatment that is common to all arms is estimated too; {size}."
            )
        return sentences

    def variation(self) -> list[str]:
        study, terms, several = self.study, self._terms(), len(self.used) > 1
        tau, rho = self.value("tau", study.tau), self.value("rho", study.rho)
        if tau == "0":
            first = "Persons have no lasting differences" if terms or study.clusters else "Counts are Poisson"
        elif terms:
            first = f"A person's true rate is the mean times a factor of variance tau = {tau}"
        else:
            count = "A visit's total" if study.periods is None else "A period's count"
            first = f"{count} is negative binomial with dispersion tau = {tau} (a variance of μ + tau·μ²)"
        if several and tau != "0":
            near = " close together" if Fading in terms else ""
            between = "periods" if study.periods is not None else "times"
            whose = "the factors" if terms else "a person's true rates"
            first += f", and {whose} have a correlation of rho = {rho} between {between}{near}"
        sentences = [f"{first}.", *map(self._term_sentence, terms)]
        if (clusters := study.clusters) is not None:
            between = "times" if study.periods is None else "periods"
            lasting = f", with a correlation of {self.value('clusters.rho', clusters.rho)} between {between}"
            sentences.append(
                "The persons of a cluster share a further part of their rates, which adds to tau a "
                f"variance of {self.value('clusters.tau', clusters.tau)}{lasting if several else ''}."
            )
            if clusters.size_cv:
                spread = self.value("clusters.size_cv", clusters.size_cv)
                sentences.append(
                    f"The clusters' sizes are gamma distributed, with a coefficient of variation of {spread}."
                )
        return sentences

    def _terms(self) -> list[type[Term]]:
        """Those that change the covariance at the times in use."""
        study, variation = self.study, self.study.variation
        plain = Covariance.of_the_paper(study.times, study.tau, study.rho)

        def matters(kind: type[Term]) -> bool:
            if any(f"variation.{name}" in self.ranged for name in declarations(kind)):
                return True
            if variation is None or not is_used(kind, variation):
                return False
            own, without = (x.at(self.used[-_MOST_TIMES:]) for x in (kind.add_to(variation, plain), plain))
            return own.phi != 1 or not np.allclose(own.matrix(), without.matrix(), rtol=1e-12, atol=0)

        return [kind for kind in TERMS if matters(kind)]

    def _term_sentence(self, kind: type[Term]) -> str:
        texts = {}
        for name, declared in declarations(kind).items():
            value = getattr(self.study.variation, name, declared.default)
            if isinstance(value, np.ndarray):
                texts[name] = _matrix(value[np.ix_(self.used, self.used)])
            elif f"variation.{name}" in self.ranged or not declared.is_default(value):
                texts[name] = self.value(f"variation.{name}", value)
        return term_sentence(kind, texts, self.study.words)

    @property
    def _ends_early(self) -> bool:
        """Whether the common end cuts anyone's follow-up short."""
        follow_up, needed = self.study.follow_up or FollowUp(), elapsed_of(self.study)[self.used[-1]]
        cuts = follow_up.end is not None and follow_up.end < follow_up.accrual + needed
        return cuts or "follow_up.end" in self.ranged

    def dropout(self) -> list[str]:
        study, follow_up, sentences = self.study, self.study.follow_up or FollowUp(), []
        if self._ends_early:
            unit = study.words.unit or "units of time"
            accrual = self.value("follow_up.accrual", follow_up.accrual)
            entry = "All enter at once" if accrual == "0" else f"Persons enter evenly over {accrual} {unit}"
            end = self.value("follow_up.end", follow_up.end or 0)
            sentences.append(f"{entry}, and all follow-up ends {end} {unit} after the first entry.")
        if (leaving := self._leaving(follow_up)) is None:
            return [*sentences, "No dropout was assumed."]
        kept = "the time at risk" if study.periods is not None else "the counts"
        who = "Persons leave at random"
        if study.clusters is not None:
            who = (
                "Persons leave one by one, each cluster being taken to lose its expected share"
                if study.clusters.leave_singly
                else "Clusters leave whole"
            )
        return [
            *sentences,
            f"We assumed dropout of {leaving}.",
            f"{who}, and the analysis uses {kept} that they gave before leaving.",
            *(["The size already allows for this dropout."] if self.sized else ()),
        ]

    def _leaving(self, follow_up: FollowUp) -> str | None:
        study, groups = self.study, groups_of(self.study)
        if "dropout" in self.ranged:
            return f"a share of {self.value('dropout', 0)} by the last time"
        shares = [follow_up.dropout if group.dropout is None else group.dropout for group in groups]
        names = ["follow_up.dropout" if x.dropout is None else f"{x.name}.dropout" for x in groups]
        names = [
            f"{x.name}.dropout" if f"{x.name}.dropout" in self.ranged else name
            for x, name in zip(groups, names, strict=True)
        ]
        if (any(shares) or self.ranged.keys() & names) and elapsed_of(study)[self.used[-1]] > 0:
            each = [
                f"a share of {self.value(name, 0)}" if name in self.ranged else _percent(share)
                for name, share in zip(names, shares, strict=True)
            ]
            per = length_text(study, follow_up.per or elapsed_of(study)[-1])
            first, start = (study.times[0],) * 2 if study.periods is None else (study.periods[0], 0)
            since = f" from {time_text(study, start)} on" if first else ""
            return f"{self._by_group(each)} within {per}, at a constant hazard{since}"
        lost = [1 - retention_of(replace(study, follow_up=None), group)[self.used] for group in groups]
        if not np.any(lost):
            return None
        times = study.times[self.used]
        return self._by_group(
            [
                f"{_some(map(_percent, x[x > 0]))} by {self._times(times[x > 0])}" if x.any() else "0 %"
                for x in lost
            ]
        )

    def scenarios(self) -> list[str]:
        if not isinstance(self.whole, Scenarios) or len(self.whole.studies) < 2:
            return []
        if self.ranged:
            others = [f"{name} is [{span}]" for name, span in self.ranged.items() if name not in self.said]
            return [
                *([f"In place of what the values above imply, {joined(others)}."] if others else ()),
                f"{counted(len(self.whole.studies), 'scenario')} stand for the values in brackets.",
            ]
        each = [_with_unused_terms(study) for study in self.whole.studies]
        stated = dict.fromkeys(name for study in self.whole.studies for name in assumed_values(study))
        spans = {name: [values[name] for values in each if name in values] for name in stated}
        differing = [
            f"{name} from {min(x):.4g} to {max(x):.4g}" for name, x in spans.items() if min(x) < max(x)
        ]
        among = f" Among them all, there is {_some(differing)}." if differing else ""
        return [f"These values are those of the first scenario; the study file lists the others.{among}"]

    def _times(self, times: Array) -> str:
        """Periods go by their numbers, since their middles would puzzle."""
        word = self.study.words.period or "time"
        if self.study.periods is not None:
            word, times = "period", np.searchsorted(self.study.times, times) + 1
        return f"{word}{'s' if len(times) > 1 else ''} {_some(f'{time:.10g}' for time in times)}"

    def _at(self, times: Array) -> str:
        return f"{'at' if self.study.periods is None else 'in'} {self._times(times)}"

    def _by_time(self, values: Array) -> str:
        if not np.ptp(values):
            return f"{values[0]:.4g}"
        return f"{_some(f'{value:.4g}' for value in values)} {self._at(self.study.times[self.used])}"

    def _by_group(self, texts: list[str]) -> str:
        """What holds for each group, with those that agree named together."""
        groups: dict[str, list[str]] = {}
        for name, text in zip(group_names(self.study), texts, strict=True):
            groups.setdefault(text, []).append(name)
        return texts[0] if len(groups) == 1 else _some(f"{text} in {_some(x)}" for text, x in groups.items())


def _with_unused_terms(study: Study) -> dict[str, float]:
    """The assumed values, and the defaults of those that the study does without, such as phi = 1."""
    known = assumptions(study).items()
    usual = {
        name: x.declared.default
        for name, x in known
        if x.declared and isinstance(x.declared.default, int | float)
    }
    return usual | assumed_values(study)


def _number(value: float) -> str:
    """As it was typed, if that is short, and otherwise to four digits.

    >>> _number(1.00372), _number(1 / 12), _number(12_000)
    ('1.00372', '0.08333', '12000')
    """
    return f"{value:.6g}" if float(f"{value:.6g}") == value or abs(value) >= 1e3 else f"{value:.4g}"


def _some(words: Iterable[str]) -> str:
    listed = list(words)
    return joined(listed) if len(listed) <= _MOST_TIMES else checks.listed(listed, _MOST_TIMES)


def _matrix(matrix: Array) -> str:
    if len(matrix) > _MOST_ROWS:
        return "the matrix in the study file"
    return f"the matrix with the rows {joined(map(_row, matrix))}"


def _row(values: Array) -> str:
    return f"({', '.join(f'{value:.4g}' for value in values)})"


def _percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def _ratio(shares: list[float]) -> str:
    """In small whole numbers, or else against the least.

    >>> _ratio([0.4, 0.6]), _ratio([0.473, 0.527])
    ('2:3', '1:1.114')
    """
    ratios = np.array(shares) / min(filter(None, shares))
    for factor in range(1, _LARGEST_RATIO):
        whole = (factor * ratios).round()
        if whole.max() <= _LARGEST_RATIO and np.allclose(whole, factor * ratios, rtol=_SAME_SHARE):
            return ":".join(f"{x:.0f}" for x in whole)
    return ":".join(f"{x:.4g}" for x in ratios)
