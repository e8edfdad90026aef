"""What a worker does for each request of the page.

A request carries the whole draft, so any worker can take it. A reply names ``parts`` of the page with their
HTML, and may hold the settled ``draft``, ``problems`` by field, a ``failure`` or a ``file``. If the worker
``lacks`` a file's content, the page asks again with it.
"""

import base64
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

from rpgcm_cvx.app import answer as views
from rpgcm_cvx.app import sources
from rpgcm_cvx.app.answer import Answer
from rpgcm_cvx.app.downloads import download, downloads_of
from rpgcm_cvx.app.draft import Draft
from rpgcm_cvx.app.forms.form import MISSING, Form
from rpgcm_cvx.app.forms.problems import place, said
from rpgcm_cvx.app.forms.study import Asked, read_form
from rpgcm_cvx.app.guesses import guesses_html
from rpgcm_cvx.app.interrupts import Interrupts
from rpgcm_cvx.app.rendering import rendered
from rpgcm_cvx.app.searching import Searcher, Superseded
from rpgcm_cvx.spec.errors import InputError, RpgcmError

Request = Mapping[str, Any]
Problems = dict[str, dict[str, Any]]
Result = TypeVar("Result")

#: The downloads that wait for a simulated size.
_NEED_THE_SIZE = ("report.html", "allocation.csv")
_SOURCES = {"pilot": "The pilot", "summary": "The published table"}


class Jobs:
    """Answers requests one at a time, through ``send``."""

    def __init__(self, send: Callable[..., None]) -> None:
        self.send = send
        self.interrupts = Interrupts()
        self.searcher = Searcher(self.interrupts)
        self._sources = sources.Sources()
        self._contents: dict[str, bytes | None] = {}
        #: The newest answer, even if a later draft had errors.
        self._last: Answer | None = None

    def run(self, request: Request) -> None:
        """Answer a request. Whatever goes wrong is told to the page."""
        try:
            given = request["draft"]
            draft = Draft(**{each.name: given[each.name] for each in fields(Draft) if each.name in given})
            if self._has_contents(draft, request.get("contents", {})):
                {"update": self._update, "more": self._more, "download": self._download}[request["kind"]](
                    draft, request
                )
        except Superseded:
            pass
        except RpgcmError as error:
            self.send(failure={"text": str(error)})
        except MemoryError:
            self.send(failure={"text": "This needs more memory than there is. Use fewer times or ranges."})
        except Exception as error:
            fault = f"rpgcm-cvx has a fault ({type(error).__name__}: {error}). Please report it."
            self.send(failure={"text": fault})

    def _has_contents(self, draft: Draft, sent: Mapping[str, str | None]) -> bool:
        """Only the files of the newest draft are held."""
        known = self._contents | {id: None if x is None else base64.b64decode(x) for id, x in sent.items()}
        wanted = [file["id"] for file in draft.files.values()]
        self._contents = {id: known[id] for id in wanted if id in known}
        if lacking := [id for id in wanted if id not in known]:
            self.send(lacks=lacking)
        return not lacking

    def _update(self, draft: Draft, request: Request) -> Answer | None:
        before = asdict(draft)
        opening = request.get("opening") and (request["opening"][0], base64.b64decode(request["opening"][1]))
        problems = sources.start(draft, self._contents, opening)
        draft.reshape()
        shown = {"summary": self._sources.summary(draft), "pilot": self._sources.pilot(draft, self._contents)}
        draft.fresh = []
        form, asked = Form(draft.texts), None
        with sources.collected_warnings() as cautions:
            try:
                asked = read_form(form, draft.files)
            except InputError as error:
                place(form, error)
        parts = {f"step-{key}": rendered("step", step=step) for key, step in form.steps.items()}
        parts["source"] = rendered("source", source=draft.source)
        for each in shown.values():
            parts |= each.parts
            problems |= each.problems
        settled = {"draft": asdict(draft)} if asdict(draft) != before else {}
        self.send(**settled, parts=parts, hints=form.hints, problems=_with_those_of(form, problems))
        if draft.follows and (unread := shown[draft.follows].problems):
            text = f"{_SOURCES[draft.follows]} cannot be used yet."
            self.send(failure={"text": text, "name": next(iter(unread)), "is_source": True})
            return None
        answer = asked and self._answer_to(asked, draft, cautions, again=bool(request.get("again")))
        if answer is None:
            self.send(problems=_with_those_of(form, problems), failure=_failure(form))
            return None
        self._show(answer, views.plan_parts(answer))
        self._last = answer
        return answer

    def _answer_to(self, asked: Asked, draft: Draft, cautions: list[str], again: bool) -> Answer | None:
        bank = self._contents[asked.extras.bank["id"]] if asked.extras.bank else None
        try:
            with sources.collected_warnings() as more:
                found = self.searcher.best(
                    asked, bank, again, lambda state: self.send(progress=views.progress_html(asked, state))
                )
                answer = Answer(asked, found.result, found.was_stopped, None, [], draft)
                # A new title, say, must not throw a simulated size away.
                if (last := self._last) and not again and last.asked.question == asked.question:
                    answer.sizes, answer.doubt = last.sizes, last.doubt
                else:
                    answer.sizes = views.sizes_for(asked, found.result, provisional=True)
        except InputError as error:
            place(asked.form, error)
            return None
        answer.cautions = [*cautions, *found.cautions, *more]
        return answer

    def _show(self, answer: Answer, parts: dict[str, str]) -> None:
        self.send(
            parts=parts | {"size": views.size_html(answer)},
            brief=views.brief(answer),
            figures=views.figures(answer),
            downloads=downloads_of(answer),
        )

    def _current(self, draft: Draft, request: Request) -> Answer | None:
        """The answer that the page shows, with its simulated size. One found anew goes to the page."""
        answer = self._last
        if answer is None or (answer.draft.texts, answer.draft.files) != (draft.texts, draft.files):
            answer = self._update(draft, request)
        is_provisional = answer and answer.sizes and answer.sizes.provisional
        if answer and is_provisional and request.get("name") in (None, *_NEED_THE_SIZE):
            answer.sizes = self._patiently(lambda: views.sizes_for(answer.asked, answer.result))
            self._show(answer, views.plan_parts(answer))
        return answer

    def _patiently(self, work: Callable[[], Result]) -> Result:
        """Work that gives way to a newer request."""
        found = self.interrupts.unless(self.searcher.drop.is_set, lambda: [work()])
        if found is None:
            raise Superseded
        return found[0]

    def _more(self, draft: Draft, request: Request) -> None:
        """All that takes longer than the plan."""
        if (answer := self._current(draft, request)) is None:
            return
        if answer.asked.file.pilot and answer.doubt is None:
            answer.doubt = self._patiently(lambda: views.doubt_about(answer))
            self._show(answer, {})
        self.send(parts={"guesses": self._patiently(lambda: guesses_html(answer))})
        self.send(parts={"further": self._patiently(lambda: views.further_html(answer))})

    def _download(self, draft: Draft, request: Request) -> None:
        if (answer := self._current(draft, request)) is None:
            return
        try:
            self.send(file={"name": request["name"], "text": download(answer, request["name"])})
        except InputError as error:
            entry, text = (
                answer.asked.form.field_for(error.field),
                said(answer.asked.form, error.problem)["text"],
            )
            self.send(
                failure={"text": f"{entry.label}: {text}" if entry else text, "name": entry and entry.name}
            )


def _with_those_of(form: Form, problems: Problems) -> Problems:
    return problems | {name: said(form, problem) for name, problem in form.errors.items()}


def _failure(form: Form) -> dict[str, Any]:
    """What is wrong comes before what is yet to be filled in."""
    name = min(form.errors, key=lambda name: form.errors[name] == MISSING)
    if name not in form.fields:
        return {"text": said(form, form.errors[name])["text"], "name": name or None}
    is_missing = form.errors[name] == MISSING
    text = f"{'Fill in' if is_missing else 'Check'} “{form.fields[name].full_label}”."
    return {"text": text, "name": name, "is_missing": is_missing}
