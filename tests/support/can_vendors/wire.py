"""A bus, and the controller chip of an adapter on it."""

import threading
from collections import deque
from typing import NamedTuple

NOTICE = "a bus warning"
"""Takes a place in a receive queue, as a frame does."""


class Frame(NamedTuple):
    id: int
    data: bytes
    extended: bool = False
    fd: bool = False
    brs: bool = False
    echo: bool = False


class Wire:
    """`sent` has what adapters have put on it, and `harm` what they have done to other nodes."""

    def __init__(self, rate=250_000, data_rate=4_000_000):
        self.rate, self.data_rate = rate, data_rate
        self.chips, self.sent, self.harm = [], [], []
        self.backlog = []
        """What a receive queue holds as soon as it is open."""
        self.refusals = 0
        """How often the transmit queue is found full."""
        self.listener = lambda frame: None

    def say(self, *frames):
        for chip in self.chips:
            for frame in frames:
                chip.receive(frame)

    def open(self, *, rate, data_rate=None, silent=False, depth=32768):
        chip = Chip(self, rate, data_rate, silent, depth)
        if rate != self.rate and not silent:
            self.harm.append(f"error flags from a node at {rate}")
        self.chips.append(chip)
        return chip


class Chip:
    def __init__(self, wire, rate, data_rate, silent, depth):
        self.wire, self.rate, self.data_rate, self.silent, self.depth = wire, rate, data_rate, silent, depth
        self.queue = deque(wire.backlog[:depth])
        self.is_open, self.overrun = True, False
        self._news = threading.Condition()

    def receive(self, frame):
        if not self.is_open or self.rate != self.wire.rate:
            return
        if frame is not NOTICE and not self._understands(frame):
            if not self.silent:
                self.wire.harm.append("error flags on a CAN FD frame")
            return
        with self._news:
            if len(self.queue) < self.depth:
                self.queue.append(frame)
            else:
                self.overrun = True
            self._news.notify_all()

    def wait(self, seconds):
        with self._news:
            return bool(self._news.wait_for(lambda: self.queue, seconds))

    def take(self, seconds=0):
        return self.queue.popleft() if self.wait(seconds) else None

    def send(self, frame):
        """False if the transmit queue is full."""
        if self.wire.refusals:
            self.wire.refusals -= 1
            return False
        if self.silent or self.rate != self.wire.rate or not self._understands(frame):
            self.wire.harm.append(f"{frame} cannot go out")
        else:
            self.wire.sent.append(frame)
            self.wire.listener(frame)
        return True

    def close(self):
        self.is_open = False

    def _understands(self, frame):
        if not frame.fd:
            return len(frame.data) <= 8
        return self.data_rate == self.wire.data_rate if frame.brs else self.data_rate is not None
