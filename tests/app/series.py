"""A seeded series of edits, starts, uploads, undos, reloads and restarts, in a real browser.

After each step the fields, the downloaded study and the commands' answer must agree, and no value that the
step had no business with may have changed. ``python -m tests.app.series SEED STEPS`` runs a longer one.
"""

import random
import re
import socket
import sys
import tempfile
import tomllib
import warnings
from contextlib import ExitStack
from pathlib import Path

from rpgcm_cvx.app.rendering import recipes
from tests.app.driving import ROOT, Tab, chromium, profile, server
from tests.app.main_path import assert_the_commands_agree

TEXTS = {
    "kind": ["learning", "trial", "events"],
    "times": ["0, 1, 2, 3", "0, 1, 3, 6, 12", "0, 2, 4"],
    "periods": ["-2, 0, 12", "0, 6, 12"],
    "items": ["8", "20", "many"],
    "curve.kind": ["level", "trend", "plateau", "unstructured"],
    "curve.start": ["2", "6"],
    "curve.end": ["9", "14"],
    "curve.halfway": ["1", "2", "-3"],
    "tau": ["0.2", "0.8"],
    "rho": ["0.6", "0.9", "1.5"],
    "variation.phi": ["", "1.5"],
    "constraints.max_times": ["", "3"],
    "words.item": ["", "list"],
    "arms.count": ["0", "2", "3"],
    "arms[2].name": ["drug", "low dose"],
    "arms[2].ratio": ["0.7", "0.85"],
    "arms[3].ratio": ["0.6"],
    "arms[2].share": ["1", "2"],
    "treatment.grows": ["", "on"],
    "follow_up.dropout": ["", "0.15"],
    "follow_up.accrual": ["", "6"],
    "test.alternative": ["two-sided", "less"],
    "test.margin": ["1.15"],
    "test.power": ["0.8", "0.9"],
    "test.persons": ["", "300"],
    "test.analysis": ["wald", "wald", "score"],
    "criterion.kind": ["D", "A"],
    "pilot.role:month_6": ["count", "unused"],
    "pilot.curve": ["level", "trend"],
}
TABLE = {"times": "0, 1, 2, 3", "means": "24, 26, 27, 29", "sds": "7, 7.2, 7.3, 7.5", "correlation": "0.55"}
PILOTS = [ROOT / "examples" / "recall.csv", ROOT / "tests" / "app" / "baseline_trial.csv"]
#: What a fit estimates, and what else it brings to a field that the user has not typed in.
ESTIMATED = r"curve\.|tau|rho|variation\.|record|pilot\.|summary\."
PROPOSED = r"kind|times|periods|items|easiness|arms|treatment\.|words\.time_unit"
PROPOSED += r"|test\.(subject|arm|other)|criterion\.kind"
#: These follow from the kind of study or the arms until they are chosen.
USUAL = {
    "kind": r"arms\.count|curve\.|criterion\.kind|test\.subject",
    "arms.count": r"test\.subject|arms\[\d\]\.name",
}


class Series:
    def __init__(self, seed, stack, folder):
        self.chance, self.folder, self.log = random.Random(seed), folder, []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.running = stack.enter_context(ExitStack())
        _, self.address = self.running.enter_context(server(port=self.port))
        self.profile = profile(stack.enter_context(chromium()))
        self.tab = Tab(self.profile, self.address)
        #: The fields before each step that can be undone, the names typed in, and the last saved study.
        self.history, self.typed, self.saved, self.answered = [], set(), None, 0

    def step(self):
        actions = {self.edit: 12, self.recipe: 2, self.pilot: 2, self.table: 1, self.study_file: 1}
        actions |= {self.undo: 3, self.reload: 1, self.restart: 0.5, self.reopen: 0.5}
        (action,) = self.chance.choices(list(actions), list(actions.values()))
        if self.tab.page.get_attribute("body", "data-state") == "failed" and self.chance.random() < 0.6:
            action = self.chance.choice([self.mend, self.mend, self.undo])
        self.take(action)

    def take(self, action):
        self.log.append(action.__name__)
        action(self.tab.shown())
        if self.tab.settle():
            path = self.tab.download("Study file", self.folder)
            self.saved, self.answered = (path.read_bytes(), self.tab.shown()), self.answered + 1
            assert_the_file_is_the_fields(tomllib.loads(path.read_text("utf-8")), self.tab.shown())
            assert_the_commands_agree(self.tab, path)
        else:
            assert "fault" not in self.tab.text("#state") and self.tab.page.is_disabled("[data-download]")

    def edit(self, before, name=None):
        name = name or self.chance.choice([name for name in TEXTS if name in before])
        if not (others := [text for text in TEXTS[name] if text != before[name]]):
            return
        self._enter(name, self.chance.choice(others))
        is_source = name.startswith("pilot.")
        self._assert_untouched(before, name, "" if is_source else USUAL.get(name, ""), is_source)

    def mend(self, before):
        blamed = self.tab.page.evaluate(
            "[...document.querySelectorAll('[aria-invalid=true]')].map((x) => x.name)"
        )
        known = [name for name in blamed if name in TEXTS]
        self.edit(before, known[0]) if known else self.undo(before)

    def recipe(self, before):
        self.history.append((before, set(self.typed)))
        self.tab.recipe(
            self.chance.choice([name for name, x in recipes().items() if "[costs]" not in x.text])
        )
        self.typed = set()

    def pilot(self, before):
        path = self.chance.choice(PILOTS)
        self.history.append((before, set(self.typed)))
        self.tab.upload("Pilot data", path.name, path.read_bytes(), "current", "failed")
        self._assert_untouched(before, "", "", is_source=True)

    def table(self, before):
        self.tab.start_from("A published table")
        for key, text in (TABLE | {"correlation": self.chance.choice(["0.5", "0.6"])}).items():
            if self.tab.shown()[f"summary.{key}"] != text:
                self._enter(f"summary.{key}", text)
        if self.tab.page.is_visible("[data-follow=summary]"):
            self.history.append((self.tab.shown(), set(self.typed)))
            self.tab.press("Use this table")
        self._assert_untouched(before, "", "", is_source=True)

    def study_file(self, before):
        if self.saved:
            self.history.append((before, set(self.typed)))
            self.tab.upload("A study file", "saved.toml", self.saved[0], "current")
            self.typed = set()
            assert_the_file_is_the_fields(
                tomllib.loads(self.saved[0].decode()), self.tab.shown(), opened=True
            )

    def undo(self, _):
        if self.history:
            self.tab.press("Undo")
            earlier, self.typed = self.history.pop()
            assert _without_the_pilot(self.tab.shown()) == _without_the_pilot(earlier)

    def reload(self, before):
        self.tab.page.reload()
        self.tab.settle()
        assert _without_the_pilot(self.tab.shown()) == _without_the_pilot(before)

    def restart(self, before):
        self.running.close()
        self.running.enter_context(server(port=self.port))
        self.reload(before)

    def reopen(self, before):
        self.tab.page.close()
        self.tab = Tab(self.profile, self.address)
        assert _without_the_pilot(self.tab.shown()) == _without_the_pilot(before)

    def _enter(self, name, text):
        self.log[-1] += f" {name}={text}"
        if name.startswith("pilot."):
            self.tab.start_from("Pilot data")
        self.history.append((self.tab.shown(), set(self.typed)))
        self.tab.enter(name, text)
        self.typed.add(name)
        assert self.tab.shown()[name] == text

    def _assert_untouched(self, before, touched, usual, is_source):
        after = self.tab.shown()
        for name in before.keys() & after.keys() - {touched}:
            may_follow = name not in self.typed and re.match(PROPOSED if is_source else usual or "$", name)
            if is_source and re.match(ESTIMATED, name):
                self.typed.discard(name)
            elif not may_follow:
                assert after[name] == before[name], name


def assert_the_file_is_the_fields(tables, shown, opened=False):
    """In both directions, and by a reading of its own."""
    saved = dict(_flat(tables))
    for theirs, ours in {"curve.count": "curve.start", "curve.plateau": "curve.end"}.items():
        saved |= {ours: saved.pop(theirs)} if theirs in saved else {}
    saved = {name.replace("groups[", "arms["): value for name, value in saved.items()}
    for name, value in saved.items():
        if name == "test.compare":
            assert value == [shown[f"arms[{shown[x]}].name"] for x in ("test.arm", "test.other")]
        elif name.startswith(("pilot.", "curve.beta")):
            continue
        elif not (opened and shown[name] == ""):  # A file that is opened shows its defaults as hints.
            assert _value(shown[name]) == (value if isinstance(value, list) else [value]), name
    choices = r"kind|arms\.|pilot\.|summary\.|curve\.(beta|counts|covariates)|record|.*\.count$"
    choices += r"|test\.(subject|arm|other)"
    idle = {name for name, text in shown.items() if text and not re.match(choices, name)} - saved.keys()
    assert opened or idle <= ({"test.alternative"} if shown.get("test.alternative") == "two-sided" else set())


def _flat(value, path=""):
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _flat(entry, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) and isinstance(value[0], dict):
        for place, entry in enumerate(value, 1):
            yield from _flat(entry, f"{path}[{place}]")
    else:
        yield path, value


def _value(text):
    try:
        return [True] if text == "on" else [float(each) for each in text.split(",")]
    except ValueError:
        return [text]


def _without_the_pilot(shown):
    """Its fields are shown only while its rows are there."""
    return {name: text for name, text in shown.items() if not name.startswith("pilot.")}


def run(seed, steps, folder):
    """Gives the steps that were taken, and how many of them ended with an answer."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        series = Series(seed, stack, folder)
        try:
            for number in range(steps):
                series.take(series.restart) if number == steps // 2 else series.step()
        except Exception as error:
            error.add_note(f"Seed {seed}: " + "; ".join(series.log))
            raise
    return series.log, series.answered


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        log, answered = run(int(sys.argv[1]), int(sys.argv[2]), Path(folder))
    print(f"{len(log)} steps, {answered} with an answer:", *log, sep="\n  ")
