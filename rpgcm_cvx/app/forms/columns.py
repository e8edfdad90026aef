"""The fields that show what each column of a pilot file is taken for, and let the user correct it."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Form, Texts
from rpgcm_cvx.fitting.named_curves import is_timeless
from rpgcm_cvx.fitting.reading import ColumnUse
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import settings_in
from rpgcm_cvx.tables.advice import Blank
from rpgcm_cvx.tables.formats.cells import text_of
from rpgcm_cvx.tables.opening import open_table
from rpgcm_cvx.tables.pilot.entries import entries_of
from rpgcm_cvx.tables.pilot.pilot import read_pilot
from rpgcm_cvx.views.wording import capitalised

Options = dict[str, Any]

ROLES = {
    "unused": "Not used",
    "person": "Person",
    "time": "Time",
    "count": "Count",
    "items": "Number of items",
    "exposure": "Time at risk",
    "easiness": "Easiness",
    "arm": "Arm",
}
_USUAL_NAMES = ("person", "time", "count", "items", "exposure")
_NAMES_OF_ARMS = ("arm", "treatment", "trt", "trt01p", "trt01a")
_FILE_OPTIONS = ("missing", "decimal", "sheet", "encoding")
#: Beyond these, only the columns in use are listed.
_MOST_COLUMNS = 200
MOST_ARMS = 20
_SAMPLE_ROWS, _SAMPLE_LETTERS = 3, 16
#: Enough to tell what a column holds, and to meet each arm.
_ROWS_LOOKED_AT = 5_000


class Columns(NamedTuple):
    """A table's columns, with the roles that they have until the user gives others."""

    uses: list[ColumnUse]
    #: The first cells of each and others from all over, by its name.
    cells: Mapping[str, list[str]]
    #: Whether the reader goes by these roles unaided. Otherwise they are only likely.
    are_found: bool

    def labels(self, name: str) -> list[str]:
        """The different values in a column."""
        return sorted(set(filter(None, self.cells.get(name, ()))))


def columns_of(content: bytes, curve: str, options: Options) -> Columns:
    """As the reader takes them, or else as it proposes."""
    uses, cells = _glance(content, {name: x for name, x in options.items() if name in _FILE_OPTIONS})
    how = {"timeless": is_timeless(curve), "own_exposure": "exposure" not in curve.lower(), **options}
    proposed: Options = {}
    for _ in range(2):
        try:
            uses = list(read_pilot(io.BytesIO(content), curve, **how | proposed).reading.columns)
            break
        except InputError as obstacle:
            if not (more := settings_in(getattr(obstacle, "proposal", ""))):
                break
            proposed |= {setting.name: setting.value for setting in more}
            roles = {name: x.name for x in more if x.name in ROLES for name in entries_of(x.value)}
            uses = [use._replace(role=roles.get(use.name, use.role)) for use in uses]  # type: ignore[arg-type]
    return _with_an_arm(Columns(uses, cells, are_found=not proposed))


def _glance(content: bytes, options: Options) -> tuple[list[ColumnUse], dict[str, list[str]]]:
    """The roles that the columns' names give away, and some of their cells."""
    with open_table(io.BytesIO(content), _USUAL_NAMES, **options) as columns:
        table, cells = columns.table, {}
        for index, name in enumerate(table.names[:_MOST_COLUMNS]):
            labels, column = table.value_labels.get(index, {}), table.cells(index)
            some = column[:_SAMPLE_ROWS].tolist() + column[:: 1 + len(column) // _ROWS_LOOKED_AT].tolist()
            cells[name] = [text_of(labels.get(cell, cell)) for cell in some]
        roles: dict[Any, Any] = {table.find(name, name): name for name in _USUAL_NAMES}
        return [ColumnUse(name, roles.get(index, "unused")) for index, name in enumerate(table.names)], cells


def read_roles(form: Form, columns: Columns) -> list[ColumnUse]:
    """Show a row for each column, and give the uses that the user has left or chosen."""
    entries = [_role_field(index, columns.uses) for index in range(len(columns.uses))]
    is_wide = "time" not in map(form.text, entries) and list(map(form.text, entries)).count("count") > 1
    chosen = []
    for index, (use, entry) in enumerate(zip(columns.uses, entries, strict=True)):
        role, time = use.role, None
        if index < _MOST_COLUMNS or role != "unused":
            first = [x[:_SAMPLE_LETTERS] or "empty" for x in columns.cells.get(use.name, ())[:_SAMPLE_ROWS]]
            about = f"{', '.join(first)}, … {capitalised(use.reason)}"
            with form.panel(use.name or f"Column {index + 1}", about, "row"):
                role = form.read(entry) or "unused"
                time = _own_time(form, entry, use) if role == "count" and is_wide else None
        chosen.append(use._replace(role=role, time=time))
    return chosen


def layout_of(columns: Columns, chosen: list[ColumnUse]) -> Options:
    """The arguments of ``fit`` that give each column its role. None where the reader finds just those."""
    named = {role: [use.name for use in chosen if use.role == role] for role in ROLES}
    if len(named["arm"]) > 1:
        raise InputError("columns", "Several columns have the role “Arm”. Give it to just one.")
    layout: Options = {"arm": named["arm"][0]} if named["arm"] else {}
    if columns.are_found and _apart_from_arms(chosen) == _apart_from_arms(columns.uses):
        # Whether fit takes that column unasked depends on the curve and the arms.
        return layout | ({"exposure": named["exposure"][0]} if len(named["exposure"]) == 1 else {})
    if not named["count"]:
        raise InputError("columns", "Choose “Count” for the column of the counts, or for one at each visit.")
    own_times = [use.time for use in chosen if use.role == "count"]
    if own_times[1:] and not named["time"] and None in own_times:
        raise InputError("columns", "Give each column of counts its time, or choose “Time” for a column.")
    if len(named["person"]) > 1 or (len(named["time"]) == 1 and not named["person"]):
        raise InputError("columns", "Choose “Person” for the one column that names the persons.")
    # Left out, the reader would take the columns of these names.
    unused = {use.name.strip().lower() for use in chosen}
    layout |= {role: 1 for role in ("items", "easiness", "exposure") if role in unused}
    layout |= {"time": own_times} if own_times[1:] else {}
    for role in ("person", "time", "count", "items", "exposure", "easiness"):
        if named[role]:
            layout[role] = named[role] if len(named[role]) > 1 else named[role][0]
    return layout


def role_texts(form: Form, role: str, names: Any) -> Texts:
    """The texts that give just these columns a role; none if they are not all there."""
    wanted = {f"pilot.role:{name}" for name in entries_of(names) if not isinstance(name, Blank)}
    if not wanted or not wanted <= form.fields.keys():
        return {}
    rivals = [
        name for name, x in form.fields.items() if name.startswith("pilot.role:") and form.text(x) == role
    ]
    return dict.fromkeys(rivals, "unused") | dict.fromkeys(sorted(wanted), role)


def _with_an_arm(columns: Columns) -> Columns:
    """Arms that were pooled would pass for persons who differ."""
    for index, use in enumerate(columns.uses):
        is_named = use.role == "unused" and use.name.strip().lower() in _NAMES_OF_ARMS
        if is_named and 2 <= len(columns.labels(use.name)) <= MOST_ARMS:
            has_covariates = any(other.role == "covariate" for other in columns.uses)
            columns.uses[index] = use._replace(role="unused" if has_covariates else "arm")
            break
    return columns


def _apart_from_arms(uses: list[ColumnUse]) -> list[tuple[str, float | None]]:
    return [("unused" if use.role == "arm" else use.role, use.time) for use in uses]


def _role_field(index: int, uses: list[ColumnUse]) -> Field:
    """By the column's name, so that its role stays when a corrected file has the columns in another order."""
    use = uses[index]
    key = use.name if [each.name for each in uses].index(use.name) == index else f"{use.name}:{index}"
    roles = ROLES | ({"covariate": "Covariate of the formula"} if use.role == "covariate" else {})
    return Field(f"pilot.role:{key}", f"Role of “{use.name or index + 1}”", default=use.role, choices=roles)


def _own_time(form: Form, role: Field, use: ColumnUse) -> Any:
    shown = "" if use.time is None else typed.shown(typed.rounded(float(use.time)))
    entry = Field(
        role.name.replace("role", "time", 1), f"Time of “{use.name}”", default=shown, placeholder="time"
    )
    time = form.read(entry)
    return use.time if form.text(entry) == shown else time
