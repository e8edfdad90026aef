"""Using the page as its script does, but with the worker's jobs in this process."""

import base64
import html
import json
import re
import tomllib

from rpgcm_cvx.app.draft import Draft
from rpgcm_cvx.app.jobs import Jobs


class Page:
    """Holds the ``draft``, the ``parts`` of the page, and what the jobs have ``said`` to the last request."""

    def __init__(self, recipe=""):
        self.draft = vars(Draft())
        self.said, self.parts, self.contents = {}, {}, {}
        self.jobs = Jobs(self._receive)
        self.start("empty") if recipe is None else self.start("recipe", name=recipe)

    def _receive(self, **message):
        message = json.loads(json.dumps(message))
        self.parts |= message.pop("parts", {})
        self.draft |= message.pop("draft", {})
        self.said |= message

    def ask(self, kind="update", **details):
        """The problems' texts by their places, and under "" a failure that has no place."""
        self.said = {"problems": {}}
        self.jobs.run({"kind": kind, "draft": json.loads(json.dumps(self.draft))} | details)
        if "lacks" in self.said:
            return self.ask(
                kind, **details | {"contents": {x: self.contents.get(x) for x in self.said["lacks"]}}
            )
        problems = {name: problem["text"] for name, problem in self.said["problems"].items()}
        failure = self.said.get("failure", {})
        assert "has a fault" not in failure.get("text", ""), failure
        return problems | ({"": failure["text"]} if failure and not problems else {})

    def start(self, kind, **details):
        self.draft |= {"start": {"kind": kind, **details}, "follows": None, "fresh": []}
        return self.ask()

    def follow(self, source):
        self.draft |= {"follows": source, "source": self.draft["source"] | {"used": None}}
        return self.ask()

    def upload(self, kind, content, name="file"):
        id = str(len(self.contents))
        self.contents[id] = base64.b64encode(content).decode()
        self.draft["files"][kind] = {"name": name, "id": id}
        return self.start(kind) if kind == "study" else self.follow(kind) if kind == "pilot" else self.ask()

    def change(self, texts):
        self.draft["texts"] |= texts
        for key in ("own", "fresh"):
            self.draft[key] = list(dict.fromkeys([*self.draft[key], *texts]))
        return self.ask()

    def follow_advice(self, name, number=0):
        return self.change(self.said["problems"][name]["remedies"][number]["texts"])

    @property
    def fields(self):
        """The text of each field that is shown."""
        found = re.findall(r'name="([^"]*)" data-default="([^"]*)"', "".join(self.parts.values()))
        defaults = {html.unescape(name): html.unescape(default) for name, default in found}
        return {name: self.draft["texts"].get(name, default) for name, default in defaults.items()}

    def text(self, part):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", self.parts[part])).split())

    def download(self, name):
        assert self.ask("download", name=name) == {}
        return self.said["file"]["text"]

    def study(self):
        """The tables of the study file that the page saves."""
        return tomllib.loads(self.download("study.toml"))
