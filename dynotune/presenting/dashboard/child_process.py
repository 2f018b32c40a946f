"""Serves the page beside a running campaign, from a child process."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from controller.journal import FILE_NAME
from drivers.files.errors import InputError
from dynotune.presenting.dashboard.address import forget, last_address

MAX_START_S = 30.0
MAX_END_S = 15.0


@contextlib.contextmanager
def page_beside(folder: Path, port: int | None) -> Iterator[None]:
    """Without a port, it serves the page again if the run has had one, since a tab may still be open.

    Raises `InputError` if a given port cannot be had. No other failure of the page concerns the campaign.
    """
    if not (folder / FILE_NAME).exists():
        forget(folder)
    if port is None and not last_address(folder):
        yield
        return
    with contextlib.ExitStack() as stack:
        try:
            url = _address(stack.enter_context(_server(folder, port or 0)))
        except (InputError, OSError, ValueError) as error:
            if isinstance(error, InputError) and port is not None:
                raise
            print(f"The page did not start. For the cause, try: dynotune serve {folder}", file=sys.stderr)
        else:
            print(f"The operator's page: {url}", file=sys.stderr, flush=True)
        yield


@contextlib.contextmanager
def _server(folder: Path, port: int) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "dynotune.presenting.dashboard", str(folder), str(port)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        process_group=0,  # The terminal's signals are for the controller to answer.
    )
    try:
        yield process
    finally:
        try:
            process.communicate(timeout=MAX_END_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _address(process: subprocess.Popen[bytes]) -> str:
    assert process.stdout is not None
    deadline = threading.Timer(MAX_START_S, process.kill)
    deadline.start()
    try:
        report: dict[str, str] = json.loads(process.stdout.readline())
    finally:
        deadline.cancel()
    if "error" in report:
        raise InputError(report["error"])
    return report["url"]
