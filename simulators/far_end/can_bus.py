"""An slcan adapter on a pty, and the simulated devices on the bus behind it."""

import contextlib
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import can
from can.util import len2dlc

from drivers.bench import Job, SetupError
from drivers.can.adapter import Adapter
from drivers.can.adapter.slcan import MAX_LINE, is_frame
from simulators.far_end.pty import Pty
from simulators.far_end.wire import Device

Receiver = Callable[[can.Message], None]


class CanNode:
    """One device. The benches of a campaign that name the same channel are on one bus."""

    def __init__(self, adapter: Adapter, job: Job, device: Device, receive: Receiver) -> None:
        if adapter.interface != "slcan":
            # Made-up values on a real bus could hide a broken limit from its controller.
            raise SetupError("interface", 'only "slcan" can be simulated; use it, with channel = "./can.pty"')
        port = adapter.port(job.folder)
        if not port or "://" in port:
            raise SetupError("channel", 'only a path can be simulated; name a free one, such as "./can.pty"')
        bus = job.shared.setdefault(("simulated bus", Path(port)), _Bus(Path(port)))
        assert isinstance(bus, _Bus)
        self._bus, self._device, self._receive = bus, device, receive

    def plug(self) -> contextlib.AbstractAsyncContextManager[None]:
        return self._bus.joined(self._receive)

    def send(self, frame: can.Message) -> None:
        self._device.send(_line_of(frame), self._bus.pty.write)


class _Bus:
    """The adapter is there for as long as any device is."""

    def __init__(self, port: Path) -> None:
        self.pty = Pty(port, "channel", self._receive)
        self._nodes: list[Receiver] = []
        self._plugged = contextlib.AsyncExitStack()
        self._rest = b""

    @contextlib.asynccontextmanager
    async def joined(self, receive: Receiver) -> AsyncIterator[None]:
        if not self._nodes:
            self._rest = b""
            await self._plugged.enter_async_context(self.pty.plug())
        self._nodes.append(receive)
        try:
            yield
        finally:
            self._nodes.remove(receive)
            if not self._nodes:
                await self._plugged.aclose()

    def _receive(self, data: bytes) -> None:
        *lines, rest = (self._rest + data).split(b"\r")
        self._rest = rest[:MAX_LINE]
        for frame in map(_frame_of, filter(is_frame, lines)):
            for receive in self._nodes:
                receive(frame)


def _line_of(frame: can.Message) -> bytes:
    kind = "b" if frame.bitrate_switch else "d" if frame.is_fd else "t"
    head = (
        f"{kind.upper()}{frame.arbitration_id:08X}"
        if frame.is_extended_id
        else f"{kind}{frame.arbitration_id:03X}"
    )
    return f"{head}{len2dlc(len(frame.data)):X}{frame.data.hex().upper()}\r".encode()


def _frame_of(line: bytes) -> can.Message:
    extended = line[:1] not in b"tdb"
    end = 9 if extended else 4
    data = bytes.fromhex(line[end + 1 :].decode())
    return can.Message(
        arbitration_id=int(line[1:end], 16), is_extended_id=extended, is_fd=line[:1] in b"dbDB", data=data
    )
