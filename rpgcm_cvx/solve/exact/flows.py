"""A probability distribution over the plans of a box, as a Markov chain from each visit to the next.

A step of mirror ascent multiplies each plan's probability by exp(length · gain). If the gain is a sum over
the plan's visits and over pairs of consecutive ones, the result is again such a chain. Multipliers keep the
box's rows in the mean, and Newton's method finds them.

The chain's states are a start, the U open times and an end. Axes: K numbers of blocks, m rows.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.proof.paths import allowed_steps
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.spec.checks import Array

#: No step or size that the box allows gets a log weight beyond these, so that none underflows or overflows.
_RAREST, _COMMONEST = -300.0, 60.0
#: Rows that are missed by fewer blocks or visits than these are met, or roughly met.
_MET, _ROUGHLY_MET = 0.08, 0.3
#: Newton's method adds this to each row's variance, since a row may have none.
_DAMPING = 0.01
#: It moves the log probabilities by at most so many standard deviations, and no price by more than this.
_LONGEST_STEP = 6.0
_MOST_PASSES = 10
#: Matrices up to this size are inverted in one piece.
_BLOCK = 48


class Flow(NamedTuple):
    """Where the ascent on a box stands, so that the boxes within it can go on from there."""

    times: Array
    steps: Array  #: the log probability of going from each state to each later one, (U + 2, U + 2)
    sizes: Array  #: that of 1, 2, … blocks at a visit, (K, U)
    travelled: float  #: the sum of the lengths of all steps


def random_visits(times: int, visits: int, total: int, most: int) -> Flow:
    """Any time is as likely as another, with about so many visits and blocks, and at ``most`` at one."""
    states, chance, stop = np.arange(times + 2), visits / times, visits / (total + 1)
    steps = np.abs(states - states[:, None]) * np.log1p(-chance) + np.log(chance / (1 - chance))
    sizes = np.arange(most)[:, None] * np.full(times, np.log1p(-stop)) + np.log(stop)
    return Flow(np.arange(times), steps, sizes, 0.0)


class PlanChain:
    """The distribution over one box. It starts from a ``flow``, as if that had come ``memory`` at most."""

    def __init__(self, frame: OpenTimes, flow: Flow, memory: float) -> None:
        self._times, self.travelled = frame.times, min(flow.travelled, memory)
        temper = memory / max(flow.travelled, memory)
        skip, first, last, per_block, per_visit, low, high = (part[0] for part in frame.boxes)
        places, spacing = np.searchsorted(flow.times, frame.times), frame.space.spacing
        self.blocks = np.arange(1, last.max() + 1)[:, None]
        self._may_have = (self.blocks >= first) & (self.blocks <= last)
        self._may_go = may_go = np.zeros((len(skip) + 2,) * 2, bool)
        may_go[0, 1:-1], may_go[1:-1, 1:-1], may_go[1:-1, -1] = allowed_steps(
            frame.space, np.arange(len(skip)), ~skip
        )
        may_go[:, 1:-1] &= self._may_have.any(0) & (True if spacing is None else ~spacing.blocked(~skip))
        states = np.concatenate([[0], places + 1, [-1]])
        self.steps = temper * flow.steps[np.ix_(states, states)]
        self.sizes = temper * flow.sizes[: len(self.blocks), places]
        # Rows are counted in blocks or visits.
        self._unit = np.abs(per_block + per_visit).max(-1) + 1e-300
        self._per_block, self._per_visit = per_block / self._unit[:, None], per_visit / self._unit[:, None]
        self._low, self._high = low / self._unit, high / self._unit
        #: The gain that is still to come from each state, by the last step.
        self._to_come = np.zeros(len(states))
        self._keep_rows(np.zeros(len(low)))

    @property
    def mixture(self) -> Mixture:
        """The chance of each visit, and its mean size."""
        return Mixture(self._reached[1:-1], (self.size_chances * self.blocks).sum(0))

    @property
    def flow(self) -> Flow:
        """What the boxes within this one start from."""
        return Flow(self._times, self.steps, self.sizes, self.travelled)

    def tilted(
        self, length: float, first: Array, between: Array, by_size: Array, multipliers: Array
    ) -> tuple["PlanChain", Array]:
        """After a step, with gains for a first visit (U,), a pair of visits (U, U) and a size (K, U).

        Also returns the multipliers that keep the rows, which start from the given ones.
        """
        # Gains that all ways from a state share change no probability, but would overflow.
        chain, gains = copy(self), self._to_come - self._to_come[:, None]
        gains[0, 1:-1] += first
        gains[1:-1, 1:-1] += between
        chain.steps, chain.sizes = self.steps + length * gains, self.sizes + length * by_size
        prices, to_come = chain._keep_rows(length * multipliers * self._unit)
        chain._to_come = np.where(chain._reached > 0, self._to_come + to_come / length, 0)
        chain.travelled += length
        return chain, prices / self._unit / length

    def _keep_rows(self, guess: Array) -> tuple[Array, Array]:
        """Charge for the rows until they hold. Returns the prices, and the log weight from each state on.

        The prices minimise a convex dual: the log of the total weight, plus what the rows' ends are worth.
        """
        self.sizes -= self._charges(guess)
        visits = self._over_sizes(self.sizes)[0]
        self.sizes = np.maximum(self.sizes - visits[1:-1], _RAREST)
        self.steps = np.where(self._may_go, np.clip(self.steps + visits, _RAREST, _COMMONEST), _RAREST)
        steps, found = np.exp(self.steps) * self._may_go, None
        prices, change, lowest = guess, np.zeros(len(guess)), np.inf
        for _ in range(_MOST_PASSES):
            tried = prices + change
            visits, size_chances = self._over_sizes(self.sizes - self._charges(tried - guess))
            weights = steps * np.exp(visits)
            ways, ends = _all_ways(weights), np.where(tried > 0, self._high, self._low)
            dual = np.log(ways[0, -1]) + tried @ np.where(np.isfinite(ends), ends, 0)
            if not -np.inf < dual < lowest:
                change = change / 4
                continue
            found, prices, lowest, to_end = (weights, visits), tried, dual, ways[:, -1] + 1e-300
            ways *= to_end / to_end[:, None]
            self._reached, self.size_chances = ways[0], size_chances
            means, covariance = self._moments(ways)
            change = _newton_step(means, covariance, prices, self._low, self._high)
            missed = covariance @ change
            change /= max(max(np.sqrt(change @ missed), np.abs(change).max()) / _LONGEST_STEP, 1)
            if not np.abs(missed).max() > _MET:
                break
        if found is None:
            raise np.linalg.LinAlgError("The weights overflow.")
        (weights, visits), prices, logs = found, prices + change, np.log(to_end)
        #: The probability that a plan steps from each state to each other.
        self.flows = weights * to_end * (self._reached / to_end)[:, None]
        self.steps += visits + logs - logs[:, None]
        self.sizes -= self._charges(prices - guess) + visits[1:-1]
        #: By how much the plans still exceed each row in the mean, and whether that is little.
        self.excess, self.keeps_rows = missed * self._unit, np.abs(missed).max() < _ROUGHLY_MET
        return prices, logs

    def _charges(self, prices: Array) -> Array:
        return prices @ self._per_visit + self.blocks * (prices @ self._per_block)

    def _over_sizes(self, logs: Array) -> tuple[Array, Array]:
        """The logarithm of each state's weight over all its sizes, and their chances."""
        logs = np.where(self._may_have, logs, -np.inf)
        top = np.where(self._may_have.any(0), logs.max(0), 0)
        weights = np.exp(logs - top)
        totals, visits = np.maximum(weights.sum(0), 1), np.zeros(len(top) + 2)
        visits[1:-1] = top + np.log(totals)
        return visits, weights / totals

    def _moments(self, ways: Array) -> tuple[Array, Array]:
        """The rows' mean and damped covariance, given the chance of reaching each state from each other."""
        use, size = self.mixture
        own = self._per_block * size + self._per_visit
        means, spread = own @ use, (self.size_chances * (self.blocks - size) ** 2).sum(0)
        onwards = (own * use) @ (ways[1:-1, 1:-1] @ own.T)
        squares = (
            onwards + onwards.T - (own * use) @ own.T + (self._per_block * use * spread) @ self._per_block.T
        )
        return means, squares - np.outer(means, means) + _DAMPING * np.eye(len(means))


def _all_ways(weights: Array) -> Array:
    """I + W + W² + … for a strictly upper triangular W, by halves. Nothing is subtracted."""
    if len(weights) <= _BLOCK:
        return np.linalg.inv(np.eye(len(weights)) - weights)
    half, ways = len(weights) // 2, np.zeros(weights.shape)
    ways[:half, :half], ways[half:, half:] = (
        _all_ways(weights[:half, :half]),
        _all_ways(weights[half:, half:]),
    )
    ways[:half, half:] = ways[:half, :half] @ weights[:half, half:] @ ways[half:, half:]
    return ways


def _newton_step(means: Array, covariance: Array, prices: Array, low: Array, high: Array) -> Array:
    """The change in prices after which each row is at the end that its price points to, or has no price.

    The means fall by covariance · change. This is the primal-dual active set method.
    """
    change, sides = np.zeros(len(means)), np.full(len(means), np.nan)
    for _ in range(len(means) + 1):
        level = means - covariance @ change + (prices + change) * covariance.diagonal()
        before, sides = sides, np.where(low == high, 1, 1 * (level > high) - (level < low))
        if np.array_equal(before, sides):
            break
        matrix = np.where(sides[:, None] == 0, np.eye(len(means)), covariance)
        change = np.linalg.solve(
            matrix, np.where(sides == 0, -prices, means - np.where(sides > 0, high, low))
        )
    return change
