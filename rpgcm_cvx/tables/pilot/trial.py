"""A table of counts, matched to the groups, the clusters and the times of its study."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rpgcm_cvx.fitting.trials.table import Counts
from rpgcm_cvx.model.curves import Polynomial
from rpgcm_cvx.model.study import Study, groups_of, retention_of
from rpgcm_cvx.planning.drawing import full_exposure
from rpgcm_cvx.planning.simulation import group_labels
from rpgcm_cvx.spec import checks, limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.spec.messages import Message, Setting
from rpgcm_cvx.tables.formats.cells import key_of, text_of
from rpgcm_cvx.tables.pilot.pilot import Pilot, read_pilot
from rpgcm_cvx.tables.table import MissingColumn

# Times that differ by this share of the least gap between the study's are the same, as 0.333 and 1/3 are.
_SAME_TIME = 0.005
# A time at risk may exceed its period by this factor, as when a last visit is late. More is another unit.
_LONGEST_EXPOSURE = 2
_MOST_LISTED = 12


class TrialTable(NamedTuple):
    """A table that is ready to be analysed."""

    counts: Counts
    used: Array  #: the study's times at which there are any
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_trial(
    study: Study,
    data: object,
    *,
    group: str | None = "group",
    cluster: str | None = "cluster",
    groups: Mapping[Any, str] | None = None,
    **reading: Any,
) -> TrialTable:
    """``reading`` has the arguments of ``fit``. Nothing is issued."""
    pilot = _read(study, data, {"group": group, "cluster": cluster}, reading)
    notes, warnings = list(pilot.notes), [*pilot.left_out_notes, *pilot.warnings]
    visits, persons = pilot.visits, len(pilot.visits.sizes)
    of_person = _groups(study, pilot.person_labels.get("group"), groups, warnings)
    of_person = np.zeros(persons, int) if of_person is None else of_person
    unit = (
        _clusters(study, pilot.person_labels["cluster"], of_person) if study.clusters else np.arange(persons)
    )
    time = _times(study, pilot, notes)[visits.point]
    used, column = np.unique(time, return_inverse=True)
    largest = int(np.bincount(unit).max()) * (int(unit.max()) + 1) * len(used)
    limits.require_within(
        "data",
        largest,
        limits.SIMULATED_VISITS,
        "visits (persons × times, in clusters as large as the largest)",
    )
    table = np.zeros((2, persons, len(used)))
    np.add.at(table[0], (visits.person, column), visits.count)
    np.add.at(table[1], (visits.person, column), _exposure(study, pilot, time, notes, warnings))
    # Group by group, with a cluster's persons together.
    order = np.lexsort([unit, of_person])
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    counts = Counts(
        table[0, order], table[1, order], np.diff(starts, append=persons), of_person[order[starts]]
    )
    return TrialTable(counts, used, tuple(notes), tuple(warnings))


def _read(study: Study, data: object, columns: dict[str, str | None], reading: dict[str, Any]) -> Pilot:
    """The study must have groups and clusters if and only if the table has their columns."""
    has = {"group": len(groups_of(study)) > 1, "cluster": study.clusters is not None}
    for name, column in columns.items():
        if has[name] and column is None:
            raise InputError(name, f"the study has {name}s, so the data need their column. Name it.")
    if study.periods is not None:
        if reading.get("items") is not None:
            raise InputError(
                "items", Message("periods have none. Give the time at risk as ", Setting("exposure"), ".")
            )
        reading = reading | {"items": 1.0}
    wanted = {name: column for name, column in columns.items() if has[name]}
    try:
        pilot = read_pilot(
            data,
            Polynomial([0]),
            person_labels=wanted,
            timeless=len(study.times) == 1,
            own_exposure=True,
            **reading,
        )
    except MissingColumn as error:
        if error.field not in wanted:
            raise
        needs = f"the groups {_listed(group_labels(study))}" if error.field == "group" else "clusters"
        raise InputError(error.field, error.problem + f" The study has {needs}.") from None
    unused = {key_of(column.name) for column in pilot.reading.columns if column.role == "unused"}
    for name, column in columns.items():
        given = column is not None and (column != name or name in unused)
        if given and not has[name] and not (name == "group" and study.groups):
            raise InputError(
                name,
                Message(
                    f"the data have {name}s in the column {checks.shown(column)}, but the study has none. "
                    "Add "
                    f"them to the study. To ignore the column, give ",
                    Setting(name, "none", said=f"{name}=None"),
                    ".",
                ),
            )
    return pilot


def _listed(values: Iterable[object]) -> str:
    return checks.listed(
        (f"{x:.10g}" if isinstance(x, float) else checks.shown(x) for x in values), _MOST_LISTED
    )


def _groups(study: Study, labels: list[str] | None, renamed: Any, warnings: list[str]) -> Array | None:
    """Each person's group, as an index."""
    if labels is None:
        return None
    if renamed is not None and not hasattr(renamed, "items"):
        raise InputError(
            "groups", f"got {checks.shown(renamed)}. Give the study's names by the data's labels."
        )
    names = [str(label) for label in group_labels(study)]
    meanings = {_key(label): str(name) for label, name in (() if renamed is None else renamed.items())}
    keys, index = [_key(name) for name in names], {}
    for label in dict.fromkeys(labels):
        name = meanings.get(_key(label), label)
        if keys.count(_key(name)) > 1:
            raise InputError(
                "group", f"several of the study's groups are called {checks.shown(name)}. Rename them."
            )
        index[label] = keys.index(_key(name)) if _key(name) in keys else None
    sides = f"The data have {_listed(index)}, and the study has {_listed(names)}"
    if strangers := [label for label, found in index.items() if found is None]:
        name = meanings.get(_key(strangers[0]), strangers[0])
        raise InputError(
            "group",
            Message(
                f"{checks.shown(name)} is none of the study's groups. {sides}. Say which is which, as in ",
                Setting("groups", {strangers[0]: "NAME"}),
                ", or leave those rows out with ",
                Setting("where"),
                ".",
            ),
        )
    absent = [
        name
        for number, name in enumerate(names)
        if groups_of(study)[number].share and number not in index.values()
    ]
    if absent:
        warnings.append(f"Nobody is in {_listed(absent)}. {sides}.")
    return np.array([index[label] for label in labels])


def _key(label: object) -> str:
    """A file may have changed a name's case, a number's form, or guarded a formula by an apostrophe."""
    text = key_of(checks.plain_name(text_of(label))).removeprefix("'")
    with suppress(ValueError):
        return repr(float(text))
    return text


def _clusters(study: Study, labels: list[str], group: Array) -> Array:
    """Each person's cluster, as an index."""
    distinct, first, cluster = np.unique(labels, return_index=True, return_inverse=True)
    for person in np.flatnonzero(group != group[first[cluster]])[:1]:
        both = (group_labels(study)[each] for each in (group[first[cluster[person]]], group[person]))
        raise InputError(
            "cluster",
            f"{checks.shown(str(distinct[cluster[person]]))} has persons of the groups {_listed(both)}, but "
            "a "
            "cluster lies in one group. If each group counts its own clusters, give every cluster a label of "
            "its own.",
        )
    return cluster


def _times(study: Study, pilot: Pilot, notes: list[str]) -> Array:
    """The place of each of the table's times among the study's."""
    given, edges = pilot.visits.times, study.periods
    if len(study.times) == 1 and "time" not in pilot.reading.options:
        return np.zeros(len(given), int)
    span = study.times if edges is None else edges
    slack = _SAME_TIME * (np.diff(span).min() if len(span) > 1 else abs(span[0]))
    readings = {"": study.times} | ({} if edges is None else {"ends": edges[1:], "starts": edges[:-1]})
    for what, known in readings.items():
        place = np.searchsorted(known[:-1] / 2 + known[1:] / 2, given)
        # Ends and starts are told apart only where every period is there.
        if (np.abs(known[place] - given) <= slack).all() and (not what or len(set(place)) == len(known)):
            notes.extend([f"The times were taken as the periods' {what}."] if what else [])
            return place
    has = f"the times {_listed(study.times.tolist())}"
    if edges is not None:
        has = f"periods with the middles {_listed(study.times.tolist())}"
        has += f" and the ends {_listed(edges[1:].tolist())}"
    raise InputError(
        "time",
        Message(
            f"the data have the times {_listed(np.unique(given).tolist())}, but the study has {has}. Give "
            "each "
            "visit its planned time, in the study's unit. Labels get theirs from ",
            Setting("labels"),
            ", and other rows can be left out with ",
            Setting("where"),
            ".",
        ),
    )


def _exposure(study: Study, pilot: Pilot, time: Array, notes: list[str], warnings: list[str]) -> Array:
    """Of each visit, with what the study says where the table says nothing."""
    given, exposure = pilot.reading.options, pilot.visits.exposure
    easiness = np.broadcast_to(study.easiness, len(study.times))[time]
    if "easiness" not in given and np.any(easiness != 1):
        notes.append("No column of easiness: the study's is used.")
        exposure = exposure * easiness
    if study.periods is None:
        most = np.add.reduceat(pilot.visits.items, pilot.visits.starts).max()
        if not {"items", "exposure"} & set(given) and study.items > most and np.ptp(time):
            remedy = Message("If their number differs between visits, give ", Setting("items"), ".")
            warnings.append(
                f"The study has {study.items:,} items, but the data do not say how many are behind each "
                "count. " + remedy
            )
        return exposure
    if "exposure" in given:
        if (ratio := np.max(exposure / full_exposure(study)[time])) > _LONGEST_EXPOSURE:
            warnings.append(
                f"A time at risk is {ratio:.3g} times as long as its period. Check its unit, and the entry."
            )
        return exposure
    if any((retention_of(study, group) < 1).any() for group in groups_of(study)):
        raise InputError(
            "exposure",
            Message(
                "the study expects that some are followed for less than the whole time, but the data have no "
                "column 'exposure'. Name the column of the time at risk with ",
                Setting("exposure"),
                ".",
            ),
        )
    notes.append("No column of exposure: everyone is taken to be at risk for the whole of each period.")
    return exposure * np.diff(study.periods)[time]
