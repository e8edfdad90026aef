"""The fields for a trial's arms, and for the covariates that tell them apart."""

from contextlib import nullcontext
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.curve import COVARIATES
from rpgcm_cvx.app.forms.form import Field, Form, Slider, Texts
from rpgcm_cvx.app.forms.terms import in_logs, on_scale
from rpgcm_cvx.model.curves import Curve, Tabulated
from rpgcm_cvx.model.study import Study, groups_of
from rpgcm_cvx.planning.arms import Course, Untreated, with_effects
from rpgcm_cvx.planning.plain_terms import expected_counts
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.views.wording import counted

_USUAL_COUNTS = range(2, 7)
#: Hidden: set where a file's groups share one curve, so that they are not given an effect unasked.
_NO_EFFECT = "arms.alike"
_COURSE = Field(
    "arms.course",
    "The treatment's effect",
    "If it grows, each rate ratio is that at the last visit.",
    choices={"": "Is there at once", "gradual": "Grows steadily"},
)
_START = Field("arms.start", "Treatment starts at", "A time. Before it, all arms are alike.")


class Arms(NamedTuple):
    """What the arms add to a study."""

    curve: Curve
    groups: list[dict[str, Any]]
    covariates: dict[str, Any]
    #: The parameters that were added to the curve, with the number of each one's arm.
    effects: dict[str, int]


def read_arms(form: Form, curve: Curve, times: Array | None) -> Arms:
    """The arms differ by the formula's covariates, or else each by a rate ratio against the first."""
    loaded = form.texts.get("arms", "")
    counts = {*_USUAL_COUNTS, *(count for count in range(1, limits.GROUPS + 1) if str(count) == loaded)}
    choices = {"0": "No arms"} | {str(count): counted(count, "arm") for count in sorted(counts)}
    arms = Field("arms", "Arms", "Groups that follow the same plan.", default="0", aliases=("groups",))
    count = int(form.read(arms, choices=choices, look="long"))
    if COVARIATES.name not in form.fields and form.texts.get(_NO_EFFECT):
        form.read(COVARIATES)
    names = typed.names(form.text(COVARIATES)) if COVARIATES.name in form.fields else []
    with form.blaming(COVARIATES.name):
        limits.require_within("", len(names), limits.PARAMETERS, "covariates")
    names = names[: limits.PARAMETERS]
    by_ratio = count > 1 and not names and not isinstance(curve, Tabulated)
    course = _read_course(form) if by_ratio else Course()
    own = [name for name in names if count and not form.texts.get(f"covariates.{name}", "").strip()]
    groups, ratios = [], {}
    for number in range(1, count + 1):
        with form.box(f"Arm {number}"):
            path = f"groups[{number}]"
            usual = "" if form.texts.get(_NO_EFFECT) else _usual_name(number, count)
            name = Field(f"{path}.name", "Name", "For the picture and the report.", str.strip, default=usual)
            share = Field(
                f"{path}.share", "Share", "As a ratio: 1 and 2 for 1:2.", _share, required=True, default="1"
            )
            group = {"name": form.read(name), "share": form.read(share)}
            if by_ratio and number > 1 and (ratio := form.read(_ratio(form, path))) is not None:
                ratios[number] = ratio
            group["covariates"] = {
                name: form.read(_covariate(f"{path}.", name), required=True) for name in own
            }
            with form.box("Its own dropout", folded=True):
                text = "For this arm, in place of the study's, as in 1, 0.9, 0.85."
                label = "Share still present at each visit"
                group["retention"] = form.read(
                    Field(f"{path}.retention", label, text, typed.numbers, look="long")
                )
            groups.append(group)
    # A study file takes a ratio only in numbers of at least 1.
    least = min((group["share"] or 1 for group in groups), default=1)
    for group in groups:
        group["share"] = group["share"] and group["share"] / min(least, 1)
    text = "A value here holds in every arm. Leave it empty to give each arm its own."
    with form.box("Covariates that all arms share", text, folded=True) if count and names else nullcontext():
        shared = {
            name: form.read(
                _covariate("", name),
                required=not count,
                aliases=(f"groups[1].covariates.{name}",) * (name not in own),
            )
            for name in names
        }
    if ratios:
        with form.blaming(_START.name):
            treated = with_effects(curve, list(ratios.values()))
            shares = 1 if times is None else course.shares(times)
            treatments = {number: index for index, number in enumerate(ratios)}
            for number, group in enumerate(groups, 1):
                group["covariates"] = treated.covariates(treatments.get(number), shares)
            return Arms(
                treated.curve, groups, treated.shared, dict(zip(treated.effects, ratios, strict=True))
            )
    return Arms(curve, groups, shared, {})


def fill_arms(texts: Texts, groups: list[dict[str, Any]], has_formula: bool) -> None:
    """Show the ``[[groups]]`` of a file."""
    names = list(dict.fromkeys(name for group in groups for name in group["covariates"]))
    texts["arms"], texts[COVARIATES.name] = str(len(groups)), ", ".join(names)
    if groups and not (names and has_formula):
        texts[_NO_EFFECT] = "yes"
    shared = {
        name: groups[0]["covariates"][name]
        for name in names
        if all(group["covariates"][name] == groups[0]["covariates"][name] for group in groups)
    }
    for name, value in shared.items():
        texts.put(f"covariates.{name}", value)
    least = min((group["share"] for group in groups if group["share"]), default=1)
    for number, group in enumerate(groups, 1):
        path = f"groups[{number}]"
        texts.put(f"{path}.name", group.get("name", ""))
        texts.put(f"{path}.share", group["share"] / least)
        texts.put(f"{path}.retention", group.get("retention"))
        for name, value in group["covariates"].items():
            texts.put(f"{path}.covariates.{name}", value)


def fill_effects(texts: Texts, untreated: Untreated) -> None:
    """Show a file's arms by their rate ratios, as they were typed before it was saved."""
    texts.pop(_NO_EFFECT, None)
    texts[_COURSE.name] = "gradual" * untreated.course.gradual
    texts.put(_START.name, untreated.course.start)
    for number, effect in enumerate(untreated.effects.values(), 2):
        texts.put(f"groups[{number}].ratio", effect, on_scale("ratio", effect))


def fill_nearest_effects(texts: Texts, study: Study) -> None:
    """Each arm's rate ratio at the last visit, which it keeps if its formula gives way to another shape."""
    first, *others = (expected_counts(study.curve, study.times, x.covariates)[-1] for x in groups_of(study))
    for number, count in enumerate(others, 2):
        if first > 0 and count > 0:
            texts[f"groups[{number}].ratio"] = typed.shown(float(count / first))


def have_fields(groups: list[dict[str, Any]]) -> bool:
    """Whether the fields can hold these groups."""
    names = {tuple(sorted(group["covariates"])) for group in groups}
    usable = all(len(each) <= limits.PARAMETERS and all(map(str.isidentifier, each)) for each in names)
    return usable and len(names) <= 1 and all(group["share"] for group in groups)


def _read_course(form: Form) -> Course:
    gradual = form.read(_COURSE) is not None
    return Course(
        form.read(_START, placeholder="the first visit" if gradual else "the second visit"), gradual
    )


def _share(text: str) -> float:
    share = typed.number(text)
    if share <= 0:
        raise InputError("", f"got {share:g}. Give a number above 0, or choose fewer arms.")
    return share


def _usual_name(number: int, count: int) -> str:
    return "control" if number == 1 else "treatment" if count == 2 else f"treatment {number - 1}"


def _ratio(form: Form, path: str) -> Field:
    return Field(
        f"{path}.ratio",
        "Rate ratio against arm 1",
        "0.75 is a quarter fewer, and 1.2 a fifth more. Leave it empty if the arms are known to be alike.",
        in_logs("ratio"),
        default="" if form.texts.get(_NO_EFFECT) else "1.2",
        slider=Slider(),
        look="long",
    )


def _covariate(path: str, name: str) -> Field:
    text = "One number, or one for each visit."
    return Field(f"{path}covariates.{name}", f"Value of {name}", text, typed.number_or_numbers, look="long")
