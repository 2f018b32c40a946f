"""`dynotune simulate`, which ends with the demo that started it, however that ends."""

import os
import signal
import sys
import threading

from dynotune.cli import main
from dynotune.demos.cell import LAG


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # On Windows, loading scipy hangs while standard input is being read. So a copy is read in its place.
    parent = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()
    sys.argv[1:] = ["simulate", "--lag", str(LAG), "--", sys.argv[1]]
    main()
