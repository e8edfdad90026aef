"""``python -m tests.app.installed PROGRAM``: an installed copy starts the page and shows a plan."""

import os
import sys

from tests.app.driving import CHROMIUM, Tab, chromium, server


def main(program):
    # Neither the folder nor the path may lead it to the checkout.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with server(program=[program], cwd=None, env=environment, stderr=None) as (_, address):
        assert address.startswith("http://127.0.0.1:"), "the page did not start"
        if CHROMIUM is None:
            return print("The page starts. There is no chromium on PATH to show it.")
        with chromium() as browser:
            tab = Tab(browser, address)
            assert tab.plan() == [55, 23, 11, 5, 7, 9, 10]
            assert tab.page.evaluate("document.querySelector('#plan img').naturalWidth") > 0
            tab.recipe("epilepsy")
            assert tab.plan() == [8, 12] and tab.faults == []
    print("The page starts and shows a plan.")


if __name__ == "__main__":
    main(sys.argv[1])
