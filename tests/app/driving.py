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
_REACHED = """([states, patience]) => new Promise((done, fail) => {
    const isConnected = () => !document.querySelector("#state").textContent.startsWith("No connection");
    const look = () => {
        const { state } = document.body.dataset;
        states.includes(state) && isConnected() ? done(state) : setTimeout(look, 5);
    };
    setTimeout(() => fail(new Error(document.querySelector("#state").textContent)), patience);
    look();
})"""
SHOWN = """() => Object.fromEntries([...document.querySelectorAll("[data-default]")]
    .filter((field) => field.type !== "radio" || field.checked)
    .map((field) => [field.name, field.type === "checkbox" ? (field.checked ? "on" : "") : field.value]))"""


@contextmanager
def server(*arguments, port=0, program=(sys.executable, "-m", "rpgcm_cvx"), **options):
    """The process of ``rpgcm-cvx app``, and the address that it prints."""
    line = [*program, "app", "--no-browser", "--port", str(port), *map(str, arguments)]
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


def profile(browser):
    """Tabs that share their storage."""
    return browser.new_context(viewport={"width": 1280, "height": 800})


def workers_of(process):
    """The ids of a server's child processes. Only Linux lists them."""
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(child) for task in tasks for child in (task / "children").read_text().split()]


class Tab:
    """An open page. ``faults`` collects its console's messages and its requests to any other address."""

    def __init__(self, profile, address):
        self.faults = []
        self.page = page = profile.new_page()
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        own = (address, address.replace("http", "ws"), "data:", f"blob:{address}")
        page.on("console", lambda message: self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(error))
        for event in ("request", "websocket"):
            page.on(event, lambda asked: asked.url.startswith(own) or self.faults.append(asked.url))
        page.goto(address)
        self.settle()

    def wait(self, *states):
        # Playwright's own waiting looks ever less often, in the end twice a second.
        return self.page.evaluate(_REACHED, [list(states), 1000 * PATIENCE_SECONDS])

    def settle(self):
        """Whether there is an answer, once the server has had its say."""
        return self.wait("current", "failed") == "current"

    def shown(self):
        """What each field holds, by its name."""
        return self.page.evaluate(SHOWN)

    def enter(self, name, text):
        """Unfold a field and type, choose or tick."""
        field = self.page.locator(f'[name="{name}"]')
        field.first.evaluate("(x) => { while ((x = x.parentElement.closest('details'))) x.open = true; }")
        kind = field.first.evaluate("(x) => x.type")
        if kind == "radio":
            self.page.check(f'[name="{name}"][value="{text}"]')
        elif kind == "checkbox":
            field.set_checked(bool(text))
        elif kind == "select-one":
            field.select_option(value=text)
        else:
            field.fill(text)
            field.blur()
        return self.settle()

    def press(self, label):
        self.page.get_by_role("button", name=label).first.click()
        return self.settle()

    def wait_for_guesses(self):
        self.page.wait_for_selector("#further:not(.stale)", state="attached")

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

    def upload(self, way, name, content, *states):
        self.start_from(way)
        self.page.evaluate("document.body.dataset.state = 'choosing'")
        file = {"name": name, "mimeType": "text/plain", "buffer": content}
        self.page.locator("#start [type=file]").filter(visible=True).set_input_files(file)
        return self.wait(*states)

    def text(self, selector):
        return self.page.inner_text(selector).replace("\u00a0", " ")

    def plan(self):
        return [int(text) for text in self.page.locator("#plan dd").all_inner_texts()]

    def download(self, button, folder):
        with self.page.expect_download() as download:
            self.page.locator("#downloads").get_by_role("button", name=button).click()
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path
