"""An amended run, cut where its campaign changed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from controller.campaign.loading import Facts
from controller.journal.records import Event, Point
from controller.results.carried import amendments
from controller.results.run import Run, run_of


@dataclass(frozen=True)
class Stretch:
    """What was done under one campaign."""

    run: Run
    """As it read at the end of the stretch."""
    first_point: int
    steps: slice
    start_s: float
    end_s: float


def stretches(folder: Path, facts: Facts, points: list[Point], events: list[Event]) -> list[Stretch]:
    """From the journal's own rows, oldest first. A run that was never amended is one stretch."""
    return list(_backward(folder, facts, points, events))[::-1]


def _backward(folder: Path, facts: Facts, points: list[Point], events: list[Event]) -> Iterator[Stretch]:
    every, last_step, end_s = amendments(facts), None, math.inf
    run = run_of(folder, facts, list(points), events, alive=False)
    for number, it in reversed(list(enumerate(every))):
        facts = {**facts, **it["before"], "amendments": every[:number]}
        if it["restarts"]:
            yield Stretch(run, it["first_point"], slice(it["first_step"], last_step), it["time_s"], end_s)
            last_step, end_s = it["first_step"], it["time_s"]
            run = run_of(folder, facts, points[: it["first_point"]], events, alive=False)
    yield Stretch(run, 0, slice(0, last_step), -math.inf, end_s)
