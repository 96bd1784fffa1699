"""The tests of the commands share their workers, which take seconds to warm up."""

import pytest

from mcfusion.commands.execution import runner


@pytest.fixture(scope="session")
def _dismiss_at_the_end():
    yield
    runner.dismiss_workers()


@pytest.fixture(autouse=True)
def _keep_workers(_dismiss_at_the_end, monkeypatch):
    monkeypatch.setattr(runner, "dismiss_workers", lambda: None)
