"""The paper's three tables, computed afresh and set beside the printed values.

    python examples/paper_tables.py

Prints the tables and writes paper_table_1.csv to paper_table_3.csv in the current directory. The printed
values are from Parsamaram, Holling and Schwabe, Optimal Design in Repeated Testing for Count Data
(arXiv:2405.18323). Those for three visits are reproduced. Those for seven are close to optimal but not
optimal, so each design also gets the efficiency of its printed weights.
"""

import numpy as np
import pandas as pd

import rpgcm_cvx as rp

USUAL = {"top": 3, "gain": 2, "speed": 1}

# The printed weights in thousandths, by the one parameter that differs from its usual value.
THREE_VISITS = {
    ("top", 0): (484, 285, 231),
    ("top", 1): (499, 278, 223),
    ("top", 2): (507, 275, 218),
    ("top", 3): (510, 273, 217),
    ("top", 4): (511, 273, 216),
    ("top", 5): (512, 272, 216),
    ("top", 6): (512, 272, 216),
    ("gain", 0): (333, 333, 333),
    ("gain", 0.5): (376, 321, 303),
    ("gain", 1): (420, 307, 273),
    ("gain", 1.5): (465, 291, 244),
    ("gain", 2): (510, 273, 217),
    ("gain", 2.5): (554, 255, 191),
    ("gain", 3): (597, 236, 167),
    ("gain", 3.5): (636, 218, 146),
    ("gain", 4): (672, 201, 127),
    ("speed", 0): (333, 333, 333),
    ("speed", 0.5): (452, 306, 242),
    ("speed", 1): (510, 273, 217),
    ("speed", 1.5): (540, 250, 210),
    ("speed", 2): (555, 235, 210),
    ("speed", 2.5): (563, 227, 210),
    ("speed", 3): (568, 221, 211),
    ("speed", 3.5): (570, 218, 212),
    ("speed", np.inf): (574, 213, 213),
}
SEVEN_VISITS = {
    ("speed", 0.02): (213, 118, 120, 130, 118, 110, 191),
    ("speed", 0.05): (231, 125, 125, 128, 109, 107, 176),
    ("speed", 0.1): (256, 132, 130, 124, 102, 101, 156),
    ("speed", 0.5): (364, 160, 126, 87, 72, 85, 106),
    ("speed", 1): (410, 179, 97, 68, 74, 83, 88),
    ("speed", 2): (442, 182, 69, 74, 77, 78, 78),
    ("speed", 3): (452, 175, 70, 75, 76, 76, 76),
}
# In these limits the curve cannot be identified. But with as many visits as parameters the design depends
# only on the log means, so an unstructured curve through their limits gives the limit of the designs.
LIMITS = {("gain", 0): [3, 3, 3], ("speed", 0): [1, 1, 1], ("speed", np.inf): [1, 3, 3]}


def compare(parameter, value, thousandths):
    """A row of optimal weights and a row of printed ones, each with its efficiency."""
    limit = LIMITS.get((parameter, value))
    curve = rp.Unstructured(limit) if limit else rp.Saturation(list((USUAL | {parameter: value}).values()))
    study = rp.Study(curve, times=range(len(thousandths)), items=120, tau=1, rho=0.9)
    design = rp.optimal_design(study, "D", solver="newton")
    printed = np.array(thousandths) / 1000
    case = {"visits": len(printed), "parameter": parameter, "value": value}
    return [
        case | {"source": source, "efficiency": efficiency} | {f"w{j}": w for j, w in enumerate(weights, 1)}
        for source, weights, efficiency in [
            ("computed", design.weights, design.certificate.efficiency_bound),
            # Rounded weights can miss a sum of one, and the library never rescales them by itself.
            ("printed", printed, rp.efficiency(study, printed / printed.sum())),
        ]
    ]


def main():
    usual = ("speed", 1)
    tables = {
        "three and seven visits": [(usual, THREE_VISITS[usual]), (usual, SEVEN_VISITS[usual])],
        "three visits, one parameter varied (gain 0, speed 0 and speed inf are limits)": THREE_VISITS.items(),
        "seven visits, the speed varied": SEVEN_VISITS.items(),
    }
    for number, (title, cases) in enumerate(tables.items(), 1):
        table = pd.DataFrame([row for case, printed in cases for row in compare(*case, printed)])
        table.to_csv(f"paper_table_{number}.csv", index=False)
        formats = {"value": "{:g}".format, "efficiency": "{:.2%}".format}
        print(f"Table {number}: {title}")
        print(table.to_string(index=False, na_rep="", float_format="{:.3f}".format, formatters=formats), "\n")


if __name__ == "__main__":
    main()
