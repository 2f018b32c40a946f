"""`dynotune simulate`, which ends with the demo that started it, however that ends."""

import os
import signal
import sys
import threading

from dynotune.cli import main
from dynotune.demos.cell import LAG


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.argv[1:] = ["simulate", "--lag", str(LAG), "--", sys.argv[1]]
    main()
