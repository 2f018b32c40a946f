"""A faked adapter exists only in its own process, while a claim on it would hold for the whole machine."""

import os

import pytest

from drivers.ports import identities


@pytest.fixture(autouse=True)
def claims_of_this_process(monkeypatch):
    own = f" in {os.getpid()}"
    monkeypatch.setattr(
        "drivers.can.adapter.table.identities", lambda port: [it + own for it in identities(port)]
    )
