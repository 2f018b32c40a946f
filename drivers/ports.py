"""One controller for each port, held by the operating system for as long as the process lives."""

import asyncio
import contextlib
import errno
import hashlib
import ipaddress
import os
import socket
import struct
import sys
from collections.abc import AsyncIterator, Iterator
from multiprocessing import connection
from pathlib import Path
from urllib.parse import urlsplit

from drivers.bench import SetupError

THIS_MACHINE = "localhost"


@contextlib.contextmanager
def claim(port: str, key: str = "port") -> Iterator[None]:
    """Hold a device's path, a URL or an interface's name, without opening it.

    It blocks only to look up the host of a URL. Raises `SetupError` for `key` if the port is taken: unlike
    a `BenchFault`, that does not lead a second controller to send the first one's other devices to the
    safe point.
    """
    with hold(identities(port), port, key):
        yield


@contextlib.asynccontextmanager
async def claim_endpoint(host: str, port: int, part: str) -> AsyncIterator[None]:
    """Hold a TCP port under every name of its host. `part` narrows that, as "udp" or "unit 3" would."""
    names = await asyncio.to_thread(endpoints, host, port)
    with hold([f"{name} {part}".strip() for name in names], f"{host}:{port} {part}".strip(), "url"):
        yield


@contextlib.contextmanager
def hold(names: list[str], label: str, key: str) -> Iterator[None]:
    """Hold all of `names`, which the user knows as `label`. It does not block."""
    with contextlib.ExitStack() as locks:
        for name in names:
            digest = hashlib.sha256(os.fsencode(name)).hexdigest()
            if holder := _lock(digest, locks):
                raise SetupError(key, f"{label} is in use by {holder}")
        yield


def identities(port: str) -> list[str]:
    """Two names of one port have at least one of these in common."""
    with contextlib.suppress(ValueError):
        url = urlsplit(port)
        if url.hostname and url.port:
            return endpoints(url.hostname, url.port)
    try:
        status = Path(port).stat()
    except (OSError, ValueError):
        return [port]
    # A new pty gets the inode of one that has gone, whose claim may not have been given up yet.
    born = status.st_ctime_ns if os.path.realpath(port).startswith("/dev/pts/") else 0
    return [f"{status.st_dev}:{status.st_ino}:{born}" if status.st_ino else port.upper()]


def endpoints(host: str, port: int) -> list[str]:
    """The port at the host's name and at each of its addresses. It blocks."""
    host = host.strip("[]").rstrip(".").lower()
    try:
        found = {str(entry[4][0]) for entry in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)}
    except (OSError, UnicodeError):  # Connecting will say so.
        found = set()
    return sorted(f"{name}:{port}" for name in {host, *map(_machine_at, found)})


def _machine_at(text: str) -> str:
    """All of this machine's addresses count as one, since a server commonly listens on them all."""
    address = ipaddress.ip_address(text)
    address = getattr(address, "ipv4_mapped", None) or address
    if address.is_loopback or address.is_unspecified:
        return THIS_MACHINE
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as trial:
        trial.bind((str(address), 0))  # Only an address of our own can be bound.
        return THIS_MACHINE
    return str(address)


def _lock(digest: str, locks: contextlib.ExitStack) -> str | None:
    """Who has the lock, if it is not free.

    It is a name in Linux's abstract socket space, or a named pipe on Windows, since a lock file belongs to
    one user, can be cleaned away, and is hidden by a service's private /tmp. Other systems have neither.
    """
    if hasattr(connection, "PipeListener"):
        try:
            locks.enter_context(connection.Listener(rf"\\.\pipe\dynotune-{digest}"))
        except PermissionError:
            return "another dynotune, or another bench of this campaign; let it finish, or stop it"
    elif sys.platform == "linux":
        address = f"\0dynotune/port/{digest}"
        lock = locks.enter_context(socket.socket(socket.AF_UNIX))
        try:
            lock.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return _holder(address)
        lock.listen()
    return None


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
