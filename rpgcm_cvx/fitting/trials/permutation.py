"""The distribution of a robust score over permutations of the persons' groups.

With unequal arms and skewed counts the score is skewed too, so one tail of the normal is too light. Under the
null a person's residuals do not depend on their arm. So each person is given the score that they would have
in each group, and the groups are dealt anew, which needs no refit. Each deal is divided by the root of its
own sum of squares, as the observed score is. That keeps the test valid in large trials even where the arms
differ in their variance, or by a margin.
"""

from functools import lru_cache

import numpy as np

from rpgcm_cvx.fitting.trials.solving import Scored, Scoring
from rpgcm_cvx.fitting.trials.table import Trials
from rpgcm_cvx.spec.checks import Array

# A deal that differs from the observed one by round-off counts as equal to it.
_TIE = 1e-5
_RUNS_AT_ONCE = 100


def permuted_tails(scoring: Scoring, trials: Trials, found: Scored, z: Array, deals: int) -> Array:
    """The shares of the deals that are at most, and at least, each run's ``z``: (runs, 2)."""
    scores = np.concatenate([_scores_by_group(scoring, trials, found, runs) for runs in trials.chunks()], -1)
    groups, sizes = np.unique(trials.group, return_counts=True)
    scores = scores[groups]
    scores -= np.tensordot(sizes / sizes.sum(), scores, 1)
    scores = (scores / np.abs(scores).max((0, 1))).astype(np.float32)
    dealt, counts = _dealt(tuple(sizes.tolist()), deals), np.empty((trials.runs, 2))
    for first in range(0, trials.runs, _RUNS_AT_ONCE):
        runs = slice(first, first + _RUNS_AT_ONCE)
        total, squares = (
            dealt @ np.concatenate(each[1:] - each[0]) + each[0].sum(0)
            for each in (scores[..., runs], scores[..., runs] ** 2)
        )
        beyond = total / np.sqrt(squares) - z[runs].astype(np.float32)
        counts[runs] = deals - np.transpose([(beyond > _TIE).sum(0), (beyond < -_TIE).sum(0)])
    # The observed deal is one of them.
    return (counts + 1) / (deals + 1)


def _scores_by_group(scoring: Scoring, trials: Trials, found: Scored, runs: slice) -> Array:
    """Each person's score for the contrast, with each group's gradient: (groups, persons, runs)."""
    eta, gradient = scoring.regression.curve(found.beta[runs])
    along = np.einsum("ajgr,ra->gjr", gradient, found.direction[runs, :, 0])[:, trials.time, None]
    some = trials.of_runs(runs)
    return scoring.working.whiten(some, some.means(eta), along, found.values[runs].T).scores()


@lru_cache(maxsize=1)
def _dealt(sizes: tuple[int, ...], deals: int) -> Array:
    """A row for each deal, which marks the persons of each group but the first. It is always the same."""
    groups = np.arange(len(sizes), dtype=np.int16)
    dealt = np.random.default_rng(0).permuted(np.tile(groups.repeat(sizes), (deals, 1)), axis=1)
    return np.hstack([dealt == group for group in groups[1:]], dtype=np.float32)
