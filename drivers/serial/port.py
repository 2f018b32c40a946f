"""pyserial behind two threads, since opening can block and not every URL has a descriptor to wait on."""

import asyncio
import contextlib
import errno
import importlib.util
import math
import os
import re
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

import serial
from pydantic import Field

from drivers.bench import BenchFault, SetupError, Table
from drivers.ports import claim
from drivers.suspension import Suspension

CHUNK_BYTES = 4096
READ_TIMEOUT_S = 0.05
"""How soon the reading thread notices that the port is to be closed."""


class PortSettings(Table):
    """The keys of a serial bench that lead to its port."""

    port: str = Field(min_length=1, max_length=1000)
    baud: int = Field(default=9600, ge=50, le=20_000_000)
    data_bits: int = Field(default=8, ge=7, le=8)
    parity: Literal["none", "even", "odd", "mark", "space"] = "none"
    stop_bits: int = Field(default=1, ge=1, le=2)
    flow_control: Literal["none", "xonxoff", "rtscts"] = "none"
    dtr: bool = True
    rts: bool = True
    timeout_s: float = Field(default=2.0, gt=0, le=3600)

    def check_port(self) -> None:
        """By the text alone: some of pyserial's URLs act as soon as they are parsed."""
        scheme, is_url, rest = self.port.lower().partition("://")
        if not self.port.isprintable() or self.port != self.port.strip():
            raise SetupError("port", "it holds a space at one end, or a character that does not print")
        if is_url and not (
            scheme.isalnum() and importlib.util.find_spec(f"serial.urlhandler.protocol_{scheme}")
        ):
            raise SetupError("port", "pyserial knows no such URL; use a path, socket:// or rfc2217://")
        if is_url and scheme in ("socket", "rfc2217"):
            address = re.fullmatch(r"[^@/?]+:([0-9]{1,5})/?(\?.*)?", rest)
            if not address or not 0 < int(address[1]) < 65536:
                raise SetupError("port", f'write it as "{scheme}://HOST:PORT"')

    def location(self, folder: Path) -> str:
        is_path = "://" not in self.port and not re.fullmatch(r"COM[0-9]+", self.port, re.IGNORECASE)
        return str(folder / self.port) if is_path else self.port


class Port:
    """One connection. `receive` gets each chunk with its time of arrival; `lose`, why no more come."""

    def __init__(
        self,
        settings: PortSettings,
        folder: Path,
        receive: Callable[[float, bytes], None],
        lose: Callable[[str], None],
        stale_s: float = math.inf,
    ) -> None:
        self._settings = settings
        self._location = settings.location(folder)
        self._stale_s = stale_s
        self._suspension: Suspension
        self._receive = receive
        self._lose = lose
        self._loop = asyncio.get_running_loop()
        self._writer = ThreadPoolExecutor(1, "serial-write")
        self._reader = threading.Thread(target=self._read, name="serial-read", daemon=True)
        self._closing = threading.Event()
        self._opened = contextlib.ExitStack()
        self._serial: serial.Serial

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Raises `BenchFault`, or `SetupError` if the port is taken."""
        try:
            await self._loop.run_in_executor(self._writer, self._open)
            yield
        finally:
            self._closing.set()
            # In the same thread, so that it follows an opening or a write that could not be cancelled.
            closed = self._loop.run_in_executor(self._writer, self._opened.close)
            self._writer.shutdown(wait=False)
            with contextlib.suppress(Exception):  # An unplugged port may fail to close.
                await asyncio.shield(closed)

    async def write(self, data: bytes) -> None:
        await self._loop.run_in_executor(self._writer, self._write, data)

    def _open(self) -> None:
        settings = self._settings
        self._opened.enter_context(claim(self._location))
        try:
            port = self._serial = serial.serial_for_url(
                self._location,
                baudrate=settings.baud,
                bytesize=settings.data_bits,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                xonxoff=settings.flow_control == "xonxoff",
                rtscts=settings.flow_control == "rtscts",
                timeout=READ_TIMEOUT_S,
                write_timeout=None if self._location.lower().startswith("rfc2217:") else settings.timeout_s,
                exclusive=True,
                do_not_open=True,
            )
            if os.path.realpath(self._location).startswith("/dev/pts/"):
                port.bytesize, port.parity = 8, "N"  # A pty has no others, and refuses them the second time.
            port.dtr, port.rts = settings.dtr, settings.rts
            self._opened.enter_context(port)
        except Exception as error:
            raise self._refusal(error) from None
        if isinstance(stream := getattr(port, "_socket", None), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._suspension = Suspension(max(self._stale_s, 4 * READ_TIMEOUT_S))
        self._reader.start()
        self._opened.callback(self._reader.join)

    def _refusal(self, error: Exception) -> Exception:
        code = getattr(error, "errno", None)
        # Windows denies access to a port that is open, and there pyserial keeps only the error's text.
        if code in (errno.EAGAIN, errno.EBUSY) or (
            sys.platform == "win32" and "PermissionError" in str(error)
        ):
            return SetupError("port", f"{self._location} is in use by another program; close that first")
        if code == errno.ENOENT:
            return BenchFault(f"there is no port {self._location}; plug it in, or correct its name")
        if code == errno.EACCES:
            return BenchFault(
                f"no right to open {self._location}; join the group that owns it, often dialout"
            )
        return BenchFault(f"cannot open {self._location}: {error}")

    def _write(self, data: bytes) -> None:
        try:
            self._check_awake()
            self._serial.write(data)
        except Exception as error:
            with contextlib.suppress(Exception):
                self._serial.reset_output_buffer()  # Or the setpoint might go out long after.
            raise BenchFault(f"cannot write to {self._location}: {error}") from None

    def _check_awake(self) -> None:
        """After a suspension, a command in hand is out of date, and so are the lines that wait."""
        if reason := self._suspension.noticed():
            raise BenchFault(reason)

    def _read(self) -> None:
        port = self._serial
        try:
            while not self._closing.is_set():
                chunk = port.read(1)
                self._check_awake()
                if chunk:
                    while len(chunk) < CHUNK_BYTES and (waiting := port.in_waiting):
                        chunk += port.read(min(waiting, CHUNK_BYTES))
                    self._loop.call_soon_threadsafe(self._receive, self._loop.time(), chunk)
        except Exception as error:  # An unplug comes as one of three kinds, and `is_open` stays true.
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._lose, f"{self._location} is lost: {error}")
