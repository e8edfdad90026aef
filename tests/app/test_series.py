"""Long use of the page in Chromium, and its main path in Firefox."""

import pytest

from tests.app import series
from tests.app.driving import CHROMIUM, FIREFOX, Tab, firefox, profile, server
from tests.app.main_path import from_a_pilot_to_a_verified_result

pytestmark = pytest.mark.slow


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_a_random_series_loses_nothing_and_agrees_with_the_commands(tmp_path):
    log, answered = series.run(1, 40, tmp_path)
    assert {"edit", "recipe", "pilot", "undo", "restart"} <= {
        step.split()[0] for step in log
    } and answered >= 15


@pytest.mark.skipif(FIREFOX is None, reason="there is no firefox on PATH")
def test_the_main_path_in_firefox(tmp_path):
    with server() as (_, address), firefox() as browser:
        from_a_pilot_to_a_verified_result(Tab(profile(browser), address), tmp_path)
