"""A proof's arrays as Base64 text: exact, and half the size of decimal numbers."""

import base64
import math

import numpy as np

from rpgcm_cvx.files.result.syntax import damaged
from rpgcm_cvx.objective.objective import Objective
from rpgcm_cvx.proof.records import SaturatedWitness, Witness
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import ProofError

FLOATS, WHOLE_NUMBERS = "<f8", "<i4"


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
    return pack(np.concatenate([part.ravel() for part in parts]))


def unpack_witness(text: str, objective: Objective, *, saturated: bool = False) -> Witness:
    """A witness for the objective. The last entries are multipliers."""
    model, (rows, size) = objective.model, (0, 0) if saturated else objective.matrix.shape[-2:]
    count, groups, last_visits = model.pattern_shares.shape
    entries, parts = unpack(text), []
    contact = (last_visits, rows) if model.level_only and not saturated else model.mean.shape[-1:]
    for shape in [(count, size, rows), (count, groups, *contact), (count,)]:
        length = math.prod(shape)
        if len(entries) < length:
            raise ProofError("A witness is too short for this problem.")
        parts.append(entries[:length].reshape(shape))
        entries = entries[length:]
    fixed = objective.probabilities
    if fixed is not None and not np.allclose(parts[2], fixed, rtol=0, atol=1e-12):
        raise ProofError("A witness has other probabilities than the study.")
    return (SaturatedWitness if saturated else Witness)(parts[0], parts[1], parts[2], entries)
