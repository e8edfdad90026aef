"""What a worker does for each request of the page.

A request carries all that its answer depends on, so any worker can take it. A reply names ``parts`` of the
page with their HTML, and may hold new ``texts`` for the form, ``errors`` by field, or a ``file``.
"""

import base64
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from rpgcm_cvx.app import answer as views
from rpgcm_cvx.app.answer import Answer
from rpgcm_cvx.app.forms.aims import range_name
from rpgcm_cvx.app.forms.form import Form
from rpgcm_cvx.app.forms.pilot import fit_pilot
from rpgcm_cvx.app.forms.remedies import for_the_page
from rpgcm_cvx.app.forms.study import Asked, filled, kept_notes, place, read_form
from rpgcm_cvx.app.forms.summary import fit_summary, read_summary
from rpgcm_cvx.app.forms.terms import assumed_terms, on_scale
from rpgcm_cvx.app.interrupts import Interrupts
from rpgcm_cvx.app.pictures import fit_picture
from rpgcm_cvx.app.rendering import recipes, rendered
from rpgcm_cvx.app.searching import Searcher, Superseded
from rpgcm_cvx.files.study.reading import StudyFile, from_tables
from rpgcm_cvx.files.study.syntax import FIELD, parse_toml
from rpgcm_cvx.files.text import decode, guess_note
from rpgcm_cvx.model.study import Study
from rpgcm_cvx.problem.assumed import assumed_values
from rpgcm_cvx.problem.constraints import Constraints
from rpgcm_cvx.problem.criteria import D
from rpgcm_cvx.problem.scenarios import central_study
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.errors import InputError, RpgcmError, RpgcmWarning
from rpgcm_cvx.views.report.size import sizes_of

Request = Mapping[str, Any]


class Jobs:
    """Answers requests one at a time, through ``send``."""

    def __init__(self, send: Callable[..., None]) -> None:
        self.send = send
        self.interrupts = Interrupts()
        self.searcher = Searcher(self.interrupts)
        self._last: tuple[Mapping[str, str], Answer] | None = None

    def run(self, request: Request) -> None:
        """Answer a request. Whatever goes wrong is told to the page."""
        jobs = {
            "solve": self._solve,
            "guesses": self._guesses,
            "download": self._download,
            "recipe": self._recipe,
            "study": self._study,
            "pilot": self._pilot,
            "summary": self._summary,
        }
        try:
            jobs[request["kind"]](request)
        except Superseded:
            pass
        except RpgcmError as error:
            self.send(errors={"": str(error)})
        except MemoryError:
            self.send(errors={"": "This needs more memory than there is. Use fewer times or ranges."})
        except Exception as error:
            fault = f"rpgcm-cvx has a fault ({type(error).__name__}: {error}). Please report it."
            self.send(errors={"": fault})

    def _solve(self, request: Request) -> Answer | None:
        self._last = None
        form = Form(request["texts"])
        with _collected_warnings() as cautions:
            asked = read_form(form)
            self.send(parts=_steps(form), hints=_hints(asked), errors=form.errors)
            if asked is None:
                return None
            try:
                plan = self.searcher.best_plan(
                    asked, lambda state: self.send(progress=views.progress_html(asked.file.study, state))
                )
                sizes = sizes_of(plan, asked.file.test or None, asked.persons)
            except InputError as error:
                place(form, error)
                self.send(errors=form.errors)
                return None
        answer = Answer(asked, plan, sizes, cautions)
        self.send(parts=views.plan_html(answer), brief=views.brief(answer))
        self._last = request["texts"], answer
        return answer

    def _answer(self, request: Request) -> Answer | None:
        """The plan that the page shows. If it has to be found again, the page gets that one."""
        if self._last is not None and self._last[0] == request["texts"]:
            return self._last[1]
        return self._solve(request)

    def _guesses(self, request: Request) -> None:
        answer, drop = self._answer(request), self.searcher.drop
        if answer and (shown := self.interrupts.unless(drop.is_set, lambda: views.guesses_html(answer))):
            self.send(parts={"guesses": shown})

    def _download(self, request: Request) -> None:
        if answer := self._answer(request):
            self.send(file=views.download(answer, request["name"]))

    def _recipe(self, request: Request) -> None:
        recipe = recipes()[request["name"]]
        comments = takewhile(lambda line: line.startswith("#"), recipe.text.splitlines()[1:])
        story = " ".join(line.lstrip("# ").replace("`", "") for line in comments) if request["name"] else ""
        self._open(from_tables(parse_toml(recipe.text)), recipe.title, [story] * bool(story))

    def _study(self, request: Request) -> None:
        text, guess = decode(_content(request, FIELD, limits.STUDY_BYTES), field=FIELD)
        self._open(from_tables(parse_toml(text)), request["name"], [guess_note(guess)] if guess else [])

    def _pilot(self, request: Request) -> None:
        form = Form(request["texts"])
        with _collected_warnings() as cautions:
            fit, study = fit_pilot(form, _content(request, "data", limits.PILOT_BYTES))
        shown = ""
        if fit is not None:
            picture = fit_picture(fit)
            cautions = [for_the_page(each) for each in cautions]
            notes = [for_the_page(note) for note in fit.notes]
            shown = rendered("fit", table=fit._table(), notes=notes, warnings=cautions, picture=picture)
        self.send(parts=_steps(form) | {"pilot-fit": shown}, errors=form.errors)
        if fit is not None and study is not None:
            unit = fit._reading.time_unit if fit._reading else None
            self._open(_plainly(study), f"The fit to {request['name']}", [], {"words.time_unit": unit or ""})

    def _summary(self, request: Request) -> None:
        form = Form(request["texts"])
        found, shown = fit_summary(form), ""
        if found is not None:
            notes, cautions = (list(map(for_the_page, each)) for each in (found.notes, found.warnings))
            shown = rendered("fit", table=found._table(), notes=notes, warnings=cautions, picture=None)
        self.send(parts={"summary-fit": shown}, errors=form.errors)
        if found is not None:
            self._open(_plainly(found.study), "A published table", [])

    def _open(self, file: StudyFile, source: str, notes: list[str], more: Mapping[str, str] = {}) -> None:
        summary = Form({})
        read_summary(summary)
        texts = filled(file) | dict(more)
        parts = _steps(summary) | {
            "source": rendered("source", source=source, notes=notes + kept_notes(texts))
        }
        self.send(texts=texts, parts=parts, errors={})


def _plainly(study: Study) -> StudyFile:
    return StudyFile(study, D(), Constraints())


def _content(request: Request, field: str, limit: int) -> bytes:
    content = base64.b64decode(request["content"])
    limits.require_within(field, len(content), limit, "bytes")
    return content


def _steps(form: Form) -> dict[str, str]:
    return {f"step-{key}": rendered("step", step=step) for key, step in form.steps.items()}


def _hints(asked: Asked | None) -> dict[str, str]:
    """Beside each range, the value that is assumed."""
    if asked is None:
        return {}
    values = assumed_values(central_study(asked.file.study))
    return {
        range_name(name, term.scale): f"Your best guess is {on_scale(term.scale, values[name])}."
        for name, term in assumed_terms(asked.terms).items()
        if name in values
    }


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Our own warnings, once the block has ended. A worker computes in one thread, so this is safe."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RpgcmWarning)
        yield messages
    messages += dict.fromkeys(str(each.message) for each in caught if each.category is RpgcmWarning)
