"""The time that a size by the Wald formula takes, from the study's values to its text for the protocol.

Run with ``python -m tests.benchmarks.study_size``.
"""

import json
from pathlib import Path

import rpgcm_cvx as rp
from rpgcm_cvx.files.study.reading import from_tables
from tests.benchmarks.timing import best_in_turn, milliseconds, report

TRIALS = json.loads((Path(__file__).parents[1] / "reference" / "follow_up.json").read_text(encoding="utf-8"))


def size_of(tables):
    asked = from_tables(tables)
    size = rp.sample_size(asked.study, None, **asked.test)
    return size, size.protocol


def main():
    for name, trial in TRIALS.items():
        size, _ = size_of(trial["study"])
        actions = [lambda x=trial["study"]: size_of(x), lambda x=size: x.calendar(fractions=[0.5])]
        whole, one_date = best_in_turn(actions, 7)
        report(f"{name}, ms", 1000 * whole, at_most=50, detail=f"the date of a look {milliseconds(one_date)}")


if __name__ == "__main__":
    main()
