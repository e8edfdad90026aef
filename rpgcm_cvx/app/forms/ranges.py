"""The fields for values that are uncertain: a range for each guess that the page shows."""

from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting

#: Before the name of the guess's own field, so that a range follows it through a new shape or name.
_OF_A_FIELD = "range:"
#: Before the library's name of a value that has no field, such as a plateau's ``speed``.
_BY_NAME = "range="
_KIND = Field(
    "robust.kind",
    "If a value is uncertain",
    "Give ranges, and the plan allows for them. A range takes the place of your best guess.",
    choices={
        "": "Plan for my best guesses",
        "bayesian": "Do best on average over ranges (Bayesian)",
        "maximin": "Do best in the worst case (maximin)",
    },
    look="long",
    aliases=("robust", "ranges", "robust.ranges"),
)
_HOW = [
    Field(
        "robust.method",
        "How values are tried",
        choices={"": "Automatic", "quadrature": "All combinations", "sobol": "A Sobol set"},
    ),
    Field(
        "robust.points",
        "Points in a range",
        "The values tried of each. In a Sobol set, the scenarios in all.",
        typed.large_number,
        placeholder="automatic",
    ),
    Field("robust.seed", "Seed of a Sobol set", parse=typed.large_number, placeholder="0"),
]


def read_ranges(form: Form) -> None:
    """Show the table ``[robust]``."""
    guesses = {entry.assumed: entry for entry in form.fields.values() if entry.assumed}
    for name, prior in (form.take("robust.ranges") or {}).items():
        own = _OF_A_FIELD + guesses[name].name if name in guesses else _BY_NAME + name
        form.texts[own] = (
            " to ".join(map(typed.shown, prior)) if isinstance(prior, list) else typed.shown(prior)
        )
    if form.key(_KIND) is None:
        return
    ranges = {}

    def read(name: str, assumed: str, label: str, help: str) -> None:
        paths = (f"robust.ranges.{assumed}", f"ranges.{assumed}")
        entry = Field(name, f"Range: {label}", help, _prior, placeholder="certain", aliases=paths)
        if (prior := form.read(entry)) is not None:
            ranges[name] = assumed, prior

    stated = {name for name, guess in guesses.items() if form.text(guess).strip() and name != "easiness"}
    for name in (name for name in guesses if name in stated):
        read(_OF_A_FIELD + guesses[name].name, name, guesses[name].full_label, _help(form, guesses[name]))
    for name in [x for x in form.texts if x.startswith(_BY_NAME)]:
        read(name, name.removeprefix(_BY_NAME), name.removeprefix(_BY_NAME), "As the study file names it.")
    with form.panel("More ranges", "A range may also be a prior, such as { mean = 1, sd = 0.2 }."):
        for name in (name for name in guesses if name not in stated):
            read(_OF_A_FIELD + guesses[name].name, name, guesses[name].full_label, _help(form, guesses[name]))
        for entry in _HOW:
            form.key(entry)
    for name in [x for x, text in form.texts.items() if x.startswith(_OF_A_FIELD) and text.strip()]:
        if name not in form.fields:
            read(name, name, name.rpartition(".")[2].removeprefix(_OF_A_FIELD), "")
            problem = "The study no longer has this value, so its range cannot count. Go on with "
            form.errors[name] = Message(problem, Setting(name, ""), ", or undo your change.")
    if ranges:
        # A Sobol set depends on the order, which is that of the file or of typing.
        form.put("robust.ranges", dict(ranges[name] for name in form.texts if name in ranges))
    else:
        del form.tables["robust"]  # Until a range is typed, the best guesses are the only scenario.


def _prior(text: str) -> Any:
    return typed.as_in_a_file(text) if text.lstrip().startswith("{") else typed.low_and_high(text)


def _help(form: Form, guess: Field) -> str:
    """With an example that the value can have. It changes with the guess, so it is a hint."""
    try:
        value = typed.number(form.text(guess)) if guess.assumed != "easiness" else 1
    except InputError:
        return "Lowest to highest."
    declared = guess.declared
    ends = sorted([value / 2, value * 1.5])
    if declared is not None and declared.most <= 1:
        ends = [value * 0.8, value + min(0.2 * value, (declared.most - value) / 2)]
    if value and (declared is None or declared.holds != "whole"):
        example = " to ".join(f"{end:.3g}" for end in ends)
        form.hints[_OF_A_FIELD + guess.name] = f"Such as {example}, around your guess of {value:.6g}."
    return "Lowest to highest."
