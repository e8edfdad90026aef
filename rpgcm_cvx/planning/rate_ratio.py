"""Whether a contrast is the log of a rate ratio.

The curve is a log mean, so exp(c · β) is a ratio of rates where the parameters in c multiply fixed terms, as
in ``effect*treated``. It is none for a parameter inside a bend, such as a speed, nor for a level, whose
exponential is a rate.
"""

from dataclasses import replace

import numpy as np

from rpgcm_cvx.model.study import Study, model_of
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError

# Terms that agree to this share of their size are the same. It only decides on words.
_SAME = 1e-7
# Parameters move by this share to see whether their terms stay put.
_NUDGE = 0.01


def ratio_unit(study: Study, matrix: Array) -> str | None:
    """What follows "rate ratio" for these contrasts, such as " per week"; ``None`` if they are no ratios."""
    used = np.asarray(matrix.any(0))
    gradient = model_of(study).gradient[0]
    if not all(map(_compares, matrix)) or is_bent(study, used) or holds_the_level(gradient, matrix):
        return None
    terms = gradient[..., used].transpose(2, 0, 1)
    if all(map(_is_switch, terms)):
        return ""
    # A term that is the time in some groups and zero in the others is a trend.
    steps = np.diff(terms)
    if steps.any() and _same(steps, np.diff(study.times) * steps.any(-1, keepdims=True)):
        return f" per {study.words.period or 'unit of time'}"
    # An effect that grows, as in effect*treated*t/12, is the groups' ratio where it has grown to one.
    for index, time in enumerate(study.times):
        if all(map(_is_switch, terms[..., index])):
            return f" at {study.words.period or 'time'} {time:.10g}"
    return " per unit of its term"


def _is_switch(term: Array) -> bool:
    """Whether it has just two values, one apart."""
    return _same(np.diff(np.unique(term)), np.ones(1))


def _compares(weights: Array) -> bool:
    """Whether the weights are signs, or make a mean or a difference of means, and so stretch nothing."""
    sides = np.array([weights[weights > 0].sum(), -weights[weights < 0].sum()])
    return any(_same(np.abs(each[each != 0]), np.ones(np.count_nonzero(each))) for each in (weights, sides))


def is_bent(study: Study, used: Array) -> bool:
    """Whether the terms of the ``used`` parameters change with those parameters."""
    beta = study.curve.beta
    try:
        moved = replace(study, curve=study.curve.with_beta(beta - _NUDGE * used * np.where(beta, beta, -1)))
    except InputError:
        return True
    return not _same(model_of(moved).gradient[..., used], model_of(study).gradient[..., used])


def holds_the_level(gradient: Array, matrix: Array) -> bool:
    """Whether a contrast changes when all rates are multiplied by one factor."""
    rows = gradient.reshape(-1, gradient.shape[-1])
    lengths = np.where(rows.any(0), np.abs(rows).max(0), 1)
    shift = np.linalg.lstsq(rows / lengths, np.ones(len(rows)))[0] / lengths
    return _same(rows @ shift, np.ones(len(rows))) and bool(np.abs(matrix @ shift).max() > _SAME)


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=_SAME, atol=0)
