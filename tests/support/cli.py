"""Runs the real command line in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "dynotune"]
CHECKOUT = Path(__file__).parents[2]
PATIENCE_S = 120.0


def dynotune(*arguments, **options):
    """Run a command to its end. `options` are those of `subprocess.run`."""
    no_input = {} if "input" in options else {"stdin": subprocess.DEVNULL}
    options = _defaults() | no_input | {"timeout": PATIENCE_S} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)


def start_dynotune(*arguments, **options):
    """Start a command. `options` are those of `subprocess.Popen`."""
    options = _defaults() | {"stdin": subprocess.DEVNULL} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def wait_until(condition, timeout_s=PATIENCE_S):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.005)
    return value


def _defaults():
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT), "OPENBLAS_NUM_THREADS": "1"}
    return {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8", "env": environment}
