"""A table is matched to its study, or the error lists both sides."""

from dataclasses import replace

import pytest

import rpgcm_cvx as rp
from tests.planning.analysed import EPILEPSY, EXACERBATIONS, epilepsy, exacerbations

DATA = rp.simulate(EPILEPSY, [8, 12], persons=40, seed=1).drop(columns=["after", "treated"])
EVENTS = rp.simulate(EXACERBATIONS, persons=40, seed=1)
CLUSTERED = epilepsy(clusters=rp.Clusters(4, 0.1))
ALONE = rp.Study(rp.Trend(2, 3), times=[0, 1], items=20, tau=0.5, rho=0.8)


def p_value(study=EPILEPSY, data=DATA, **options):
    return rp.analyse(study, data, **options).p_value


def test_any_layout_gives_the_same_answer(tmp_path):
    expected = pytest.approx(p_value())
    wide = DATA.pivot_table("count", ["person", "group"], "time").add_prefix("week_").reset_index()
    assert p_value(data=wide, items=[8, 12]) == expected
    coded = DATA.assign(group=(DATA.group == "drug") * 1, time=DATA.time.map({0: "pre", 1: "post"}))
    coded.rename(columns={"group": "TRT", "person": "id"}).to_excel(tmp_path / "trial.xlsx", index=False)
    options = {
        "group": "TRT",
        "person": "id",
        "groups": {0: "placebo", 1: "drug"},
        "labels": {"pre": 0, "post": 1},
    }
    assert p_value(data=tmp_path / "trial.xlsx", **options) == expected
    assert p_value(data=DATA.assign(group=DATA.group.str.upper())) == expected
    assert p_value(rp.Bayesian([EPILEPSY, epilepsy(0.5)])) == expected


def test_the_easiness_is_the_tables_or_else_the_studys():
    study = replace(ALONE, easiness=[1, 3])
    data = rp.simulate(study, [8, 12], persons=40, seed=1)
    each = [
        p_value(study, table, contrast=rp.Change(0, 1)) for table in (data, data.drop(columns="easiness"))
    ]
    assert each[0] == pytest.approx(each[1])


def test_periods_go_by_their_middles_ends_or_starts():
    expected = pytest.approx(p_value(EXACERBATIONS, EVENTS))
    for times in ({-1: 0, 3: 6, 9: 12}, {-1: -2, 3: 0, 9: 6}):
        assert p_value(EXACERBATIONS, EVENTS.assign(time=EVENTS.time.map(times))) == expected
    with pytest.raises(rp.InputError, match=r"times 0, 6, but .* middles -1, 3, 9 and the ends 0, 6, 12"):
        p_value(EXACERBATIONS, EVENTS[EVENTS.time < 9].assign(time=EVENTS.time.map({-1: 0, 3: 6})))


def test_the_time_at_risk_may_be_left_out_only_where_all_stay():
    whole = exacerbations(follow_up=None)
    data = rp.simulate(whole, persons=40, seed=1)
    assert p_value(whole, data.drop(columns="exposure")) == pytest.approx(p_value(whole, data))
    assert p_value(whole, data.drop(columns="exposure").assign(items=1)) == pytest.approx(
        p_value(whole, data)
    )
    weeks = EVENTS.rename(columns={"exposure": "items"})
    assert p_value(EXACERBATIONS, weeks, exposure="items") == p_value(EXACERBATIONS, EVENTS)
    with pytest.raises(rp.InputError, match=r"^items: periods have none"):
        p_value(EXACERBATIONS, weeks, items="items")
    with pytest.raises(rp.InputError, match=r"^exposure: .*no column 'exposure'"):
        p_value(EXACERBATIONS, EVENTS.drop(columns="exposure"))


@pytest.mark.parametrize(
    ("study", "data", "message"),
    [
        (
            EPILEPSY,
            DATA.replace("drug", "verum"),
            "^group: .*have 'placebo', 'verum', and the study has 'placebo', 'drug'",
        ),
        (
            EPILEPSY,
            DATA.drop(columns="group"),
            "^group: .*'count'.*The study has the groups 'placebo', 'drug'",
        ),
        (
            EPILEPSY,
            DATA.assign(time=12 * DATA.time),
            "^time: the data have the times 0, 12, but the study has the times 0, 1",
        ),
        (
            EPILEPSY,
            DATA[DATA.time == 0],
            "^data: .*placebo at time 0, drug at time 0. The study has times 0, 1",
        ),
        (EPILEPSY, DATA[DATA.group == "drug"], "^data: .*placebo at no time"),
        (EPILEPSY, DATA.assign(group=["placebo", "drug"] * 40), "^group: .*one person has"),
        (EPILEPSY, DATA.assign(cluster=DATA.person // 4), "^cluster: .*but the study has none"),
        (ALONE, DATA, "^group: .*but the study has none"),
        (CLUSTERED, DATA, "^cluster: .*The study has clusters"),
        (
            CLUSTERED,
            DATA.assign(cluster=DATA.person % 5),
            "^cluster: .*groups 'placebo', 'drug', but a cluster lies in one",
        ),
    ],
)
def test_a_mismatch_lists_both_sides(study, data, message):
    with pytest.raises(rp.InputError, match=message):
        rp.analyse(study, data, study.curve.names[-1])


def test_columns_can_be_ignored_on_purpose():
    assert p_value(data=DATA.assign(cluster=DATA.person // 4), cluster=None) == p_value()
    assert rp.analyse(ALONE, DATA, rp.Change(0, 1), group=None).persons == 40


@pytest.mark.parametrize(
    ("study", "data", "message"),
    [
        (EPILEPSY, DATA.drop(columns="items"), "do not say how many are behind each count"),
        (EXACERBATIONS, EVENTS.assign(exposure=30 * EVENTS.exposure), "30 times as long as its period"),
        (replace(EPILEPSY, arms=[*EPILEPSY.arms, rp.Arm("high")]), DATA, "Nobody is in 'high'"),
    ],
)
def test_doubts_are_warned_of(study, data, message):
    with pytest.warns(rp.RpgcmWarning, match=message):
        rp.analyse(study, data, rp.Compare("drug", "placebo"))
