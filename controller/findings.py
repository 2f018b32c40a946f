"""An ending is a list of findings. Its state, its exit code and its text follow from them."""

import signal
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from controller.errors import Halt
from controller.journal.records import State
from drivers.bench import TakenOver


class Found(Enum):
    """What can be wrong when a session ends."""

    STOP_REQUEST = auto()
    FAULT = auto()
    LIMIT = auto()
    TAKEOVER = auto()
    DEMAND_LEFT = auto()
    """A bench was last sent something else than its safe values."""
    MAP_LEFT = auto()
    """An ECU's map still holds setpoints."""
    NOT_HOME = auto()


_CAUSES = (Found.STOP_REQUEST, Found.FAULT, Found.LIMIT, Found.TAKEOVER)
_WARNINGS = {
    Found.NOT_HOME: "THE SAFE POINT IS NOT CONFIRMED: check the engine now.",
    Found.MAP_LEFT: "THE ECU IS NOT AS IT WAS FOUND.",
}


@dataclass(frozen=True)
class Finding:
    """The text of a cause is a clause. That of what is left behind is a sentence."""

    kind: Found
    text: str
    subject: str = ""
    """Of two findings of one kind on one subject, such as a limit's channel, the first is enough."""

    @classmethod
    def of(cls, error: Exception) -> Self:
        if isinstance(error, Halt) and error.limit:
            return cls(Found.LIMIT, str(error), error.limit)
        return cls(Found.TAKEOVER if isinstance(error, TakenOver) else Found.FAULT, str(error))


@dataclass(frozen=True)
class Ending:
    """How a session ended. With no findings, nothing is wrong."""

    findings: tuple[Finding, ...] = ()
    stop_signal: int | None = None

    def with_(self, *findings: Finding) -> Self:
        distinct: dict[tuple[Found, str], Finding] = {}
        for it in (*self.findings, *findings):
            distinct.setdefault((it.kind, it.subject or it.text), it)
        return replace(self, findings=tuple(distinct.values()))

    def has(self, *kinds: Found) -> bool:
        return any(it.kind in kinds for it in self.findings)

    @property
    def state(self) -> State:
        if self.has(*_WARNINGS):
            return State.UNSAFE
        if any(it.kind is not Found.STOP_REQUEST for it in self.findings):
            return State.STOPPED
        return State.INTERRUPTED if self.findings else State.FINISHED

    @property
    def exit_code(self) -> int:
        if self.state is State.INTERRUPTED:
            return 130 if self.stop_signal == signal.SIGINT else 143
        return {State.FINISHED: 0, State.STOPPED: 3, State.UNSAFE: 4}[self.state]

    @property
    def reason(self) -> str:
        """What the operator has to do comes before why it ended."""
        cause = "; and ".join(it.text for it in self.findings if it.kind in _CAUSES)
        left = [it.text for it in self.findings if it.kind not in _CAUSES and it.text]
        for warning in (text for kind, text in _WARNINGS.items() if self.has(kind)):
            return " ".join([warning, *left, *[f"It ended because {cause}."] * bool(cause)])
        return " ".join([f"{cause}.", *left]) if left else cause
