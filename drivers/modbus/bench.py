"""Polls a Modbus device's values, and writes its setpoints and heartbeats."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence

from drivers.bench import Bench, BenchFault, Job, ReadingsLost, Sample, SetupError, TakenOver
from drivers.modbus.link import Code, Link, Refused, Unanswered
from drivers.modbus.registers import MAX_READ, MAX_WRITE, Block, Source, blocks_of
from drivers.modbus.table import ModbusTable
from drivers.polling import Period, SignOfLife, harmless_error

_MISADDRESSED = (Code.ILLEGAL_FUNCTION, Code.ILLEGAL_DATA_ADDRESS, Code.ILLEGAL_DATA_VALUE)
_ADDRESSING = "Addresses start at 0: 40001 in a manual is holding = 0, 30001 is input = 0"


class ModbusBench(Bench):
    """A write waits for one request at most, since each block of a poll takes a turn of its own."""

    def __init__(self, table: ModbusTable, link: Link, job: Job, beats: Iterator[int]) -> None:
        self._table = table
        self._link = link
        self._job = job
        self._beats = beats
        self._now = asyncio.get_running_loop().time
        self._reads: list[Block] = []
        self._writes = blocks_of(((f"write.{name}", it) for name, it in table.write.items()), MAX_WRITE)
        self._lacks_function_16 = False
        self._echoed = [
            (name, it)
            for name, it in table.readback.items()
            if (own := table.write.get(name)) and (own.area, own.addresses) == (it.area, it.addresses)
        ]
        """The readbacks that are the written registers themselves."""
        self._seen: dict[str, float] = {}
        self._sent: Mapping[str, float] = {}
        self._doubt: BenchFault | None = None
        """Of a register that would be written. `probe` is told once it has seen the values."""
        self._life = SignOfLife(table.alive.within_s or job.stale_s) if table.alive else None

    async def try_addresses(self) -> None:
        """Read everything once. Raises `SetupError` for an address that the device does not have."""
        for block in blocks_of(self._table.sources(), MAX_READ):
            self._reads += await self._readable(block)
        if self._job.overhear:
            await self._try_targets(self._job.overhear)

    async def _try_targets(self, overhear: Callable[[str, str], None]) -> None:
        """Only for `probe`. Some registers can only be written, so a refusal must not stop a campaign."""
        for block in blocks_of(self._table.targets(), MAX_READ):
            try:
                await self._readable(block)
            except Unanswered as silence:
                overhear(str(block), str(silence))
            except SetupError as error:
                if isinstance(it := error.__cause__, Refused) and it.code == Code.ILLEGAL_FUNCTION:
                    overhear(str(block), str(it))
                else:
                    self._doubt = BenchFault(
                        f"{error}. If it can only be written, it may be right all the same"
                    )
                    return

    async def _readable(self, block: Block) -> list[Block]:
        """Many devices take fewer registers in a request than Modbus allows."""
        try:
            await self._link.read(block)
        except Refused as refusal:
            if refusal.code not in _MISADDRESSED:
                return [block]
            if len(block.members) == 1:
                raise SetupError(block.members[0][0], f"{refusal}. {_ADDRESSING}") from refusal
            return [it for half in block.halves() for it in await self._readable(half)]
        return [block]

    async def samples(self) -> AsyncIterator[Sample]:
        period, answered_at = Period(self._table.period_s), [self._now()] * len(self._reads)
        while True:
            for index, block in enumerate(self._reads):
                try:
                    sample = await self._poll(block)
                except (Refused, Unanswered) as fault:
                    silent_s = self._now() - answered_at[index] - self._table.period_s
                    if isinstance(fault, Refused) and silent_s <= self._job.stale_s / 2:
                        continue  # A gateway may miss its device now and then.
                    self._reads = [it for it in self._reads if it is not block]
                    if isinstance(fault, Unanswered):  # Each further one would hold up the way home.
                        self._reads = [it for it in self._reads if it.area != block.area]
                        self._echoed = [it for it in self._echoed if it[1].area != block.area]
                    raise ReadingsLost(str(fault)) from fault
                answered_at[index] = self._now()
                if (not self._life or self._life.has_shown) and (sample.channels or sample.readbacks):
                    yield sample
            if self._doubt and (not self._life or self._life.has_shown):
                raise self._doubt
            await period.wait()

    async def _poll(self, block: Block) -> Sample:
        try:
            time, words = await self._link.read(block)
        except Refused as refusal:
            if refusal.code != Code.DEVICE_FAILURE:
                raise
            time, words = self._now(), []  # The values are invalid, but the way home is still open.
            if self._job.overhear:
                self._job.overhear(str(block), str(refusal))
        values: dict[str, dict[str, float]] = {"read": {}, "readback": {}}
        for key, location in block.members:
            part, (table, _, name) = block.part(location, words), key.partition(".")
            if isinstance(location, Source):
                values[table][name] = location.decode(part, self._table.word_order) if part else math.nan
            elif self._life and part:
                self._life.shows_in(part[0])
        self._seen |= values["readback"]
        return Sample(time, values["read"], values["readback"])

    async def write(self, setpoints: Mapping[str, float]) -> None:
        words = {
            f"write.{name}": it.encode(it.to_wire(setpoints[name]), self._table.word_order)
            for name, it in self._table.write.items()
        }
        if self._sent:
            await self._check_unchanged()
        self._sent = dict(setpoints)
        for block in self._writes:
            await self._write(block, [word for key, _ in block.members for word in words[key]])

    async def _check_unchanged(self) -> None:
        """A write would wipe out the only sign that someone has set such a register since the last poll."""
        for name, source in self._echoed:
            try:
                _, words = await self._link.read(Block(((name, source),)))
            except Refused:
                continue
            except Unanswered:
                self._echoed = []
                return
            found, sent = source.decode(words, self._table.word_order), self._sent[name]
            ends, slack = (self._seen.get(name, sent), sent), harmless_error(self._job.actuators[name])
            if found < min(ends) - slack or found > max(ends) + slack:
                raise TakenOver(f"someone else has changed {name} from {sent:g} to {found:g}")
            self._seen[name] = found

    async def trigger(self, name: str, *, start: bool) -> None:
        trigger = self._table.trigger[name]
        if command := trigger.start if start else trigger.end:
            await self._write(Block(((f"trigger.{name}", command),)), [command.value])

    def let_go(self) -> None:
        self._link.is_let_go = True

    async def beat(self) -> None:
        if heartbeat := self._table.heartbeat:
            await self._write(Block((("heartbeat", heartbeat),)), [heartbeat.word(next(self._beats))])

    async def _write(self, block: Block, words: Sequence[int]) -> None:
        try:
            await self._send(block, words)
        except Refused as refusal:
            keys = ", ".join(key for key, _ in block.members)
            hint = f". {_ADDRESSING}" if refusal.code == Code.ILLEGAL_DATA_ADDRESS else ""
            raise BenchFault(f"{keys}: {refusal}{hint}") from refusal

    async def _send(self, block: Block, words: Sequence[int]) -> None:
        # A value of two registers is never written in halves: the device would act on the first.
        can_go_singly = block.area == "holding" and len(words) == len(block.members)
        if not (self._lacks_function_16 and can_go_singly):
            try:
                await self._link.write(block, words)
                return
            except Refused as refusal:
                if refusal.code != Code.ILLEGAL_FUNCTION or not can_go_singly:
                    raise
                self._lacks_function_16 = True
        for member, word in zip(block.members, words, strict=True):
            await self._link.write(Block((member,)), [word], singly=True)
