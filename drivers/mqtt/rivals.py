"""Telling another controller's demands and heartbeats from our own, which the broker sends back too."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping

from drivers.mqtt.fields import FieldPath, number_at, parse_path, parse_payload
from drivers.mqtt.messages import Heartbeat, Target

MAX_UNHEARD = 1000


class OwnTopics:
    """The topics that one bench sends to. It outlasts a reconnect, as a message at the broker may."""

    def __init__(self, write: Mapping[str, Target], heartbeat: Heartbeat | None, will: str | None) -> None:
        self._paths: dict[str, list[FieldPath]] = {}
        for target in write.values():
            self._paths.setdefault(target.topic, []).append(target.path)
        if heartbeat:
            self._paths[heartbeat.topic] = [parse_path(heartbeat.field) if heartbeat.field else ()]
        self._heartbeat = heartbeat
        self._will = None if will is None else will.encode()
        self._unheard: deque[tuple[str, bytes]] = deque(maxlen=MAX_UNHEARD)
        self._demands: dict[str, bytes] = {}
        self.topics = list(self._paths)
        self.has_sent = False

    def note(self, topic: str, payload: bytes) -> None:
        """We are about to send this."""
        self.has_sent = True
        self._unheard.append((topic, payload))
        if not self._is_heartbeat(topic):
            self._demands[topic] = payload

    def judge(self, topic: str, payload: bytes, notice: Callable[[str], None]) -> None:
        with contextlib.suppress(ValueError):
            self._unheard.remove((topic, payload))
            return
        if payload in (self._will, self._demands.get(topic)):  # A repeat of our demand changes nothing.
            return
        if self._commands(topic, payload):
            notice(f"sends {'heartbeats' if self._is_heartbeat(topic) else 'setpoints'} to {topic}")

    def _is_heartbeat(self, topic: str) -> bool:
        return self._heartbeat is not None and topic == self._heartbeat.topic

    def _commands(self, topic: str, payload: bytes) -> bool:
        """Other messages may share a topic: the fields of other actuators, or an empty one that clears it."""
        if self._heartbeat and self._is_heartbeat(topic) and self._heartbeat.payload is not None:
            return payload == self._heartbeat.payload.encode()
        paths = self._paths[topic]
        document = parse_payload(payload, bare=() in paths)
        numbers = (number_at(document, path) for path in paths)
        return any(it is not None and math.isfinite(it) for it in numbers)
