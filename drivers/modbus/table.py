"""The keys of a Modbus bench, and the mistakes in them that show without a device."""

from collections.abc import Iterator

from pydantic import Field

from drivers.bench import Job, SetupError, Table, Trigger
from drivers.modbus.registers import MAX_WRITE, Alive, Command, Heartbeat, Location, Source, Value, WordOrder
from drivers.network import Endpoint
from drivers.polling import check_period

USUAL_PORT = 502
MAX_ENTRIES = 1000


class ModbusTrigger(Trigger):
    start: Command
    end: Command | None = None


class ModbusTable(Table):
    """`device` is the unit identifier. With `word_order = "big"` the high word comes first."""

    url: str
    device: int = Field(default=1, ge=0, le=255)
    word_order: WordOrder | None = None
    period_s: float = Field(default=0.1, ge=0.001, le=3600)
    timeout_s: float | None = Field(default=None, ge=0.001, le=3600)
    write: dict[str, Value] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    readback: dict[str, Source] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    read: dict[str, Source] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    heartbeat: Heartbeat | None = None
    alive: Alive | None = None
    trigger: dict[str, ModbusTrigger] = Field(default_factory=dict, max_length=MAX_ENTRIES)

    def endpoint(self) -> Endpoint:
        return Endpoint.parse(self.url, USUAL_PORT)

    def sources(self) -> Iterator[tuple[str, Location]]:
        """All that is read, by its key."""
        yield from ((f"read.{name}", it) for name, it in self.read.items())
        yield from ((f"readback.{name}", it) for name, it in self.readback.items())
        if self.alive:
            yield "alive", self.alive

    def targets(self) -> Iterator[tuple[str, Location]]:
        """All that is written, by its key."""
        yield from ((f"write.{name}", it) for name, it in self.write.items())
        if self.heartbeat:
            yield "heartbeat", self.heartbeat

    def commands(self) -> Iterator[tuple[str, Location]]:
        """Those of the triggers, by their keys. Several may go to one register."""
        for name, trigger in self.trigger.items():
            yield from (
                (f"trigger.{name}.{key}", it) for key in ("start", "end") if (it := getattr(trigger, key))
            )

    def check(self, job: Job) -> None:
        """Raises `SetupError`."""
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a register")
        for key, location in (*self.targets(), *self.sources()):
            if location.size > 1 and not self.word_order:
                raise SetupError(
                    "word_order",
                    f'required, as {key} takes two registers: "big" for the high word first, or "little"',
                )
        for key, location in (*self.targets(), *self.commands()):
            if location.area not in MAX_WRITE:
                raise SetupError(f"{key}.{location.area}", "that can only be read; use holding or coil")
        self._check_overlaps()
        self._check_ranges(job)
        check_period(self.period_s, job, self.read, self.readback)

    def _check_overlaps(self) -> None:
        users: dict[tuple[str, int], list[tuple[str, Location]]] = {}
        for key, location in (*self.targets(), *self.commands(), *self.sources()):
            for address in location.addresses:
                others = users.setdefault((location.area, address), [])
                for other_key, other in others:
                    if not _may_share(other_key, other, key, location):
                        hint = "; a 32-bit value takes two" if max(location.size, other.size) > 1 else ""
                        raise SetupError(key, f"{location.area} {address} belongs to {other_key}{hint}")
                others.append((key, location))

    def _check_ranges(self, job: Job) -> None:
        for name, target in self.write.items():
            for value in (span.min, span.max) if (span := job.actuators.get(name)) else ():
                try:
                    target.encode(raw := target.to_wire(value), self.word_order)
                except OverflowError:
                    holder = "a coil" if target.coil is not None else target.type
                    raise SetupError(
                        f"write.{name}",
                        f"{value:g} would go out as {raw:g}, which {holder} cannot hold; "
                        "correct the range, type, scale or offset",
                    ) from None


def _may_share(earlier_key: str, earlier: Location, key: str, location: Location) -> bool:
    """A setpoint may be read back where it is written, and a status word holds several bits."""
    if earlier.addresses != location.addresses:
        return False
    if isinstance(earlier, Command):  # A device may clear it when it has finished.
        return isinstance(location, Command) or key.startswith("read.")
    if isinstance(earlier, Source) and isinstance(location, Source):
        return earlier.bit != location.bit
    return earlier_key.startswith("write.") and key == earlier_key.replace("write", "readback", 1)
