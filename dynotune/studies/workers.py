"""Where trials run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from drivers.files.errors import InputError
from dynotune.extras import missing_extra
from dynotune.studies.trial import Result, Trial, run_trial

CONNECT_TIMEOUT_S = 30
_MOST_WORKERS_ON_WINDOWS = 61

Endings = Generator[tuple[int, Result | str], None, None]
"""As each trial ends: its index, and its result or the reason that it has none."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(trials: Sequence[Trial], workers: int) -> Endings:
    if min(workers, len(trials)) <= 1:
        yield from enumerate(map(_attempt, trials))
        return
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(workers, len(trials)), context, initializer=_follow_parent) as pool:
        try:
            futures = {pool.submit(_attempt, trial): index for index, trial in enumerate(trials)}
            for future in as_completed(futures):
                broken = isinstance(future.exception(), BrokenProcessPool)
                yield futures[future], "a worker process died" if broken else future.result()
        finally:  # Or Ctrl-C would wait for every trial.
            for worker in multiprocessing.active_children():
                worker.kill()


def run_on_cluster(trials: Sequence[Trial], scheduler: str) -> Endings:
    """The scheduler gives the trials of a worker that dies to the others."""
    if not scheduler.strip():  # Dask would start a cluster of its own.
        raise InputError("--scheduler is empty; give an address such as tcp://HOST:8786")
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("cluster", "--scheduler") from error
    # It would log tracebacks of what is reported here in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {scheduler}: {error}") from error
    with client:
        futures = {client.submit(_attempt, trial, pure=False): index for index, trial in enumerate(trials)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                ending = future.result()
            except CancelledError:
                yield futures[future], "the scheduler was lost; the same command goes on from here"
                return
            except Exception as error:
                ending = _reason(error)
            yield futures[future], ending
            future.release()


def _attempt(trial: Trial) -> Result | str:
    """A policy may be anyone's, and its failure is no reason to drop the other trials."""
    try:
        return run_trial(trial)
    except (Exception, SystemExit) as error:
        return _reason(error)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it, however it ends."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
