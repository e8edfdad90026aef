"""Starting the page's server and a browser, and using the page. The benchmark does so too."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: Generous, since only a broken page waits that long.
PATIENCE_SECONDS = 60
#: A search that goes on for minutes: very many plans are nearly tied.
LONG_SEARCH = """
times = { from = 0, to = 6, count = 200 }
items = 29
tau = 0
rho = 0
curve = { kind = "polynomial", beta = [0, 0.1, 0, 0, 0, 0, 0, 0, 0] }
constraints = { max_times = 10 }
"""
_REACHED = """([state, patience]) => new Promise((done, fail) => {
    const look = () => (document.body.dataset.state === state ? done() : requestAnimationFrame(look));
    setTimeout(() => fail(new Error(document.querySelector("#state").textContent)), patience);
    look();
})"""


@contextmanager
def server(*arguments, program=(sys.executable, "-m", "rpgcm_cvx"), **options):
    """The process of ``rpgcm-cvx app``, and the address that it prints."""
    line = [*program, "app", "--no-browser", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
    with subprocess.Popen(line, **pipes | options) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.send_signal(signal.SIGINT) if sys.platform != "win32" else process.terminate()
            try:
                process.wait(PATIENCE_SECONDS)
            finally:
                process.kill()


@contextmanager
def chromium():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *quiet])
        yield browser
        browser.close()


def workers_of(process):
    """The ids of a server's child processes. Only Linux lists them."""
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(child) for task in tasks for child in (task / "children").read_text().split()]


class Tab:
    """An open page. ``faults`` collects its console's messages and its requests to any other address."""

    def __init__(self, browser, address):
        self.faults = []
        self.page = page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        own = (address, address.replace("http", "ws"), "data:", f"blob:{address}")
        page.on("console", lambda message: self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(error))
        for event in ("request", "websocket"):
            page.on(event, lambda asked: asked.url.startswith(own) or self.faults.append(asked.url))
        # From the start, or a quick key could open the dialogue before Playwright has taken it over.
        page.on("filechooser", lambda _: None)
        page.goto(address)
        self.wait("current")

    def wait(self, state):
        # Playwright's own waiting looks ever less often, in the end twice a second.
        self.page.evaluate(_REACHED, [state, 1000 * PATIENCE_SECONDS])

    def wait_for_guesses(self):
        self.page.wait_for_selector("#guesses:not(.stale)", state="attached")

    def field(self, label):
        return self.page.get_by_label(label, exact=True).filter(visible=True)

    def problem(self, label):
        """The message beside a field."""
        return self.page.inner_text(f"#{self.field(label).get_attribute('aria-describedby')} .problem")

    def start_from(self, way):
        self.page.get_by_role("radio", name=way).check()

    def recipe(self, name=""):
        self.start_from("A recipe")
        self.page.click(f'[data-recipe="{name}"]')
        self.wait("current")

    def upload(self, way, name, content, state):
        self.start_from(way)
        with self.page.expect_file_chooser() as chooser:
            self.page.locator("[type=file]").filter(visible=True).click()
        self.page.evaluate("document.body.dataset.state = 'choosing'")
        chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": content})
        self.wait(state)

    def text(self, selector):
        return self.page.inner_text(selector).replace("\u00a0", " ")

    def plan(self):
        return [int(text) for text in self.page.locator("#plan dd").all_inner_texts()]

    def download(self, button, folder):
        with self.page.expect_download() as download:
            self.page.locator("#downloads").get_by_role("button", name=button).click()
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path
