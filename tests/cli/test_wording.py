"""Remedies reach the terminal as flags of the running command, or as keys of the study file."""

import json
import warnings

import pytest

from rpgcm_cvx.cli import common, main, wording
from rpgcm_cvx.spec.display import Displayed, Table
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning
from rpgcm_cvx.spec.messages import Message, Setting


def during_fit(monkeypatch, capsys, act):
    def read(*arguments, **options):
        act()
        raise SystemExit

    monkeypatch.setattr("rpgcm_cvx.tables.pilot.fit.fit", read)
    monkeypatch.setattr(wording, "_ON_WINDOWS", False)
    main(["fit", "pilot.csv"])
    return capsys.readouterr()


@pytest.mark.parametrize(
    ("parts", "shown"),
    [
        ([Setting("time_unit", "weeks")], "--time-unit weeks"),
        ([Setting("decimal", said="decimal=")], "--decimal"),
        ([Setting("decimal", ",")], "--decimal ,"),
        ([Setting("summary", True)], "--summary"),
        ([Setting("count", ["a", "b c"]), ", ", Setting("time", [0, 4])], "--count 'a,b c' --time 0,4"),
        ([Setting("count"), ", ", Setting("time")], "--count, --time"),
        ([Setting("labels", {"pre": 0, "post": 6})], "--label pre=0 --label post=6"),
        ([Setting("covariates", {"x": ("arm", "drug")})], "--covariate x=arm:drug"),
        ([Setting("start", {"a": 1, "b": 2})], "--start a=1,b=2"),
        ([Setting("missing", [-9, "n.d."])], "--missing -9 --missing n.d."),
        ([Setting("constraints.max_times", said="Constraints(max_times=)")], "constraints.max_times"),
        ([Setting("treatment", {"grows": True})], "treatment = { grows = true }"),
        ([Setting("test.compare", ["a", "b"])], 'test.compare = ["a", "b"]'),
        (["the cell 'count=3' (--x)"], "the cell 'count=3' (--x)"),
    ],
)
def test_an_error_is_worded(monkeypatch, capsys, parts, shown):
    def fail():
        raise InputError("data", Message("Give ", *parts, "."))

    assert during_fit(monkeypatch, capsys, fail).err == f"Error: data: Give {shown}.\n"


NOTE = Message("Give ", Setting("time_unit", "days"), ".")


class Result(Displayed):
    def _table(self):
        return Table("Title", ["a"], [["1"]], [NOTE])


def test_warnings_and_notes_are_worded(monkeypatch, capsys):
    shown = "Give --time-unit days."
    warned = during_fit(monkeypatch, capsys, lambda: warnings.warn(NOTE, RpgcmWarning, stacklevel=1))
    assert warned.err == f"Warning: {shown}\n"
    assert during_fit(monkeypatch, capsys, lambda: common.emit(Result())).out.endswith(f"\n{shown}\n")
    assert json.loads(during_fit(monkeypatch, capsys, lambda: common.emit_json([NOTE])).out) == [shown]


def test_windows_gets_double_quotation_marks(monkeypatch):
    monkeypatch.setattr(wording, "_ON_WINDOWS", True)
    assert [wording.for_the_shell(word) for word in ("id", "week 4", "0,4")] == ["id", '"week 4"', '"0,4"']
