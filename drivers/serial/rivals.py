"""Telling another controller from an echo, on RS-485 or on a device server that takes several clients."""

import math
from collections.abc import Callable, Iterable, Mapping

from drivers.serial.dialect import SerialDialect
from drivers.serial.framing import ANY_ADDRESS, Frame
from drivers.serial.messages import Heartbeat, Target, read_number
from drivers.serial.templates import parse_format, parse_pattern


class OwnCommands:
    """The heartbeat and the setpoints of one bench. It outlasts a reconnect.

    An instrument may repeat a command by way of an answer. So a kind of command that comes back soon after
    we first sent it tells nothing from then on. A kind that does not come back then is only ever another's.
    """

    def __init__(
        self,
        write: Mapping[str, Target],
        heartbeat: Heartbeat | None,
        replies: Iterable[str],
        dialect: SerialDialect,
    ) -> None:
        """`replies` has the patterns of all that the instrument is known to say."""
        # A damaged echo could pass for another's setpoint.
        self._settings = [] if dialect.echo else [it.send for it in write.values()]
        self._heartbeat = heartbeat
        self._replies = [parse_pattern(it) for it in replies]
        self._dialect = dialect
        self._repeated: set[str] = set()
        self._first_sent_at: dict[str, float] = {}
        self._confirmations = 0
        self._notice: Callable[[str], None]
        self.has_sent = False

    def begin(self, notice: Callable[[str], None]) -> None:
        """A new connection."""
        self._first_sent_at.clear()
        self._confirmations = 0
        self._notice = notice

    def note(self, kind: str, time: float) -> None:
        self.has_sent = True
        self._first_sent_at.setdefault(kind, time)

    def judge(self, frame: Frame) -> None:
        """For a line that is neither our echo nor a sample."""
        text = frame.text
        if self._heartbeat and text == self._heartbeat.expect and not self.has_sent:
            self._confirmations += 1
            if self._confirmations > 1:  # One may be a greeting.
                self._notice(f'has its heartbeats confirmed with "{text}"')
        kind = self._kind_of(frame)
        if kind is None or kind in self._repeated or any(it.find(text) is not None for it in self._replies):
            return
        if frame.time < self._first_sent_at.get(kind, -math.inf) + self._dialect.timeout_s:
            self._repeated.add(kind)
        else:
            self._notice(f'sends "{text}" on this line')

    def _kind_of(self, frame: Frame) -> str | None:
        if not any(map(str.isalpha, frame.text)):  # It could be any reading.
            return None
        if self._heartbeat and self._text_for(frame, self._heartbeat.send) == frame.text:
            return self._heartbeat.send
        for template in self._settings:
            if command := self._text_for(frame, template):
                form = parse_format(command)
                number = frame.text.removeprefix(form.before).removesuffix(form.after)
                framed = number != frame.text and frame.text == form.before + number + form.after
                value = read_number(number, self._dialect.decimal) if framed else None
                if value is not None and math.isfinite(value):
                    return template
        return None

    def _text_for(self, frame: Frame, command: str) -> str | None:
        """None if the frame is for another device."""
        address, text = self._dialect.outgoing.split(command.strip())
        return text if address in (ANY_ADDRESS, frame.address) else None
