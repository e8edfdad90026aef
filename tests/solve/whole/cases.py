"""Small whole studies, and their answers by listing every plan. Nothing here uses the package's search."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
from scipy.optimize import brentq, minimize

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from tests import oracles, studies

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "whole_study.json").read_text("utf-8"))


def reference(name, **changes):
    """The arguments of ``best_study`` for a reference case, with these keys of its file changed."""
    file = from_tables(REFERENCE[name]["study"] | changes)
    return dict(zip(("study", "criterion", "constraints"), file, strict=True)) | file.whole | file.test


def on_a_grid(name, count, **changes):
    """The same over ``count`` even times."""
    keys = REFERENCE[name]["study"]
    grid = {"times": np.linspace(0, keys["times"][-1], count).tolist()}
    if "retention" in keys:
        grid["retention"] = np.linspace(1, keys["retention"][-1], count).tolist()
    return reference(name, **grid | changes)


def small_question(seed):
    """The arguments of ``best_study`` for a study of at most some hundred candidates."""
    rng = np.random.default_rng([23, seed])
    study = studies.random_study(rng, most_times=4, most_items=5, extras=True)
    count, length = len(study.times), study.times[-1]
    if rng.random() < 0.45:
        beta = {
            "level": rng.uniform(-1, 2),
            "slope": rng.normal() / length / 2,
            "effect": rng.normal() / length / 2,
        }
        doses = [0, 1] if rng.random() < 0.5 else [0, 0.4, 1]
        shares = rng.choice([1, 1, 2], len(doses))
        groups = [rp.Group(share, {"treated": dose}) for share, dose in zip(shares, doses, strict=True)]
        curve = rp.Formula("level + slope*t + effect*treated*t", beta=beta)
        study = replace(study, curve=curve, groups=groups)
    if len(study.groups or ()) < 3 and rng.random() < 0.6:
        study = studies.with_random_variation(rng, study)
    groups = len(study.groups or [1])
    criterion = studies.random_criterion(rng, study)
    criterion = str(rng.choice(["G", "MV"])) if criterion == "E" else criterion
    costs = rp.Costs(
        person=rng.uniform(1, 300, groups) if rng.random() < 0.3 else rng.choice([0, 20, 300]),
        visit=rng.uniform(0, 100, count) if rng.random() < 0.3 else rng.choice([0, 10, 150]),
        item=rng.uniform(0.5, 30, count) if rng.random() < 0.3 else rng.choice([1, 10]),
    )
    asked = {"criterion": criterion, "constraints": _small_constraints(rng, study), "costs": costs}
    asked |= {"choose_total": rng.random() < 0.7, "choose_schedules": rng.random() < 0.5}
    asked["choose_shares"] = groups > 1 and rng.random() < 0.55
    unit = study.clusters.size if study.clusters else 1
    persons = unit * 10 ** rng.uniform(1.2, 3)
    if rng.random() < 0.3:
        vector = np.eye(len(study.curve.beta))[-1]
        error = math.sqrt(
            np.linalg.pinv(study.information(np.full(count, 1 / count)))[-1, -1] / study.items / persons
        )
        asked |= {
            "contrast": vector,
            "criterion": rp.Contrast(vector),
            "null": study.curve.beta[-1] - 2.8 * error,
        }
        asked |= {"alternative": str(rng.choice(["two-sided", "greater"])), "power": rng.choice([0.8, 0.9])}
    else:
        asked["budget"] = round(
            persons * (np.mean(costs.person) + 2 * np.mean(costs.visit) + 4 * np.mean(costs.item))
        )
        if criterion not in ("G", "MV") and rng.random() < 0.2:
            study = rp.Bayesian(studies.random_scenarios(rng, study).studies)
    if rng.random() < 0.2:
        items = rng.integers(0, 3, count) + np.eye(count, dtype=int)[0]
        asked["earlier"] = [rp.Cohort(items, max(round(persons / 8), 1), int(rng.integers(groups)))]
    if asked["choose_shares"] and rng.random() < 0.3:
        asked["least_shares"] = rng.choice([0.1, 0.25])
    if rng.random() < 0.3:
        name = str(rng.choice(["least_persons", "most_persons"]))
        each = np.round(persons / groups * rng.uniform(0.5, 2, groups))
        asked[name] = each if rng.random() < 0.4 else each.sum()
    return asked | {"study": study}


def _small_constraints(rng, study):
    count = len(study.times)
    given = {"max_items": rng.integers(1, 4, count) if rng.random() < 0.3 else {2: 5, 3: 3, 4: 2}[count]}
    chances = {
        "max_times": rng.integers(2, 4),
        "min_items_if_used": 2,
        "required": study.times[rng.integers(count)],
        "min_items": rng.integers(0, 2, count),
        "min_gap": 1.2 * np.diff(study.times).min(),
        "linear": [
            (
                rng.integers(1, 4, count) * rng.choice([1, 1, 1, -1], count),
                str(rng.choice(["<=", "<=", ">=", "=="])),
                rng.integers(3, 8),
            )
        ],
    }
    given |= {name: value for name, value in chances.items() if rng.random() < 0.17}
    if rng.random() < 0.1:
        given |= {"block_size": 2, "max_items": 2 * given["max_items"]}
    return rp.Constraints(**given)


class Listed:
    """A question with every allowed plan listed, and each group's information from its covariance matrix."""

    def __init__(self, asked):
        self.asked, study = asked, asked["study"]
        self.studies = getattr(study, "studies", [study])
        first = self.studies[0]
        self.chances = getattr(study, "probabilities", [1])
        self.shares = np.array([group.share for group in first.groups or [rp.Group(1)]])
        self.unit = first.clusters.size if first.clusters else 1
        self.kinds = np.eye(len(self.shares)) if asked.get("choose_shares") else self.shares[None]
        self.plans = self._plans(first)
        even = np.full(len(first.times), 1 / len(first.times))
        self._bases = [
            np.linalg.inv(np.linalg.qr(oracles.information_root(x, even), mode="r")) for x in self.studies
        ]
        self._criteria = [oracles.criterion_matrix(x, asked["criterion"]) for x in self.studies]
        self._earlier = self.roots(asked.get("earlier", []))

    def _plans(self, study):
        limits, count = self.asked["constraints"], len(study.times)
        plans = np.array(
            list(itertools.product(*map(range, np.broadcast_to(limits.max_items, count).astype(int) + 1)))
        )
        used = plans > 0
        kept = (
            used.any(1)
            & (used.sum(1) <= (limits.max_times or count))
            & ~(plans % (limits.block_size or 1)).any(1)
        )
        kept &= (plans >= (0 if limits.min_items is None else limits.min_items)).all(1)
        kept &= (~used | (plans >= (limits.min_items_if_used or 1))).all(1)
        kept &= used[:, np.isin(study.times, [] if limits.required is None else limits.required)].all(1)
        kept &= [(np.diff(study.times[x]) >= (limits.min_gap or 0)).all() for x in used]
        kept &= self.asked.get("choose_total", True) | (plans.sum(1) == study.items)
        for row in limits.linear:
            excess = plans @ row.coefficients - row.bound
            kept &= {"<=": excess <= 0, ">=": excess >= 0, "==": excess == 0}[row.relation]
        return plans[kept]

    def _root(self, number, group, plans):
        study = self.studies[number]
        alone = (
            study if study.groups is None else replace(study, groups=[replace(study.groups[group], share=1)])
        )
        return study.items**0.5 * oracles.information_root(alone, plans / study.items) @ self._bases[number]

    def roots(self, cohorts):
        """For each scenario, rows whose squares sum to the cohorts' information."""
        return [
            np.vstack([0 * basis, *(x.persons**0.5 * self._root(number, x.group, x.items) for x in cohorts)])
            for number, basis in enumerate(self._bases)
        ]

    def log_phi(self, cohorts):
        """With the earlier persons."""
        values = []
        for rows, earlier, basis, (kind, matrix) in zip(
            self.roots(cohorts), self._earlier, self._bases, self._criteria, strict=True
        ):
            _, sizes, directions = np.linalg.svd(np.vstack([rows, earlier]), full_matrices=False)
            parts, lost = matrix @ basis @ directions.T, sizes <= 1e-11 * sizes[0]
            if (np.abs(parts * lost).max(-1) > 1e-9 * np.abs(parts).max(-1)).any():
                return -math.inf
            parts = parts / np.where(lost, np.inf, sizes)
            if kind == "det":
                values.append(-2 * np.log(np.abs(np.linalg.qr(parts.T, mode="r").diagonal())).mean())
            else:
                values.append(-math.log((parts**2).sum(1).max() if kind == "row" else (parts**2).sum()))
        return float(np.dot(self.chances, values))

    def cost(self, cohorts):
        costs = self.asked["costs"]
        person = np.broadcast_to(costs.person, len(self.shares))
        return sum(
            x.persons * (person[x.group] + ((x.items > 0) * costs.visit + x.items * costs.item).sum())
            for x in cohorts
        )

    def limits(self):
        """rows · persons by group ≥ bounds."""
        count, asked = len(self.shares), self.asked
        rows, bounds = [np.ones(count)], [self.unit * (1 if asked.get("choose_shares") else count)]
        for name, sign in (("least_persons", 1), ("most_persons", -1)):
            if name in asked:
                rows += list(sign * (np.eye(count) if np.ndim(asked[name]) else np.ones((1, count))))
                bounds += list(sign * np.atleast_1d(asked[name]))
        if "least_shares" in asked:
            rows, bounds = [*rows, *(np.eye(count) - asked["least_shares"])], [*bounds, *[0] * count]
        return np.array(rows), np.array(bounds)

    def allows(self, cohorts):
        rows, bounds = self.limits()
        persons = np.bincount([x.group for x in cohorts], [x.persons for x in cohorts], len(self.shares))
        plans = {tuple(x.items) for x in cohorts}
        return (
            plans <= set(map(tuple, self.plans))
            and (len(plans) == 1 or self.asked.get("choose_schedules"))
            and (rows @ persons >= bounds - 1e-9 * persons.sum()).all()
            and self.cost(cohorts) <= self.asked.get("budget", math.inf) * (1 + 1e-9)
        )

    def needed(self):
        """The log of the precision that the power needs."""
        asked, normal = self.asked, NormalDist()
        both = asked["alternative"] == "two-sided"
        critical = normal.inv_cdf(0.975 if both else 0.95)
        shift = brentq(
            lambda x: normal.cdf(x - critical) + both * normal.cdf(-x - critical) - asked["power"],
            0,
            9,
            xtol=1e-14,
        )
        return 2 * math.log(shift / (asked["contrast"] @ self.studies[0].curve.beta - asked["null"]))

    def best(self, budget, kinds=None):
        """The largest log φ for this money, with fractions of persons."""
        kinds = self.kinds if kinds is None else kinds
        lists = [self.plans] if self.asked.get("choose_schedules") else self.plans[:, None]
        return max((self._best_of(plans, kinds, budget) for plans in lists if len(plans)), default=-math.inf)

    def _best_of(self, plans, kinds, budget):
        columns = [
            [rp.Cohort(plan, x, g) for g, x in enumerate(kind) if x] for kind in kinds for plan in plans
        ]
        persons = budget / np.array([self.cost(column) for column in columns])
        rows, bounds = self.limits()
        rows = rows @ kinds.repeat(len(plans), 0).T * persons
        if len(columns) == 1:
            spent = np.array([min([1, *(bounds[rows[:, 0] < 0] / rows[rows[:, 0] < 0, 0])])])
        else:
            spent = self._optimised(plans, kinds, persons, rows / persons.mean(), bounds / persons.mean())
        cohorts = [
            replace(x, persons=x.persons * y)
            for column, y in zip(columns, spent * persons, strict=True)
            for x in column
            if y > 0
        ]
        allowed = spent.sum() <= 1 + 1e-9 and (rows @ spent >= bounds - 1e-9 * spent @ persons).all()
        return self.log_phi(cohorts) if allowed and cohorts else -math.inf

    def _optimised(self, plans, kinds, persons, rows, bounds):
        """The shares of the money, by sequential quadratic programming. The last variable is the value."""
        matrices = []
        for number in range(len(self.studies)):
            roots = [self._root(number, group, plans) for group in range(len(self.shares))]
            by_kind = np.einsum("tg,gcab->tcab", kinds, np.array([x.mT @ x for x in roots]))
            matrices.append(by_kind.reshape(len(persons), *by_kind.shape[2:]) * persons[:, None, None])

        def terms(spent):
            values, slopes = 0, 0
            for chance, each, earlier, basis, (kind, matrix) in zip(
                self.chances, matrices, self._earlier, self._bases, self._criteria, strict=True
            ):
                total = np.tensordot(np.maximum(spent, 0), each, 1) + earlier.T @ earlier
                wanted = matrix[matrix.any(1)] @ basis
                wanted = np.linalg.qr(wanted.T)[0].T if kind == "det" else wanted
                solved = np.linalg.solve(
                    total + 1e-11 * np.trace(each.mean(0)) * np.eye(len(total)), wanted.T
                )
                spread, changes = wanted @ solved, solved.T @ each @ solved
                if kind == "det":
                    value = -np.linalg.slogdet(spread)[1][None] / len(spread)
                    slope = (changes * np.linalg.inv(spread)).sum((1, 2))[None] / len(spread)
                else:
                    variances, falls = spread.diagonal(), changes.diagonal(0, 1, 2).T
                    if kind == "trace":
                        variances, falls = variances.sum(keepdims=True), falls.sum(0, keepdims=True)
                    value, slope = -np.log(np.abs(variances)), falls / variances[:, None]
                values, slopes = values + chance * value, slopes + chance * slope
            return values, slopes

        start, rows, bounds = (
            np.full(len(persons), 1 / len(persons)),
            np.vstack([rows, -np.ones(len(persons))]),
            np.append(bounds, -1),
        )
        for _ in range(50):
            # The multiplicative algorithm brings the start near.
            values, slopes = terms(start)
            start *= np.sqrt(np.maximum(slopes[values.argmin()], 1e-6) if len(values) == 1 else 1)
            start = np.maximum(start / start.sum(), 1e-7)
        level = terms(start)[0].min()
        constraints = [
            {
                "type": "ineq",
                "fun": lambda x: rows @ x[:-1] - bounds,
                "jac": lambda x: np.column_stack([rows, 0 * bounds]),
            },
            {
                "type": "ineq",
                "fun": lambda x: terms(x[:-1])[0] - level - x[-1],
                "jac": lambda x: np.pad(terms(x[:-1])[1], ((0, 0), (0, 1)), constant_values=-1),
            },
        ]
        last = -np.eye(len(start) + 1)[-1]
        found = minimize(
            lambda x: -x[-1],
            np.append(start, 0),
            jac=lambda _: last,
            method="SLSQP",
            bounds=[(1e-10, 1)] * len(start) + [(None, None)],
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 300},
        ).x[:-1]
        return found / max(found.sum(), 1)


def against_enumeration(seed):
    """Check one small question. Returns how far the listing stays below the search; ``None`` if refused."""
    asked = small_question(seed)
    listed = Listed(asked)
    try:
        found = rp.best_study(**asked)
    except rp.InputError as error:
        # A refusal is right if the listing has nothing either, or only fractions of persons would do.
        if error.field == "earlier":
            assert listed.log_phi([]) >= listed.needed()
        elif "budget" in asked:
            assert listed.best(asked["budget"]) == -math.inf or error.field in (
                "budget",
                "least_persons",
                "most_persons",
            ), error
        else:
            assert listed.best(1e12) < listed.needed() + 0.1, error
        return None
    best, budget = found.approximate, asked.get("budget", found.approximate.cost)
    assert best.certificate.optimal, best
    for stage in (found, best):
        assert listed.allows(stage.cohorts), stage
        assert math.isclose(stage.cost, listed.cost(stage.cohorts), rel_tol=1e-12)
        assert "budget" in asked or listed.log_phi(stage.cohorts) >= listed.needed() - 1e-9
    assert all(x.persons % listed.unit == 0 for x in found.cohorts)
    verdict = rp.verify(found)
    assert verdict.verified, verdict
    slack, persons = 2 * best.certificate.tolerance, np.array(found.by_group)
    rivals = [None] if asked["choose_shares"] or len(persons) == 1 else [None, persons[None] / persons.sum()]
    if "budget" in asked:
        reached, others = listed.log_phi(best.cohorts), [listed.best(budget, kinds) for kinds in rivals]
        assert others[0] <= reached + slack
        assert (
            math.log(found.certificate.efficiency_bound) <= listed.log_phi(found.cohorts) - max(others) + 1e-9
        )
        return reached - others[0]
    assert listed.best(budget * (1 - 1e-5)) < listed.needed()
    cheaper = found.cost * found.certificate.efficiency_bound * (1 - 1e-5)
    assert all(listed.best(cheaper, kinds) < listed.needed() for kinds in rivals)
    return max(listed.needed() - listed.best(budget * (1 + 1e-8)), 0)
