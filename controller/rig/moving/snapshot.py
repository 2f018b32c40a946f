"""All that the next move of a way back depends on, at one moment."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from controller.guard import Guard
from controller.guard.ground import Ground
from controller.rig.links import Link
from drivers.bench import Return
from policies.problem import Array


class Source(Enum):
    """How an actuator's value is known."""

    READBACK = auto()
    SETPOINT = auto()
    """It was sent, and nothing shows whether the actuator is there."""
    SILENT = auto()
    """The same, since its readback has gone silent."""
    IN_DOUBT = auto()
    """Its last write may not have arrived, so it is there or one step further."""
    PERSON = auto()
    """A person is to set it, and has not said yet that they have."""


class Motion(Enum):
    """What an actuator's readback is doing."""

    THERE = auto()
    UNHEARD = auto()
    """No sample has come since the way began, or since its last step."""
    MOVING = auto()
    STALLED = auto()
    DIPPED = auto()
    """It has left its setpoint a little, and there is no verdict yet on who did that."""
    GONE_FAR = auto()


class Alarm(Enum):
    """How the limits stand."""

    NONE = auto()
    TRIPPED = auto()
    """One has tripped, and none is crossed now."""
    CROSSED = auto()
    WORSE = auto()
    """One is crossed, and the last step down in speed has not helped it."""


@dataclass(frozen=True)
class ActuatorState:
    """One actuator. Values are in the wire's terms."""

    bench: str
    link: Link
    value: float
    source: Source
    motion: Motion = Motion.THERE
    tolerance: float = 0.0
    may_echo: bool = False
    """Whether its readback has never lagged, and so may only repeat the demand."""
    is_nearing: bool = False
    """Whether it is getting nearer to its safe value, or has only just got there."""
    is_left_on: bool = False
    """Whether its bench was last sent another value than the safe one."""
    is_by_hand: bool = False
    is_in_map: bool = False
    is_overwritten: bool = False
    """Whether its map holds our setpoints, and not the ECU's own values."""


@dataclass(frozen=True)
class Snapshot:
    """Times are in seconds, counted from now."""

    guard: Guard
    ground: Ground
    position: Array
    """What was last sent, or found."""
    actuators: Mapping[str, ActuatorState]
    trail: Sequence[Array] = ()
    returns: Mapping[str, Return] = field(default_factory=dict)
    """For the overwritten maps of the ECUs that are connected."""
    alarm: Alarm = Alarm.NONE
    is_driven: bool = True
    """Whether this session has sent anything."""
    is_permitted: bool = True
    dwell_s: float = 0.0
    since_step_s: float = math.inf
    """Infinite before the first step of this way."""
    since_write_s: float = math.inf
    until_load_off_s: float = 0.0
    """Until a load that no readback vouches for has had as long to come off as it had to go on."""
    progress: int = 0
    """It counts up whenever an actuator that is out of reach gets nearer to its safe value."""
