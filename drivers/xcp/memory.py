"""Reading and writing the ECU's memory."""

from collections.abc import Sequence

from drivers.bench import BenchFault
from drivers.files.a2l import Address
from drivers.xcp.master import Master
from drivers.xcp.protocol import Command, Error, Refused

Place = tuple[Address, int]
"""An address and a size."""
MAX_TORN = 5


class Memory:
    """Every method raises `BenchFault`. A short command is optional, and is used until it is refused."""

    def __init__(self, master: Master) -> None:
        self._master = master
        self._unknown: set[int] = set()

    @property
    def largest_write(self) -> int:
        """A longer value would be half written for a moment."""
        return self._master.max_cto - 2

    async def read(self, places: Sequence[Place]) -> list[bytes]:
        """Neighbours share a command. No byte is read that was not asked for."""
        runs: list[list[Place]] = []
        end = None
        for address, size in sorted(set(places)):
            if address == end and address.offset + size - runs[-1][0][0].offset < self._master.max_cto:
                runs[-1].append((address, size))
            else:
                runs.append([(address, size)])
            end = address.plus(size)
        found: dict[Place, bytes] = {}
        for run in runs:
            start = run[0][0]
            data = await self._read_whole(start, sum(size for _, size in run))
            found |= {(it, size): data[it.offset - start.offset :][:size] for it, size in run}
        if runs:
            await self._master.fence()
        return [found[it] for it in places]

    async def read_one(self, address: Address, size: int) -> bytes:
        return (await self.read([(address, size)]))[0]

    async def write(self, address: Address, data: bytes) -> None:
        """In one command. The short one carries its address, so it does no harm if the network repeats it."""
        packet = self._master.packet
        short = packet(Command.SHORT_DOWNLOAD, "BxBI", len(data), *address) + data
        await self._either(short, address, packet(Command.DOWNLOAD, "B", len(data)) + data, 0)
        await self._master.fence()  # Or a repeated answer could hide that the next SET_MTA was refused.

    async def _read_whole(self, address: Address, size: int) -> bytes:
        """On CAN, 8 bytes take two commands. If the top one comes apart, it must stand still meanwhile."""
        room = self._master.max_cto - 1
        if size == 8 > room and self._master.order == "<":
            top = await self._upload(address.plus(room), 1)
            for _ in range(MAX_TORN):
                rest = await self._upload(address, room)
                if top == (top := await self._upload(address.plus(room), 1)):
                    return rest + top
            raise BenchFault(f"the 8 bytes at {address} change too fast to be read in two parts")
        parts = [await self._upload(address.plus(n), min(room, size - n)) for n in range(0, size, room)]
        return b"".join(parts)

    async def _upload(self, address: Address, size: int) -> bytes:
        packet = self._master.packet
        short = packet(Command.SHORT_UPLOAD, "BxBI", size, *address)
        return (await self._either(short, address, packet(Command.UPLOAD, "B", size), size))[:size]

    async def _either(self, short: bytes, address: Address, long: bytes, size: int) -> bytes:
        master, about = self._master, f" at {address}"
        if short[0] not in self._unknown and len(short) <= master.max_cto:
            try:
                return await master.data(short, size=size, about=about)
            except Refused as refusal:
                if refusal.code != Error.CMD_UNKNOWN:
                    raise
                self._unknown.add(short[0])
        pointing = master.packet(Command.SET_MTA, "xxBI", *address)
        return await master.data(pointing, long, size=size, about=about)
