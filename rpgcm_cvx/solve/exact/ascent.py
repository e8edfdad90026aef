"""With fading: a box's relaxation to mixtures of whole plans, by mirror ascent.

Mixing u lets a fraction of a visit at every time average the fading part away, which no plan can. A mixture
of whole plans is a flow along the steps between visits (``flows``). The course that fits it (``flow_fit``) is
a witness, and what each plan gains under that witness is the gradient by which the flow is tilted.
Axes are those of ``Model``, but B counts bands, U the open times and K numbers of blocks.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from rpgcm_cvx.objective.derivatives import AtInformation, Derivatives
from rpgcm_cvx.proof.box_bounds import Lagrangian
from rpgcm_cvx.proof.courses import CourseWitness, Lags, present_in_bands
from rpgcm_cvx.proof.tree_records import Cut
from rpgcm_cvx.solve.exact.flow_fit import MOST_BANDS, chosen_bands, fitted_courses
from rpgcm_cvx.solve.exact.flows import Flow, PlanChain, random_visits
from rpgcm_cvx.solve.exact.frontier import Frontier, Node
from rpgcm_cvx.solve.exact.incumbent import Incumbent
from rpgcm_cvx.solve.exact.mixtures import Mixture
from rpgcm_cvx.solve.exact.open_times import OpenTimes
from rpgcm_cvx.solve.exact.plain_cuts import MOST_RUNS
from rpgcm_cvx.solve.exact.rounding import offer_roundings
from rpgcm_cvx.spec.checks import Array

#: The most numbers in the regressions or the table of sizes, and in the search for the longest path.
_MOST_NUMBERS, _MOST_IN_PATHS = 1_000_000, 20_000_000
#: Each entry has regressions of its own. With nine, the ascent loses as often as it wins.
_MOST_ENTRIES = 4
#: A plan that uses more than this share of the times leaves the fractions of visits little to average.
_MOST_USED = 0.6
#: So does a fading part that changes by less than this share of a visit's noise, in variance.
_LEAST_FELT = 0.1
#: A step multiplies a plan's probability by exp(length · gain), and the gains of all plans are near 1.
_FIRST_LENGTH, _LONGEST = 15.0, 1e5
#: The next step is longer, or shorter after a swing. One that lost over ``_SETBACK``/length is taken back.
_GROWTH, _SHRINKAGE, _SETBACK = 1.5, 0.5, 0.3
#: The gradient swings if it takes back this share of its last change.
_SWING = 0.4
#: A box remembers so much of the way to it, or this much over its excess, so that it can still choose other
#: plans. Its first step is a share of that.
_MEMORY, _MEMORY_BY_EXCESS, _FIRST_SHARE = 500.0, 0.2, 0.12
#: The bound costs more than a step, so it is computed once a round.
_STEPS_IN_ROUND, _MOST_ROUNDS = 4, 10
#: A box is cut once the gap between its bound and its flow is this small, as a multiple of its excess; or
#: within the second multiple, if a round has lowered the bound by less than the third.
_SOLVED, _ROUGHLY_SOLVED, _STALLED = 1.6, 3.0, 0.2
#: With a wider gap than this, the first box's flow is not worth rounding.
_WORTH_ROUNDING = 0.02
#: Quadratic steps take over where mixing u would add less than this share to the excess, or where their own
#: longest path has at most so many times to choose from for each visit.
_LEAST_AVERAGED, _FEW_CHOICES = 0.3, 5
#: A block or visit that is on one side of a cut but for this chance is not parted by it.
_WHOLE = 0.04
#: A cut on visits can be dodged by moving blocks, so its score counts this much.
_OF_VISITS = 0.5


class _Fit(NamedTuple):
    """A flow, and the objective's value and gradient there."""

    chain: PlanChain
    u: Array  #: its mean, (S, G, U)
    here: AtInformation
    fitted: Array
    witness: CourseWitness
    slopes: Array  #: in u
    value: float


def first_flow(incumbent: Incumbent) -> Flow | None:
    """Where the ascent starts; ``None`` if quadratic steps do better. The fading must be a Markov process."""
    objective, space, plan = incumbent.objective, incumbent.space, incumbent.plan
    model, times = objective.model, len(space.skip)
    if plan is None or not (objective.smooth and model.fading.all() and np.isfinite(incumbent.value)):
        return None
    felt = model.fading * model.u(plan / space.total) * -np.expm1(-np.ptp(model.clock, -1, keepdims=True))
    if felt.max() < _LEAST_FELT or len(model.mean) > _MOST_ENTRIES:
        return None
    # A band's regression ends with its persons, so it is a third as large in the mean.
    width = max(times * (2 + min(len(model.last_visits), MOST_BANDS)) / 3, space.last.max())
    too_large = (
        model.mean.size * width > _MOST_NUMBERS or space.most_spaced_visits * times**2 > _MOST_IN_PATHS
    )
    if too_large or (visits := np.count_nonzero(plan)) > _MOST_USED * times:
        return None
    return random_visits(times, int(visits), space.total, space.last.max())


def ascend(frontier: Frontier, node: Node, must_stop: Callable[[], bool]) -> None:
    """Work on one box until it is closed, or else narrow it, and cut it or leave it to quadratic steps."""
    frame, cut = OpenTimes(frontier.incumbent.objective, frontier.space, [node.box]), None
    best = _lowest_bound(frontier, frame, node, must_stop)
    if best is not None and node.bound > frontier.threshold:
        _offer_plans(frontier.incumbent, frame, best[0])
    if best is not None and node.bound > frontier.threshold:
        fit, witness, lagrangian = best
        frontier.narrow([node], witness, lagrangian, frame.times)
        node.flow, node.multipliers = fit.chain.flow, witness.multipliers[0]
        node.mixture = frame.whole_mixture(fit.chain.mixture).without_traces()
        averaged = Derivatives(frame.objective, fit.u).value - fit.value
        choices = np.count_nonzero(node.box.first <= node.box.last) / fit.chain.mixture.use.sum()
        if averaged > _LEAST_AVERAGED * (node.bound - frontier.threshold) and len(node.box.runs) < MOST_RUNS:
            few = frontier.by_paths and choices <= _FEW_CHOICES
            cut = None if few else next(filter(node.box.is_divided_by, _cuts(frame, fit)), None)
    if cut is None:
        node.flow, node.steps, node.stalls = None, 0, 0
    frontier.push(*frontier.split(node, cut))


def _lowest_bound(
    frontier: Frontier, frame: OpenTimes, node: Node, must_stop: Callable[[], bool]
) -> tuple[_Fit, CourseWitness, Lagrangian] | None:
    """Ascend until it is clear whether the box can be closed. A failure leaves the best round so far."""
    objective, space, best, lowest = frame.objective, frame.space, None, np.inf
    with suppress(np.linalg.LinAlgError):
        steps = _steps(frame, node, node.bound - frontier.threshold)
        for fit, multipliers in islice(steps, _MOST_ROUNDS):
            witness = replace(fit.witness, multipliers=multipliers)[None]
            lagrangian = Lagrangian(objective, space, frame.boxes, witness).along_paths(
                objective, space, witness
            )
            frontier.tighten([node], witness, lagrangian.bound)
            if (fall := lowest - lagrangian.bound[0]) > 0:
                best, lowest = (fit, witness, lagrangian), lagrangian.bound[0]
            gap, is_first = lowest - fit.value, node.number == 0
            if is_first and gap < _WORTH_ROUNDING and node.bound > frontier.threshold:
                _offer_plans(frontier.incumbent, frame, fit)
            excess = node.bound - frontier.threshold
            stalled = fall < _STALLED * excess and gap < _ROUGHLY_SOLVED * excess
            # The first box's excess is mostly that of a poor plan, and its bound narrows all others.
            if excess <= 0 or stalled or (gap < _SOLVED * excess and not is_first) or must_stop():
                break
    return best


def _offer_plans(incumbent: Incumbent, frame: OpenTimes, fit: _Fit) -> None:
    use, size = frame.whole_mixture(fit.chain.mixture)
    offer_roundings(incumbent, Mixture(use[None], size[None]))


def _steps(frame: OpenTimes, node: Node, excess: float) -> Iterator[tuple[_Fit, Array]]:
    """After each round, the flow from which its last step was taken, and the rows' multipliers there."""
    assert node.flow is not None
    model, lags = frame.objective.model, Lags.of(frame.objective.model)
    chain = PlanChain(frame, node.flow, max(_MEMORY, _MEMORY_BY_EXCESS / excess))
    length = max(_FIRST_SHARE * chain.travelled, _FIRST_LENGTH)
    multipliers = frame.boxes.priced(node.multipliers[None])[0][0]
    u_by_size = model.u(chain.blocks / frame.space.total * np.ones(len(frame.times)))
    last, turn, trusted = None, np.zeros(model.mean.shape), False
    while True:
        bands = chosen_bands(model, chain.mixture.use)
        for _ in range(_STEPS_IN_ROUND):
            u = np.einsum("ku,ksgu->sgu", chain.size_chances, u_by_size) * chain.mixture.use
            fit = _fit(frame, lags, bands, chain, u, multipliers)
            # Values compare only with the same bands, and between flows that keep the rows.
            comparable = last is not None and trusted and np.array_equal(bands, last.witness.bands)
            rise, trusted = fit.value - last.value if last and comparable else 0.0, True
            if last and not rise > -_SETBACK / length:
                fit, multipliers, length = last, last.witness.multipliers, length * _SHRINKAGE**2
                turn, trusted = 0 * turn, False
            elif last:
                turn, before = (fit.slopes - last.slopes) * u, turn
                swings = -np.sum(turn * before) > _SWING * max(np.sum(turn**2), np.sum(before**2))
                length = min(length * (_SHRINKAGE if swings or rise < 0 else _GROWTH), _LONGEST)
            first, between = fit.witness.energies(model, lags, fit.here.probabilities)
            by_size = np.einsum("sgu,ksgu->ku", fit.slopes, u_by_size)
            chain, multipliers = fit.chain.tilted(length, first, between, by_size, multipliers)
            last, trusted = fit, trusted and chain.keeps_rows
            # The box may be empty, which its bound will show.
            if not chain.keeps_rows:
                break
        yield fit, multipliers


def _fit(frame: OpenTimes, lags: Lags, bands: Array, chain: PlanChain, u: Array, multipliers: Array) -> _Fit:
    rows, fitted = fitted_courses(frame.objective.model, lags, chain.flows, u, bands)
    here = AtInformation(frame.objective, rows)
    factor, shares = here.factor, here.probabilities
    witness = CourseWitness(factor, fitted @ factor[:, None, None], shares, multipliers, frame.times, bands)
    slopes = witness.slopes(frame.objective.model) * shares[:, None, None]
    return _Fit(chain, u, here, fitted, witness, slopes, float(here.value - multipliers @ chain.excess))


def _cuts(frame: OpenTimes, fit: _Fit) -> Iterator[Cut]:
    """A limit on the blocks up to some time, and one on the visits; the more promising first.

    The flow spreads the first block or visit over some times, and so the second, and so on. A cut parts one
    of them where what it adds to M differs most between the two sides (Otsu's threshold).
    """
    model, here, mixture = frame.objective.model, fit.here, fit.chain.mixture
    in_basis = replace(fit.witness, factor=here.basis, contact=fit.fitted @ here.basis[:, None, None])
    residuals, shares = in_basis.residuals(model), here.expansion.shares * here.probabilities[:, None]
    weights = present_in_bands(model, in_basis.bands) * (fit.u / (mixture.blocks + 1e-300))[:, :, None]
    added = np.einsum("sgbu,sgbui,sgbuj,sj->usij", weights, residuals, residuals, np.sqrt(shares))
    added, found = added.reshape(len(added), -1), []
    for visits, amounts in ((False, mixture.blocks), (True, mixture.use)):
        totals = amounts.cumsum()
        early = np.clip(totals - np.arange(max(round(totals[-1]), 1))[:, None], 0, 1)
        sums = (np.diff(early, prepend=0)[..., None] * added).cumsum(1)
        apart = sums - early[..., None] * sums[:, -1:] / early[:, -1:, None]
        scores = (apart * apart).sum(-1) / (early * (1 - early) + _WHOLE / 2)
        scores *= (np.abs(early - 0.5) < 0.5 - _WHOLE) * (_OF_VISITS if visits else 1)
        at, place = np.unravel_index(scores.argmax(), scores.shape)
        found.append((scores.max(), Cut(visits, 0, int(frame.times[place]) + 1, int(at))))
    return (cut for score, cut in sorted(found, reverse=True) if score > 0)
