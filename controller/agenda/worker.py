"""The process in which a policy runs. It talks to its own parent only, over its standard pipes."""

import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO, NoReturn

from controller.agenda.hosts import LocalHost


def main() -> NoReturn:
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A policy that prints must not garble the replies.
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    # Nor may it read the requests. And on Windows, loading scipy hangs while standard input is being read.
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Where there are no process groups.
    if hasattr(os, "nice"):
        os.nice(10)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    host = None
    reply: tuple[str | None, Any]
    while True:
        recipe, *request = requests.get()
        try:
            host = host or LocalHost(recipe)
            reply = (None, host.answer(*request))
        except Exception as error:
            reply = (f"{type(error).__name__}: {error}", None)
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)
        if reply[0]:  # It may have missed some news, and an alarm may keep the parent from reading this.
            os._exit(1)


def _listen(pipe: BinaryIO, requests: SimpleQueue[Any]) -> NoReturn:
    """Read in a thread, so that the process ends with its parent even in the middle of a fit."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
