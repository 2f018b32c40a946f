"""How an instrument talks."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers.serial import ak
from drivers.serial.framing import ANY_ADDRESS, Frame, Framing


@dataclass(frozen=True)
class SerialDialect:
    """The table's keys, with their defaults worked out."""

    outgoing: Framing
    incoming: Framing
    decimal: str
    echo: bool
    statuses: Sequence[int]
    period_s: float
    reply_s: float
    timeout_s: float

    @property
    def is_ak(self) -> bool:
        return bool(self.incoming.start)

    def content(self, frame: Frame, sent: str) -> str | None:
        """None if the frame cannot be the reply to `sent`. Raises `ak.Refused`."""
        if not self.is_ak:
            return frame.text
        address, command = self.outgoing.split(sent)
        is_ours = address == frame.address or ANY_ADDRESS in (address, frame.address)
        return ak.data_of(frame.text, command, self.statuses) if frame.whole and is_ours else None
