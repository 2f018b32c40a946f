"""The server as a child process. It prints one line, and ends when its parent closes the pipe or dies."""

import contextlib
import json
import signal
import sys
from pathlib import Path

from drivers.files.errors import InputError
from dynotune.presenting.dashboard import LOOPBACK
from dynotune.presenting.dashboard.address import Address, last_address, remember
from dynotune.presenting.dashboard.server import Dashboard, yield_processor


def main(folder: str, port: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # After Ctrl-C, the page shows the way to the safe point.
    try:
        dashboard = _dashboard(Path(folder), int(port))
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    remember(Path(folder), Address(dashboard.port, dashboard.admission.own_token))
    yield_processor()
    with dashboard:
        print(json.dumps({"url": dashboard.url}), flush=True)
        sys.stdin.read()
        dashboard.linger()


def _dashboard(folder: Path, port: int) -> Dashboard:
    """With the run's earlier token. Port 0 is its earlier port, if that is free."""
    earlier = last_address(folder) or Address(0, "")
    with contextlib.suppress(InputError):
        return Dashboard(folder, LOOPBACK, port or earlier.port, earlier.token)
    return Dashboard(folder, LOOPBACK, port, earlier.token)


if __name__ == "__main__":
    main(*sys.argv[1:])
