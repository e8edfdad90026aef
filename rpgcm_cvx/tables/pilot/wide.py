"""Which columns of a wide table are the visits, where the user has not listed them.

A name alone never settles that. A run is taken as the visits only if

1. no other run could be the counts instead,
2. neither its word nor its values suggest items or dummies,
3. none of its columns is computed from the others, and
4. every other column that could be one of its visits has a time, or is shown to be no visit.

What these checks decide is said in the notes. What they leave open stops the fit, with the option to give.
"""

import re
from functools import cache
from typing import Any

import numpy as np

from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import TIME, argument_for, option
from rpgcm_cvx.tables.formats.cells import SUMMARY_WORDS
from rpgcm_cvx.tables.pilot import evidence
from rpgcm_cvx.tables.pilot.labels import lacks_first, numbers_of, stage_of
from rpgcm_cvx.tables.pilot.persons import repeated_share
from rpgcm_cvx.tables.pilot.runs import Kinship, Names, squeezed
from rpgcm_cvx.tables.pilot.times import CODES, TimeReader

# Words that number something other than visits.
_NO_VISITS = re.compile(
    r"items?|itm|i|q|qid|question|frage|task|list|form|card|passage|subtest|scale|rater|reader|factor|part"
    r"|group|grp|arm|site|cent(?:er|re)|school|class|cohort|region|cond|condition|treat(?:ment)?|trt|dummy"
    r"|cat|category|level|race|edu|educ|age|dose|x|var|col|column|field"
)
_COMPUTED = SUMMARY_WORDS | {
    "all",
    "tot",
    "avg",
    "change",
    "diff",
    "delta",
    "gain",
    "max",
    "min",
    "pct",
    "z",
    "log",
    "best",
    "worst",
    "percent",
}
_OF_OTHER_ROLES = ("items", "easiness", "exposure")
# Values are compared in this many columns at each end of a run, and as many on each side of it.
_COLUMNS_COMPARED = 8
_RUNS_COMPARED = 50
# A stranger that goes with the visits nearly as well as they go with each other deserves a warning.
_AS_CLOSE = 0.75
_SURE_CORRELATION = 3.5  # standard errors


class VisitFinder:
    """Finds the columns of counts. ``reasons`` says why any that look like visits were left out."""

    def __init__(self, names: Names, clock: TimeReader, times: list[Any] | None, person: int | None) -> None:
        self.names, self.table, self.clock = names, names.table, clock
        self.times, self.person = times, person
        self.reasons: dict[int, str] = {}
        self._glance = cache(clock.columns.glance)

    def find(self, word: object | None) -> list[int]:
        """The visits in the run that ``word`` names, or in the table's one run. Empty if there is none."""
        run = self._only_run() if word is None else self._named_run(word)
        if not run:
            return []
        if word is None:
            self._require_visits(run)
        sisters = self._sisters(run)
        kept = set(self._without_summaries(sorted([*run, *sisters]), set(run)))
        run = [index for index in run if index in kept]
        visits = self._with_sisters(run, {index: sisters[index] for index in sisters if index in kept})
        self._check_strangers(visits)
        self._check_carried_forward(visits)
        return visits

    def check_listed(self, listed: list[int]) -> None:
        """The user's own list stands, but a total in it gets a warning."""
        compared = _ends(listed)
        if summary := evidence.find_summary(self._signed(compared)):
            column, parts = compared[summary.column], [compared[each] for each in summary.parts]
            self.table.warnings.append(
                f"{self.table.shown(column)} is the {summary.kind} of {self.names.shown(parts)}. If it is "
                "no visit, give " + self._listing([index for index in listed if index != column]) + "."
            )

    def candidates(self) -> list[list[int]]:
        """The runs that may hold the counts."""
        numbered, loose = (
            [run for run in runs if not self.names.labels[run[0]].word.startswith(_OF_OTHER_ROLES)]
            for runs in self.names.runs()
        )
        if len(numbered) + len(loose) > _RUNS_COMPARED:
            return numbered + loose
        counts = [run for run in numbered if any(map(self._holds_counts, _ends(run)))]
        if any(self._is_marked(run) and not self._doubt(run) for run in counts):
            return [run for run in counts if self._is_marked(run) or not self._doubt(run)]
        loose = [[index for index in run if self._holds_counts(index)] for run in loose]
        counts += [run for run in loose if len(run) > 1 and self._is_alike(run[0], run[1:])]
        # With no other choice, the error that names a cell says more than "no column".
        return counts or numbered

    def _only_run(self) -> list[int]:
        runs = self.candidates()
        if len(runs) < 2:
            return runs[0] if runs else []
        if len(runs) <= _RUNS_COMPARED:
            runs.sort(key=lambda run: (bool(self._doubt(run)), not self._is_marked(run)))
        examples = "; ".join(self.names.shown(run) for run in runs[:5])
        # As pre1, pre2, post1 and post2 are.
        joined = sorted(index for run in runs for index in run)
        phases = len(runs) <= _RUNS_COMPARED and all(self._is_alike(run[0], runs[0]) for run in runs)
        together = " If all are visits of one count, give " + self._listing(joined) + "." if phases else ""
        raise InputError(
            "count",
            f"several runs of numbered columns may hold the counts: {examples}. Name one by the word that "
            "its columns share, or list them, as in " + self._naming(runs[0]) + "." + together,
        )

    def _named_run(self, word: object) -> list[int]:
        key = squeezed(word)
        for runs in self.names.runs():
            named = [run for run in runs if any(key in self.names.words_of(index) for index in run)]
            if named and key:
                return max(named, key=lambda run: (self.names.labels[run[-1]].word == key, len(run)))
        return []

    def _require_visits(self, run: list[int]) -> None:
        doubt = self._doubt(run)
        label = self.names.labels[run[-1]]
        if not doubt and label.word and not label.unit and self.person is not None:
            by_item = any(squeezed(name).startswith(("item", "task")) for name in self.table.names)
            if not by_item and repeated_share(self.table, self.person) > 0.5:
                doubt = "persons have several rows, so a row may be a visit"
        if doubt and self.times is None:
            raise InputError(
                "count",
                f"{self.names.shown(run)} may be items or dummies and not visits: {doubt}. If they are "
                "visits, give "
                + self._naming(run)
                + ". If not, name the columns of counts and times with "
                + argument_for("count")
                + " and "
                + argument_for("time")
                + f". The columns are {self.table.listed()}.",
            )

    def _doubt(self, run: list[int]) -> str | None:
        """Why the run may be no visits."""
        label, values = self.names.labels[run[-1]], self._values(_ends(run))
        if label.word == "v" and self.person is None:
            return "such names are given to any columns"
        if evidence.is_binary(values):
            return "they hold only 0 and 1"
        if label.marker and label.marker not in ("trial", "v", "d", "m"):
            return None
        if _NO_VISITS.fullmatch(label.word) or (label.stem and label.stem[-1] in ("item", "q")):
            return "their names say so"
        return "their values look like ratings" if evidence.is_rating(values) else None

    def _sisters(self, run: list[int]) -> dict[int, Kinship]:
        """The other columns that may be visits of this run, by their names."""
        members, labels = set(run), self.names.labels
        stem = labels[run[0]].kind[0]
        # A run of its own, such as words_errors_1 and words_errors_2, is another measure.
        for other in self.names.runs()[0]:
            label = labels[other[0]]
            if label.kind[0] != stem and not any(map(stage_of, label.stem)):
                members.update(other)
        sisters = {}
        for index in self.names.free():
            kinship = None if index in members else self.names.kinship(index, run)
            computed = _COMPUTED.intersection(labels[index].stem) - set(labels[run[0]].stem)
            only_computed = computed and computed == set(labels[index].stem) - {"grand"}
            if index in members or not (kinship or only_computed):
                continue
            if not kinship or computed or labels[index].word.removeprefix(labels[run[0]].word) in _COMPUTED:
                self._leave_out(index, "its name says that it is computed from others")
            elif not self._holds_counts(index):
                self._leave_out(index, "it does not hold counts")
            else:
                sisters[index] = kinship
        return sisters

    def _without_summaries(self, indices: list[int], run: set[int]) -> list[int]:
        while True:
            compared = _ends(sorted(indices, key=lambda index: (index not in run, self._number(index))))
            summary = evidence.find_summary(self._signed(compared))
            if summary is None:
                break
            column, parts = compared[summary.column], [compared[each] for each in summary.parts]
            relation = f"the {summary.kind} of {self.names.shown(parts)}"
            order = sorted(run.intersection(indices), key=self._number)
            inner = column in order[1:-1]
            if inner and evidence.is_midway(self._values(order[order.index(column) - 1 :][:3])):
                self.table.warnings.append(f"{self.table.shown(column)} is {relation}. Was it filled in?")
                break
            # Amid the visits it may be one: beside a gain, the later visit is a total.
            if inner or not summary.exact:
                raise self._open_total(
                    column, indices, f"is {relation}{'' if summary.exact else ' in most rows'}"
                )
            self._leave_out(column, f"it is {relation}")
            indices = [index for index in indices if index != column]
        self._check_last(sorted(run.intersection(indices), key=self._number), indices)
        return indices

    def _check_last(self, order: list[int], indices: list[int]) -> None:
        """A 15 after 1 to 5 may be a summary that the values do not prove, such as a weighted total."""
        if len(order) < 3 or self.names.labels[order[-1]].unit or self._is_labelled(order[-1]):
            return
        *numbers, last = map(self._number, order)
        if (np.diff(numbers) != 1).any() or last <= numbers[-1] + 1:
            return
        digits = [f"{number:g}" for number in numbers]
        spans_the_others = numbers[0] > 0 and f"{last:g}" in (digits[0] + digits[-1], "".join(digits))
        column, others = order[-1], order[:-1]
        if last in CODES and self.times is None:
            raise InputError(
                "time",
                f"the {last:g} of {self.table.shown(column)} may be a code and no time. If it is no visit, "
                "give "
                + self._listing([index for index in indices if index != column])
                + ". If it is one, give "
                + option(labels={self.table.names[column]: TIME})
                + ".",
            )
        if spans_the_others or evidence.outweighs(self._column(column), self._values(_ends(others))):
            raise self._open_total(column, indices, f"looks like a summary of {self.names.shown(others)}")
        if not np.isnan(self._column(column)).all() and not self._is_alike(column, others):
            raise self._open_total(column, indices, f"is unlike {self.names.shown(others)}")

    def _with_sisters(self, run: list[int], sisters: dict[int, Kinship]) -> list[int]:
        for index, kinship in list(sisters.items()):
            if kinship == "similar" and not self._is_alike(index, run):
                self._leave_out(index, "its values are unlike the visits'")
                del sisters[index]
        visits = sorted([*run, *sisters])
        if not sisters or (self.times is not None and len(self.times) == len(visits)):
            return visits
        times = self._times_of(visits)
        unclear = [
            index
            for index, kinship in sisters.items()
            if not self._is_labelled(index)
            and (kinship != "same" or times[index] is None or not self._is_alike(index, run))
        ]
        if unclear or self.times is not None:
            raise self._open_visits(unclear or list(sisters), visits)
        return visits

    def _check_strangers(self, visits: list[int]) -> None:
        """A visit under an unrelated name shows only by its values, or by the gap that it leaves."""
        labels = self.names.labels
        # A run over the same visits is another measure.
        numbers = {labels[index].number for index in visits}
        parallel = (run for run in self.names.runs()[0] if {labels[each].number for each in run} <= numbers)
        measures = {labels[run[0]].kind[0] for run in parallel} - {labels[visits[-1]].kind[0]}
        others = set(self.names.free()).difference(visits, self.reasons)
        free = [index for index in others if labels[index].kind[0] not in measures]
        free.sort(key=lambda index: min(abs(index - visits[0]), abs(index - visits[-1])))
        alike = [
            index
            for index in free[: 2 * _COLUMNS_COMPARED]
            if self._holds_counts(index) and self._is_alike(index, visits)
        ]
        if not alike:
            return
        first, second = self._values(visits[:2]).T
        closeness = {index: evidence.correlation(self._column(index), first) for index in alike}
        closest = max(alike, key=lambda index: closeness[index])
        (close, rows), usual = closeness[closest], evidence.correlation(first, second)[0]
        sure = close * np.sqrt(rows) > _SURE_CORRELATION and close > _AS_CLOSE * usual
        own = [labels[index] for index in visits]
        numbered = all(label.number is not None for label in own)
        starts_late = numbered and min(map(self._number, visits)) > (0 if own[0].unit else 1)
        if numbered and (lacks_first(own) or (starts_late and sure)):
            raise self._open_visits([closest], sorted([closest, *visits]))
        if sure or (closest == visits[0] - 1 and (starts_late or close > max(_AS_CLOSE * usual, 0.5))):
            self.table.warnings.append(
                f"{self.table.shown(closest)} was not used, but its values are like a visit's. If it is "
                "one, give " + self._listing(sorted([closest, *visits])) + "."
            )

    def _check_carried_forward(self, visits: list[int]) -> None:
        *earlier, last = visits
        if len(earlier) > 1 and evidence.is_carried_forward(self._values(visits[-_COLUMNS_COMPARED:])):
            self.table.warnings.append(
                f"{self.table.shown(last)} repeats each person's latest count before it. If it was carried "
                "forward and is no visit, give " + self._listing(earlier) + "."
            )

    def _open_total(self, column: int, indices: list[int], finding: str) -> InputError:
        return InputError(
            "count",
            f"{self.table.shown(column)} {finding}. If it is no visit, give "
            + self._listing([index for index in indices if index != column])
            + ". If it is one, give "
            + self._listing(indices)
            + ".",
        )

    def _open_visits(self, unclear: list[int], visits: list[int]) -> InputError:
        others = sorted(set(visits) - set(unclear))
        return InputError(
            "count",
            f"{self.names.shown(unclear)} looks like a visit beside {self.names.shown(others)}. If so, "
            "give " + self._listing(visits) + ". If not, give " + self._listing(others) + ".",
        )

    def _listing(self, visits: list[int]) -> str:
        """The options that take exactly these columns, with a blank for each time that is not known."""
        listed = [self.table.names[index] for index in visits]
        if self.times is not None:
            return option(
                count=listed, time=self.times if len(self.times) == len(visits) else [TIME] * len(visits)
            )
        times = self._times_of(visits)
        labels: dict[str, object] = {
            self.table.names[index]: TIME
            for index in visits
            if times[index] is None and not self._is_labelled(index)
        }
        known = [time for time in times.values() if time is not None]
        if (
            len(labels) == 1
            and times[visits[0]] is None
            and self.names.is_bare(visits[0])
            and min(known, default=0) > 0
        ):
            numbered = [self.names.labels[index] for index in visits[1:]]
            labels = dict.fromkeys(labels, 1 if lacks_first(numbered) else 0)
        return option(count=listed, labels=labels) if labels else option(count=listed)

    def _naming(self, run: list[int]) -> str:
        """By its word if possible, since then its sisters are still looked for."""
        word = self.names.labels[run[-1]].word
        spelt = self.table.names[run[-1]].rstrip("0123456789._- ")
        word = spelt if squeezed(spelt) == word and self.table.find("count", spelt) is None else word
        named = self._named_run(word) == run and word != "count"
        return option(count=word) if named else self._listing(sorted([*run, *self._sisters(run)]))

    def _times_of(self, visits: list[int]) -> dict[int, float | None]:
        return dict(zip(visits, numbers_of([self.names.labels[index] for index in visits]), strict=True))

    def _leave_out(self, index: int, reason: str) -> None:
        self.reasons[index] = reason
        self.table.notes.append(f"{self.table.shown(index)} was left out as no visit: {reason}.")

    def _is_labelled(self, index: int) -> bool:
        return self.clock.labels.given(self.table.names[index], in_names=True) is not None

    def _number(self, index: int) -> float:
        return self.names.labels[index].number or 0.0

    def _signed(self, indices: list[int]) -> Array:
        return np.stack([self._glance(index)[0] for index in indices], 1)

    def _values(self, indices: list[int]) -> Array:
        """Without negative numbers, which may be codes for missing that the user has yet to name."""
        values = self._signed(indices)
        return np.where(values < 0, np.nan, values)

    def _column(self, index: int) -> Array:
        return self._values([index])[:, 0]

    def _holds_counts(self, index: int) -> bool:
        return self._glance(index)[1] > 0.5

    def _is_alike(self, index: int, run: list[int]) -> bool:
        return evidence.is_alike(self._column(index), self._values(_ends(run)))

    def _is_marked(self, run: list[int]) -> bool:
        """Whether the names say that the numbers are times."""
        label = self.names.labels[run[-1]]
        return bool(label.marker) or not label.word


def _ends(indices: list[int]) -> list[int]:
    if len(indices) <= 2 * _COLUMNS_COMPARED:
        return indices
    return [*indices[:_COLUMNS_COMPARED], *indices[-_COLUMNS_COMPARED:]]
