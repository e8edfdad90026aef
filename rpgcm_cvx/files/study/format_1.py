"""What format 1 can hold, so that a result is written in the lowest format that its problem allows."""

from collections.abc import Mapping
from typing import Any

_STUDY = {"times", "items", "tau", "rho", "easiness", "retention", "curve", "groups"}
_SCENARIO = {"beta", "curve", "tau", "rho", "easiness", "retention", "groups"}
_CRITERIA = {"D", "A", "E", "c", "L", "IMSE", "Ds"}
_CONSTRAINTS = {"min_items", "max_items", "linear", "block_size", "min_items_if_used", "max_times"}


def fits_format_1(tables: Mapping[str, Any]) -> bool:
    """Whether a reader of format 1 understands what ``to_tables(..., saved=True)`` gives."""
    study, robust = tables["study"], tables.get("robust", {})
    scenarios = robust.get("scenarios", [])
    groups = [group for each in (study, *scenarios) for group in each.get("groups", [])]
    return (
        study.keys() <= _STUDY
        and all(scenario.keys() <= _SCENARIO for scenario in scenarios)
        and not any("retention" in group for group in groups)
        and not any(isinstance(x, list) for group in groups for x in group.get("covariates", {}).values())
        and tables["criterion"]["kind"] in _CRITERIA
        and tables["constraints"].keys() <= _CONSTRAINTS
        and not any(name.startswith(("variation.", "clusters.")) for name in robust.get("ranges", {}))
    )
