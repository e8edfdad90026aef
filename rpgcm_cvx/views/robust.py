"""What there is to say about a result over scenarios: which bind, and what planning for them buys."""

import numpy as np

from rpgcm_cvx.objective.problem import Problem
from rpgcm_cvx.problem.combinations import Combination
from rpgcm_cvx.problem.scenarios import Maximin, Scenarios
from rpgcm_cvx.proof.results import Design, Plan, coverage
from rpgcm_cvx.solve.judging.best_guess import bought_by, by_scenario
from rpgcm_cvx.spec.display import Table
from rpgcm_cvx.views.assumptions import differences, values_text
from rpgcm_cvx.views.bank import asked_study
from rpgcm_cvx.views.wording import counted, efficiency_text, percent, plan_text, weight_text, words_of

_MOST_ROWS = 10
#: A scenario with less weight than this is not among the least favourable.
_SOME_WEIGHT = 0.0005
#: A loss that would read as 0.0 %.
_NO_LOSS = 5e-4


def scenario_table(result: Design | Plan, problem: Problem) -> Table | None:
    """The scenarios that shape a robust result, and how far its proof reaches."""
    study = asked_study(result)
    if not isinstance(study, Scenarios):
        return None
    count, shares = counted(len(study.studies), "scenario"), result._design.least_favourable
    sentences = [] if study.ranges is None else [f"The scenarios stand for {study.ranges}."]
    sentences += coverage(result)
    if not isinstance(study, Maximin) or shares is None:
        aim = "The aim is the best mean log efficiency, weighted by the scenarios' probabilities."
        return Table(f"Bayesian over {count}", (), (), [aim, *sentences])
    efficiencies, values = by_scenario(problem, result._shares), differences(study.studies)
    columns = {"efficiency": [efficiency_text(x) for x in efficiencies]}
    if problem.against_plans:
        # The weights on the scenarios are those of the approximate design, which has other references.
        hardest, best = np.argsort(efficiencies, kind="stable"), "plan within the same limits"
        listing = (
            [f"These are the {_MOST_ROWS} scenarios that it suits least."]
            if len(hardest) > _MOST_ROWS
            else []
        )
    else:
        hardest = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= _SOME_WEIGHT)]
        columns, best = {"weight": [weight_text(x) for x in shares]} | columns, "approximate design"
        some = f"the {_MOST_ROWS} weightiest of the {len(hardest):,}" if len(hardest) > _MOST_ROWS else "the"
        listing = [
            f"These are {some} least favourable scenarios; a weight says how much one shapes the design."
        ]
    against = f"each against its own best {best}"
    if isinstance(result.criterion, Combination):
        against = "for the worst of the parts, and relative to what that part's own maximin design keeps"
    rows = [
        [str(i + 1), values_text(values[i]), *(column[i] for column in columns.values())]
        for i in np.sort(hardest[:_MOST_ROWS])
    ]
    worst = f"The worst efficiency over all scenarios is {efficiency_text(efficiencies.min())}, {against}."
    return Table(
        f"Maximin over {count}", ["scenario", "values", *columns], rows, [*listing, worst, *sentences]
    )


def robustness_table(result: Design | Plan, problem: Problem) -> Table | None:
    """The worst case of a robust result beside that of the design for the best guess alone."""
    if (bought := bought_by(result, problem)) is None:
        return None
    noun, rival = result._noun, f"the best-guess {bought.rival._noun}"
    of_guess, *values = differences([bought.guess, *bought.studies])
    worst = np.nanargmin(bought.efficiencies, -1)
    lowest = bought.efficiencies[[0, 1], worst]
    rows = [
        [name, efficiency_text(at_guess), efficiency_text(low), values_text(values[index])]
        for name, at_guess, low, index in zip(
            (f"this {noun}", rival), (bought.at_guess, 1), lowest, worst, strict=True
        )
    ]
    guess = f"The best guess is {values_text(of_guess)}." if of_guess else ""
    if isinstance(bought.rival, Plan):
        guess += (
            f" Its own plan has {plan_text(problem.study.times, bought.rival.items, words_of(result.study))}."
        )
    if abs(lowest[0] - lowest[1]) < _NO_LOSS and abs(bought.at_guess - 1) < _NO_LOSS:
        verdict = [f"Planning for all scenarios changes next to nothing: {rival} is as safe."]
    else:
        verdict = [
            f"At its worst, {rival} {_shortfall(lowest[1])}.",
            f"At its own worst, this {noun} {_shortfall(lowest[0])}.",
            f"If the best guess is right, this {noun} {_shortfall(bought.at_guess)}.",
        ]
    tried = counted(len(bought.studies), "scenario")
    yardstick = f"Each figure is against the best design for the true values, and the worst is among {tried}."
    return Table(
        f"What the robust {noun} buys",
        ["", "if the best guess is right", "worst case", "where"],
        rows,
        [*filter(None, [guess.strip()]), *verdict, yardstick],
    )


def _shortfall(efficiency: float) -> str:
    if efficiency == 0:
        return "cannot estimate what is asked"
    if efficiency > 1 - _NO_LOSS:
        return "needs no more persons than the best"
    return f"needs {percent(1 / efficiency - 1)} more persons than the best"
