"""The operator's page of a hand-written journal. A test module imports the fixture `unhurried` too."""

import contextlib
import re

import numpy as np
import pytest

from controller.journal import Journal
from controller.journal.records import Series
from controller.operator import Operator, requests
from controller.operator.inbox import Inbox
from dynotune.presenting.dashboard import view
from tests.support.cli import PATIENCE_S
from tests.support.journals import write_run


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(view, "REFRESH_S", -1)
    monkeypatch.setattr(requests, "PATIENCE_S", PATIENCE_S)
    monkeypatch.setattr("dynotune.presenting.dashboard.banner.SILENT_S", PATIENCE_S)
    monkeypatch.delenv("DYNOTUNE_TOKEN", raising=False)


def series(name, values, start_s=0.0, period_s=0.1):
    return Series(name, start_s + period_s * np.arange(len(values)), np.array(values, dtype=float))


def shown(folder):
    banner, parts = view.View(folder).now()
    return banner, {name: " ".join(re.sub("<[^>]*>", " ", it.html).split()) for name, it in parts.items()}


@contextlib.contextmanager
def live(folder, records=(), **facts):
    """Yields the journal and the operator of a campaign that has no control loop."""
    write_run(folder, records, state="running", **facts)
    operator = Operator()
    with Journal(folder) as journal, Inbox(folder, operator, virtual=True):
        yield journal, operator
