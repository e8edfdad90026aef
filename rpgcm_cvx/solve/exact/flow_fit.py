"""The information of a flow of plans, and the course of the fading part that goes with it.

That course has the least mean energy plus squared residuals (``proof.courses``). So it is a penalised
regression, whose penalty is a Laplacian of the flow between visits.
Axes are those of ``Model``, but B counts bands and U the open times.
"""

import numpy as np

from rpgcm_cvx.model.information import Model
from rpgcm_cvx.proof.courses import Lags, present_in_bands
from rpgcm_cvx.spec.checks import Array

#: Each band costs a regression. With eight over 180 days, sharing a course raises the bound by under 0.01 %.
MOST_BANDS = 9
#: A band is not parted for less than this share of the persons, times the chance of the visit between them.
_NEGLIGIBLE = 1e-12


def chosen_bands(model: Model, use: Array) -> Array:
    """Part the persons, time and again, at the visit that is most surely seen by some of a band only."""
    presence, starts = np.append(model.presence.sum((0, 1)), 0), [0, len(use)]
    while len(starts) <= max(MOST_BANDS, use.sum() + 1):
        band, ends = np.searchsorted(starts, np.arange(len(use)), "right"), presence[starts]
        missing, seeing = ends[band - 1] - presence[:-1], presence[:-1] - ends[band]
        mixed = use * missing * seeing / (missing + seeing + 1e-300)
        if not mixed.max() > _NEGLIGIBLE:
            break
        starts = sorted([*starts, int(mixed.argmax())])
    return np.array(starts[:-1])


def fitted_courses(model: Model, lags: Lags, flows: Array, u: Array, bands: Array) -> tuple[Array, Array]:
    """Rows whose squares sum to M, (S, p, p), and the a and γ that explain F best, (S, G, B, U + q, p)."""
    count, size = model.loadings.shape[-2:]
    first, (late, both, early) = flows[0, 1:-1], (x[:, None] * flows[1:-1, 1:-1] for x in lags)
    arriving, root = first + late.sum(-2), np.sqrt(model.fading)[..., None]
    fitted = np.zeros((*u.shape[:2], len(bands), count + size, model.gradient.shape[-1]))
    information = ((model.presence * u)[..., None] * model.gradient).mT @ model.gradient
    presences = present_in_bands(model, bands)
    for band, stop in enumerate([*bands[1:], count]):
        present, columns = presences[:, :, band, :stop], model.columns[:, :, :stop]
        seen = (present * u[..., :stop])[..., None]
        crossed = np.concatenate([root * seen * columns, (seen * columns[..., :size]).mT @ columns], -2)
        matrix = np.empty((*crossed.shape[:-1], stop + size))
        coupling = both[..., :stop, :stop] * -present[..., None, :]
        np.add(coupling, coupling.mT, out=matrix[..., :stop, :stop])
        matrix[..., stop:], matrix[..., stop:, :] = crossed[..., :size], crossed[..., :size].mT
        diagonal = np.einsum("...ii->...i", matrix)
        leaving = (early[..., :stop, :stop] @ present[..., None] + root * root * seen)[..., 0]
        diagonal[..., :stop] = present * arriving[..., :stop] + leaving
        diagonal[..., stop:] += present @ first[:stop, None]
        diagonal += 1e-300
        # The chances of the times differ by a hundred digits, so each equation is scaled by its own.
        scale = 1 / diagonal[..., None]
        found = np.linalg.solve(matrix * scale, crossed[..., size:] * scale)
        information -= crossed[..., size:].mT @ found
        fitted[:, :, band, :stop], fitted[:, :, band, count:] = found[..., :stop, :], found[..., stop:, :]
    values, vectors = np.linalg.eigh(information.sum(1))
    return (vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT, fitted
