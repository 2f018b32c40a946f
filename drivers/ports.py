"""One controller for each port, held by the operating system for as long as the process lives."""

import contextlib
import errno
import hashlib
import os
import socket
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from drivers.bench import SetupError


@contextlib.contextmanager
def claim(port: str, key: str = "port") -> Iterator[None]:
    """Hold a device's path, a URL or an interface's name, without opening it. It does not block.

    Raises `SetupError` for `key` if the port is taken: unlike a `BenchFault`, that does not lead a second
    controller to send the first one's other devices to the safe point.

    The lock is a name in Linux's abstract socket space, since a lock file belongs to one user, can be
    cleaned away, and is hidden by a service's private /tmp. Other systems have only the port's own lock.
    """
    if sys.platform != "linux":
        yield
        return
    address = "\0dynotune/port/" + hashlib.sha256(os.fsencode(_identity(port))).hexdigest()
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise SetupError(key, f"{port} is in use by {_holder(address)}") from None
        lock.listen()
        yield


def _identity(port: str) -> str:
    """The same for every link to a device."""
    try:
        status = Path(port).stat()
    except (OSError, ValueError):
        return port
    # A new pty gets the inode of one that has gone, whose claim may not have been given up yet.
    born = status.st_ctime_ns if os.path.realpath(port).startswith("/dev/pts/") else 0
    return f"{status.st_dev}:{status.st_ino}:{born}"


def _holder(address: str) -> str:
    """Who is in the way, and what to do about it."""
    pid, command = 0, ""
    if sys.platform == "linux":
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as visitor:
            visitor.setblocking(False)
            visitor.connect(address)
            pid, _, _ = struct.unpack("3i", visitor.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
            command = Path(f"/proc/{pid}/cmdline").read_text("utf-8", errors="replace")
    if pid == os.getpid():
        return "another bench of this campaign; describe one device in one table"
    words = " ".join(command.replace("\0", " ").split())[:200]
    who = f"process {pid} ({words})" if words else "another dynotune"
    return f"{who}; let it finish, or stop it"
