"""Runs the real command line, in a process of its own or in this one."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from dynotune import cli

COMMAND = [sys.executable, "-m", "dynotune"]
CHECKOUT = Path(__file__).parents[2]
PATIENCE_S = 120.0


def dynotune(*arguments, **options):
    """Run a command to its end. `options` are those of `subprocess.run`."""
    no_input = {} if "input" in options else {"stdin": subprocess.DEVNULL}
    options = _defaults() | no_input | {"timeout": PATIENCE_S} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)


def in_process(*arguments, cwd=".", input=""):
    """As `dynotune`, with no process to start. For a test that is not about processes or signals."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handlers, code = {it: signal.getsignal(it) for it in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}, 0
    typed = mock.patch.multiple(sys, argv=["dynotune", *map(str, arguments)], stdin=io.StringIO(input))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), typed, contextlib.chdir(cwd):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code or 0
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return subprocess.CompletedProcess(arguments, code, *(it.buffer.getvalue().decode() for it in (out, err)))


def start_dynotune(*arguments, **options):
    """Start a command. `options` are those of `subprocess.Popen`."""
    options = _defaults() | {"stdin": subprocess.DEVNULL} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def wait_until(condition, timeout_s=PATIENCE_S):
    """Return the first true value of `condition()`."""
    deadline, began = time.monotonic() + timeout_s, time.thread_time()
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        # A costly look must leave the core to what it waits for.
        time.sleep(min(0.005 + 3 * (time.thread_time() - began), 0.05))
        began = time.thread_time()
    return value


def _defaults():
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT), "OPENBLAS_NUM_THREADS": "1"}
    return {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8", "env": environment}
