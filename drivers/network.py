"""Where a device is on the network, and one controller for each."""

import asyncio
import contextlib
import os
import socket
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from drivers.bench import BenchFault, SetupError
from drivers.ports import claim_endpoint


@dataclass(frozen=True)
class Endpoint:
    """The `url` of a bench's table."""

    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, url: str, usual_port: int, schemes: Sequence[str] = ("tcp",)) -> Self:
        """Raises `SetupError`, which does not repeat the text, since that may hold a password."""
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname or "", usual_port if parts.port is None else parts.port
            host.encode("idna")
            extras = "@" in parts.netloc or parts.path.strip("/") or parts.query or parts.fragment
            if parts.scheme in schemes and host and host.isprintable() and port and not extras:
                return cls(parts.scheme, host, port)
        except ValueError:
            pass
        forms = " or ".join(f'"{scheme}://HOST:PORT"' for scheme in schemes)
        raise SetupError("url", f'write it as {forms}, such as "{schemes[0]}://127.0.0.1:{usual_port}"')

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def claimed(self, unit: str = "") -> AsyncIterator[None]:
        """Hold the device, or one `unit` behind it, under every name of its host.

        Raises `SetupError` if another controller has it, and `BenchFault` if the host is not known.
        """
        try:
            await asyncio.get_running_loop().getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except OSError as error:
            raise BenchFault(f"{self.host}: {reason(error)}") from error
        part = unit if self.scheme == "tcp" else f"{self.scheme} {unit}"
        async with claim_endpoint(self.host, self.port, part):
            yield


def reason(error: OSError) -> str:
    """The system's words for it, which asyncio replaces by "Connect call failed"."""
    if error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno)
    return error.strerror or str(error)
