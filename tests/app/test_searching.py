"""Work that reports nothing can be broken off, and a search is never silent for long."""

import signal
import time

import pytest

from rpgcm_cvx.app import searching
from rpgcm_cvx.solve.exact import design
from tests.app.asking import Page


def never_ending(*_):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        time.sleep(0.001)
    pytest.fail("it was not broken off")


@pytest.fixture
def page():
    page, usual = Page(), signal.getsignal(signal.SIGINT)
    page.jobs.interrupts.install()
    yield page
    signal.signal(signal.SIGINT, usual)


def test_wrong_guesses_give_way_and_the_plan_stays(page, monkeypatch):
    page.change({"items": "60"})
    monkeypatch.setattr("rpgcm_cvx.app.guesses.wrong_guesses", never_ending)
    page.jobs.searcher.drop.set()
    assert page.ask("more") == {} and "guesses" not in page.parts
    monkeypatch.setattr(searching, "exact_design", never_ending)
    assert page.download("plan.csv").startswith("time,items")


def test_a_search_that_has_not_begun_is_given_up(page, monkeypatch):
    monkeypatch.setattr(design, "build_problem", never_ending)
    page.jobs.searcher.drop.set()
    assert page.change({"items": "60"}) == {} and "brief" not in page.said


def test_slow_shares_give_a_rough_plan_that_can_be_kept(page, monkeypatch):
    def slow_unless_hurried(*problem, time_limit=60, **options):
        if time_limit < 60:
            return design.exact_design(*problem, time_limit=0, **options)
        if "progress" in page.said:
            page.jobs.searcher.stop.set()
        return never_ending()

    monkeypatch.setattr(searching, "exact_design", slow_unless_hurried)
    monkeypatch.setattr(searching, "_MOST_SILENT_SECONDS", 0.05)
    assert page.change({"times": "0 to 6 by 0.2", "constraints.max_times": "4"}) == {}
    assert "at least" in page.said["progress"] and page.said["brief"].startswith("Not proven optimal")
    assert "You stopped" in page.text("remarks") and "time limit" not in "".join(page.parts.values())

    kept = page.said["brief"]
    monkeypatch.setattr(searching, "exact_design", lambda *_, **__: pytest.fail("the search started again"))
    test = {"test.subject": "change", "test.change": "0, 6", "test.analysis": "wald"}
    assert page.change(test | {"words.item": "list"}) == {}
    assert page.said["brief"].startswith(kept) and "120 lists" in page.text("plan")
