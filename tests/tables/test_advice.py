"""The flags in a message, added to the command as they stand, lead to the right fit."""

import json

import numpy as np
import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.cli import main, wording
from tests.planning.cases import quiet
from tests.tables.cases import AGES, COUNTS, TABLES, advised_flags, long, wide

pytestmark = quiet
MONTH = 365.25 / 12 / 7
RISK = np.repeat(AGES / 8, 2)
AT_RISK = long([0, 4]).assign(easiness=RISK)
ARMS = long([0, 4]).assign(arm=np.repeat(AGES % 2, 2))
LONG_NAME = "words named in one minute, (all)"


@pytest.fixture(autouse=True)
def posix_quoting(monkeypatch):
    monkeypatch.setattr(wording, "_ON_WINDOWS", False)


def follow(arguments, capsys, times=(), choice=0):
    """Run ``fit``, adding what each error advises, with the true ``times`` in the blanks."""
    times = iter(times)
    for step in range(4):
        code = main(["fit", *arguments, "--json"])
        out, err = capsys.readouterr()
        if code == 0:
            assert step > 0
            return json.loads(out)
        for word in advised_flags(err)[0 if step else choice]:
            while "TIME" in word:
                word = word.replace("TIME", str(next(times)), 1)
            arguments = [*arguments, word]
    raise AssertionError(err)


def case(table, clean, flags="", **options):
    return table, clean if isinstance(clean, pd.DataFrame) else long(clean), flags.split(), options


CASES = {
    "an unnumbered first visit": case(wide("words,words_6m,words_12m"), [0, 6, 12]),
    "a first visit under another name": case(wide("recall,words2,words3"), [1, 2, 3]),
    "a baseline of unknown time": case(wide("y_bl,y_2,y_3"), [1, 2, 3], times=[1]),
    "a baseline that is no visit": case(wide("y1,y2", baseline=AGES), [1, 2], choice=1),
    "a sister beside listed times": case(wide("y,y2,y3"), [0, 5, 9], "--time 5,9", times=[0, 5, 9]),
    "a sister among mixed units": case(wide("y,y_6w,y_3m"), [0, 6, 3 * MONTH]),
    "long names": case(
        wide("a,b,c").set_axis(["person", *(LONG_NAME + x for x in ("", " 1", " 2"))], axis=1), [0, 1, 2]
    ),
    "a doubtful total": case(wide("y1,y2,y3", y13=COUNTS[:, 4]), [1, 2, 3]),
    "items that are visits": case(wide("list1,list2"), [1, 2]),
    "several runs": case(wide("y,y2,y3", site1=AGES % 2, site2=1 - AGES % 2), [1, 2, 3]),
    "items that are visits, with an unnumbered first": case(wide("list,list2,list3"), [1, 2, 3]),
    "two phases": case(wide("pre1,pre2,post1,post2"), [0, 1, 8, 9], times=[0, 1, 8, 9], choice=1),
    "a code for the last visit": case(wide("y1,y2,y3,y99"), [1, 2, 3, 7], times=[7], choice=1),
    "times above, and no persons": case(wide("0,4,9").drop(columns="person"), [0, 4, 9], choice=2),
    "times beside an age": case(
        long([0, 4]).assign(age=np.repeat(AGES, 2), period=lambda rows: rows.pop("time")), [0, 4]
    ),
    "stages": case(wide("pre,post,follow up"), [0, 2, 9], times=[2, 9]),
    "hidden signs": case(wide("week-2,week-1"), [-2, -1], times=[-2, -1]),
    "labels": case(long(["Screening", "Baseline", "6w", "3m"]), [-1, 0, 6, 3 * MONTH], times=[-1]),
    "rows of totals": case(long(["Baseline", "Week 4", "Total"]), [0, 4]),
    "day first": case(long(["01/02/2024", "08/02/2024"]), [0, 1]),
    "month first": case(long(["02/01/2024", "02/08/2024"]), [0, 1], choice=1),
    "numbers that are no dates": case(long([40000, 40100]), [40000, 40100], choice=1),
    "other names": case(long([0, 4]).rename(columns={"person": "Subject ID", "time": "Week"}), [0, 4]),
    "a code for missing": case(pd.concat([long([0, 4]), long([9])[:1].assign(count=-9)]), [0, 4]),
    "fractional items": case(long([0, 4]).assign(weeks=RISK), AT_RISK, "--items weeks"),
    "fractions in the column items": case(long([0, 4]).assign(items=RISK), AT_RISK),
    "a run of fractional items": case(wide("y0,y4", n0=AGES / 8, n4=AGES / 8), AT_RISK, "--items n"),
    "counts that are called items": case(
        long([0, 4]).rename(columns={"count": "items"}), [0, 4], "--count items"
    ),
    "a covariate in words": case(
        ARMS.replace({"arm": {ARMS.arm[0]: "no drug", 1 - ARMS.arm[0]: "drug A"}}),
        ARMS.assign(arm=ARMS.arm != ARMS.arm[0]),
        "--curve a+b*t+c*arm",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_advice(tmp_path, capsys, name):
    table, clean, flags, options = CASES[name]
    table.to_csv(tmp_path / "pilot.csv", index=False)
    result = follow([str(tmp_path / "pilot.csv"), *flags], capsys, **options)
    expected = rp.fit(clean, flags[1] if "--curve" in flags else "linear", date_order="none")
    np.testing.assert_allclose(result["beta"], expected.beta, rtol=1e-6)


@pytest.mark.parametrize(("choice", "items"), [(0, 2), (1, 4)])
def test_a_number_that_may_be_a_position(capsys, choice, items):
    path, flags = TABLES / "no_header.txt", ["--person", "1", "--count", "2", "--time", "3", "--items", "4"]
    expected = rp.fit(path, "linear", person="1", count="2", time="3", items=float(items))
    assert follow([str(path), *flags], capsys, choice=choice)["beta"] == pytest.approx(expected.beta)


def test_a_wrong_guess_at_the_code_page(capsys):
    flags = ["--curve", "a + b*t + c*x", "--covariate", "x=arm:лечение"]
    assert "x is 1 where 'arm' is 'лечение'" in " ".join(
        follow([str(TABLES / "cp1251.csv"), *flags], capsys)["notes"]
    )
