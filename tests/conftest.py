import signal
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.desk import policy_in_this_process  # noqa: F401
from tests.support.mosquitto import broker  # noqa: F401 - a fixture for every test

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path_factory, monkeypatch):
    """A note that one test's crash leaves on an ECU must bar no other test, and no run of the user's."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4().hex}"))


def pytest_configure():
    """Under nohup or in the background these are ignored, and processes under test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
