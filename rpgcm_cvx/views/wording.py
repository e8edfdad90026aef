"""Numbers and names as the views write them."""

import numpy as np

from rpgcm_cvx.model.words import Words
from rpgcm_cvx.planning.phrases import counted as counted
from rpgcm_cvx.planning.phrases import joined as joined
from rpgcm_cvx.problem.scenarios import AnyStudy, central_study
from rpgcm_cvx.spec.checks import Array

#: Up to this many times, or values by time, are listed one by one.
FEW_TIMES = 24
_LISTED_VISITS = 8


def words_of(study: AnyStudy) -> Words:
    """The user's own words for a study."""
    return central_study(study).words


def items_text(number: float, words: Words) -> str:
    """So many items, by the user's word for them."""
    return counted(number, words.singular, words.plural)


def with_unit(text: str, words: Words) -> str:
    """A heading or a list of times, with their unit if it is known.

    >>> with_unit("time", Words(time_unit="week")), with_unit("time", Words())
    ('time (weeks)', 'time')
    """
    return f"{text} ({words.unit})" if words.unit else text


def at_times(labels: list[str], words: Words) -> str:
    """Times as part of a sentence.

    >>> at_times(["2"], Words(time_unit="weeks")), at_times(["0", "1"], Words(time_unit="ms"))
    ('week 2', 'times 0 and 1 (ms)')
    """
    if words.period:
        return f"{words.period}{'s' * (len(labels) > 1)} {joined(labels)}"
    return with_unit(f"time{'s' * (len(labels) > 1)} {joined(labels)}", words)


def plan_text(times: Array, items: Array, words: Words) -> str:
    """A plan as part of a sentence.

    >>> plan_text(np.arange(4), np.array([3, 0, 2, 3]), Words(time_unit="weeks"))
    '3, 2 and 3 items at weeks 0, 2 and 3'
    """
    used, labels = np.flatnonzero(items), time_labels(times)
    least, most = items[used].min(), items.max()
    if len(used) > _LISTED_VISITS:
        each = items_text(most, words) if least == most else f"{least:,} to {items_text(most, words)}"
        return f"{each} at each of {len(used):,} times"
    when = at_times([labels[index] for index in used], words)
    if least == most:
        return f"{items_text(most, words)} at {'each of ' if len(used) > 1 else ''}{when}"
    return f"{joined([f'{count:,}' for count in items[used]])} {words.plural} at {when}"


def mean_name(words: Words) -> str:
    """What the curve gives, once it is off the log scale."""
    return f"mean {words.count} per {words.singular}" if words.count else "mean ability"


def capitalised(text: str) -> str:
    """Unlike ``str.capitalize``, this keeps the capitals of "MRI scans"."""
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """A difference as a percentage, with enough digits that a small one does not read as zero.

    >>> percent(0.0321), percent(0.00004), percent(12.5)
    ('3.2 %', '0.004 %', '1,250 %')
    """
    value = 100 * share
    if value >= 100:
        return f"{value:,.0f} %" if value < 1e9 else f"{value:.2g} %"
    return f"{value:.1f} %" if value >= 1 else f"{_positional(value, 2)} %"


def efficiency_text(efficiency: float) -> str:
    """An efficiency, which reads as 100 % only if it is.

    >>> efficiency_text(0.96789), efficiency_text(0.99999), efficiency_text(1)
    ('96.79 %', 'over 99.99 %', '100 %')
    """
    # A plan can beat weights that are not the best, and a bank's items can beat equal ones.
    if round(efficiency, 4) > 1:
        return f"{100 * efficiency:.2f} %"
    if efficiency >= 1 - 1e-9:
        return "100 %"
    return "over 99.99 %" if efficiency > 0.9999 else f"{100 * efficiency:.2f} %"


def weight_text(weight: float) -> str:
    """Three decimals, telling a small weight from none."""
    return "0" if weight == 0 else "<0.001" if weight < 0.0005 else f"{weight:.3f}"


def time_labels(times: Array) -> list[str]:
    """The times, with as many digits as tell them clearly apart.

    >>> time_labels(np.array([0, 1 / 3, 20240101]))
    ['0', '0.333333', '20240101']
    """
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(np.minimum(gaps[1:], gaps[:-1]), 100)
    digits = np.ceil(np.log10(np.maximum(np.abs(times), nearest)) - np.log10(nearest)) + 2
    return [_positional(time, int(count)) for time, count in zip(times, digits.clip(6, 17), strict=True)]


def _positional(value: float, digits: int) -> str:
    if value and not 1e-9 < abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
