"""Who may look, and who may command."""

import ipaddress
import os
import re
import secrets
import socket
import threading
import time
from collections import deque
from email.message import Message
from http import HTTPStatus

from drivers.files.errors import InputError

TOKEN_VARIABLE = "DYNOTUNE_TOKEN"
MAX_COMMANDS, PER_S = 30, 10.0


class Refused(Exception):
    """The message is for the operator."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Admission:
    """Looking takes a host name that is ours. Commanding takes the page's own origin and the token too."""

    def __init__(self, host: str, earlier_token: str) -> None:
        given = os.environ.get(TOKEN_VARIABLE)
        if given and not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", given):
            raise InputError(f"{TOKEN_VARIABLE}: give 16 to 200 letters, digits, - and _, or unset it")
        self.own_token = earlier_token or secrets.token_urlsafe(24)
        """It holds unless the environment gives one."""
        self._token = given or self.own_token
        self.fragment = f"#token={f'${TOKEN_VARIABLE}' if given else self._token}"
        """The end of the page's address. A browser sends no fragment, and a chosen token is not shown."""
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        self._commands: deque[float] = deque(maxlen=MAX_COMMANDS)
        self._lock = threading.Lock()

    def check_host(self, headers: Message) -> None:
        """Another site can point its own name at this machine. It cannot do that with a bare address."""
        name = re.sub(r":\d+$", "", headers.get("Host", "")).lower()
        if name not in self._names:
            try:
                ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
            except ValueError:
                raise Refused(HTTPStatus.FORBIDDEN, "unknown host name; use the machine's address") from None

    def has_token(self, headers: Message) -> bool:
        offered = headers.get("Authorization", "").encode(errors="replace")
        return secrets.compare_digest(offered, f"Bearer {self._token}".encode())

    def check_command(self, headers: Message) -> None:
        if not self.has_token(headers):
            raise Refused(HTTPStatus.FORBIDDEN, "commands need the token; open the address that was printed")
        if headers.get("Origin") not in [f"{scheme}://{headers['Host']}" for scheme in ("http", "https")]:
            raise Refused(HTTPStatus.FORBIDDEN, "commands are taken only from the page's own origin")

    def check_rate(self) -> None:
        with self._lock:
            now = time.monotonic()
            if len(self._commands) == MAX_COMMANDS and now - self._commands[0] < PER_S:
                raise Refused(HTTPStatus.TOO_MANY_REQUESTS, f"over {MAX_COMMANDS} commands in {PER_S:g} s")
            self._commands.append(now)
