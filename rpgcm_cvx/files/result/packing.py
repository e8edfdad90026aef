"""A proof's arrays as Base64 text: exact, and half the size of decimal numbers."""

import base64
import math

import numpy as np

from rpgcm_cvx.files.result.syntax import damaged
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.courses import CourseWitness
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import ProofError

FLOATS, WHOLE_NUMBERS = "<f8", "<i4"
#: Parts the times, the bands and the number of effects of a ``CourseWitness`` from its numbers.
_SEPARATOR = "."


def pack(array: Array, dtype: str = FLOATS) -> str:
    """The entries of an array, row by row."""
    return base64.b64encode(np.asarray(array).astype(dtype).tobytes()).decode()


def unpack(text: str, dtype: str = FLOATS, columns: int | None = None) -> Array:
    """The entries again: flat, or in rows of ``columns``."""
    try:
        entries = np.frombuffer(base64.b64decode(text, validate=True), dtype)
        entries = entries if columns is None else entries.reshape(-1, columns)
    except ValueError:
        raise damaged("an array of its proof is cut short or is not Base64") from None
    return entries.astype(float if dtype == FLOATS else np.int64)


def pack_witness(witness: Witness) -> str:
    """The four arrays, one after the other. The problem implies their shapes."""
    parts = (witness.factor, witness.contact, witness.probabilities, witness.multipliers)
    numbers = pack(np.concatenate([part.ravel() for part in parts]))
    if not isinstance(witness, CourseWitness):
        return numbers
    sizes = [witness.contact.shape[-2] - len(witness.times)]
    return _SEPARATOR.join(
        [*(pack(x, WHOLE_NUMBERS) for x in (witness.times, witness.bands, np.array(sizes))), numbers]
    )


def unpack_witness(text: str, objective: Objective, *, saturated: bool = False) -> Witness:
    """A tangent plane for the objective, or the witness of a ``saturated`` study."""
    model, (rows, size) = objective.model, (0, 0) if saturated else objective.matrix.shape[-2:]
    contact = (len(model.last_visits), rows) if model.level_only and not saturated else model.mean.shape[-1:]
    return (SaturatedWitness if saturated else Witness)(*_arrays(text, objective, (size, rows), contact))


def unpack_box_witness(text: str, objective: Objective, *, saturated: bool = False) -> Witness:
    """The same for a box of a tree, which may also have a course."""
    *header, numbers = text.split(_SEPARATOR)
    if len(header) != 3:
        return unpack_witness(text, objective, saturated=saturated)
    (times, bands, effects), (rows, size) = (
        (unpack(x, WHOLE_NUMBERS) for x in header),
        objective.matrix.shape[-2:],
    )
    contact = len(bands), len(times) + max(int(effects.sum()), 0), rows
    return CourseWitness(*_arrays(numbers, objective, (size, rows), contact), times, bands)


def _arrays(
    text: str, objective: Objective, factor: tuple[int, ...], contact: tuple[int, ...]
) -> tuple[Array, Array, Array, Array]:
    """Given the shapes for one entry and for one of its groups. The last numbers are multipliers."""
    (count, groups), entries, parts = objective.model.mean.shape[:2], unpack(text), []
    for shape in [(count, *factor), (count, groups, *contact), (count,)]:
        length = math.prod(shape)
        if len(entries) < length:
            raise ProofError("A witness is too short for this problem.")
        parts.append(entries[:length].reshape(shape))
        entries = entries[length:]
    fixed = objective.probabilities
    if fixed is not None and not np.allclose(parts[2], fixed, rtol=0, atol=1e-12):
        raise ProofError("A witness has other probabilities than the study.")
    return parts[0], parts[1], parts[2], entries
