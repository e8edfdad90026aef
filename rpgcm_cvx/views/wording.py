"""Numbers and names as the views write them."""

import numpy as np

from rpgcm_cvx.checks import Array

#: Up to this many times, or values by time, are listed one by one.
FEW_TIMES = 24


def counted(number: float, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "item"), counted(1200, "item"), counted(120 / 7, "item")
    ('1 item', '1,200 items', '17.14 items')
    """
    amount = f"{number:.3g}" if number < 1 else f"{number:,.{0 if number % 1 == 0 else 2}f}"
    return f"{amount} {noun}{'' if number == 1 else 's'}"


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


def joined(words: list[str]) -> str:
    """A list as part of a sentence.

    >>> joined(["a", "b", "c"])
    'a, b and c'
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _positional(value: float, digits: int) -> str:
    if value and not 1e-9 < abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
