"""Trials for the tests of the analyses."""

import numpy as np

import rpgcm_cvx as rp


def arms(ratio=0.75, share=1):
    return [rp.Arm("placebo"), rp.Arm("drug", ratio, share)]


def epilepsy(ratio=0.75, share=1, **others):
    """A baseline and a treatment period, which get 8 and 12 items."""
    given = {"times": [0, 1], "items": 20, "tau": 0.8, "rho": 0.9, "treatment": rp.Treatment(1)} | others
    return rp.Study(rp.Level(2), arms=arms(ratio, share), **given)


def exacerbations(ratio=0.7, **others):
    """A baseline and two periods, with dropout, recruitment and a common end."""
    given = {"tau": 0.8, "rho": 0.9, "follow_up": rp.FollowUp(dropout=0.3, accrual=6, end=15)} | others
    return rp.Study(rp.Level(0.5), periods=[-2, 0, 6, 12], arms=arms(ratio), **given)


EPILEPSY, EXACERBATIONS = epilepsy(), exacerbations()


def by_statsmodels(study, data, analysis, **options):
    """The fit of a study whose curve is linear, to a table as ``simulate`` writes it."""
    import statsmodels.api as sm

    time = np.searchsorted(study.times, data.time)
    group = data.group.map({each.name: index for index, each in enumerate(study.groups)})
    gradients = np.array([study.curve.evaluate(study.times, each.covariates)[1] for each in study.groups])
    structure = (
        sm.cov_struct.Exchangeable() if analysis == "gee-exchangeable" else sm.cov_struct.Independence()
    )
    model = sm.GEE(
        data["count"].to_numpy(),
        gradients[group, time],
        data["cluster" if study.clusters else "person"].to_numpy(),
        family=sm.families.Poisson(),
        cov_struct=structure,
        offset=np.log(data["items" if study.periods is None else "exposure"].to_numpy()),
    )
    return model.fit(**options)
