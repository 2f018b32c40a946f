"""The listening socket. Slow and dead connections give way, so that a Stop always finds room."""

import contextlib
import os
import socket
import socketserver
import sys
import time
from collections.abc import Callable
from typing import Any

from drivers.files.errors import InputError

MAX_CONNECTIONS = 128
MAX_AGE_S = 40.0
"""Each connection carries one request. This leaves time to wait for a controller that does not answer."""


class Listener(socketserver.ThreadingTCPServer):
    """A thread for each connection. Unlike `HTTPServer`, it looks up no name as it starts."""

    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS
    allow_reuse_address = os.name == "posix"  # On Windows it would share a port that is in use.

    def __init__(self, host: str, port: int, handler: Callable[..., socketserver.BaseRequestHandler]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._opened_at: dict[socket.socket, float] = {}
        try:
            super().__init__((host, port), handler)
        except (OSError, TypeError) as error:  # The second: a name that cannot be encoded.
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot serve the page on {host}, port {port}: {cause}; choose another (port 0 picks one)"
            ) from error

    def process_request(self, request: Any, client_address: Any) -> None:
        self._opened_at[request] = time.monotonic()
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._opened_at.pop(request, None)
        super().close_request(request)

    def service_actions(self) -> None:
        oldest_first = self._opened_at.copy()
        excess = len(oldest_first) - MAX_CONNECTIONS
        for rank, (connection, opened_at) in enumerate(oldest_first.items()):
            if rank < excess or time.monotonic() - opened_at > MAX_AGE_S:
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser may leave whenever it likes.
            super().handle_error(request, client_address)
