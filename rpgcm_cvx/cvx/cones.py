"""Means and the logarithm in second-order cones, which mixed-integer solvers take too.

Each function returns expressions in new variables and appends the constraints that bound them from above.
"""

import cvxpy as cp
import numpy as np

from rpgcm_cvx.spec.checks import Array

ConstraintList = list[cp.Constraint]
#: A cohort's part of the persons.
Share = cp.Expression | float

# With these, the logarithm is right to 1e-8 for ratios from 1/1,000 to 1,000, and to 1e-5 from 1/20,000 to
# 20,000. More roots would widen that, but each doubles the effect of a solver's tolerance.
_SQUARE_ROOTS = 2
_NODES = 12


def rotated_cones(left: cp.Expression, right: cp.Expression, *parts: cp.Expression) -> cp.Constraint:
    """left · right ≥ Σ part² with left, right ≥ 0, entry by entry."""
    return cp.SOC(left + right, cp.vstack([left - right, *(2 * part for part in parts)]))


def relative_u(
    saturation: Array, x: cp.Expression, constraints: ConstraintList, share: Share = 1
) -> cp.Expression:
    """y ≤ u(w) / u(1/J), for x = Jw and ``saturation`` k = bμ/(φJ). Both are one at the equal split.

    With α = 1/(1 + k) and β = 1 − α, the bound is y ≤ x/(α + βx), the weighted harmonic mean of x and 1.
    That is the rotated cone (x − αy)(1 − βy) ≥ αβy². Where β = 0 the cone has no interior, and y = x.
    With a ``share`` a in place of that 1, it is the perspective a·y(x/a).
    """
    if not saturation.any():
        return x
    alpha, beta = 1 / (1 + saturation), saturation / (1 + saturation)
    y = cp.Variable(len(saturation))
    left, right = x - cp.multiply(alpha, y), share - cp.multiply(beta, y)
    constraints.append(rotated_cones(left, right, cp.multiply(np.sqrt(alpha * beta), y)))
    return y


def geometric_mean(values: cp.Expression, constraints: ConstraintList) -> cp.Expression:
    """The root of a binary tree whose every node is at most the geometric mean of its two children, (1,).

    The leaves are the values, filled up to a power of two with the root itself.
    """
    count = values.size
    if count == 1:
        return values
    inner = 2 ** (count - 1).bit_length() - 1
    nodes = cp.Variable(inner)
    # As in a heap: node i has the children 2i + 1 and 2i + 2. Node 0 is the root.
    place = np.arange(1, 2 * inner + 1)
    left, right = np.where(place < inner + count, place, 0).reshape(inner, 2).T
    tree = cp.hstack([nodes, values])
    constraints.append(rotated_cones(tree[left], tree[right], nodes))
    return nodes[:1]


def logarithm(values: cp.Expression, scale: cp.Expression, constraints: ConstraintList) -> cp.Expression:
    """scale · log(values / scale), entry by entry, which is concave in both.

    log z = ∫ (z − 1) / (1 + t(z − 1)) dt over [0, 1], and the integrand is a rotated cone. Gauss-Legendre
    quadrature converges fast near z = 1, so square roots are taken first (the method of Fawzi, Saunderson
    and Parrilo). With d = value − scale, a term τ ≤ scale·d / (scale + td) is (d − τ)(scale − tτ) ≥ tτ².
    """
    count = values.size
    roots = cp.Variable(_SQUARE_ROOTS * count)
    squares = cp.hstack([values, roots[:-count]])
    constraints.append(rotated_cones(squares, scale[np.arange(roots.size) % count], roots))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    t, entry = np.repeat((1 + nodes) / 2, count), np.arange(_NODES * count) % count
    terms, difference = cp.Variable(len(t)), roots[-count:] - scale
    left, right = difference[entry] - terms, scale[entry] - cp.multiply(t, terms)
    constraints.append(rotated_cones(left, right, cp.multiply(np.sqrt(t), terms)))
    return 2**_SQUARE_ROOTS * weights / 2 @ cp.reshape(terms, (_NODES, count), order="C")
