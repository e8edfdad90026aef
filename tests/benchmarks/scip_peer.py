"""The exact D and A problems as mixed-integer second-order-cone programs, solved by SCIP."""

from typing import NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from tests.oracles import information_root


class ScipAnswer(NamedTuple):
    items: np.ndarray | None
    proven: bool
    log_phi_bound: float
    seconds: float


def solve_with_scip(study, criterion, max_times, limit):
    """xᵀM⁻¹x is the least Σ h_j²/(μ_j w_j) + b‖h‖² + r(1ᵀh)² with Fᵀh = x, here scaled at the equal split."""
    count, size, total = len(study.times), len(study.curve.beta), study.items
    even = np.full(count, 1 / count)
    eta, gradient = study.curve.evaluate(study.times, {})
    b, r = (1 - study.rho) * total * study.tau, study.rho * total * study.tau
    alpha = 1 / (1 + b * np.exp(eta) / count)
    u = alpha * np.exp(eta) / count
    basis = np.linalg.inv(np.linalg.qr(information_root(study, even), mode="r"))
    centre = r * u @ gradient @ basis / (1 + r * u.sum())
    unit = np.sqrt(u / count)
    rows = (gradient @ basis - centre) * unit[:, None]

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
            model.addCons(z[j] * z[j] <= count / total * ratios[j] * items[j])
        shared, squares = model.addVar(lb=None), model.addVar()
        model.addCons(shared == quicksum(r**0.5 * unit[j] * z[j] for j in range(count)))
        own = quicksum((1 - alpha[j]) / count * z[j] * z[j] for j in range(count) if b)
        model.addCons(own + shared * shared <= squares)
        image = [
            quicksum(rows[j, a] * z[j] for j in range(count)) + (centre[a] / r**0.5 if r else 0) * shared
            for a in range(size)
        ]
        return image, squares + quicksum(alpha[j] / count * ratios[j] for j in range(count))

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
