"""A wide table's visits are read rightly and said, or the fit stops and names the column in doubt."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.tables.pilot.pilot import read_pilot
from tests.planning.cases import quiet
from tests.tables.cases import AGES, COUNTS, assert_fit_at, draw_counts, long, stops, warns, wide

pytestmark = quiet
THREE = COUNTS[:, :3]
RUN = "words1,words2,words3"


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("words,words2,words3", [1, 2, 3]),
        ("count,count2,count3", [1, 2, 3]),
        ("y,y2", [1, 2]),
        ("words_bl,words_6,words_12", [0, 6, 12]),
        ("wordsBL,words1,words2", [0, 1, 2]),
        ("bl_words,w4_words,w8_words", [0, 4, 8]),
        ("fluency_pre,fluency_3m,fluency_6m", [0, 3, 6]),
        ("cesd10_bl,cesd10_6,cesd10_12", [0, 6, 12]),
        ("Baseline,Week 4,Week 8", [0, 4, 8]),
        ("t0,week4,week8", [0, 4, 8]),
        ("n.baseline_arm_1,n.week_4_arm_1,n.week_8_arm_1", [0, 4, 8]),
        ("post,pre", [1, 0]),
        ("1st,2nd,3rd", [1, 2, 3]),
        ("-7,0,7", [-7, 0, 7]),
        ("count -14,count -7", [-14, -7]),
        ("day-7,day0,day7", [-7, 0, 7]),
        ("day_minus7,day_0,day_7", [-7, 0, 7]),
    ],
)
def test_names_that_give_the_times(names, times):
    fit = rp.fit(wide(names, age=AGES), "linear")
    assert_fit_at(fit, times)
    assert all(f"'{name}' at {time}" in str(fit) for name, time in zip(names.split(","), times, strict=True))


def test_the_advice_for_ordinal_names_drops_no_visit():
    with stops("--label third=TIME --label fourth=TIME"):
        rp.fit(wide("first,second,third", fourth=draw_counts(seed=5)[:, 0]), "linear")


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("words4", THREE.sum(1), "the total of"),
        ("words0", THREE.sum(1), "the total of"),
        ("words", THREE.sum(1), "the total of"),
        ("words23", THREE[:, 1:].sum(1), "the total of 'words2', 'words3'"),
        ("words4", THREE[:, ::2].sum(1), "the total of 'words1', 'words3'"),
        ("words4", THREE.mean(1), "the mean of"),
        ("words4", THREE.mean(1).round(), "the mean of"),
        ("words4", THREE.max(1), "the highest of"),
        ("words4", THREE.min(1), "the lowest of"),
        ("words4", np.ptp(THREE, axis=1), "the range of"),
        ("words4", np.median(THREE, 1), "the median of"),
        ("Grand Total", THREE.sum(1), "its name says"),
        ("words31", THREE[:, 2] - THREE[:, 0], "the difference of"),
        ("words_total", THREE.sum(1) + AGES, "its name says"),
        ("Mean", THREE.mean(1).round(), "its name says"),
        ("words_n", 30, "unlike the visits'"),
        ("words_remark", "tired", "does not hold counts"),
    ],
)
def test_what_is_no_visit_is_left_out_and_said(name, values, reason):
    fit = rp.fit(wide(RUN, **{name: values}), "linear")
    assert_fit_at(fit, [1, 2, 3])
    (note,) = (note for note in fit.notes if note.startswith(f"'{name}' was left out"))
    assert reason in note


def test_a_total_over_the_visits_that_were_kept():
    table = wide(RUN).astype(float)
    table.iloc[::3, 2] = np.nan
    with_total = table.assign(words4=table.iloc[:, 1:].sum(axis=1), words5=table.iloc[:, 1:].mean(axis=1))
    np.testing.assert_allclose(rp.fit(with_total, "linear").beta, rp.fit(table, "linear").beta)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide("words_bl,words_2,words_3"), "'words_bl' looks like a visit"),
        (wide("words,words.1,words.2"), "'words' looks like a visit"),
        (wide("wordsbl,words1,words2"), "'wordsbl' looks like a visit"),
        (wide("baseline,y1,y2"), "'baseline' looks like a visit"),
        (wide("score_bl,week4,week8"), "'score_bl' looks like a visit"),
        (wide("recall,words2,words3"), "'recall' looks like a visit"),
        (wide("words1,wrods2,words3"), "'wrods2' looks like a visit"),
        (wide("words_1,words_2,words_final"), "'words_final' looks like a visit"),
        (wide("day_m7,day_0,day_7"), "'day_m7' looks like a visit"),
        (wide(RUN, words13=COUNTS[:, 3]), "'words13' looks like a summary"),
        (wide(RUN, words9=THREE.sum(1) + AGES % 7), "'words9' looks like a summary"),
        (wide(RUN, words9=AGES % 2), "'words9' is unlike"),
        (wide(RUN, words4=THREE.sum(1) + (np.arange(30) == 4)), "'words4' is the total .* in most rows"),
        (wide("w1,w2", w3=THREE[:, :2].sum(1), w4=COUNTS[:, 3]), "'w3' is the total"),
        (wide("item1,item2,item3"), "their names say so"),
        (wide("a,b", g1=AGES % 2, g2=1 - AGES % 2), "only 0 and 1"),
        (wide("a", visit1=AGES % 2, visit2=1 - AGES % 2), "only 0 and 1"),
        (wide("a", mood1=AGES % 5 + 1, mood2=AGES * 7 % 5 + 1, mood3=AGES * 3 % 5 + 1), "like ratings"),
        (wide("trial1,trial2", person=np.arange(30) // 2, visit=[0, 4] * 15), "a row may be a visit"),
        (wide("V1,V2,V3").drop(columns="person"), "given to any columns"),
        (wide("pre,post", iq1=AGES + 80, iq2=AGES * 3 % 17 + 90), "several runs"),
        (wide("cesd10.0,cesd10.2,cesd10.4"), "may be part of the name"),
        (wide("phq9,phq92,phq93"), "may be part of the name"),
        (wide("words98,words00,words02"), "years of two centuries"),
        (wide(RUN, words4=(THREE @ [0.5, 0.3, 0.6]).round()), "'words4' is the weighted sum"),
        (wide("week-2,week-1"), "may be negative"),
        (wide("day.7,day0,day14"), "may be negative"),
        (wide(RUN, id=np.arange(30) // 2).drop(columns="person"), "labels in 'id' repeat"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_open_stops_the_fit(table, message):
    with stops(message):
        rp.fit(table, "linear")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (wide("eingang,week4,week8"), {}, "'eingang' was not used, but its values are like a visit's"),
        (wide("a,b", c=THREE[:, :2].sum(1)), {"count": [*"abc"], "time": [0, 1, 2]}, "'c' is the total"),
        (wide("y1,y2", date1="2024-01-05", date2="2024-02-05"), {}, "--time date --time-unit weeks"),
        (wide("y1", y2=COUNTS[:, 0] + 2, y3=COUNTS[:, 0] + 4), {}, "'y2' is the mean of .* filled in"),
        (wide("y1,y2", y3=np.nan), {}, "no count at all is in 'y3'"),
        (wide(RUN, words4=THREE[:, 2]), {}, f"'words4' repeats each person's latest .*--count {RUN}.$"),
    ],
    ids=range(6),
)
def test_warnings(table, options, message):
    with warns(message):
        rp.fit(table, "linear", **options)


@pytest.mark.parametrize("mean", [0.7, 3, 40])
def test_true_visits_are_seldom_doubted_and_never_left_out(mean):
    stops = 0
    for seed in range(50):
        counts = draw_counts(seed, persons=6 + seed, means=mean * np.array([1, 1.1, 1.2, 1.3]))
        try:
            pilot = read_pilot(pd.DataFrame(counts, columns=["y1", "y2", "y3", "y4"]), "linear")
        except rp.InputError:
            stops += 1
        else:
            assert pilot.visits.count.sum() == counts.sum()
    assert stops <= 2


def test_a_row_of_totals_without_a_label():
    table = pd.DataFrame(np.vstack([THREE, THREE.sum(0)]), columns=RUN.split(","))
    fit = rp.fit(table, "linear")
    assert_fit_at(fit, [1, 2, 3])
    assert fit.left_out == {"a summary below the data": (30,)}


def test_pivots_with_negative_times():
    times = [-14, -7, -1.5]
    table = long(times).assign(items=1)
    for pivot in (
        table.pivot(index="person", columns="time"),
        table.pivot(index="person", columns="time", values="count").add_prefix("day_"),
        table.pivot_table("count", "person", "time", "sum", margins=True),
        pl.DataFrame(table.to_dict("list")).pivot("time", index="person").lazy(),
    ):
        assert_fit_at(rp.fit(pivot, "linear"), times)


def test_runs_beside_the_counts_follow_their_visits():
    weeks = np.stack([AGES / 9, AGES / 7, AGES * 0 + 1.5], 1)
    table = wide("y,y2,y3", time3=AGES, time=0, time2=3, items=1, items2=2, items3=4)
    table = table.assign(weeks3=weeks[:, 2], weeks=weeks[:, 0], weeks2=weeks[:, 1])
    clean = long(np.stack([AGES * 0, AGES * 0 + 3, AGES], 1)).assign(items=[1, 2, 4] * 30)
    expected = rp.fit(clean.assign(easiness=weeks.ravel()), "linear")
    np.testing.assert_allclose(rp.fit(table, "linear", exposure="weeks").beta, expected.beta)


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_labelled_arguments_go_by_their_labels(labelled):
    table, times = wide("pre,mid,post"), labelled({"post": 9, "pre": 0, "mid": 2})
    for count in ("count", ["pre", "mid", "post"]):
        fit = rp.fit(
            table, "linear", count=count, time=times, items=labelled({"mid": 2, "post": 3, "PRE": 1})
        )
        np.testing.assert_allclose(
            fit.beta, rp.fit(long([0, 2, 9]).assign(items=[1, 2, 3] * 30), "linear").beta
        )
    with stops("it is labelled 'post', 'pre', 'mid', but the columns"):
        rp.fit(table, "linear", count=["pre", "post"], time=times)


def test_a_list_of_times_for_columns_in_the_alphabets_order():
    with stops("--count week_1,week_2,week_10 --time 1,2,10"):
        rp.fit(wide("week_1,week_10,week_2"), "linear", time=[1, 2, 10])


def test_the_record_of_the_reading():
    table = wide("words_bl,words_2w,words_4w", words_6w=THREE.sum(1), days=AGES, hand=AGES % 2)
    reading = rp.fit(table, "a + b*t + c*hand", exposure="days")._reading
    assert (reading.format, reading.wide, reading.time_unit) == ("DataFrame", True, "weeks")
    assert [use[:3] for use in reading.columns] == [
        ("person", "person", None),
        ("words_bl", "count", 0),
        ("words_2w", "count", 2),
        ("words_4w", "count", 4),
        ("words_6w", "unused", None),
        ("days", "exposure", None),
        ("hand", "covariate", None),
    ]
    assert reading.columns[4].reason.startswith("it is the total")
    corrected = {**reading.options, "time": [0, 1, 5], "exposure": None}
    assert_fit_at(rp.fit(table, "linear", **corrected), [0, 1, 5])
