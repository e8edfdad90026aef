"""The reader on many random forms of one table, and on randomly damaged files of each binary format.

Run with ``python -m tests.benchmarks.pilot_files [FORMS [DAMAGED_EACH]]``. It fails on a wrong fit of a sound
file, and on any error that is not ours. Damage that hits only a value leaves a readable file, so a damaged
file may also give a fit.
"""

import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import rpgcm_cvx as rp
from rpgcm_cvx.tables.formats import recognise
from tests.tables.any_form import gives_a_fit
from tests.tables.cases import SAMPLES


def forms(count, folder):
    with mock.patch.object(recognise, "isolated", lambda kind, library, size, read, *rest: read(*rest)):
        fitted = sum(gives_a_fit(seed, folder) for seed in range(count))
    print(f"{count:,} forms: {fitted:,} clean fits, {count - fitted:,} stops, no other fit", flush=True)


def damage(content, rng):
    changed = bytearray(content)
    filled = [place for place in range(12, len(content)) if any(content[place - 2 : place + 2])]
    for place in rng.sample(filled, rng.choice([1, 2, 8])):
        changed[place : place + 4] = rng.choice([rng.randbytes(4), b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff"])
    return changed


def damaged_files(count, folder):
    for sample in sorted(SAMPLES.iterdir()):
        if sample.suffix in (".md", ".sas7bcat") or sample.stem == "endless":
            continue
        # R's checksum would catch all damage before the parser met it.
        content = recognise.unpacked(sample.read_bytes()) or sample.read_bytes()
        rng, outcomes, longest = random.Random(sample.name), Counter(), 0
        for _ in range(count):
            (folder / "damaged").write_bytes(damage(content, rng))
            start = time.monotonic()
            try:
                rp.fit(folder / "damaged", "linear")
                outcomes["a fit"] += 1
            except rp.InputError as error:
                guards = (each for each in ("broke down", "did not end", "memory") if each in str(error))
                outcomes[next(guards, "an error")] += 1
            longest = max(longest, time.monotonic() - start)
        print(f"{sample.name}: {dict(outcomes)}, the longest in {longest:.1f} s", flush=True)


def main(form_count=3000, damaged_each=40):
    warnings.simplefilter("ignore", rp.RpgcmWarning)
    with tempfile.TemporaryDirectory() as folder:
        forms(form_count, Path(folder))
        damaged_files(damaged_each, Path(folder))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
