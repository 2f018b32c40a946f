"""The campaign's points as the controller keeps them: in memory, and on their way to the journal."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.journal.recorder import Recorder
from controller.journal.records import Kind, Point, Status
from policies.problem import Array, Observation, Outcome, Problem, Proposal, Way

_OUTCOMES = {
    Status.OK: Outcome.MEASURED,
    Status.UNSETTLED: Outcome.UNSETTLED,
    Status.LIMIT: Outcome.LIMIT,
    Status.REJECTED: Outcome.REJECTED,
    Status.FAULT: Outcome.FAILED,
}


class PointLog:
    """Every decision about what to measure next follows from these points, so a resume makes the same."""

    def __init__(self, problem: Problem, recorder: Recorder, earlier: Sequence[Point]) -> None:
        self.points: list[Point] = []
        """Those that have ended."""
        self.observations: list[Observation] = []
        """What the policy may hear of them."""
        self.spent = 0
        self.has_started = False
        """Whether the safe point has been measured within the limits."""
        self.current: Point | None = None
        """The one that has begun and not ended."""
        self._way: list[dict[str, Mapping[str, float]]] = []
        self._problem = problem
        self._recorder = recorder
        for point in earlier:
            if point.status is None:
                point = replace(point, status=Status.INTERRUPTED, note="the controller died")
                recorder.add(point)
            self._keep(point)

    def begin(self, kind: Kind, proposal: Proposal) -> None:
        named = zip(self._problem.actuators, proposal.x.ravel().tolist(), strict=False)
        self.current = Point(
            index=len(self.points),
            kind=kind,
            setpoints={name: value for name, value in named if math.isfinite(value)},
            started_s=self._recorder.now(),
            memo=proposal.memo,
            remarks=proposal.remarks,
            conditions=proposal.conditions,
        )
        self._way = []
        self._recorder.add(self.current)

    def note_step(self, setpoints: Mapping[str, float], read: Mapping[str, float]) -> None:
        """Keep what was read after a step toward the current point."""
        self._way.append({"setpoints": setpoints, "read": read})

    def end(self, status: Status, **result: Any) -> None:
        """End the current point, if there is one, with these fields of `Point`."""
        if self.current is None:
            return
        last = len(self._way) - 1
        way = tuple(self._way[it] for it in sorted({0, last // 2, last}) if last > 0)
        point = replace(self.current, status=status, finished_s=self._recorder.now(), way=way, **result)
        self.current = None
        self._recorder.add(point)
        self._keep(point)
        shown = {name: point.measured[name] for name in self._problem.channels if name in point.measured}
        self._recorder.event(
            "point",
            logging.INFO if status is Status.OK else logging.WARNING,
            index=point.index,
            kind=point.kind.value,
            status=status.value,
            spent=f"{self.spent}/{self._problem.budget}",
            **({"note": point.note} if point.note else {"measured": shown}),
        )

    def _keep(self, point: Point) -> None:
        self.points.append(point)
        self.spent += point.costs_budget
        self.has_started |= point.is_good
        # A limit that kept the campaign from starting, such as cold oil, was none of the setpoints' doing.
        if (self.has_started or point.kind is Kind.IMPORTED) and (
            observation := observe(self._problem, point)
        ):
            self.observations.append(observation)


def observe(problem: Problem, point: Point) -> Observation | None:
    """What a point teaches a policy: nothing, if it was cut short, or was an operator's slip."""
    if point.status is None or point.is_owed or point.is_refused_suggestion:
        return None
    breach = point.breach
    # Readings caught on the move are true of no setpoint. Only the limit's own forecast is passed on.
    measured = {breach.channel: breach.expected} if breach and not breach.settled else point.measured
    return Observation(
        x=_vector(problem.actuators, point.setpoints),
        y=_vector(problem.channels, measured),
        outcome=_OUTCOMES[point.status],
        sem=_vector(problem.channels, point.sem),
        reached=_vector(problem.actuators, breach.at) if breach else None,
        repeat=point.kind in (Kind.REFERENCE, Kind.CONFIRM),
        memo={} if point.kind is Kind.CONFIRM else point.memo,
        point=point.index,
        rechecks=point.rechecks,
        overrules=point.overrules,
        way=_way(problem, point),
    )


def _way(problem: Problem, point: Point) -> Way | None:
    x = np.array([_vector(problem.actuators, it["setpoints"]) for it in point.way])
    y = np.array([_vector(problem.channels, it["read"]) for it in point.way])
    return Way(x, y) if point.way and np.isfinite(x).all() else None


def _vector(names: Sequence[str], values: Mapping[str, float]) -> Array:
    return np.array([values.get(name, np.nan) for name in names])
