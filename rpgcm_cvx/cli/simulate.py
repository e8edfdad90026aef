"""``rpgcm-cvx simulate``: data from a study file, as CSV."""

import math
import re
from typing import TYPE_CHECKING, Annotated

import typer

from rpgcm_cvx.cli.bank_options import BankFile, takes_bank
from rpgcm_cvx.cli.common import JsonFlag, StudyPath, TimeLimit, emit, emit_json, tell
from rpgcm_cvx.cli.trial_options import PlanItems, chosen_items
from rpgcm_cvx.cli.whole import best_whole_study
from rpgcm_cvx.spec.errors import InputError

if TYPE_CHECKING:
    from rpgcm_cvx.model.study import Study

_PERSONS = 100


@takes_bank
def command(
    path: StudyPath,
    persons: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="How many are recruited, or each arm's, as in placebo=30,drug=60. By default "
            f"{_PERSONS}, up to whole clusters; with [costs], the whole study's.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    items: PlanItems = None,
    scenario: Annotated[
        int | None,
        typer.Option(metavar="N", help="Which scenario is true, counted from 1."),
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="DATA.csv", help="Write the CSV here instead.")
    ] = None,
    time_limit: TimeLimit = 60,
    as_json: JsonFlag = False,
    bank: BankFile | None = None,
) -> None:
    """Simulate a study's counts, as CSV that 'fit' and 'analyse' read.

    \b
      rpgcm-cvx simulate study.toml --persons 50 --seed 1 -o data.csv
    """
    from rpgcm_cvx.files.atomic import require_writable, write_atomically
    from rpgcm_cvx.files.csv_export import csv_text, require_csv_name
    from rpgcm_cvx.files.study.file import read_study
    from rpgcm_cvx.planning.simulation import simulate
    from rpgcm_cvx.problem.scenarios import central_study, scenarios_of

    inputs = [path] if bank is None else [path, bank.path]
    if output is not None:
        require_writable(output, inputs=inputs)
        require_csv_name(output)
    file = read_study(path)
    assignment = bank and bank.as_study(file, items, time_limit)
    study = file.study if assignment is None else assignment.study
    studies = scenarios_of(study)
    if scenario is not None and not 1 <= scenario <= len(studies):
        raise InputError("scenario", f"there is no scenario {scenario}. Count from 1 to {len(studies)}.")
    truth = central_study(study) if scenario is None else studies[scenario - 1]
    if scenario is None and len(studies) > 1:
        which = "the first" if truth is studies[0] else "the file's own values, not one"
        tell(f"Simulating {which} of {len(studies):,} scenarios. Choose another with --scenario.")
    if file.whole and assignment is None and items is None:
        if persons is not None:
            raise InputError("persons", "the file's [costs] settle them. Leave it out, or give --items too.")
        data = simulate(truth, best_whole_study(file, time_limit), seed=seed)
    else:
        recruited = _recruited(truth, persons)
        data = simulate(
            truth, assignment or chosen_items(file, items, time_limit), persons=recruited, seed=seed
        )
    if output is not None or not as_json:
        text = csv_text(list(data), data.itertuples(index=False, name=None))
        if output is None:
            emit(text)
        else:
            write_atomically(output, text, inputs=inputs)
            tell(f"Wrote {output}: {len(data):,} visits of {data['person'].nunique():,} persons.")
    if as_json:
        emit_json({"format": 1, "data": dict(data.items())})


def _recruited(study: "Study", text: str | None) -> int | dict[str, int]:
    """One number, checked before a plan is searched for, or one for each name."""
    from rpgcm_cvx.planning.drawing import cluster_size
    from rpgcm_cvx.planning.simulation import as_persons

    if text is None:
        return cluster_size(study) * math.ceil(_PERSONS / cluster_size(study))
    # A name may hold a comma or an equals sign, but no number followed by a comma.
    pairs = re.findall(r"(.+?)=\s*(\d{1,20})\s*(?:,|$)", text)
    if pairs and re.search(r"=\s*\d+\s*$", text) and len(dict(pairs)) == len(pairs):
        return {name: int(number) for name, number in pairs}
    try:
        number = int(text)
    except ValueError:
        remedy = "Give a whole number, or one for each arm, as in placebo=30,drug=60."
        raise InputError("persons", f"cannot use {text[:30]!r}. {remedy}") from None
    return as_persons(study, number)
