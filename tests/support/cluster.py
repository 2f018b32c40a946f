"""A real Dask scheduler and its workers, each a process of its own on loopback."""

import contextlib
import subprocess
import sys

from tests.support.cli import PATIENCE_S, wait_until

# Even without a dashboard each serves its health over HTTP, by default on every interface.
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def cluster(folder, workers):
    """Yields a client, and the processes: the scheduler's, then the workers'."""
    from distributed import Client

    card, processes = str(folder / "scheduler.json"), []

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", card, *_LOOPBACK]
        processes.append(subprocess.Popen([*command, *options], cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", str(folder))
        with Client(scheduler_file=card, timeout=PATIENCE_S, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
