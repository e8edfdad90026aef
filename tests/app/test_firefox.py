"""The main path in an installed Firefox. Playwright cannot drive that, so this speaks WebDriver BiDi."""

import json
import re
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest
from websockets.sync.client import connect

import rpgcm_cvx as rp
from tests.app.driving import PATIENCE_SECONDS, ROOT, SHOWN, server
from tests.app.main_path import printed

FIREFOX = shutil.which("firefox") or shutil.which("firefox-esr")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(FIREFOX is None, reason="there is no firefox on PATH")]


class Firefox:
    def __init__(self, stack, folder):
        self.folder = folder
        settings = {"browser.download.folderList": 2, "browser.download.dir": str(folder)}
        settings |= {"browser.download.alwaysOpenPanel": False}
        (folder / "user.js").write_text(
            "".join(f'user_pref("{x}", {json.dumps(y)});\n' for x, y in settings.items())
        )
        line = [FIREFOX, "--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]
        process = stack.enter_context(subprocess.Popen(line, stderr=subprocess.PIPE, text=True))
        stack.callback(process.terminate)
        address = next(found[0] for said in process.stderr if (found := re.search(r"ws://\S+", said)))
        self.line = stack.enter_context(connect(f"{address}/session", proxy=None))
        self.send("session.new", capabilities={})
        self.context = self.send("browsingContext.getTree")["contexts"][0]["context"]

    def send(self, method, **params):
        self.line.send(json.dumps({"id": 1, "method": method, "params": params}))
        while "id" not in (reply := json.loads(self.line.recv(PATIENCE_SECONDS))):
            pass
        assert reply["type"] == "success", reply
        return reply["result"]

    def run(self, script):
        return self.send(
            "script.evaluate", expression=script, target={"context": self.context}, awaitPromise=True
        )

    def value(self, script):
        return json.loads(self.run(f"JSON.stringify(({script}) ?? null)")["result"]["value"])

    def until(self, is_met):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not is_met():
            assert time.monotonic() < deadline, self.value("document.querySelector('#state').textContent")
            time.sleep(0.05)

    def wait(self, state="current"):
        self.until(lambda: self.value("document.body.dataset.state") == state)

    def open(self, address):
        self.send("browsingContext.navigate", context=self.context, url=address, wait="complete")
        self.wait()

    def act(self, kind, actions):
        self.send(
            "input.performActions",
            context=self.context,
            actions=[{"type": kind, "id": kind, "actions": actions}],
        )

    def element(self, selector):
        self.run(f"document.querySelector(`{selector}`).scrollIntoView({{ block: 'center' }})")
        return {"sharedId": self.run(f"document.querySelector(`{selector}`)")["result"]["sharedId"]}

    def click(self, selector):
        move = {
            "type": "pointerMove",
            "x": 0,
            "y": 0,
            "origin": {"type": "element", "element": self.element(selector)},
        }
        self.act("pointer", [move, *({"type": x, "button": 0} for x in ("pointerDown", "pointerUp"))])

    def type(self, name, text):
        self.run(f"((x) => (x.focus(), x.select?.()))(document.getElementsByName('{name}')[0])")
        self.act("key", [{"type": x, "value": key} for key in text for x in ("keyDown", "keyUp")])

    def download(self, name):
        self.click(f'[data-download="{name}"]')
        path = self.folder / name
        self.until(lambda: path.exists() and path.stat().st_size and not list(self.folder.glob("*.part")))
        return path

    def shown(self):
        return self.value(f"({SHOWN})()")

    def plan(self):
        return self.value(
            "[...document.querySelectorAll('#plan dd')].map((x) => +x.textContent).filter(Boolean)"
        )


def test_from_a_pilot_to_a_verified_result_with_an_undo_and_a_reload(tmp_path):
    with ExitStack() as stack:
        _, address = stack.enter_context(server())
        browser = Firefox(stack, tmp_path)
        browser.open(address)
        assert browser.plan() == [55, 23, 11, 5, 7, 9, 10]
        browser.click("[name=way][value=pilot]")
        pilot = [str(ROOT / "examples" / "recall.csv")]
        browser.send(
            "input.setFiles", context=browser.context, element=browser.element("#pilot-file"), files=pilot
        )
        browser.until(lambda: browser.shown()["times"] == "0, 1, 3, 6, 12")
        browser.type("items", "8")
        browser.type("arms.count", "2")
        browser.wait("failed")
        browser.until(lambda: "arms[2].ratio" in browser.shown())
        browser.type("arms[2].ratio", "1.1")
        browser.wait()
        browser.until(lambda: browser.value("document.querySelector('#further').className") == "")
        assert browser.value("[...document.images].map((x) => x.naturalWidth > 0)") == [True, True]

        study, result = browser.download("study.toml"), browser.download("result.json")
        assert "optimal" in printed("verify", result) and sum(browser.plan()) == 8
        assert browser.plan() == [x for x in rp.exact_design(*rp.read_study(study)).items if x]
        persons = json.loads(printed("power", study, "--json"))["sample_size"]["persons"]
        assert browser.value("document.querySelector('#needed').textContent") == f"{persons:,}"

        before = browser.shown()
        browser.type("tau", "0.5")
        browser.wait()
        browser.open(address)
        assert browser.shown() == before | {"tau": "0.5"} and "pilot.role:month_6" in before
        browser.click("#undo")
        browser.wait()
        assert browser.shown() == before
