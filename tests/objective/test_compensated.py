from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rpgcm_cvx.objective.compensated import precise_product

exactly = np.vectorize(Fraction, otypes=[object])


@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([1e-120, 1, 1e120]))
def test_a_product_that_cancels_keeps_its_digits(seed, size, scale):
    rng = np.random.default_rng(seed)
    powers = np.vander(2020 + np.sort(rng.uniform(0, 9, 7)), size, increasing=True) * scale
    changes = [np.linalg.inv(np.linalg.qr(powers, mode="r")), rng.normal(size=(size, size))]
    exact = exactly(powers) @ exactly(changes[0]) @ exactly(changes[1])
    terms = np.abs(powers) @ np.abs(changes[0]) @ np.abs(changes[1])
    errors = np.abs(exactly(precise_product(powers, changes)) - exact).astype(float)
    assert (errors <= 2.0**-53 * np.abs(exact.astype(float)) + 2.0**-98 * terms).all()
