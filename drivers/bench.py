"""What the controller asks of a bench, and of the driver that connects to it."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Protocol

from pydantic import BaseModel, ConfigDict


class BenchFault(Exception):
    """The bench, or the way to it, has failed. It says nothing about the setpoints."""


class PointFailed(BenchFault):
    """The connection stands, but the bench gave no measurement at these setpoints."""


class TakenOver(BenchFault):
    """Someone else has the engine. The controller lets go of this bench, and does not try again."""


class SetupError(Exception):
    """A key of a `[bench.NAME]` table cannot work as written. Nothing has been sent."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


@dataclass(frozen=True, slots=True)
class Sample:
    """What one message said, in the campaign's units. NaN marks a value that is flagged invalid."""

    time: float
    """When the values were true, on the event loop's clock."""
    channels: Mapping[str, float]
    readbacks: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Grid:
    """The values `origin + n * step`, for whole n."""

    origin: float
    step: float


@dataclass(frozen=True, slots=True)
class Span:
    """An actuator's range and safe value."""

    min: float
    max: float
    safe: float


@dataclass(frozen=True)
class Job:
    """What a driver may know of the campaign."""

    folder: Path
    """Paths in the campaign file are relative to this."""
    actuators: Mapping[str, Span]
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Lowest and highest value of each limit channel, infinite where open."""
    seed: int = 0
    stale_s: float = 1.0
    overhear: Callable[[str, str], None] | None = None
    """Set only by `probe`, which neither writes nor beats. A bench may call it, on the event loop, with
    the source (a topic, a frame id, a query) and the content of a message that gave no mapped value."""


class Pace(Enum):
    """How measurements come about."""

    WIRE = "wire"
    """Hardware streams samples in real time."""
    VIRTUAL = "virtual"
    """A model streams samples, and waits on nothing but the event loop's clock."""
    CALL = "call"
    """Each write returns one settled measurement, and nothing comes in between."""


@dataclass(frozen=True)
class Wiring:
    """What a bench offers, known before it is connected."""

    summary: str
    """One line for the operator. It holds no secret."""
    pace: Pace
    writes: frozenset[str] | None
    """None takes every actuator that no other bench writes."""
    channels: frozenset[str] | None
    """None if only the first measurement can tell."""
    readbacks: frozenset[str] = frozenset()
    grids: Mapping[str, Grid] = field(default_factory=dict)
    """The values that the wire can carry, for each actuator that it rounds."""
    units: Mapping[str, str] = field(default_factory=dict)
    beat_period_s: float | None = None
    timeout_s: float = 5.0
    """The longest that connecting, one write or disconnecting may take."""
    park: bool = True
    """False for a pure model, which need not be left at the safe point."""


class Bench(Protocol):
    """One connection. Its methods may run concurrently, and none may block the event loop."""

    async def write(self, setpoints: Mapping[str, float]) -> Sample | None:
        """Send the absolute setpoints that this bench writes, out of all the campaign's.

        A bench of `Pace.CALL` returns its measurement. After a `BenchFault` the outcome is unknown.
        """

    def samples(self) -> AsyncIterator[Sample]:
        """Yield samples as they come, and raise `BenchFault` when the connection is lost."""

    async def beat(self) -> None:
        """Send one heartbeat. The controller calls this every `beat_period_s` while it is alive."""


class Table(BaseModel):
    """A table of the campaign file: no unknown key, no text for a number, no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Driver(Table, ABC):
    """A `[bench.NAME]` table, less its `driver` key. Subclasses are entry points in `dynotune.drivers`."""

    @abstractmethod
    def wiring(self, job: Job) -> Wiring:
        """Check the table against the job, touching no hardware. Raises `SetupError`."""

    @abstractmethod
    def connect(self, job: Job) -> AbstractAsyncContextManager[Bench]:
        """Open a new connection, which sends no setpoint until it is told to."""
