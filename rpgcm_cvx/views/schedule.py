"""Items or weights by time, as a table that stays short however many times there are."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from rpgcm_cvx.problem.scenarios import AnyStudy
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.wording import time_labels, with_unit, words_of

_MOST_EMPTY_ROWS = 6
_ROWS = 30
_SIDE_BY_SIDE = 4
_SPANS = 20


def is_summarised(amounts: Array) -> bool:
    """Whether too many times are in use for ``by_time`` to list each."""
    return int(np.count_nonzero(amounts)) > _ROWS * _SIDE_BY_SIDE


def by_time(
    title: str,
    study: AnyStudy,
    amounts: Array,
    name: str,
    text: Callable[[float], str],
    remarks: Sequence[str],
) -> Table:
    """A table of ``amounts``, each written by ``text`` in a column called ``name``."""
    times, words = study.times, words_of(study)
    labels, used = time_labels(times), np.flatnonzero(amounts)
    if is_summarised(amounts):
        rows = [
            [
                labels[span[0]],
                labels[span[-1]],
                f"{np.count_nonzero(amounts[span]):,}",
                text(amounts[span].sum()),
            ]
            for span in np.array_split(np.arange(len(times)), _SPANS)
        ]
        note = (
            f"{len(used):,} of the {len(times):,} times are used, so these are sums. The CSV lists each time."
        )
        return Table(
            title, [with_unit("from time", words), "to time", "times used", name], rows, [note, *remarks]
        )
    shown = used if len(times) - len(used) > _MOST_EMPTY_ROWS else np.arange(len(times))
    if len(shown) < len(times):
        remarks = [f"No {words.plural} at the other {len(times) - len(shown):,} times.", *remarks]
    pairs = [(labels[index], text(amounts[index])) for index in shown]
    height = math.ceil(len(pairs) / math.ceil(len(pairs) / _ROWS))
    columns = [pairs[start : start + height] for start in range(0, len(pairs), height)]
    rows = [[cell for pair in row for cell in pair] for row in zip_longest(*columns, fillvalue=("", ""))]
    return Table(title, [with_unit("time", words), name] * len(columns), rows, remarks)
