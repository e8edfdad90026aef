"""Long use of the page in Chromium."""

import pytest

from tests.app import series
from tests.app.driving import CHROMIUM

pytestmark = pytest.mark.slow


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_a_random_series_loses_nothing_and_agrees_with_the_commands(tmp_path):
    log, answered = series.run(1, 40, tmp_path)
    assert {"edit", "recipe", "pilot", "undo", "restart"} <= {
        step.split()[0] for step in log
    } and answered >= 15
