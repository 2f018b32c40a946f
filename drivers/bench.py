"""What the controller asks of a bench, and of the driver that connects to it."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import ClassVar, Protocol, Self, runtime_checkable

from pydantic import BaseModel, ConfigDict, Field, model_validator

from drivers.files.dcm.parameter import Parameter


class BenchFault(Exception):
    """The bench, or the way to it, has failed. It says nothing about the setpoints."""


class PointFailed(BenchFault):
    """The connection stands, but the bench gave no measurement at these setpoints."""


class ReadingsLost(BenchFault):
    """From `samples`: the device no longer answers some reads, but the connection still takes setpoints.

    The controller sends the engine home over it, and calls `samples` again for whatever still comes.
    """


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
    max_step: float = math.inf
    resolution: float | None = None
    base: Parameter | None = None
    """Its base calibration, if it has one and is not sent as an offset from it."""
    axes: tuple[str | float, ...] = ()
    """What each axis of its base follows: a condition, or a fixed value."""


@dataclass(frozen=True)
class Footprint:
    """How a curve or a map was left. By this, setpoints are told from a calibration that was loaded since."""

    checksum: str
    """Of the ECU's own values at all its nodes."""
    values: Mapping[str, Sequence[float]]
    """For each overwritten node, what it held before the latest write and what that was to give it."""


class Overwritten:
    """What the nodes of an ECU's curves and maps held, for those that now hold a setpoint.

    It outlasts a connection. The controller's own is in the journal, and so outlasts a crash too.
    """

    def __init__(
        self,
        originals: Mapping[str, Mapping[str, float]] | None = None,
        footprints: Mapping[str, Footprint] | None = None,
    ) -> None:
        self.originals = dict(originals or {})
        """By label, then by the node's place on the axes."""
        self.footprints = dict(footprints or {})
        self.may_release = True
        """Whether a write puts back the nodes that its setpoints have left. Not on a way back."""

    async def keep(self, label: str, originals: Mapping[str, float], footprint: Footprint) -> None:
        """Replace what is known of a label. Await it before a node is written."""
        self.originals = {name: it for name, it in (self.originals | {label: dict(originals)}).items() if it}
        self.footprints = {name: (self.footprints | {label: footprint})[name] for name in self.originals}

    def note_foreign(self, reason: str, *, loses_nodes: bool) -> None:
        """Someone else has written to a map, perhaps to overwritten nodes. May raise `TakenOver`."""

    def note_trim(self, reason: str) -> None:
        """A way back has met nodes that someone else has changed. It goes on, and leaves those alone."""


@dataclass(frozen=True)
class OwnValues:
    """A parameter as the ECU would hold it without the campaign's setpoints in its curves and maps."""

    nodes: Mapping[tuple[float, ...], float]
    """By their places on the axes. A single value has the one node ()."""
    rounding: float
    """How far the ECU may round a value that it is given."""

    def before(self, own: float | None) -> "OwnValues":
        """With what a single value held before an earlier session wrote to it, if one did."""
        return self if own is None else OwnValues({(): own}, self.rounding)

    @classmethod
    def of(cls, parameter: Parameter, rounding: float) -> "OwnValues":
        places = itertools.product(*(axis.values for axis in parameter.axes))
        return cls(dict(zip(places, parameter.values, strict=True)), rounding)


@dataclass(frozen=True)
class Return:
    """What a map gives an actuator at the operating point, on its way back to the ECU's own values."""

    now: float
    next: float
    """After one more call of `Ecu.restore`."""
    own: float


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
    shared: dict[object, object] = field(default_factory=dict, compare=False, repr=False)
    """The same for all the benches of a campaign. Drivers keep here what they share, such as an adapter."""
    conditions: tuple[str, ...] = ()
    """The axes of a map campaign, in order. Those that are sent are among `actuators` too."""
    operating_point: Callable[[], Mapping[str, float]] | None = None
    """Where the actuators are now, less those of which that is not known yet. None: at the safe point."""
    overwritten: Overwritten = field(default_factory=Overwritten, compare=False)
    bases: Mapping[str, tuple[Parameter, Sequence[str | float]]] = field(default_factory=dict)
    """For each actuator that is sent as an offset: what the ECU adds it to, and the input of each axis."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Those that the campaign file gives."""


class Table(BaseModel):
    """A table of the campaign file: no unknown key, no text for a number, no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Trigger(Table):
    """A measurement that a command starts. Each driver adds that command, as `start`, and an `end`."""

    channels: list[str] = Field(min_length=1, max_length=100)
    """Those of the bench's channels that hold the result."""
    wait_s: float = Field(default=0.0, ge=0, le=86_400)
    """Whatever comes sooner after the start is no result."""
    ready: dict[str, float] = Field(default_factory=dict, max_length=100)
    """The values that other channels of the bench have once the result is there."""
    timeout_s: float = Field(default=300.0, gt=0, le=86_400)

    @model_validator(mode="after")
    def _tells_new_from_old(self) -> Self:
        if not self.wait_s and not self.ready:
            raise ValueError("give ready or wait_s, or the last result would pass for the new one")
        return self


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
    has_watchdog: bool = True
    """False for a device that cannot fall back by itself, such as an ECU whose memory is written."""
    overwrites: Mapping[str, str] = field(default_factory=dict)
    """The label of the curve or map, for each actuator that is set in one. Its bench is an `Ecu`."""
    by_hand: bool = False
    """Whether a person works it. Its pace is `CALL`, and its bench is `ByHand`."""
    triggers: Mapping[str, Trigger] = field(default_factory=dict)
    """The measurements that a command starts, by name. Its bench is `Triggered`."""

    def __post_init__(self) -> None:
        owners: dict[str, str] = {}
        for name, trigger in self.triggers.items():
            for key, names in (("channels", trigger.channels), ("ready", trigger.ready)):
                for unknown in sorted(set(names) - (self.channels or set())):
                    raise SetupError(
                        f"trigger.{name}.{key}", f'this bench reads no "{unknown}"; add it to read'
                    )
            for channel in trigger.channels:
                if owners.setdefault(channel, name) != name:
                    raise SetupError(
                        f"trigger.{name}.channels", f"trigger.{owners[channel]} has {channel} too"
                    )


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

    def let_go(self) -> None:
        """Someone else has the engine, so disconnecting must send nothing. Most benches need no code."""
        return


@runtime_checkable
class Stepped(Protocol):
    """A `Bench` of `Pace.CALL` whose `write` only makes a step, and returns the limits' channels."""

    async def measure(self, setpoints: Mapping[str, float]) -> Sample:
        """One settled measurement at the setpoints that were last written."""


@runtime_checkable
class Triggered(Protocol):
    """A `Bench` whose wiring has `triggers`. Their results come as samples, like all else."""

    async def trigger(self, name: str, *, start: bool) -> None:
        """Send that trigger's `start`, or else its `end` if it has one. Do not wait for the result."""


@runtime_checkable
class Ecu(Protocol):
    """A `Bench` that sets an ECU's parameters. For curves and maps, `drivers.nodes` does the work.

    A map whose actuator is missing from the setpoints of a `write` stays as it is.
    """

    async def own_values(self, label: str) -> OwnValues | None:
        """None if the ECU has no such parameter."""

    def returns(self) -> Mapping[str, Return]:
        """For each actuator whose map holds setpoints."""

    async def restore(self) -> bool:
        """Move each overwritten node one `max_step` towards what it was, and say whether all are back."""


@runtime_checkable
class ByHand(Protocol):
    """A `Bench` whose `write` only notes a step. These show the steps, and may take any time."""

    @property
    def is_behind(self) -> bool:
        """Whether the person has steps that they have not yet said they have made."""

    async def confirm(self, purpose: str) -> None:
        """Return once the person has made the steps."""

    async def read(self, channels: Sequence[str], purpose: str) -> Sample:
        """Their readings after the steps. If one is beyond its limit, the others may be missing."""


class Driver(Table, ABC):
    """A `[bench.NAME]` table, less its `driver` key. Subclasses are entry points in `dynotune.drivers`."""

    file_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that name a file which says what values mean, such as a DBC. Never one that holds a secret."""

    def files(self, folder: Path) -> Mapping[str, Sequence[Path]]:
        """For each such key, its file and then those that it includes. A run keeps copies of them."""
        return {key: [folder / name] for key in self.file_keys if (name := getattr(self, key))}

    @abstractmethod
    def wiring(self, job: Job) -> Wiring:
        """Check the table against the job, touching no hardware. Raises `SetupError`."""

    @abstractmethod
    def connect(self, job: Job) -> AbstractAsyncContextManager[Bench]:
        """Open a new connection, which sends no setpoint until it is told to."""


class EcuDriver(Driver):
    """A driver that reaches an ECU's calibration by its labels."""

    @abstractmethod
    def labels(self) -> Mapping[str, str]:
        """The parameter that each actuator is written to."""

    def addresses(self) -> list[str]:
        """Two spellings of one ECU have one of these in common. It may block, and raises `SetupError`."""
        return []

    @abstractmethod
    async def pull(self, job: Job, labels: Sequence[str]) -> list[Parameter]:
        """Connect, read these and write nothing. Raises `SetupError` and `BenchFault`.

        The job has no actuators, since their base calibration may be the very file that is being made.
        """
