"""What a visit's label says about its time: "Week 4", "words_3m", "baseline_arm_1".

The same grammar serves the cells of a column of times and the names of a wide table's columns.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from rpgcm_cvx.tables.formats.cells import text_of
from rpgcm_cvx.tables.pilot.units import DAYS, UNITS, duration

# Words by which a number counts visits, in no unit.
_COUNTING = re.compile(
    r"t|tp|time|point|timepoint|v|vis|visit|visite|visita|wave|trial|session|sess|occasion|period|round"
    r"|cycle|event|rep|repetition|st|nd|rd|th|mzp|zeitpunkt|messzeitpunkt|welle|termin"
)
_BASELINE = re.compile(r"baseline|basal|base|bl|bsl|bas")
_PHASE = "(?:test|treatment|intervention|training|score)?"
_BEFORE = re.compile(f"(?:pre|prä|prae){_PHASE}|before|vortest|vorher")
_AFTER = re.compile(f"post{_PHASE}|after|nachtest|nachher")
_FOLLOW_UP = re.compile(r"followup|fu|fup|flw")
_OTHER_STAGE = re.compile(
    f"mid{_PHASE}|final|end|endline|endpoint|eot|eos|exit|last|initial|start|entry|intake"
    r"|first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|eleventh|twelfth"
    r"|screening|screen|enroll?ment|admission|discharge|retest|delayed|immediate|interim|prior"
)
_BACKWARDS = re.compile(r"before|pre|prior|ago|earlier|vor|avant|antes")
_FILLERS = frozenset({"at", "visit", "assessment"})
_REDCAP_ARM = re.compile(r"(?i)_arm_\d+[a-z]?$| \(arm \d+(?::.*)?\)$")
_TOKEN = re.compile(r"[^\W\d_]+|[0-9]{1,15}(?:[.,][0-9]{1,17})?|(?<![\w.])\.[0-9]{1,17}")
# A date without its year, and a comma that may mark thousands.
_NO_ONE_NUMBER = re.compile(r"^\d+\.\d+\.$|(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)")
_LONGEST_LABEL = 300

Stage = Literal["baseline", "after", "other"]


class Label(NamedTuple):
    """A label taken apart. In "words_week_4", the stem is "words", the marker "week" and the number 4."""

    stem: tuple[str, ...]
    number: float | None = None
    marker: str = ""  #: the word that makes the number a time: a unit, or one such as "visit"
    stage: Stage | None = None  #: in place of a number
    joiner: str = ""  #: what stands between the number and the word before it
    word: str = ""  #: the label without its number or stage, as a user would name the run
    stage_word: str = ""
    place: float | None = None  #: the visit's number beside its time: the 2 of "Visit 2 (week 4)"
    at_baseline: bool = False  #: whether the label says so beside its number

    @property
    def unit(self) -> str | None:
        """The unit of the number, if the label names one."""
        return UNITS.get(self.marker)

    @property
    def kind(self) -> tuple[str, str]:
        """Numbers are on one scale if this is the same."""
        return "".join(self.stem), "unit" if self.unit else re.sub("^(st|nd|rd)$", "th", self.marker)


def without_arm(label: str) -> str:
    """A REDCap event's name without the arm, which has no bearing on its time."""
    return _REDCAP_ARM.sub("", label)


def parse_label(cell: object) -> Label:
    """The parts of a label.

    >>> parse_label("WordsWeek4")[:3], parse_label("day -7")[:3], parse_label("words_bl")[:4]
    ((('words',), 4.0, 'week'), ((), -7.0, 'day'), (('words',), None, '', 'baseline'))
    """
    text = without_arm(text_of(cell)[:_LONGEST_LABEL]).replace("−", "-").replace("–", "-")
    length = duration(text)
    if length and len(re.findall(r"\d+(?:\.\d+)?", text)) > 1:
        return Label((), length[0] + 0.0, length[1], joiner="start", word=length[1])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text).casefold()
    text = re.sub(r"(?:(?<![a-z])|(?<=day)|(?<=week))(?:minus|neg)[ _.]?(?=\d)", " -", text)
    text = re.sub(r"(follow|base|pre|post|mid)[ _.-]+(?=up|line|test|treatment|interv|training)", r"\1", text)
    found = list(_TOKEN.finditer(text))
    tokens = [match[0] for match in found]
    numbers = [index for index, token in enumerate(tokens) if not token[0].isalpha()]
    markers = {index: _marker_at(tokens, index) for index in numbers}
    marked = [index for index in numbers if markers[index] is not None]
    with_unit = [index for index in marked if tokens[markers[index] or 0] in UNITS]
    stages = [index for index, token in enumerate(tokens) if stage_of(token)]
    # In "cesd10_pre", the number is part of the name.
    in_name = bool(stages and numbers) and not marked and numbers[-1] < stages[-1] and numbers[0] > 0
    # Several bare numbers, as in 10:30 or 1-4, are no one time.
    bare = len(numbers) == len(tokens) > 1 or _NO_ONE_NUMBER.search(text)
    if not numbers or bare or in_name:
        stem = tuple(token for index, token in enumerate(tokens) if index not in stages)
        stage = None if not stages else stage_of(tokens[stages[0]]) if len(stages) == 1 else "other"
        spelt = "".join(tokens[index] for index in stages)
        return Label(_without_fillers(stem) if stage else stem, None, "", stage, "", "".join(stem), spelt)
    place = (with_unit or marked or numbers[-1:])[0]
    gap = text[found[place - 1].end() if place else 0 : found[place].start()]
    # A dash joins, as in "T-2" and "week - 2", unless it follows a gap of its own.
    negative = gap.endswith("-") and (len(gap) > 1 or not place)
    number = float(tokens[place].replace(",", ".")) * (-1 if negative else 1)
    spent = {place, markers[place]}
    counters = [index for index in marked if index not in with_unit] if with_unit else []
    # A list's numbering, as in "2. Week 4".
    if with_unit and numbers[0] == 0 != place and 0 not in marked and re.match(r"\d+[.):] ", text):
        counters.append(0)
    if with_unit:
        # "Visit 2 (week 4)" and "3 month follow-up" say no more than their weeks and months.
        spent |= {each for index in counters for each in (index, markers[index])}
        spent |= {index for index in stages if _FOLLOW_UP.fullmatch(tokens[index])}
    marker = "" if markers[place] is None else tokens[markers[place] or 0]
    baselines = {index for index in stages if _BASELINE.fullmatch(tokens[index])}
    # Trials call their first day 1.
    if not number or (marked and not with_unit) or (abs(number), UNITS.get(marker)) == (1, "days"):
        spent |= baselines
    return Label(
        stem=_without_fillers(tuple(token for index, token in enumerate(tokens) if index not in spent)),
        number=number + 0.0,
        marker=marker,
        joiner=gap if place else "start",
        word="".join(token for index, token in enumerate(tokens) if index != place),
        place=float(tokens[counters[0]].replace(",", ".")) if counters else None,
        at_baseline=bool(baselines and (marked or not place)) and not with_unit and number in (0, 1),
    )


def stage_of(token: str) -> Stage | None:
    """Which stage of a study a word names, if any."""
    if _BASELINE.fullmatch(token) or _BEFORE.fullmatch(token):
        return "baseline"
    if _AFTER.fullmatch(token):
        return "after"
    return "other" if _FOLLOW_UP.fullmatch(token) or _OTHER_STAGE.fullmatch(token) else None


def numbers_of(labels: Sequence[Label]) -> list[float | None]:
    """Each label's time in its own unit, or ``None`` where the labels together leave it open.

    >>> numbers_of([parse_label(text) for text in ("Baseline", "Week 4", "Week 8", "Final")])
    [0.0, 4.0, 8.0, None]
    """
    kinds = Counter(label.kind for label in labels if label.number is not None)
    kind = max(kinds, key=lambda each: (each[1] == "unit", kinds[each]), default=("", ""))
    if kinds["", ""] > kinds[kind]:
        kind = ("", "")
    elif len(kinds) > 1 and kind[1] != "unit" and kind != ("", ""):
        return [None] * len(labels)
    run = [label for label in labels if label.number is not None and label.kind == kind]
    if _is_unclear(run, len(kinds) > 1):
        return [None] * len(labels)
    # A dash in every label joins word and number; in only some, it is a minus.
    dashes_join = all(label.joiner == "-" for label in run)
    times: list[float | None] = []
    for label in labels:
        if label.number is not None and (
            label.kind == kind or (not label.number and label.kind[0] == kind[0])
        ):
            times.append(-label.number + 0.0 if label.joiner == "-" and not dashes_join else label.number)
        else:
            times.append(None)
    known = sorted({time for time in times if time is not None})
    # Beside weeks, "Visit 1 (baseline)" is the baseline.
    labels = [
        label._replace(stage="baseline")
        if label.at_baseline and time is None and kind[1] == "unit"
        else label
        for label, time in zip(labels, times, strict=True)
    ]
    stages = Counter(label.stage for label in labels)
    counted_from_two = lacks_first(run)
    for index, label in enumerate(labels):
        pre_and_post = label.stage == "after" and len(labels) == 2 and stages["baseline"]
        unnumbered = label.number is None and not label.stage
        if label.stage == "baseline" and stages["baseline"] == 1:
            times[index] = 0.0 if _starts_at_zero(run, known, counted_from_two) else None
        elif pre_and_post or (unnumbered and counted_from_two and label.word == run[0].word):
            times[index] = 1.0
    return times


def lacks_first(run: Sequence[Label]) -> bool:
    """Whether the labels count visits as 2, 3, 4, so that there must be a first one too."""
    numbers = sorted({label.number for label in run if label.number is not None})
    return bool(numbers) and not any(label.unit for label in run) and numbers == [*range(2, len(numbers) + 2)]


def _is_unclear(run: list[Label], among_others: bool) -> bool:
    """Whether the numbers that these labels share a scale for may not be their times."""
    if not run:
        return False
    # Day 8 of cycle 1 and day 1 of cycle 2 count from different days.
    days = {(label.place, (label.number or 0) * DAYS[label.unit or "days"]) for label in run}
    placed = sorted((place, time) for place, time in days if place is not None)
    nested = any(first[0] == second[0] or first[1] >= second[1] for first, second in pairwise(placed))
    # Another label has another number in that place, as "2-4 weeks" has beside "0-2 weeks".
    partial = among_others and any(token[0].isdigit() for token in run[0].stem)
    backwards = bool(run[0].unit) and any(map(_BACKWARDS.fullmatch, run[0].stem))
    return nested or partial or backwards


def _starts_at_zero(run: list[Label], known: list[float], counted_from_two: bool) -> bool:
    """Whether a baseline beside these times can only be 0."""
    if not run:
        return True
    # "2 weeks before" counts backwards, "4 weeks after" from another day, and ages or years from far off.
    from_elsewhere = any(map(stage_of, run[0].stem)) and not any(map(_FOLLOW_UP.fullmatch, run[0].stem))
    far_off = not run[0].unit or run[0].unit == "years"
    far_off &= known[0] > max(4 * (known[-1] - known[0]), 12)
    return not (0 in known or counted_from_two or from_elsewhere or far_off)


def _marker_at(tokens: list[str], place: int) -> int | None:
    """Where the word stands that makes the number at ``place`` a time."""
    before, after = place - 1, place + 1
    # In "t1_w4", the w belongs to the 4.
    after_is_free = after < len(tokens) and (after + 1 == len(tokens) or tokens[after + 1][0].isalpha())
    sides = [side for side, usable in ((after, after_is_free), (before, place > 0)) if usable]
    # A bare y1 is the outcome, and not a year.
    sides = [side for side in sides if (side, tokens[side]) != (0, "y")]
    units = sorted((side for side in sides if tokens[side] in UNITS), key=lambda side: len(tokens[side]) == 1)
    return next(iter(units + [side for side in reversed(sides) if _COUNTING.fullmatch(tokens[side])]), None)


def _without_fillers(stem: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(token for token in stem if token not in _FILLERS)
