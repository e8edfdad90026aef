"""Runs: columns whose names differ only in the visit, such as words_1 and words_2."""

import difflib
import re
from collections.abc import Container, Iterable
from typing import Literal

from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.advice import argument_for, quoted
from rpgcm_cvx.tables.formats.cells import key_of
from rpgcm_cvx.tables.pilot.dates import date_in_name
from rpgcm_cvx.tables.pilot.labels import Label, parse_label, stage_of
from rpgcm_cvx.tables.table import DataTable

# A shorter word turns up inside others by chance.
_SHORTEST_PART = 3
_SLIP_RATIO = 0.8
# Alone, these name a visit. Others, such as "start" and "exit", have further uses.
_VISIT_WORDS = re.compile(r"base(?:line)?|bl|pre|post|(?:pre|post)test|followup|fu|final")

Kinship = Literal["same", "visit", "similar"]


class Names:
    """The names of a table's columns, taken apart. ``taken`` are the columns that have a role already."""

    def __init__(
        self, table: DataTable, taken: Container[int | None], labels: dict[int, Label] | None = None
    ) -> None:
        self.table, self.taken = table, taken
        named = enumerate(table.names) if table.has_header else ()
        self.labels = labels or {
            index: _label_of(name) for index, name in named if name and not key_of(name).startswith("unnamed")
        }

    def free(self) -> list[int]:
        """The named columns without a role."""
        return [index for index in self.labels if index not in self.taken]

    def runs(self) -> tuple[list[list[int]], list[list[int]]]:
        """The numbered runs, and the loose ones such as pre and post, or words and words2."""
        by_kind: dict[tuple[str, str], list[int]] = {}
        by_stem: dict[str, list[int]] = {}
        for index in self.free():
            label = self.labels[index]
            by_stem.setdefault(label.kind[0], []).append(index)
            if label.number is not None:
                by_kind.setdefault(label.kind, []).append(index)
        numbered = [run for members in by_kind.values() if len(members) > 1 for run in self._by_unit(members)]
        stems = {self.labels[run[0]].kind[0] for run in numbered}
        loose = [
            members
            for stem, members in by_stem.items()
            if stem not in stems and len(members) > 1 and not all(map(self.is_bare, members))
        ]
        return numbered, loose

    def called(self, word: object) -> list[int]:
        """The run that a user's word names, with its unnumbered column, or nothing."""
        word = squeezed(word)
        members = [index for index in self.free() if word and word in self.words_of(index)]
        return members if len(members) > 1 and not all(map(self.is_bare, members)) else []

    def words_of(self, index: int) -> tuple[str, str]:
        """What a user may call the column's run: words_week_4 is of "words week" and of "words"."""
        return self.labels[index].word, self.labels[index].kind[0]

    def is_bare(self, index: int) -> bool:
        """Whether the name says nothing of a visit."""
        return self.labels[index].number is None and not self.labels[index].stage

    def matched(self, argument: str, run: list[int], counts: list[int]) -> list[int]:
        """The columns of a run such as items_1 and items_2, in the order of the counts of those visits."""
        for with_unit in (False, True):
            own = {self._visit(index, with_unit): index for index in run}
            wanted = [self._visit(index, with_unit) for index in counts]
            if len(own) == len(run) and len(set(wanted)) == len(counts) and own.keys() >= set(wanted):
                return [own[visit] for visit in wanted]
        raise InputError(
            argument,
            f"the columns {quoted(self.table.names[index] for index in run)} are not numbered like the "
            "counts. List one for each column of counts with " + argument_for(argument) + ".",
        )

    def kinship(self, index: int, run: list[int]) -> Kinship | None:
        """How a name outside the run resembles those in it.

        "same": it differs from them only as they do from each other, like words_bl beside words_2.
        "visit": it is the name of a visit, like baseline or t0.
        "similar": it shares their word, or nearly, like words_a, or has a stage where they have no word.
        """
        label, first = self.labels[index], self.labels[run[0]]
        stem, own = first.kind[0], label.kind[0]
        if own == stem or (self.is_bare(index) and own == first.word):
            return (
                "same"
                if stem or label.stage_word in ("", *_VISIT_WORDS.findall(label.stage_word))
                else "similar"
            )
        if not own and (_VISIT_WORDS.fullmatch(label.stage_word) or label.number is not None):
            return "visit" if label.stage else "similar"
        word, letters = stem or first.word, re.sub(r"\d", "", own)
        if letters == stem and label.marker == first.marker and label.number is not None:
            return "visit"
        if word and letters.startswith(word) and (letters == word or stage_of(letters.removeprefix(word))):
            return "visit"
        shorter, longer = sorted((word, letters), key=len)
        within = len(shorter) >= _SHORTEST_PART and (longer.startswith(shorter) or longer.endswith(shorter))
        slip = (
            len(shorter) > _SHORTEST_PART
            and difflib.SequenceMatcher(None, word, letters).ratio() >= _SLIP_RATIO
        )
        stage = label.stage is not None and (not own or not stem)
        if stage and label.stage == "baseline":
            stage = all(self.labels[each].number != 0 for each in run)
        timed = not stem and label.kind[1] == first.kind[1] != ""
        return "similar" if within or slip or stage or timed or word in label.stem else None

    def shown(self, indices: Iterable[int]) -> str:
        """A run, as a message names it."""
        names = [self.table.names[index] for index in indices]
        return quoted(names) if len(names) < 4 else f"{quoted(names[:1])} to {quoted(names[-1:])}"

    def _visit(self, index: int, with_unit: bool) -> tuple[object, ...]:
        label = self.labels.get(index, Label((), word=str(index), stage_word=str(index)))
        stage = "baseline" if label.stage == "baseline" else label.stage_word
        return label.number, stage, label.joiner == "-" and with_unit, with_unit and label.unit

    def _by_unit(self, members: list[int]) -> list[list[int]]:
        """week_6 and month_3 are one run, but w1, w2, d1, d2 are two."""
        units: dict[str | None, list[int]] = {}
        for index in members:
            units.setdefault(self.labels[index].unit, []).append(index)
        numbers = {frozenset(self.labels[index].number for index in run) for run in units.values()}
        return list(units.values()) if len(numbers) == 1 and len(members) > len(units) else [members]


def squeezed(word: object) -> str:
    """A word without case and punctuation, as a label's ``word`` has it."""
    return re.sub(r"[\W_]+", "", key_of(word))


def _label_of(name: str) -> Label:
    date = date_in_name(name)
    if date is None:
        return parse_label(name)
    word = squeezed(name[: -len(date)])
    return Label((word,) if word else (), float(re.sub(r"\D", "", date)[:15]), "date", word=word)
