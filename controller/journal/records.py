"""What the journal holds. Times are seconds of bench time since the campaign began."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from policies.problem import Array

VERIFIES = "verifies"
"""The remark, on a reference point, that gives the tolerance which it was measured to verify."""
SUGGESTED = "suggested"
"""The remark on a point that came from the operator, not from the policy."""
BASE = "base"
"""The remark on a point that measured the base calibration."""
EARLY_END = "early_end"
"""The fact that `[stop] within` ended the search: the `reason`, `within`, and the points `spent`."""
OVERWRITTEN = "overwritten"
"""The fact of what an ECU's nodes held: by bench, then by label, then by the node's place on the axes."""
FOOTPRINTS = "footprints"
"""The fact of how those maps were left: by bench, then by label, a `drivers.bench.Footprint`."""
SINGLE_VALUES = "single_values"
"""The fact of what an ECU's single values held, by bench and label, while they may not be at `safe`."""
RECHECKS = "rechecks"
"""The remark, on a confirming point, that gives the index of the point whose reading was doubted."""
ROW, LINE, SWEEP, CALIBRATION = "row", "line", "sweep", "calibration"
"""The remarks on a plan's point: its number, and its line in the table, the actuator swept or the file."""
CHOSEN = "chosen"
"""The remark that gives the index of the point which is to be the result: on its first confirming point,
if a user chose it, or on the predicted point that the models chose."""
CROSSED = "limit crossed"
"""The event that gives the worst value of a limit channel, wherever that was beyond its limit."""


class Kind(StrEnum):
    """Why a point was visited."""

    SEARCH = "search"
    PLAN = "plan"
    REFERENCE = "reference"
    CONFIRM = "confirm"
    IMPORTED = "imported"
    PREDICTED = "predicted"


class Status(StrEnum):
    """How a point ended."""

    OK = "ok"
    LIMIT = "limit"
    UNSETTLED = "unsettled"
    REJECTED = "rejected"
    FAULT = "fault"
    INTERRUPTED = "interrupted"
    PREDICTED = "predicted"
    """It was never visited."""


class State(StrEnum):
    """Where a run stands."""

    RUNNING = "running"
    PAUSED = "paused"
    """Holding where it is. Only readers see this: the journal says `running`, and has the fact `paused`."""
    FINISHED = "finished"
    INTERRUPTED = "interrupted"
    """Asked to stop, and at the safe point."""
    STOPPED = "stopped"
    """Ended by a fault or a limit, and at the safe point."""
    UNSAFE = "unsafe"
    """Ended, and the safe point was not confirmed."""
    CRASHED = "crashed"
    """The controller died without a word. Only readers see this: the journal still says `running`."""

    @property
    def is_live(self) -> bool:
        """Whether a controller holds the engine."""
        return self in (State.RUNNING, State.PAUSED)


@dataclass(frozen=True)
class Breach:
    """A limit that was crossed, or was about to be."""

    channel: str
    bound: float
    value: float
    """The reading at that moment."""
    expected: float
    """Where the reading was heading: beyond the bound."""
    at: Mapping[str, float] = field(default_factory=dict)
    """The setpoints that `expected` belongs to."""
    settled: bool = False
    """Whether the point's `measured` are settled values at those setpoints."""
    proven: bool = True
    """Whether those setpoints are the cause. If not, the trip teaches nothing, and the point is owed."""
    before: Mapping[str, float] = field(default_factory=dict)
    """The setpoints of the step before `at`, if the engine was on its way."""

    def __str__(self) -> str:
        heading = "" if self.value == self.expected else f"heading for {self.expected:.5g}, "
        return f"{self.channel} = {self.value:.5g} is {heading}beyond its limit of {self.bound:g}"

    def as_cause_of_stop(self) -> str:
        return f"{self}, and that limit's action is to stop"


class Interval(NamedTuple):
    """A value that a model predicts, between the bounds that should hold 95 % of the readings."""

    low: float
    value: float
    high: float


class Response(NamedTuple):
    """How a channel went on after the last step to a point, in bins of time that grow longer."""

    times_s: Sequence[float]
    """Since that step, less the channel's `delay_s`."""
    means: Sequence[float]
    counts: Sequence[int]
    noise: float
    """Of one sample."""
    before: float
    """The value before the first step."""
    memory: Sequence[float]
    """The channel's past at time 0, through low-pass filters of rising time constants."""


@dataclass(frozen=True)
class Carried:
    """How a point from before an amendment, or from another run, stands under today's campaign."""

    age: int
    """The number of amendments since."""
    is_admitted: bool
    """Whether the ranges, resolutions and interlocks allow its setpoints."""
    still_confirms: bool
    """False once the bench, or the way of measuring, has changed."""
    is_trip_lifted: bool
    """Whether the limit that it met has been loosened or removed."""


@dataclass(frozen=True)
class Point:
    """One row of the export. A value that is not known is absent from its mapping."""

    index: int
    kind: Kind
    setpoints: Mapping[str, float]
    status: Status | None = None
    """None from the intent until the result."""
    measured: Mapping[str, float] = field(default_factory=dict)
    sem: Mapping[str, float] = field(default_factory=dict)
    """The standard error of each mean in `measured`."""
    started_s: float = 0.0
    finished_s: float | None = None
    note: str = ""
    breach: Breach | None = None
    given_up: bool = False
    """A fault that came back at every try here, and never at the safe point."""
    memo: Mapping[str, Any] = field(default_factory=dict)
    remarks: Mapping[str, float | str] = field(default_factory=dict)
    conditions: Mapping[str, float] = field(default_factory=dict)
    """Those of the map's cell that it was measured for, if any."""
    way: Sequence[Mapping[str, Mapping[str, float]]] = ()
    """The `setpoints` of the first, middle and last step toward it, and what was `read` after each."""
    origin: str = ""
    """The run and the point that it is a copy of, if any."""
    predicted: Mapping[str, Interval] = field(default_factory=dict)
    extrapolated: Sequence[str] = ()
    """The channels in `measured` that were still moving. Their values are the predicted final ones."""
    responses: Mapping[str, Response] = field(default_factory=dict, repr=False)
    """From these, the controller learns how the engine settles."""
    durations_s: Mapping[str, float] = field(default_factory=dict, compare=False)
    """The time after its last step, as `settling`, `averaging` and `instruments`."""
    carried: Carried | None = field(default=None, compare=False)
    """Readers work this out. It is not stored."""

    @property
    def age(self) -> int:
        """The number of amendments since."""
        return self.carried.age if self.carried else 0

    @property
    def standing_breach(self) -> Breach | None:
        """The limit that it met, unless that has been loosened since."""
        return None if self.carried and self.carried.is_trip_lifted else self.breach

    @property
    def settings(self) -> dict[str, float]:
        """The conditions and the setpoints."""
        return {**self.setpoints, **self.conditions}

    @property
    def is_result(self) -> bool:
        """Whether the bench answered, for good or ill."""
        return self.status in (Status.OK, Status.LIMIT, Status.UNSETTLED) and not self.needs_retry

    @property
    def is_good(self) -> bool:
        """Whether this controller measured the point, within the limits."""
        return self.status in (Status.OK, Status.UNSETTLED) and self.kind is not Kind.IMPORTED

    @property
    def costs_budget(self) -> bool:
        return self.kind is Kind.SEARCH and (self.is_result or self.given_up)

    @property
    def is_verification(self) -> bool:
        return self.kind is Kind.REFERENCE and VERIFIES in self.remarks

    @property
    def is_suggested(self) -> bool:
        return SUGGESTED in self.remarks

    @property
    def is_refused_suggestion(self) -> bool:
        return self.is_suggested and self.status is Status.REJECTED

    @property
    def rechecks(self) -> int | None:
        """The index of the point whose reading was doubted, if this one measured it again."""
        return int(self.remarks[RECHECKS]) if self.kind is Kind.CONFIRM and RECHECKS in self.remarks else None

    @property
    def overrules(self) -> bool:
        """Whether it is a recheck that read nearer to what was expected than to what was doubted."""
        if self.rechecks is None or self.status is not Status.OK:
            return False
        reading = self.measured[str(self.remarks["channel"])]
        return abs(reading - float(self.remarks["expected"])) < abs(reading - float(self.remarks["doubted"]))

    @property
    def needs_retry(self) -> bool:
        """Whether the point was cut short through no fault of its own, and is to be measured again."""
        if self.breach and not self.breach.proven:
            return True
        return self.status in (Status.FAULT, Status.INTERRUPTED) and not self.given_up


@dataclass(frozen=True)
class Step:
    """Setpoints that were given to the drivers."""

    time_s: float
    setpoints: Mapping[str, float]


@dataclass(frozen=True)
class Event:
    """Something that the operator would want to know."""

    time_s: float
    level: str
    name: str
    details: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Series:
    """Samples of one channel, or of one actuator's readback."""

    name: str
    times_s: Array
    values: Array


@dataclass(frozen=True)
class Fact:
    """A value about the whole run, which replaces the earlier one of its key."""

    key: str
    value: Any


Record = Point | Step | Event | Series | Fact
