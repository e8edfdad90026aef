"""The one study that a page holds, and how a start or a new shape changes it.

The browser keeps the draft and sends all of it with each request, so the server needs no memory of a tab.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from rpgcm_cvx.app.forms import curve, extras
from rpgcm_cvx.app.forms.form import Form, Texts
from rpgcm_cvx.app.forms.study import KIND, RECORD, read_form, times_of
from rpgcm_cvx.spec.errors import InputError

#: Texts that are not the study's: those of a pilot, a published table and the commands' options.
_BESIDE_THE_STUDY = ("pilot.", "summary.", extras.PREFIX)
#: What a fit estimates. Anything else that it brings gives way to what the user has typed.
_ESTIMATED = ("curve.", "tau", "rho", "variation.", RECORD.name)


@dataclass
class Draft:
    """As the browser has it."""

    #: What each field holds, by its name. Those that are not shown wait here, and do not count.
    texts: Texts = field(default_factory=dict)
    #: The names of the texts that the user typed, and of those typed since the last reply.
    own: list[str] = field(default_factory=list)
    fresh: list[str] = field(default_factory=list)
    #: The ``name`` and ``id`` of the pilot, the bank and the study file. Their contents come on demand.
    files: dict[str, dict[str, str]] = field(default_factory=dict)
    #: A start that is yet to be made: its ``kind``, and a recipe's ``name``.
    start: dict[str, str] | None = None
    #: "pilot" or "summary", if a change there changes the study.
    follows: str | None = None
    #: What it was started from: ``kind``, ``title`` and ``notes``. Of a fit also what was ``used`` for it,
    #: the texts that it ``replaced``, the ``span`` of times that it was made for, and how many ``warnings``.
    source: dict[str, Any] = field(default_factory=dict)
    #: The shape that the curve's texts were last typed for.
    shape: str | None = None

    def begin(self, texts: Texts, **source: Any) -> None:
        """Take a whole study in place of this one."""
        staying = {name: x for name, x in self.texts.items() if name.startswith(_BESIDE_THE_STUDY)}
        self.texts = texts | staying | {name: self.texts[name] for name in self.fresh if name in self.texts}
        self.own, self.source, self.follows = list(self.fresh), source, None
        self.shape = texts.get(curve.SHAPE.name)

    def clear(self) -> None:
        """Begin with nothing but the kind of study."""
        self.begin({name: text for name, text in self.texts.items() if name == KIND.name})

    def supply(self, texts: Texts, **source: Any) -> None:
        """Take what a fit gives, and leave all else. What an earlier fit gave goes first."""
        for name, before in self.source.get("replaced", {}).items():
            if name not in self.own:
                self.texts.pop(name, None)
                self.texts |= {} if before is None else {name: before}
        estimated = {name: "" for name in self.texts if name.startswith(_ESTIMATED)}
        given = {name: x for name, x in texts.items() if name.startswith(_ESTIMATED) or name not in self.own}
        given = {name: x for name, x in (estimated | given).items() if name not in self.fresh}
        replaced = {name: self.texts.get(name) for name in given if not name.startswith(_ESTIMATED)}
        self.texts |= given
        self.own = [name for name in self.own if name not in given]
        self.source, self.shape = source | {"replaced": replaced}, texts.get(curve.SHAPE.name)

    def reshape(self) -> None:
        """Start a newly chosen shape close to the last one, in the fields that the user has not typed in."""
        shape = self.texts.get(curve.SHAPE.name)
        if shape and shape != self.shape:
            form = self.form({curve.SHAPE.name: self.shape or ""})
            with suppress(InputError):
                if (times := times_of(form.tables)) is not None and "curve" in form.tables:
                    names = [x.rpartition(".")[2] for x in form.fields if "covariates." in x]
                    carried = curve.carried_over(form.tables["curve"], times, names, shape)
                    self.texts |= {x: text for x, text in carried.items() if not self.has_typed([x])}
        self.shape = shape

    def has_typed(self, names: Iterable[str]) -> bool:
        """Whether one of these fields holds the user's own text."""
        return any(name in self.own and self.texts.get(name, "").strip() for name in names)

    def form(self, changes: Texts | None = None) -> Form:
        """The form, read as far as its errors allow."""
        form = Form(self.texts | (changes or {}))
        with suppress(InputError):
            read_form(form, self.files)
        return form
