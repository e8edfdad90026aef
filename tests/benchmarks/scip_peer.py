"""The exact D and A problems as mixed-integer second-order-cone programs, solved by SCIP."""

from itertools import product
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from tests.oracles import information_root


class ScipAnswer(NamedTuple):
    items: np.ndarray | None
    proven: bool
    log_phi_bound: float
    seconds: float


class Scaling(NamedTuple):
    """One way to write the same cones. SCIP's speed depends on it, so each case tries them all."""

    #: Whether the cones' variables are of size one at a single item, or else at the equal split.
    per_item: bool
    #: Whether the parameters are changed so that the equal split has the identity as its information.
    whitened: bool


SCALINGS = [Scaling(*choice) for choice in product((True, False), repeat=2)]
#: In log efficiency: what SCIP's own tolerances may cost its bound.
FORGIVEN = 0.01


def best_of_scip(study, criterion, max_times, limit, reached):
    """The quickest proof under any scaling, or else the closest bound. Each gets only the time to beat.

    A bound well below a log φ that some plan has ``reached`` is false, and does not count.
    """
    answers = [ScipAnswer(None, False, np.inf, limit)]
    for scaling in SCALINGS:
        answer = solve_with_scip(study, criterion, max_times, limit, scaling)
        if answer.log_phi_bound < reached - FORGIVEN:
            efficiency = np.exp(answer.log_phi_bound - reached)
            print(f"  false bound after {answer.seconds:.2f} s, {efficiency:.4f} of a known plan: {scaling}")
        else:
            answers.append(answer)
            limit = min(limit, answer.seconds)
    return min(answers, key=lambda x: (not x.proven, x.seconds if x.proven else x.log_phi_bound))


def solve_with_scip(study, criterion, max_times, limit, scaling):
    """xᵀM⁻¹x is the least Σ h_j²/(μ_j w_j) + b‖h‖² + r(1ᵀh)² with Fᵀh = x."""
    count, size, total = len(study.times), len(study.curve.beta), study.items
    eta, gradient = study.curve.evaluate(study.times, {})
    b, r = (1 - study.rho) * total * study.tau, study.rho * total * study.tau
    parts = total if scaling.per_item else count
    alpha = 1 / (1 + b * np.exp(eta) / parts)
    u = alpha * np.exp(eta) / parts
    basis, centre, unit = np.eye(size), np.zeros(size), np.sqrt(u)
    if scaling.whitened:
        basis = np.linalg.inv(np.linalg.qr(information_root(study, np.full(count, 1 / count)), mode="r"))
        centre, unit = r * u @ gradient @ basis / (1 + r * u.sum()), np.sqrt(u / parts)
    rows, share = (gradient @ basis - centre) * unit[:, None], unit**2 / u

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "timing/clocktype": 1, "lp/threads": 1, "parallel/maxnthreads": 1})
    items = [model.addVar(vtype="I", ub=total) for _ in range(count)]
    model.addCons(quicksum(items) == total)
    if max_times:
        used = [model.addVar(vtype="B") for _ in range(count)]
        model.addCons(quicksum(used) <= max_times)
        for number, flag in zip(items, used, strict=True):
            model.addCons(number <= total * flag)

    def column():
        """Fᵀh and the quadratic form, for a new h = unit · z."""
        z, ratios = [model.addVar(lb=None) for _ in range(count)], [model.addVar() for _ in range(count)]
        for j in range(count):
            model.addCons(z[j] * z[j] <= parts / total * ratios[j] * items[j])
        shared, squares = model.addVar(lb=None), model.addVar()
        model.addCons(shared == quicksum(r**0.5 * unit[j] * z[j] for j in range(count)))
        own = quicksum((1 - alpha[j]) * share[j] * z[j] * z[j] for j in range(count) if b)
        model.addCons(own + shared * shared <= squares)
        image = [
            quicksum(rows[j, a] * z[j] for j in range(count)) + (centre[a] / r**0.5 if r else 0) * shared
            for a in range(size)
        ]
        return image, squares + quicksum(alpha[j] * share[j] * ratios[j] for j in range(count))

    to_log_phi = {"D": _determinant, "A": _trace}[criterion](model, [column() for _ in range(size)], basis)
    model.optimize()
    plan = np.array([round(model.getVal(number)) for number in items]) if model.getNSols() else None
    proven = model.getStatus() == "optimal"
    return ScipAnswer(
        plan, proven, to_log_phi(model.getDualbound()), model.getSolvingTime() if proven else limit
    )


def _determinant(model, columns, basis):
    """The geometric mean of the diagonal of a triangular FᵀH (Sagnol and Harman, 2015), by cones."""
    mean, level = model.addVar(), []
    for index, (image, form) in enumerate(columns):
        for entry in image[:index]:
            model.addCons(entry == 0)
        level.append(model.addVar())
        model.addCons(level[-1] == image[index])
        model.addCons(form <= level[-1])
    level += [mean] * (2 ** (len(level) - 1).bit_length() - len(level))
    while len(level) > 1:
        pairs, level = zip(level[::2], level[1::2], strict=True), [model.addVar() for _ in level[::2]]
        for root, (left, right) in zip(level, pairs, strict=True):
            model.addCons(root * root <= left * right)
    model.addCons(mean <= level[0])
    model.setObjective(mean, "maximize")
    return lambda value: np.log(value) - 2 * np.linalg.slogdet(basis)[1] / len(basis)


def _trace(model, columns, basis):
    _, values, directions = np.linalg.svd(basis)
    for (image, _), direction in zip(columns, directions, strict=True):
        for entry, wanted in zip(image, direction, strict=True):
            model.addCons(entry == wanted)
    total = values @ values
    model.setObjective(
        quicksum(value**2 / total * form for value, (_, form) in zip(values, columns, strict=True))
    )
    return lambda value: -np.log(max(value, 1e-300) * total)
