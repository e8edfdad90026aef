"""A pilot file or a study file on the page gives what the library makes of it."""

import io
import tomllib

import pandas as pd
import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.spec import limits
from tests.app.asking import Page
from tests.app.driving import ROOT

RECALL = pd.read_csv(ROOT / "examples" / "recall.csv")
LONG = RECALL.melt("person", var_name="time", value_name="count").assign(
    time=lambda x: x.time.str[6:].astype(int)
)
pytestmark = pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
QUICK = {"pilot.variation": ""}


def fitted(content, texts=()):
    page = Page()
    assert page.upload("pilot", content, QUICK | dict(texts)) == {}
    assert "data:image/svg+xml" in page.parts["pilot-fit"]
    return tomllib.loads(page.download("study.toml"))


def assert_same(tables, fit):
    beta = tables["curve"]["beta"]
    beta = list(beta.values()) if isinstance(beta, dict) else beta
    assert [*beta, tables["tau"], tables["rho"]] == pytest.approx([*fit.beta, fit.tau, fit.rho], rel=1e-9)


def test_a_workbook_is_read_from_its_bytes():
    RECALL.to_excel(content := io.BytesIO(), index=False)
    assert_same(fitted(content.getvalue()), rp.fit(LONG, "linear"))


def test_columns_that_the_reader_cannot_place_are_given_their_roles():
    content = LONG.set_axis(["a", "b", "c"], axis=1).to_csv(index=False).encode()
    page = Page()
    (message,) = page.upload("pilot", content).values()
    assert "role" in message and "--" not in message and "=" not in message
    roles = {"pilot.role:0:a": "person", "pilot.role:1:b": "time", "pilot.role:2:c": "count"}
    assert all(name in page.parts["step-pilot"] for name in roles)
    assert_same(fitted(content, roles | {"pilot.items": "2"}), rp.fit(LONG.assign(items=2), "linear"))


def test_a_corrected_time_counts():
    tables = fitted(RECALL.to_csv(index=False).encode(), {"pilot.time:5:month_12": "9"})
    assert tables["times"] == [0, 1, 3, 6, 9]
    assert_same(tables, rp.fit(LONG.replace({"time": {12: 9}}), "linear"))


def test_a_column_of_arms_gives_a_trial():
    data = LONG.assign(group=LONG.person.mod(3).eq(0).map({True: "drug", False: "placebo"}))
    tables = fitted(data.to_csv(index=False).encode(), {"pilot.role:3:group": "arm", "pilot.treated": "drug"})
    assert_same(tables, rp.fit(data.assign(treated=1 * data.group.eq("drug")), "a + b*t + c*treated*t"))
    shares = {group["covariates"]["treated"]: group["share"] for group in tables["groups"]}
    assert shares == pytest.approx({0: 2 / 3, 1: 1 / 3})


@pytest.mark.parametrize("kind", ["pilot", "study"])
def test_a_path_is_only_text(kind):
    path = ROOT / "examples" / ("recall.csv" if kind == "pilot" else "seven_visits.toml")
    page = Page()
    for errors in (page.upload(kind, bytes(path)), page.ask(kind, name=str(path), content="", texts={})):
        assert errors and "texts" not in page.said and "has a fault" not in str(errors)


@pytest.mark.parametrize(("kind", "limit"), [("pilot", "PILOT_BYTES"), ("study", "STUDY_BYTES")])
def test_the_limits_on_files_apply(kind, limit, monkeypatch):
    page = Page()
    monkeypatch.setattr(limits, limit, 10)
    assert "limit of 10" in page.upload(kind, b"#" * 11)[""]
