"""Programs outside Python that some tests need."""

import os
import shutil

import pytest

# Debian puts daemons there, and leaves those folders off a user's PATH.
DAEMON_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")


def find_program(name):
    """The program's path, or None."""
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), *DAEMON_FOLDERS]))


def require_program(name):
    """The program's path. Without it the test is skipped, but in CI it fails, lest a gap go unseen."""
    if path := find_program(name):
        return path
    reason = f"{name} is not installed"
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
