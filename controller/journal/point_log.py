"""The campaign's points as the controller keeps them: in memory, and on their way to the journal."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.journal.recorder import Recorder
from controller.journal.records import Kind, Point, Status
from policies.models import drift, outliers
from policies.problem import Array, Observation, Outcome, Problem, Proposal, Way

MAX_OUTSIDE = 1.5
"""How many times its range a carried point may lie outside that of an actuator."""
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
        self.spent = 0
        self.current: Point | None = None
        """The one that has begun and not ended."""
        self._way: list[dict[str, Mapping[str, float]]] = []
        self._problem = problem
        self._recorder = recorder
        self._briefing = Briefing(problem)
        for point in earlier:
            if point.status is None:
                point = replace(point, status=Status.INTERRUPTED, note="the controller died")
                recorder.add(point)
            self._keep(point)

    @property
    def observations(self) -> list[Observation]:
        """What the policy may hear of the points."""
        return self._briefing.observations

    @property
    def has_started(self) -> bool:
        """Whether the safe point has been measured within the limits, under the campaign as it is now."""
        return self._briefing.has_started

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
            **({"measured": shown} if status is Status.OK or not point.note else {}),
            **({"note": point.note} if point.note else {}),
        )

    def _keep(self, point: Point) -> None:
        self.points.append(point)
        self.spent += point.costs_budget
        self._briefing.add(point)


class Briefing:
    """What a policy is told: the safe point, then whatever was carried over, then each later point.

    Once the campaign has started, the list only grows.
    """

    def __init__(self, problem: Problem, points: Iterable[Point] = ()) -> None:
        self.observations: list[Observation] = []
        self._problem = problem
        self._started_at_age: int | None = None
        for point in points:
            self.add(point)

    @property
    def has_started(self) -> bool:
        return self._started_at_age == 0

    def add(self, point: Point) -> None:
        if (seen := observe(self._problem, point)) is None:
            return
        # A limit that kept the campaign from starting, such as cold oil, was none of the setpoints' doing.
        if point.age == self._started_at_age or point.kind is Kind.IMPORTED:
            self.observations.append(seen)
        elif point.is_good:
            self._started_at_age = point.age
            self.observations = [replace(seen, repeat=False, is_free=seen.repeat), *self._carried_to(seen)]

    def _carried_to(self, start: Observation) -> list[Observation]:
        """Their outliers and drift are settled here, for good. Their memos were for another campaign."""
        earlier = outliers.replaced(self.observations)
        has_references = any(drift.is_reference(it, earlier[0]) for it in earlier)
        earlier = drift.corrected([*earlier, start])[:-1] if has_references else earlier
        return [replace(it, memo={}, rechecks=None, is_carried=True) for it in earlier]


def observe(problem: Problem, point: Point) -> Observation | None:
    """What a point teaches a policy: nothing, if it was cut short, or was an operator's slip."""
    if point.status not in _OUTCOMES or point.needs_retry or point.is_refused_suggestion:
        return None
    if point.carried and not _still_teaches(problem, point):
        return None
    breach, outcome = point.breach, _OUTCOMES[point.status]
    # Readings caught on the move are true of no setpoint. Only the limit's own forecast is passed on.
    measured = {breach.channel: breach.expected} if breach and not breach.settled else point.measured
    return Observation(
        x=_vector(problem.actuators, point.setpoints),
        y=_vector(problem.channels, measured),
        outcome=outcome if breach is point.standing_breach else Outcome.MEASURED,
        sem=_vector(problem.channels, point.sem),
        reached=_vector(problem.actuators, breach.at) if breach else None,
        repeat=point.kind in (Kind.REFERENCE, Kind.CONFIRM),
        memo={} if point.kind is Kind.CONFIRM else point.memo,
        point=point.index,
        rechecks=point.rechecks,
        overrules=point.overrules,
        way=_way(problem, point),
        is_free=point.kind in (Kind.IMPORTED, Kind.PLAN),
    )


def _way(problem: Problem, point: Point) -> Way | None:
    x = np.array([_vector(problem.actuators, it["setpoints"]) for it in point.way])
    y = np.array([_vector(problem.channels, it["read"]) for it in point.way])
    return Way(x, y) if point.way and np.isfinite(x).all() else None


def _still_teaches(problem: Problem, point: Point) -> bool:
    """Not if it only says that a lifted limit was near, has a choice that is gone, or lies far outside."""
    if point.breach and not point.standing_breach and not point.breach.settled:
        return False
    x = _vector(problem.actuators, point.setpoints)
    if any(x[axis] not in values for axis, values in problem.choices.items()):
        return False
    return bool(np.isfinite(x).all() and (np.abs(problem.to_unit(x) - 0.5) <= 0.5 + MAX_OUTSIDE).all())


def _vector(names: Sequence[str], values: Mapping[str, float]) -> Array:
    return np.array([values.get(name, np.nan) for name in names])
