"""The fields for a trial's arms, or for groups that differ in a formula's covariates."""

from contextlib import nullcontext
from typing import Any

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form, declared_field
from rpgcm_cvx.model.arms import Arm
from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.declared import declarations

_USUAL_COUNTS = range(2, 13)
_BY = Field(
    "arms.by",
    "They differ",
    "Doses and the waves of a stepped wedge are groups with covariates.",
    default="arms",
    choices={"arms": "By a rate ratio each", "groups": "By the formula's covariates"},
)
_RETENTION = Field(
    "retention",
    "Share still present at each visit",
    "For this group, in place of the study's, as in 1, 0.9, 0.85.",
    typed.numbers,
    look="long",
)


def read_arms(form: Form, kind: str, covariates: list[str]) -> list[str]:
    """Show ``arms`` or ``groups``, and give the names of the arms: none if they are groups."""
    opened = _tidied(form)
    given = str(len(opened)) if form.is_opening else form.texts.get("arms.count", "")
    counts = sorted({*_USUAL_COUNTS, *(x for x in range(1, limits.GROUPS + 1) if str(x) == given)})
    number = Field(
        "arms.count",
        "Arms or groups",
        "The first is the reference.",
        default="0" if kind == "learning" else "2",
        choices={"0": "None"} | {str(count): str(count) for count in counts},
        look="long",
        aliases=("arms", "groups"),
    )
    count = int(form.read(number, given) or 0)
    form.texts[number.name] = form.text(number)
    heading, by = "arms", "groups" if "groups" in form.opened and opened else "arms"
    if count and (covariates or by == "groups" or form.text(_BY) == "groups"):
        heading = form.read(_BY, by) or heading
    form.put(heading, [{} for _ in range(count)] or None)
    shared = form.opened.get("covariates", {})
    own = [
        x
        for x in covariates
        if count and x not in shared and not form.texts.get(f"covariates.{x}", "").strip()
    ]
    names = [_read_member(form, heading, place, count, own, kind) for place in range(1, count + 1)]
    text = "A value here holds for all. Leave it empty to give each its own."
    with form.panel("Covariates that all share", text) if count and covariates else nullcontext():
        for name in covariates:
            aliases = () if name in own else (f"groups[1].covariates.{name}", f"arms[1].covariates.{name}")
            form.key(_covariate("", "", name), required=not count, aliases=aliases)
    if count and heading == "arms":
        form.declared("treatment.from", placeholder="time 0" if kind == "events" else "the first visit")
        form.declared("treatment.grows")
        with form.panel("A change in all arms"):
            form.rest_of("treatment")
    return names if heading == "arms" else []


def _read_member(form: Form, heading: str, place: int, count: int, covariates: list[str], kind: str) -> str:
    """Its texts have the same names under both headings."""
    name, path, declared = f"arms[{place}]", f"{heading}[{place}]", declarations(Arm)
    is_arm, title = heading == "arms", f"{heading[:-1]} {place}"

    def read(key: str, **changes: Any) -> Any:
        entry = declared_field(f"{name}.{key}", declared[key], owner=title, **changes)
        return form.key(entry, path=f"{path}.{key}")

    usual = "control" if place == 1 else "treatment" if count == 2 else f"treatment {place - 1}"
    with form.panel(title.capitalize(), look="framed"):
        own = read("name", default=usual if is_arm else "", required=is_arm) or ""
        # Beside a group without a share, the others' would have to be fractions.
        read("share", default="" if is_arm else "1", required=not is_arm)
        if is_arm and place > 1:
            opened = form.opened.get("arms", [])
            if len(opened) >= place:
                opened[place - 1].setdefault("ratio", 1)
            read("ratio", slides=True, required=True, placeholder="", assumed=f"{own}.ratio", look="long")
        for covariate in covariates:
            form.key(_covariate(f"{name}.", f"{path}.", covariate), required=True, owner=title)
        with form.panel("Its own dropout"):
            read("dropout", assumed=f"{own}.dropout" if own else "")
            if not is_arm and kind != "events":
                form.key(_RETENTION, name=f"{name}.retention", path=f"{path}.retention", owner=title)
            for key in (
                declared.keys() - {"name", "share", "ratio", "dropout", "covariates"} if is_arm else ()
            ):
                read(key)
    return own


def _tidied(form: Form) -> list[dict[str, Any]]:
    """The members of a study that is being opened, with shares as a ratio and shared covariates set apart."""
    members = form.opened.get("arms") or form.opened.get("groups") or []
    for name, value in list((members[0].get("covariates", {}) if members else {}).items()):
        if all(member.get("covariates", {}).get(name) == value for member in members):
            form.opened.setdefault("covariates", {})[name] = value
            for member in members:
                del member["covariates"][name]
    if "groups" not in form.opened:
        return members
    least = min(group["share"] for group in members if group["share"])
    for group in members:
        group["share"] = float(f"{group['share'] / least:.15g}")
    if members == [{"share": 1, "covariates": {}}] and "covariates" in form.opened:
        members.clear()
    return members


def _covariate(name: str, path: str, covariate: str) -> Field:
    return Field(
        f"{name}covariates.{covariate}",
        f"Value of {covariate}",
        "One number, or one for each time.",
        typed.number_or_numbers,
        path=f"{path}covariates.{covariate}",
    )
