import signal

from hypothesis import HealthCheck, settings

from tests.support.desk import policy_in_this_process  # noqa: F401
from tests.support.mosquitto import broker  # noqa: F401 - a fixture for every test

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def pytest_configure():
    """Under nohup or in the background these are ignored, and processes under test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
