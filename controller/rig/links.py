"""The state of the link to one bench: what changes it, and what may be done in each."""

from enum import Enum, auto
from typing import NamedTuple


class Link(Enum):
    """How dynotune stands with one bench."""

    DOWN = auto()
    OPEN = auto()
    """Connected, and it is not known yet where its actuators are."""
    LIVE = auto()
    DEAF = auto()
    """It may still take setpoints, but some of its readings do not come."""
    STUCK = auto()
    """An actuator does not follow on a way back. Only the bench's watchdog can bring that one home."""
    FALLING_BACK = auto()
    """Its watchdog seems to be taking it to the safe values. A heartbeat would stop that half way."""
    FELL_BACK = auto()
    """Its watchdog has done so. A heartbeat may repeat the old demand, so it needs a new one first."""
    LET_GO = auto()
    """Someone else has its actuators. Its samples still come."""
    LEFT_OUT = auto()
    """It refuses to be set up, and is not asked again: wrong keys may lock an ECU for long."""


class Change(Enum):
    """What can happen to a link."""

    CONNECTED = auto()
    LOCATED = auto()
    WRITTEN = auto()
    FAILED = auto()
    FELL_SILENT = auto()
    STALLED = auto()
    WATCHDOG_BEGAN = auto()
    WATCHDOG_ENDED = auto()
    ONLY_DIPPED = auto()
    CAME_HOME = auto()
    TAKEN_OVER = auto()
    REFUSED = auto()


_ANY_TIME = {Change.FAILED: Link.DOWN, Change.TAKEN_OVER: Link.LET_GO}
_WATCHDOG = {Change.WATCHDOG_BEGAN: Link.FALLING_BACK, Change.WATCHDOG_ENDED: Link.FELL_BACK}

TRANSITIONS: dict[Link, dict[Change, Link]] = {
    Link.DOWN: _ANY_TIME | {Change.CONNECTED: Link.OPEN, Change.REFUSED: Link.LEFT_OUT},
    Link.OPEN: _ANY_TIME | _WATCHDOG | {Change.LOCATED: Link.LIVE},
    Link.LIVE: _ANY_TIME | _WATCHDOG | {Change.FELL_SILENT: Link.DEAF, Change.STALLED: Link.STUCK},
    Link.DEAF: _ANY_TIME | _WATCHDOG | {Change.STALLED: Link.STUCK},
    Link.STUCK: _ANY_TIME | _WATCHDOG | {Change.FELL_SILENT: Link.DOWN, Change.CAME_HOME: Link.LIVE},
    Link.FALLING_BACK: _ANY_TIME | {Change.WATCHDOG_ENDED: Link.FELL_BACK, Change.ONLY_DIPPED: Link.LIVE},
    Link.FELL_BACK: _ANY_TIME | {Change.WRITTEN: Link.LIVE, Change.LOCATED: Link.LIVE},
    Link.LET_GO: {},
    Link.LEFT_OUT: {},
}
"""A change that is not listed for a state leaves it as it is."""


class Duties(NamedTuple):
    """Whether a bench gets setpoints, heartbeats, a new connection, and its maps put back."""

    writes: bool
    beats: bool
    reopens: bool
    restores: bool


DUTIES = {
    Link.DOWN: Duties(writes=False, beats=False, reopens=True, restores=False),
    Link.OPEN: Duties(writes=False, beats=True, reopens=True, restores=False),
    Link.LIVE: Duties(writes=True, beats=True, reopens=False, restores=True),
    Link.DEAF: Duties(writes=True, beats=True, reopens=True, restores=True),
    Link.STUCK: Duties(writes=True, beats=False, reopens=False, restores=True),
    Link.FALLING_BACK: Duties(writes=False, beats=False, reopens=False, restores=False),
    Link.FELL_BACK: Duties(writes=True, beats=False, reopens=True, restores=True),
    Link.LET_GO: Duties(writes=False, beats=False, reopens=False, restores=False),
    Link.LEFT_OUT: Duties(writes=False, beats=False, reopens=False, restores=False),
}
