"""Follows a journal as it grows, reading only what is new."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.journal import JournalReader, is_running, read_journal, unwritten_s
from controller.journal.records import Event, Point, Series, State
from controller.operator import requests
from controller.results.run import Run, run_of

WINDOW_S = 300.0
"""So much bench time of each signal is kept."""
MAX_EVENTS = 100


@dataclass(frozen=True)
class Moment:
    """A run at one look."""

    run: Run
    """It has only the latest events."""
    current: Point | None
    demand: Mapping[str, float]
    signals: Mapping[str, Series]
    ages_s: Mapping[str, float]
    """Since each signal's latest sample, however long ago the page last looked."""
    silent_s: float
    """Since the control loop last showed up."""
    stopping: bool


class Feed:
    """Not for several threads at once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._begin({})

    def look(self) -> Moment:
        """Raises `InputError`."""
        folder = self._folder
        idle_s = unwritten_s(folder)
        self._read()
        silent_s, alive = requests.silent_s(folder), False
        if self._facts["state"] == State.RUNNING:
            alive = silent_s < requests.SILENT_S / 2 or is_running(folder)
            if not alive:
                self._read()  # It may have ended well between the two looks.
        run = run_of(folder, self._facts, list(self._points), self._events, alive=alive)
        current = next((it for it in self._points[-1:] if alive and it.status is None), None)
        ages_s = {name: idle_s + self._latest_s - it.times_s[-1] for name, it in self._signals.items()}
        stopping = alive and requests.is_stopping(folder)
        return Moment(run, current, self._demand, dict(self._signals), ages_s, silent_s, stopping)

    def _begin(self, facts: Mapping[str, Any]) -> None:
        self._facts = facts
        self._points: list[Point] = []
        self._events: list[Event] = []
        self._demand: Mapping[str, float] = {}
        self._signals: dict[str, Series] = {}
        self._latest_s = 0.0
        self._last_block = 0

    def _read(self) -> None:
        with read_journal(self._folder) as journal:
            facts = journal.facts()
            if facts["created"] != self._facts.get("created"):  # Another run has taken the folder.
                self._begin(facts)
            self._facts = facts
            ended = max(len(self._points) - 1, 0)  # Only the last point can still change.
            self._points[ended:] = journal.points(start=ended)
            self._events = journal.events(last=MAX_EVENTS)
            self._demand = step.setpoints if (step := journal.last_step()) else {}
            self._latest_s = journal.latest_s()
            self._read_samples(journal)

    def _read_samples(self, journal: JournalReader) -> None:
        news: defaultdict[str, list[Series]] = defaultdict(list)
        newest_s = -math.inf
        for number, block in journal.latest_samples(after=self._last_block):
            self._last_block = max(self._last_block, number)
            newest_s = max(newest_s, block.times_s[-1])
            if block.times_s[-1] < newest_s - WINDOW_S:
                break
            news[block.name].append(block)
        for name, blocks in news.items():
            blocks += [self._signals[name]] if name in self._signals else []
            times_s = np.concatenate([block.times_s for block in reversed(blocks)])
            values = np.concatenate([block.values for block in reversed(blocks)])
            kept = times_s >= times_s[-1] - WINDOW_S
            self._signals[name] = Series(name, times_s[kept], values[kept])
