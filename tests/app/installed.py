"""``python -m tests.app.installed PROGRAM``: an installed copy serves the page and answers every recipe."""

import json
import os
import sys

from websockets.sync.client import connect

from rpgcm_cvx.app.rendering import recipes
from tests.app.driving import CHROMIUM, PATIENCE_SECONDS, Tab, chromium, profile, server


def answer(line, **request):
    """All that is said to a request. A worker that hangs ends in a ``TimeoutError``."""
    line.send(json.dumps(request))
    said = {}
    while "done" not in said:
        said |= json.loads(line.recv(3 * PATIENCE_SECONDS))
    return said


def main(program):
    # Neither the folder nor the path may lead it to the checkout.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with server(program=[program], cwd=None, env=environment, stderr=None) as (_, address):
        assert address.startswith("http://127.0.0.1:"), "the page did not start"
        with connect(
            address.replace("http", "ws") + "live", origin=address[:-1], max_size=None, proxy=None
        ) as line:
            for name in recipes():
                said = answer(line, kind="update", draft={"start": {"kind": "recipe", "name": name}})
                said |= answer(line, kind="more", draft=said["draft"])
                said |= answer(line, kind="download", draft=said["draft"], name="report.html")
                assert "failure" not in said and "provisional" not in said["brief"], said.get("failure")
                assert "</html>" in said["file"]["text"]
                print(f"{name or 'paper'}: {said['brief']}", flush=True)
        if CHROMIUM is None:
            return print("The page answers every recipe. There is no chromium on PATH to show it.")
        with chromium() as browser:
            tab = Tab(profile(browser), address)
            assert tab.plan() == [55, 23, 11, 5, 7, 9, 10]
            assert tab.page.evaluate("document.querySelector('#plan img').naturalWidth") > 0
            tab.recipe("epilepsy")
            assert tab.plan() == [8, 12] and tab.faults == []
    print("The page answers every recipe, and shows a plan.")


if __name__ == "__main__":
    main(sys.argv[1])
