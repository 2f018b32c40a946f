"""The keys of an ASAP3 bench, and the mistakes in them that show without a server."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from drivers.asap3.telegrams import ENCODING, MAX_LENGTH, reals, text
from drivers.bench import Job, SetupError, Table
from drivers.network import Endpoint
from drivers.nodes import followed
from drivers.polling import check_period
from drivers.scaling import Scaled

USUAL_PORT = 22222
MAX_ENTRIES = 1000

Fastest = Literal["x", "y"]


def _sendable(name: str) -> str:
    if not name.isprintable() or name.encode(ENCODING, "ignore").decode(ENCODING) != name:
        raise ValueError("ASAP3 carries only Latin-1 characters; write a path with \\ in single quotes")
    return name


Name = Annotated[str, Field(min_length=1, max_length=1024), AfterValidator(_sendable)]


class Source(Scaled):
    """A measurement of the ECU."""

    name: Name


class Target(Source):
    """A parameter of the ECU. It is a curve or a map if it has `axes`."""

    axes: list[str | float] | None = Field(default=None, min_length=1, max_length=2)


_BY_NAME = BeforeValidator(lambda it: {"name": it} if isinstance(it, str) else it)


class Asap3Table(Table):
    """`description` and `binary` are names on the server's machine."""

    url: str
    description: Name
    binary: Name
    fastest_axis: Fastest | None = None
    period_s: float = Field(default=0.1, ge=0.001, le=60)
    timeout_s: float | None = Field(default=None, ge=0.001, le=3600)
    setup_s: float = Field(default=30.0, ge=0.001, le=3600)
    write: dict[str, Annotated[Target, _BY_NAME]] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    readback: dict[str, Annotated[Source, _BY_NAME]] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    read: dict[str, Annotated[Source, _BY_NAME]] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    alive: Name | None = None

    def endpoint(self) -> Endpoint:
        return Endpoint.parse(self.url, USUAL_PORT)

    def measurements(self) -> Iterator[tuple[str, str]]:
        """The key and the name of each online value."""
        yield from ((f"read.{name}", it.name) for name, it in self.read.items())
        yield from ((f"readback.{name}", it.name) for name, it in self.readback.items())
        if self.alive:
            yield "alive", self.alive

    def order_of(self, label: str) -> Fastest:
        """For a map with two axes. Raises `SetupError`."""
        if not self.fastest_axis:
            raise SetupError(
                "fastest_axis",
                f"required, as ASAP3 does not say in which order the values of {label} come; "
                'give "x", and compare what probe shows with the map in the tool',
            )
        return self.fastest_axis

    def check(self, job: Job) -> None:
        """Raises `SetupError`."""
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a name of the ECU")
        for named in (self.measurements(), ((f"write.{name}", it.name) for name, it in self.write.items())):
            keys: dict[str, str] = {}
            for key, label in named:
                if (first := keys.setdefault(label, key)) != key:
                    raise SetupError(key, f"{first} has {label} already")
        if sum(len(text(label)) for _, label in self.measurements()) > MAX_LENGTH - 12:
            raise SetupError("read", "the names do not fit into one telegram; read fewer")
        for name, target in self.write.items():
            self._check_target(name, target, job)
        check_period(self.period_s, job, self.read, [*self.write, *self.readback])

    def _check_target(self, name: str, target: Target, job: Job) -> None:
        if target.axes:
            followed(f"write.{name}", target.name, len(target.axes), target.axes, job)
            if len(target.axes) == 2:
                self.order_of(target.name)
        if span := job.actuators.get(name):
            try:
                reals(target.to_wire(span.min), target.to_wire(span.max))
            except OverflowError:
                raise SetupError(f"write.{name}.scale", "the actuator's range overflows with it") from None
