"""Results that several tests of the views share. Each is solved once."""

import base64
import html
import re
from functools import cache

import numpy as np

import rpgcm_cvx as rp
from tests.studies import paper

AWKWARD_NAMES = ("<b>x</b>", "$x", "$a$", "=1+1")


@cache
def seven_visits():
    return rp.exact_design(paper())


@cache
def awkward():
    """Groups, dropout, one contrast and a binding budget, with names that look like markup."""
    curve = rp.Formula("level + slope*t + effect*dose*t", beta={"level": 1, "slope": 0.2, "effect": 0.02})
    groups = [rp.Group(0.25, {"dose": dose}, name) for dose, name in enumerate(AWKWARD_NAMES)]
    study = rp.Study(
        curve, times=range(4), items=40, tau=0.3, rho=0.8, retention=[1, 0.9, 0.8, 0.5], groups=groups
    )
    budget = rp.LinearConstraint([1, 1, 1, 4], "<=", 55, name=" ".join(AWKWARD_NAMES) + "\x1b[2J")
    return rp.exact_design(study, rp.Ds("effect"), rp.Constraints(linear=[budget]))


@cache
def singular():
    study = rp.Study(rp.Polynomial([1, 0.2, -0.02]), times=range(5), items=2, tau=1, rho=1)
    return rp.exact_design(study, rp.Contrast([1, 2, 4]))


@cache
def maximin():
    return rp.exact_design(rp.Maximin.over(paper(), {"speed": (0.3, 2)}, points=4))


@cache
def unproven():
    study = paper(np.linspace(0, 6, 25), tau=0.3, rho=0.7)
    return rp.exact_design(study, "D", rp.Constraints(max_times=5), time_limit=0)


@cache
def many_times():
    return rp.optimal_design(paper(np.linspace(0, 6, 10_000), items=5_000), solver="newton")


@cache
def trial():
    """Every term at once, in the user's own words: a baseline, 2:1, own dropout, fading, slopes and sites."""
    curve = rp.Formula("level + effect*treated", beta={"level": -0.5, "effect": np.log(0.75)})
    groups = [
        rp.Group(1, {"treated": 0}, "placebo"),
        rp.Group(2, {"treated": [0, 1, 1, 1, 1]}, "drug", retention=[1, 0.9, 0.8, 0.7, 0.6]),
    ]
    study = rp.Study(
        curve,
        times=[0, 4, 8, 12, 16],
        items=28,
        tau=0.6,
        rho=0.9,
        groups=groups,
        variation=rp.Variation(phi=1.5, half_life=12, floor=0.5, slope_sd=0.01),
        clusters=rp.Clusters(4, 0.02, 0.8),
        words={"count": "seizures", "item": "diary day", "time_unit": "weeks"},
    )
    return rp.exact_design(study, rp.Ds("effect"), rp.Constraints(max_items=14, min_gap=4), solver="newton")


def words(source):
    """The text that a reader sees."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", source.split("<body>")[1])).split())


def images(source):
    return [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]*)', source)]
