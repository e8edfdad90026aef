"""One data set, in random layouts, namings and formats, gives its clean fit or a stop, and no other fit."""

import pytest

from tests.planning.cases import quiet
from tests.tables.any_form import gives_a_fit

pytestmark = quiet


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 150), marks=pytest.mark.slow)], ids=str)
def test_the_clean_fit_or_a_stop(in_process, tmp_path, seeds):
    fitted = [gives_a_fit(seed, tmp_path) for seed in seeds]
    # Stopping every time would be safe too.
    assert sum(fitted) > len(fitted) / 2
