"""Pilots that the tests of fitting share."""

from pathlib import Path

import numpy as np
import pandas as pd

TABLES = Path(__file__).with_name("tables")


def ragged_items(seed):
    """A row for each item, shuffled; every person has their own times, items and easiness."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(25):
        lasting, dose = rng.gamma(3, 0.25), rng.uniform()
        for time in rng.uniform(0, 5, rng.integers(1, 6)):
            ability = (lasting + rng.gamma(1, 0.25)) * np.exp(3 - 2 * np.exp(-0.8 * time) + 0.3 * dose)
            for easiness in rng.uniform(0.5, 2, rng.integers(1, 4)):
                rows.append((person, time, dose, easiness, rng.poisson(ability * easiness)))
    return pd.DataFrame(rows, columns=["person", "time", "dose", "easiness", "count"]).sample(
        frac=1, random_state=0
    )


def variance_of_the_change(study):
    """Of y_last/m_last − y_first/m_first, with one item at each time."""
    means, covariance = study.moments([1] * len(study.times))
    contrast = (np.eye(len(means))[-1] - np.eye(len(means))[0]) / means
    return contrast @ covariance @ contrast
