"""``rpgcm-cvx verify``."""

from pathlib import Path
from typing import Annotated

import typer

from rpgcm_cvx.cli.common import JsonFlag, emit, emit_json, progress


def command(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT.json", help="A result file, as 'rpgcm-cvx design -o' saves one.")
    ],
    json: JsonFlag = False,
) -> None:
    """Check a saved result without a solver.

    Every value and bound is recomputed from the study and the proof, with all rounding enclosed. The exit
    code is 1 if a claim is not confirmed, and 2 if the file is damaged or from a newer release.
    """
    from rpgcm_cvx.files.result.file import verify

    with progress() as show:
        verdict = verify(result, progress=show)
    if json:
        certificate = verdict.result and verdict.result.certificate
        emit_json(
            {
                "verified": verdict.verified,
                "optimal": certificate and certificate.optimal,
                "tolerance": certificate and certificate.tolerance,
                "efficiency_bound": certificate and certificate.efficiency_bound,
                "reasons": verdict.reasons,
                "unchecked": verdict.unchecked,
            }
        )
    else:
        emit(repr(verdict))
    if not verdict.verified:
        raise typer.Exit(1)
