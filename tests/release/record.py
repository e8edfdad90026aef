"""Print what the installed release shows of itself, as its pin: ``python -m tests.release.record 2``."""

import importlib
import json
import sys

import numpy as np

import rpgcm_cvx as rp
from tests.release import surface


def pin_of(program):
    studies = sorted(program.FILES.glob("*.toml"))
    return {
        "signatures": surface.signatures(),
        "flags": surface.flags(),
        "attributes": {name: surface.attributes(x) for name, x in program.returned_objects().items()},
        "keys": {
            x: sorted(surface.key_paths(surface.printed_json(x, program.FILES))) for x in program.COMMANDS
        },
        "answers": {
            name: [np.asarray(answer, float).tolist() for answer in part()]
            for name, part in program.PARTS.items()
        },
        "studies": {x.name: rp.optimal_design(*rp.read_study(x), solver="newton").value for x in studies},
    }


def a_line_each(section):
    return ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in section.items())


if __name__ == "__main__":
    pin = pin_of(importlib.import_module(f"tests.release.program_{sys.argv[1]}"))
    sections = (f' "{name}": {{\n{a_line_each(section)}\n }}' for name, section in pin.items())
    print("{\n" + ",\n".join(sections) + "\n}")
