import pytest


@pytest.fixture(autouse=True)
def no_picture_of_the_plan(monkeypatch):
    """It takes most of an answer's time. The browser's tests have a server, and so still get it."""
    monkeypatch.setattr("rpgcm_cvx.app.answer.plan_picture", lambda plan: None)
