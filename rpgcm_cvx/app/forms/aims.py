"""The fields for what a study is for: its test and its aim."""

from dataclasses import replace
from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.curve import as_typed
from rpgcm_cvx.app.forms.form import Field, Form
from rpgcm_cvx.problem.planned_test import ALTERNATIVES
from rpgcm_cvx.spec.errors import InputError

SUBJECT = Field(
    "test.subject", "What you will test", "This gives the persons needed.", look="long", aliases=("test",)
)
#: A margin counts only while it is shown, so a two-sided test against one is a choice of its own.
_AGAINST_A_VALUE = "two-sided against a value"
_ALTERNATIVES = dict(ALTERNATIVES) | {_AGAINST_A_VALUE: "That it differs from a value, either way"}
AIM = Field(
    "criterion.kind",
    "What should be precise",
    "The plan is the best for this.",
    choices={
        "test": "What is tested, so that the fewest persons are needed",
        "D": "All parameters together (D)",
        "Ds": "Only some parameters (Ds)",
        "c": "One weighted sum of the parameters (c)",
        "IMSE": "The whole curve (IMSE)",
        "G": "The curve where it is least precise (G)",
        "A": "The sum of the parameters' variances (A)",
        "MV": "The least precise parameter (MV)",
        "E": "The least precise combination (E)",
    },
    look="long",
    aliases=("criterion",),
)
#: Beside these, the page lists the parameters.
NAMING_PARAMETERS = ("test.contrast", "criterion.parameters", "criterion.vector")
OF_LOOKS = ("fractions", "inflation")


def read_test(form: Form, arms: list[str], has_looks: bool) -> None:
    """Show the table ``[test]``."""
    test, aim = form.opened.setdefault("test", {}), form.opened.get("criterion", {})
    choices = {"compare": "The rate ratio of two arms"} if arms else {"none": "Nothing: I only want the plan"}
    choices |= {"change": "The change between two times", "contrast": "A parameter, or a weighted sum"}
    if len(arms) != 2:
        choices["implied"] = "Each arm against the first" if arms else "What the aim is about"
    is_implied = bool(test or arms or "vector" in aim or len(aim.get("parameters", ())) == 1)
    opened = next((key for key in choices if key in test), "compare" if len(arms) == 2 else None)
    opened = opened or ("implied" if is_implied else "none")
    subject = form.read(SUBJECT, opened, default=next(iter(choices)), choices=choices)
    if subject != "contrast":  # The library calls whatever is tested a contrast.
        form.fields[SUBJECT.name] = replace(form.fields[SUBJECT.name], aliases=("test", "contrast"))
    if subject in ("none", None):
        return
    if subject == "compare":
        _read_comparison(form, arms)
    elif subject == "change":
        help = "The earlier and the later, as in 0, 12. The test is of the ratio of their means."
        form.declared("test.change", parse=typed.numbers, required=True, help=help)
    elif subject == "contrast":
        form.declared("test.contrast", parse=_contrast, required=True, look="long")
    _read_alternative(form, test, by_ratio=subject != "contrast" and (subject != "implied" or bool(arms)))
    for key in ("power", "alpha", "persons"):
        form.declared(f"test.{key}")
    if opened != "none":
        test.setdefault("analysis", "wald")  # A file that names none keeps its numbers.
    form.declared("test.analysis", default="score", look="long")
    form.rest_of("test", "compare", "change", "contrast", "margin", "null", *OF_LOOKS)
    if has_looks:
        with form.panel("Interim looks"):
            for key in OF_LOOKS:
                form.declared(f"test.{key}")


def read_aim(form: Form, usual: str) -> None:
    """Show the table ``[criterion]``."""
    kind = form.key(AIM, default=usual)
    if form.is_opening:
        form.texts[AIM.name] = form.text(form.fields[AIM.name])
    if kind == "Ds":
        help = "With commas between them."
        form.key(Field("criterion.parameters", "Which parameters", help, _names, _listed, True, look="long"))
    elif kind == "c":
        help = "As in { top = 1, gain = -1 }, or one number for each parameter."
        form.key(Field("criterion.vector", "Their weights", help, _contrast, required=True, look="long"))
    elif kind == "IMSE":
        scales = {"log": "In relative terms", "mean": "In counts"}
        form.key(Field("criterion.scale", "Its error", default="log", choices=scales))
        help = "As in 0 to 12."
        form.key(
            Field("criterion.interval", "Over the times", help, typed.low_and_high, placeholder="the visits")
        )


def _read_comparison(form: Form, arms: list[str]) -> None:
    """By their places, so that renaming an arm leaves the choice alone."""
    choices = {str(place): name or f"Arm {place}" for place, name in enumerate(arms, 1)}
    opened = [str(arms.index(name) + 1) for name in form.take("test.compare") or arms[1::-1]]
    entries = (
        Field("test.arm", "The arm", default="2", choices=choices, aliases=("test.compare",)),
        Field("test.other", "Against the arm", default="1", choices=choices),
    )
    places = [form.read(entry, text) for entry, text in zip(entries, opened, strict=False)]
    form.put("test.compare", None if None in places else [arms[int(place) - 1] for place in places])


def _read_alternative(form: Form, test: dict[str, Any], by_ratio: bool) -> None:
    has_null = "null" in test
    if test.setdefault("alternative", "two-sided") == "two-sided" and (has_null or "margin" in test):
        test["alternative"] = _AGAINST_A_VALUE
    alternative = form.declared("test.alternative", default="two-sided", choices=_ALTERNATIVES, look="long")
    if alternative in ("two-sided", _AGAINST_A_VALUE):
        del form.tables["test"]["alternative"]
    if alternative in ("two-sided", None):
        return
    is_needed = alternative in ("equivalence", _AGAINST_A_VALUE)
    help = "The rate ratio to test against, such as 1.15."
    if alternative == "equivalence":
        help = "The two rate ratios between which it should lie, as in 0.8, 1.25."
    if by_ratio and not has_null and not form.texts.get("test.null"):
        form.declared("test.margin", help=help, required=is_needed, aliases=("test.null",))
        ends = form.tables["test"].get("margin")
    else:
        ends = form.declared("test.margin", help=help) or None
        ends = form.declared("test.null", label="Or that value on the log scale", show=as_typed) or ends
    if alternative == "equivalence" and not (isinstance(ends, list) and len(ends) == 2 and ends[0] < ends[1]):
        form.errors.setdefault("test.margin", "Equivalence needs two ends, the lower first, as in 0.8, 1.25.")


def _contrast(text: str) -> Any:
    text = text.strip()
    if text.startswith(("{", "[")):
        return typed.as_in_a_file(text)
    try:
        return typed.numbers(text)
    except InputError:
        names = [name.strip() for name in text.split(",")]
        return names if names[1:] else text


def _names(text: str) -> list[str | int]:
    """A file may give a parameter by its index, and an arm's name may put a space in its effect's."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    return [int(name) if name.isdecimal() and len(name) < 4 else name for name in names]


def _listed(names: Any) -> str:
    return ", ".join(map(str, names))
