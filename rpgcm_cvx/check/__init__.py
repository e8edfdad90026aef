"""The check of a result in ball arithmetic, with every rounding enclosed.

It works from the plain content of a result file, and shares no arithmetic with the solvers: of the rest of
the package it imports only the formula's parser, the errors and the limits.
``docs/contributing/result-file.md`` states
what it proves. To read it, go from the model to the verdict:

    balls, effort                    tools
    curves, quadrature, scenario     the means, the gradients and the covariance
    information                      M, and a separable function above tr(XᵀMX)
    criteria, terms                  φ, its polar, and the objective made of them
    constraints, witness, boxes      feasibility, and the bounds for weights and for plans
    bank                             the same for assignments of a bank's items
    result                           the claims of a file against all this

Two habits keep it sound. A comparison of balls is true only if it holds for all their points, so each
test is put the way round in which "false" gives the weaker claim. And whatever is undefined becomes NaN,
which ends as an infinite bound.
"""
