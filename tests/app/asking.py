"""Asking a worker's jobs as the page does, but in this process."""

import base64

from rpgcm_cvx.app.jobs import Jobs


class Page:
    """Holds the ``texts``, and the newest of each thing that the jobs have ``said``."""

    def __init__(self, recipe=""):
        self.texts, self.said, self.parts = {}, {}, {}
        self.jobs = Jobs(self._receive)
        self.ask("recipe", name=recipe)

    def _receive(self, parts=(), **message):
        self.parts.update(parts)
        self.said |= message
        self.texts = message.get("texts", self.texts)

    def ask(self, kind, **details):
        """The errors."""
        self.said = {"errors": {}}
        self.jobs.run({"kind": kind, "texts": self.texts} | details)
        return self.said["errors"]

    def upload(self, kind, content, texts=()):
        return self.ask(kind, name="file", content=base64.b64encode(content).decode(), texts=dict(texts))

    def change(self, changes):
        self.texts = self.texts | changes
        return self.ask("solve")

    def download(self, name):
        assert self.ask("download", name=name) == {}
        return self.said["file"]["text"]
