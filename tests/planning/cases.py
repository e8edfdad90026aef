"""Studies that the planning tests share, and slow but plain computations to check against."""

from pathlib import Path

import numpy as np
import pytest

import rpgcm_cvx as rp

PAPER = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
PAPER_PLAN = [55, 23, 11, 5, 7, 9, 10]
LINE = rp.Study(rp.Polynomial([1, 0.1]), times=range(4), items=12, tau=0.4, rho=0.7)
TRIAL = rp.Study(
    rp.Formula("level + slope*t + effect*treated*t", {"level": 1, "slope": 0.1, "effect": 0.05}),
    times=range(4),
    items=12,
    tau=0.3,
    rho=0.7,
    retention=[1, 0.9, 0.8, 0.6],
    groups=[rp.Group(0.4, {"treated": 0}, "control"), rp.Group(0.6, {"treated": 1}, "training")],
)

#: For tests that read a fit's warnings from its result, or do not care for them.
quiet = pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")


def real_data(name):
    path = Path(__file__).parents[3] / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the real data sets are not here")
    return path


def item_level(curve, times, covariates, easiness, tau, rho):
    """The means, D and V of one person's single items, straight from the definition."""
    eta, gradient = curve.evaluate(times, covariates)
    mean = easiness * np.exp(eta)
    covariance = np.diag(mean) + np.outer(mean, mean) * np.where(times[:, None] == times, tau, tau * rho)
    return mean, mean[:, None] * gradient, covariance


def variance_of(study, items, vector):
    """The contrast's variance from one person, by summing DᵀV⁻¹D over groups and last visits."""
    retention = np.ones(len(study.times)) if study.retention is None else study.retention
    information = np.zeros((len(vector), len(vector)))
    for group in study.groups or [rp.Group(1)]:
        for last, share in enumerate(-np.diff(retention, append=0), 1):
            times = np.repeat(study.times[:last], items[:last])
            if share and len(times):
                _, D, V = item_level(
                    study.curve, times, group.covariates, study.easiness, study.tau, study.rho
                )
                information += group.share * share * D.T @ np.linalg.solve(V, D)
    solution = np.linalg.pinv(information, rcond=1e-11, hermitian=True) @ vector
    return vector @ solution if np.allclose(information @ solution, vector, atol=1e-8) else np.inf
