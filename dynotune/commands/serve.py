import contextlib
import signal
import sys
import time
from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder
from dynotune.presenting.dashboard import LOOPBACK


def serve(
    folder: RunFolder,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default a free one.")] = 0,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = LOOPBACK,
) -> None:
    """Serve the operator's page, for a live run or an ended one, until Ctrl-C."""
    from controller.journal import read_journal
    from dynotune.presenting.dashboard.server import Dashboard, yield_processor

    with read_journal(folder):
        dashboard = Dashboard(folder, host, port)
    yield_processor()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with dashboard, contextlib.suppress(KeyboardInterrupt):
        print(f"The operator's page: {dashboard.url}", file=sys.stderr)
        print("Ctrl-C closes it, and does not stop a campaign.", file=sys.stderr, flush=True)
        while True:
            time.sleep(3600)
