"""The server as a child process. It prints one line, and ends when its parent closes the pipe or dies."""

import json
import signal
import sys
from pathlib import Path

from drivers.files.errors import InputError
from dynotune.presenting.dashboard import LOOPBACK
from dynotune.presenting.dashboard.server import Dashboard, yield_processor


def main(folder: str, port: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # After Ctrl-C, the page shows the way to the safe point.
    try:
        dashboard = Dashboard(Path(folder), LOOPBACK, int(port))
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    yield_processor()
    with dashboard:
        print(json.dumps({"url": dashboard.url}), flush=True)
        sys.stdin.read()
        dashboard.linger()


if __name__ == "__main__":
    main(*sys.argv[1:])
