import functools
import gc
import os
import signal
import sys
import tempfile
import uuid
from importlib.metadata import entry_points

import pytest
from hypothesis import HealthCheck, settings

from tests.support.mosquitto import broker  # noqa: F401 - a fixture for every test

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# As the command does. Most objects come from imports, and live to the end.
gc.set_threshold(20_000)

IN_MEMORY = "/dev/shm"

# `make test` hands out whole files in this order, and then the others. Those that mostly wait on a wire
# overlap best with each other, and no long one should be left for the end.
FIRST = """
wires/test_ecu_maps.py
docs/test_walks.py
wires/test_wire_faults.py
dynotune/presenting/dashboard/test_dashboard_in_browser.py
drivers/test_mqtt_campaign.py
controller/agenda/test_exported_result.py
wires/
controller/agenda/test_whole_job.py
dynotune/test_learn.py
drivers/
deploy/
docs/
controller/
dynotune/
policies/test_
policies/
""".split()  # noqa: SIM905


def pytest_collection_modifyitems(items):
    def place(item):
        return next((n for n, it in enumerate(FIRST) if item.nodeid.startswith(f"tests/{it}")), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    """Searching all that the tests have imported for garbage would hold up a campaign on a wire."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path_factory, monkeypatch):
    """A note that one test's crash leaves on an ECU must bar no other test, and no run of the user's."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4().hex}"))


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    """Each Python bench adds its folder to it. Reading the plugins on it takes longer than many a test."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("controller.plan.plan.entry_points", lambda group: _plugins(group, *sys.path))


@functools.cache
def _plugins(group, *_path):
    return entry_points(group=group)


def pytest_configure():
    # Under nohup or in the background these are ignored, and processes under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    # A campaign on the virtual clock spends most of its time waiting for its journal to reach a disk.
    if "TMPDIR" not in os.environ and _is_roomy_and_runs_programs(IN_MEMORY):
        os.environ["TMPDIR"] = tempfile.tempdir = IN_MEMORY


def _is_roomy_and_runs_programs(folder):
    """In a container it is often neither."""
    if not os.access(folder, os.W_OK):
        return False
    system = os.statvfs(folder)
    return system.f_bavail * system.f_frsize > 2e9 and not system.f_flag & os.ST_NOEXEC
